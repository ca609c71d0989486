"""Run every Python snippet and example in the manual."""

import inspect
import re
import runpy
import sys
from pathlib import Path

import pytest

import hwf_sklearn

from .helpers import every

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if snippets(page)], ids=lambda p: p.name)
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}  # a page's snippets build on each other
    for snippet in snippets(page):
        exec(compile(snippet, str(page), "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@every
def test_every_parameter_is_documented(Estimator):
    """In the docstring as an entry of its own, and in the reference as code."""
    parameters = set(Estimator().get_params())
    section = Estimator.__doc__.split("Parameters\n")[1].split("Attributes\n")[0]
    assert set(re.findall(r"^(\w+) : ", section, re.MULTILINE)) == parameters
    assert {Estimator.__name__, *parameters} <= named_in_the_reference()
    assert re.findall(r"^(\w[\w ]*)\n-+$", Estimator.__doc__, re.MULTILINE) == [
        *("Parameters", "Attributes", "See Also", "References", "Examples")
    ]


def test_every_public_name_is_in_the_reference():
    modules = filter(inspect.ismodule, map(vars(hwf_sklearn).get, hwf_sklearn.__all__))
    assert {name for module in modules for name in module.__all__} <= named_in_the_reference()


def named_in_the_reference():
    """The words that begin a span of code, with or without their module."""
    spans = re.findall(r"`([^`]+)`", (ROOT / "docs" / "api.md").read_text("utf-8"))
    return {word for span in spans for word in re.match(r"[\w.]*", span)[0].split(".")}


def run_example(name, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    return runpy.run_path(str(ROOT / "docs" / "examples" / name), run_name="__main__")


def test_quickstart(monkeypatch, capsys):
    names = run_example("quickstart.py", monkeypatch)
    printed = capsys.readouterr().out
    assert "recovered columns: mean texture, mean symmetry, area error, worst concavity" in printed
    assert "held-out R^2: 0.99" in printed and names["search"].best_estimator_[-1].converged_


def test_image_example(monkeypatch, tmp_path):
    assert run_example("image.py", monkeypatch, tmp_path / "out.png")["error"] < 1e-6
    assert (tmp_path / "out.png").stat().st_size > 10_000


def test_displays_example(monkeypatch, tmp_path):
    run_example("displays.py", monkeypatch, tmp_path / "out.png")
    assert (tmp_path / "out.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    "name", ["one_pattern", "focal_stack", "holograms", "own_operator", "denoiser"]
)
def test_instrument_examples(name, monkeypatch):
    assert run_example(f"{name}.py", monkeypatch)["error"] < 0.06


def test_own_solver_example(monkeypatch):
    names = run_example("own_solver.py", monkeypatch)
    assert names["error"] < 1e-9 and names["model"].solver_ == "heavy ball"
