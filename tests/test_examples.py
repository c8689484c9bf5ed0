"""The examples in the README, the manual and the docstrings all run."""

import doctest
import importlib
import pkgutil
import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import sifield

ROOT = Path(__file__).parents[1]
# Python blocks, and terminal sessions whose commands follow a "$ ".
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if BLOCK.search(page.read_text(encoding="utf-8"))
]


def modules():
    for package in (sifield, sifield.analysis):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not module.name.endswith("__main__"):
                yield importlib.import_module(module.name)


DOCSTRINGS = {
    test.name: test
    for module in modules()
    for test in doctest.DocTestFinder().find(module, globs={})
    if test.examples
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs(page, cli):
    namespace = {}
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            continue
        for command in re.findall(r"^\$ sifield (.*)", code.replace("\\\n", " "), re.MULTILINE):
            result = cli(*shlex.split(command, comments=True))
            assert result.exit_code == 0, f"sifield {command}\n{result.output}"


@pytest.mark.parametrize("name", sorted(DOCSTRINGS))
def test_a_docstring_gives_what_it_shows(name, cli):
    report = []
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    results = doctest.DocTestRunner(optionflags=flags).run(DOCSTRINGS[name], out=report.append)
    assert not results.failed, "".join(report)
