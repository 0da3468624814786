"""The Python in the docstrings, in the docs and in the notebook runs, and gives what they say."""

import doctest
import re
import shutil
import subprocess

import nbformat
import pytest
import range_entropy
from nbclient import NotebookClient


def test_docstrings():
    objects = [getattr(range_entropy, name) for name in range_entropy.__all__]
    # The classes claim to be of the package, where doctest would not look for their methods.
    found = doctest.DocTestFinder().find(range_entropy, globs={})[:1]
    for each in filter(lambda each: hasattr(each, "__qualname__"), objects):
        found += doctest.DocTestFinder().find(each, module=False, globs={})
    runner = doctest.DocTestRunner()
    for test in found:
        test.globs = {"range_entropy": range_entropy}
        runner.run(test)
    assert runner.failures == 0 and runner.tries > 30


def run_python_of(page):
    blocks = re.findall(r"```(?:python|pycon)\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    assert blocks and all(block.startswith(">>> ") for block in blocks)
    test = doctest.DocTestParser().get_doctest("\n".join(blocks), {}, page.name, str(page), 0)
    assert doctest.DocTestRunner().run(test).failed == 0


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/guide/parquet.md"])
def test_pages(root, tmp_path, page):
    shutil.copytree(root / "sql", tmp_path / "sql")
    run_python_of(root / page)


@pytest.mark.parametrize("task", ["anomaly", "diversity", "drift"])
def test_guide_pages_that_make_their_data(root, tmp_path, task):
    """A page's first command writes its data. Its Python then draws the picture that it shows."""
    shutil.copytree(root / "sql", tmp_path / "sql")
    page = root / f"docs/guide/{task}.md"
    command = re.search(r"```sh\n(.*?)```", page.read_text("utf-8"), re.DOTALL)[1]
    subprocess.run(command, shell=True, check=True)
    run_python_of(page)
    assert (tmp_path / f"{task}.svg").read_bytes() == page.with_suffix(".svg").read_bytes()


def test_the_notebook(root):
    notebook = nbformat.read(root / "examples/flights.ipynb", as_version=4)
    NotebookClient(
        notebook, timeout=600, resources={"metadata": {"path": root / "examples"}}
    ).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    kinds = [kind for output in outputs for kind in output.get("data", {})]
    assert kinds.count("image/svg+xml") == 1 and kinds.count("image/png") == 2
    assert any("2013-02-09" in output.get("data", {}).get("text/plain", "") for output in outputs)
