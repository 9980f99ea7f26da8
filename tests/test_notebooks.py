"""The notebooks run, and are stored with outputs that suit any machine.

``python -m tests.test_notebooks`` runs them and stores the new outputs.
"""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
MOST_BYTES = 600_000

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def executed(path, folder):
    notebook = nbformat.read(path, 4)
    client = NotebookClient(notebook, timeout=600, record_timing=False, coalesce_streams=True)
    client.execute(cwd=str(folder))
    notebook.metadata.language_info = {"name": "python"}
    return notebook


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def pictures(notebook):
    return sum(kind.startswith("image/") for output in outputs(notebook) for kind in output.get("data", {}))


def test_there_are_five():
    assert len(NOTEBOOKS) == 5


@each_notebook
def test_runs_without_warnings_and_leaves_no_file(path, tmp_path):
    notebook = executed(path, tmp_path)
    assert not [output.text for output in outputs(notebook) if output.get("name") == "stderr"]
    assert pictures(notebook) == pictures(nbformat.read(path, 4)) > 0
    assert not list(tmp_path.iterdir())


@each_notebook
def test_is_stored_small_and_run_in_order_without_paths_or_timings(path):
    notebook = nbformat.read(path, 4)
    nbformat.validate(notebook)
    assert path.stat().st_size < MOST_BYTES
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert not any(cell.metadata for cell in cells)
    for output in outputs(notebook):
        text = output.get("text", "") + output.get("data", {}).get("text/plain", "")
        assert not re.search(r"/\w+/|\w:\\|0x[0-9a-f]{6}|\d ?(ms|s|seconds)\b", text), text


@each_notebook
def test_links_resolve(path):
    prose = "\n".join(cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "markdown")
    assert all((path.parent / link).exists() for link in re.findall(r"\]\((?!\w+:)([^)#]+)", prose))


if __name__ == "__main__":
    for path in NOTEBOOKS:
        with TemporaryDirectory() as folder:
            nbformat.write(executed(path, folder), path)
