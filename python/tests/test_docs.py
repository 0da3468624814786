"""The Python in the docstrings, in the docs and in the notebook runs, and gives what they say."""

import doctest
import re
import shutil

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


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_pages(root, tmp_path, page):
    shutil.copytree(root / "sql", tmp_path / "sql")
    blocks = re.findall(
        r"```(?:python|pycon)\n(.*?)```", (root / page).read_text("utf-8"), re.DOTALL
    )
    assert blocks and all(block.startswith(">>> ") for block in blocks)
    test = doctest.DocTestParser().get_doctest("\n".join(blocks), {}, page, page, 0)
    assert doctest.DocTestRunner().run(test).failed == 0


def test_the_notebook(root):
    notebook = nbformat.read(root / "examples/flights.ipynb", as_version=4)
    NotebookClient(
        notebook, timeout=600, resources={"metadata": {"path": root / "examples"}}
    ).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    kinds = [kind for output in outputs for kind in output.get("data", {})]
    assert kinds.count("image/svg+xml") == 1 and kinds.count("image/png") == 2
    assert any("2013-02-09" in output.get("data", {}).get("text/plain", "") for output in outputs)
