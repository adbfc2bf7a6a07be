"""Every notebook runs from top to bottom, with no error and no warning."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"


def run(path, folder):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "Clear the outputs."
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": folder}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    # A slider's errors and figures go to its widget, not to the cell.
    for state in notebook.metadata.get("widgets", {}).values():
        outputs += [
            x for model in state["state"].values() for x in model["state"].get("outputs", [])
        ]
    assert not [x for x in outputs if x["output_type"] == "error" or "Warning" in x.get("text", "")]
    assert any("image/png" in output.get("data", {}) for output in outputs)


@pytest.fixture(autouse=True)
def inline_figures(monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebook(path, tmp_path):
    run(path, tmp_path)


def test_the_clinical_notebook_on_a_real_recording(data, tmp_path, monkeypatch):
    monkeypatch.setenv("NEOFEM_EDF", str(next(data.rglob("*.edf"))))
    run(FOLDER / "7_edf_to_sources.ipynb", tmp_path)
