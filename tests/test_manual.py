"""The manual's links lead somewhere, and its tables keep their columns."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)


def anchors(page):
    """Name the headings as GitHub does."""
    headings = re.findall(r"^#+ (.*)", prose(page), flags=re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """Yield the file and the anchor of each relative link or image."""
    for link in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page))):
        if "://" not in link:
            path, _, anchor = link.partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


def dead_links(page):
    return [
        (path.name, anchor)
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]


@each_page
def test_links_and_anchors_resolve(page):
    assert not dead_links(page)


def test_a_dead_link_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# The `fit_to` call\n[a](#the-fit_to-call) [b](#gone) ![c](gone.png)")
    assert dead_links(page.resolve()) == [("page.md", "gone"), ("gone.png", "")]


def test_the_readme_leads_to_every_page():
    assert not set(PAGES[1:]) - {path for path, _ in links(PAGES[0])}


@each_page
def test_no_bar_splits_a_cell(page):
    for table in re.findall(r"(?:^\|.*\n)+", prose(page), flags=re.M):
        rows = table.replace(r"\|", "").splitlines()
        assert not [row for row in rows if row.count("|") != rows[0].count("|")]
