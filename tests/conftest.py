import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("NEOFEM_QUIET", "1")

from hypothesis import settings

import neofem as nf

settings.register_profile("quick", deadline=None, derandomize=True, max_examples=40, database=None)
settings.load_profile("quick")

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def data():
    """The folder of real data. Without it a test skips, or fails where the data is required."""
    folder = Path(os.environ.get("NEOFEM_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "atlas").is_dir():
        stop = pytest.fail if os.environ.get("NEOFEM_REQUIRE_DATA") else pytest.skip
        stop(f"needs the real data in {folder}; set NEOFEM_DATA to its folder")
    return folder


@pytest.fixture(scope="session")
def small_sphere():
    """Spheres of 50/54/60 mm with a few thousand nodes."""
    return nf.sphere_head({"brain": 0.050, "skull": 0.054, "scalp": 0.060}, size=0.006)
