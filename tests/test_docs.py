"""Run every Python snippet in the manual, and check what its examples claim."""

import re
import runpy
from pathlib import Path

import pytest
from matplotlib import pyplot

from .public_api import describe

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


def test_every_public_name_has_a_page():
    listed = re.findall(r"^   (\w[\w.]+)$", (ROOT / "docs" / "api.md").read_text("utf-8"), re.M)
    public = describe()
    names = {name for name in public if name.rpartition(".")[0] not in public}
    assert {f"hwf_sklearn.{name}" for name in listed} <= names
    assert {name.split(".")[-1] for name in names} == {name.split(".")[-1] for name in listed}


@pytest.fixture
def run_example(monkeypatch):
    def run(name):
        (path,) = (ROOT / "docs" / "examples").glob(f"plot_*_{name}.py")
        names = runpy.run_path(str(path), run_name="__main__")
        assert pyplot.gcf().axes
        return names

    monkeypatch.setattr(pyplot, "show", lambda: None)
    pyplot.close("all")
    yield run
    pyplot.close("all")


def test_the_first_example_finds_the_real_column_and_beats_the_lasso(run_example, capsys):
    run_example("real_target")
    selected, *lines = capsys.readouterr().out.splitlines()
    accuracy, ours, lasso = (float(line.split(": ")[1]) for line in lines)
    assert "petal" in selected and "decoy" not in selected
    assert accuracy > 0.85 and ours > 0.6 and lasso < 0.3


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_example_of_a_data_frame_keeps_the_true_columns_without_a_warning(run_example):
    names = run_example("data_frame")
    kept = set(map(names["source_column"], names["best"][:-1].get_feature_names_out()))
    assert kept - {"rooms"} == {"district", "area", "age"} and names["search"].best_score_ > 0.85


def test_the_pipeline_example_finds_the_planted_columns(run_example, capsys):
    names = run_example("pipeline")
    printed = capsys.readouterr().out
    assert "recovered columns: mean texture, mean symmetry, area error, worst concavity" in printed
    assert "held-out R^2: 0.99" in printed and names["search"].best_estimator_[-1].converged_


@pytest.mark.parametrize(
    "name, most",
    [
        *((name, 1e-9) for name in ("recovery", "photograph")),
        *((name, 0.06) for name in ("one_pattern", "focal_stack", "holograms")),
        *((name, 0.06) for name in ("own_operator", "denoiser")),
    ],
)
def test_an_example_recovers_its_signal(name, most, run_example):
    assert run_example(name)["error"] < most


def test_own_solver_example(run_example):
    names = run_example("own_solver")
    assert names["error"] < 1e-9 and names["model"].solver_ == "heavy ball"
