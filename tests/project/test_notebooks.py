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
        cell.source: [output.data for output in cell.get("outputs", ()) if "data" in output]
        for cell in notebook.cells
    }
    assert [
        output
        for cell in notebook.cells
        for output in cell.get("outputs", ())
        if output.get("name") == "stderr"
    ] == []
    assert "Warning" not in str(
        [output.get("text/plain") for outputs in shown.values() for output in outputs]
    )
    for source, outputs in shown.items():
        assert sum("image/png" in output for output in outputs) == (".plot(" in source), source
    pages = "".join(output.get("text/html", "") for outputs in shown.values() for output in outputs)
    assert "<table" in pages and "Not converged" not in pages
