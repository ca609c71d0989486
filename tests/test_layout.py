"""Imports run one way, as docs/architecture.md draws them, and what is private looks so."""

import ast
import inspect
from importlib.util import resolve_name
from pathlib import Path

import pytest

import hwf_sklearn

from .helpers import BASELINES, REFINING

ROOT = Path(hwf_sklearn.__file__).parent
#: Each package or module may import only those before it.
ORDER = """
    _utils _compat _runtime _data.design sensing _data.shape _data.scatter _data.prediction
    _data.inputs _stepwise
    _squares.law _squares.records _squares.criterion _squares.comparison _squares.units
    _squares.solvers _squares.refine _squares.selection _squares.methods _squares.plans
    _squares.multistart _squares.verdict _squares.results _squares.call
    _curves _estimator baselines _hwf _sparta _selector _amp solvers
    _path datasets metrics inspection tuning plotting _imaging _auto
""".split()  # noqa: SIM905


def files_of(name):
    path = ROOT.joinpath(*name.split("."))
    return sorted(path.rglob("*.py")) or [path.with_suffix(".py")]


def imported_by(name):
    """Return the other entries of ``ORDER`` that one imports, wherever it does."""
    found = set()
    for path in files_of(name):
        package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                found |= {f"{module}.{alias.name}." for alias in node.names}
    return {
        other
        for other in ORDER
        if other != name and any(dotted.startswith(f"hwf_sklearn.{other}.") for dotted in found)
    }


def test_every_file_has_a_place():
    placed = {path for name in ORDER for path in files_of(name)}
    assert {path.name for path in set(ROOT.rglob("*.py")) - placed} == {"__init__.py"}


@pytest.mark.parametrize("name", ORDER)
def test_a_package_imports_only_those_before_it(name):
    assert imported_by(name) <= set(ORDER[: ORDER.index(name)])


def test_only_phase_retrieval_imports_the_priors_of_pictures():
    assert [name for name in ORDER if "_imaging" in imported_by(name)] == ["_auto"]


def test_the_squares_and_the_curves_never_import_each_other():
    assert "_stepwise" in imported_by("_squares") & imported_by("_curves")
    assert "_curves" not in imported_by("_squares")
    assert [name for name in imported_by("_curves") if name.startswith("_squares")] == []


def test_no_file_of_the_squares_speaks_of_a_link():
    texts = {path.name: path.read_text("utf-8").lower() for path in files_of("_squares")}
    assert len(texts) > 50 and [name for name, text in texts.items() if "link" in text] == []


def test_a_module_without_an_underscore_is_public():
    for package in (hwf_sklearn, hwf_sklearn.sensing, hwf_sklearn.baselines):
        paths = Path(package.__file__).parent.glob("[!_.]*")
        assert {path.stem for path in paths if path.suffix != ".typed"} <= set(package.__all__)


@pytest.mark.parametrize("cls", [*REFINING, *BASELINES, hwf_sklearn.sensing.CodedDiffraction])
def test_the_source_of_a_public_class_is_found(cls):
    assert f"class {cls.__name__}(" in inspect.getsource(cls)
