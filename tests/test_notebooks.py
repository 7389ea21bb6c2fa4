from pathlib import Path

import nbclient
import nbformat
import pytest

FOLDER = Path(__file__).parents[1] / "notebooks"


def plots(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return sum("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.slow
@pytest.mark.usefixtures("as_a_user_compiles")
@pytest.mark.parametrize("name", sorted(path.name for path in FOLDER.glob("*.ipynb")))
def test_notebook_runs_and_is_committed_with_its_plots(name, request, monkeypatch):
    if "cloud" in name or "choptank" in name:
        monkeypatch.setenv("JAXCENS_DATA", str(request.getfixturevalue("shared") / "data"))
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(FOLDER / name, 4)
    committed = plots(notebook)
    nbclient.NotebookClient(notebook, timeout=900).execute(cwd=str(FOLDER))
    assert plots(notebook) == committed > 0
