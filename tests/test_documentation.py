"""Run what the documentation shows: docstrings, Markdown code blocks and the examples."""

import doctest
import importlib
import inspect
import re
import runpy
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[1]
PUBLIC_MODULES = ["skcomplete", "skcomplete.datasets", "skcomplete.diagnostics", "skcomplete.plot"]
CODE_BLOCK = re.compile(r"^```(python|pycon)\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def run_doctest(test):
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(test, clear_globs=False).failed == 0


def public_objects():
    modules = map(importlib.import_module, PUBLIC_MODULES)
    return [getattr(module, name) for module in modules for name in module.__all__]


@pytest.mark.parametrize("public", public_objects(), ids=lambda public: public.__name__)
def test_the_api_page_lists_every_public_name_with_its_defaults(public):
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8").replace('"', "'")
    assert f"`{public.__name__}`" in page
    for name, parameter in inspect.signature(public).parameters.items():
        if parameter.default is not parameter.empty:
            default = repr(parameter.default)
            assert f"`{name}` | `{default}`" in page or f"{name}={default}" in page


@pytest.mark.parametrize("public", public_objects(), ids=lambda public: public.__name__)
def test_every_public_name_has_an_example_that_runs(public):
    tests = doctest.DocTestFinder().find(public, globs={})
    assert any(test.examples for test in tests)
    for test in tests:
        run_doctest(test)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_of_a_page_runs_and_its_links_lead_somewhere(page):
    text, names = page.read_text(encoding="utf-8"), {}
    for block in CODE_BLOCK.finditer(text):
        line, code = text.count("\n", 0, block.start(2)), block[2]
        if code.startswith(">>>"):
            test = doctest.DocTestParser().get_doctest(code, names, page.name, str(page), line)
            run_doctest(test)
            names = test.globs
        else:
            exec(compile("\n" * line + code, page, "exec"), names)
    links = re.findall(r"\]\((?!https?:)([^)#]+)", CODE_BLOCK.sub("", text))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_an_example_runs_and_shows_something(script, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out or pyplot.get_fignums()
