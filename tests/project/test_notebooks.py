import nbformat
import pytest
from nbclient import NotebookClient
from paths import ROOT


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_it_runs_and_shows_each_result_once(path, tmp_path):
    notebook = nbformat.read(path, 4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "commit it without its outputs"
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    shown = {
        cell.source: [own.data for own in cell.get("outputs", ()) if "data" in own] for cell in notebook.cells
    }
    assert [
        own for cell in notebook.cells for own in cell.get("outputs", ()) if own.get("name") == "stderr"
    ] == []
    assert "Warning" not in str([own.get("text/plain") for outputs in shown.values() for own in outputs])
    for source, outputs in shown.items():
        assert sum("image/png" in own for own in outputs) == (".plot(" in source), source
    pages = "".join(own.get("text/html", "") for outputs in shown.values() for own in outputs)
    assert "<table" in pages and "Not converged" not in pages
