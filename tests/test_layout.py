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
    _utils _memory _monitor _compat _parallel _design sensing _loss _law _inputs
    _records _criterion _comparison _units _method
    _solvers _refine _selection _methods _plans _multistart _diagnostics _fit
    _curves _choice
    _parameters _seeds _docstrings _transform _base _refining _structured
    baselines _hwf _sparta _selector _amp solvers
    _path _resampling datasets metrics inspection tuning plotting
    _imaging _auto
""".split()  # noqa: SIM905


def files_of(name):
    return sorted((ROOT / name).glob("*.py")) or [ROOT / f"{name}.py"]


def imported_by(name):
    """Return the other packages and modules of ours that one imports, wherever it does."""
    found = set()
    for path in files_of(name):
        package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                found |= {f"{module}.{alias.name}" for alias in node.names}
    return {dotted.split(".")[1] for dotted in found if dotted.startswith("hwf_sklearn.")} - {name}


def test_every_package_has_a_place():
    present = {path.relative_to(ROOT).parts[0].removesuffix(".py") for path in ROOT.rglob("*.py")}
    assert sorted(ORDER) == sorted(present - {"__init__"})


@pytest.mark.parametrize("name", ORDER)
def test_a_package_imports_only_those_before_it(name):
    assert imported_by(name) <= set(ORDER[: ORDER.index(name)])


def test_only_phase_retrieval_imports_the_priors_of_pictures():
    assert [name for name in ORDER if "_imaging" in imported_by(name)] == ["_auto"]


def test_the_curves_and_the_search_for_squares_know_nothing_of_each_other():
    of_squares = {"_methods", "_plans", "_multistart", "_diagnostics", "_refine", "_fit"}
    assert not imported_by("_curves") & of_squares
    assert max(map(ORDER.index, of_squares)) < ORDER.index("_curves")


def test_a_module_without_an_underscore_is_public():
    for package in (hwf_sklearn, hwf_sklearn.sensing, hwf_sklearn.baselines):
        paths = Path(package.__file__).parent.glob("[!_.]*")
        assert {path.stem for path in paths if path.suffix != ".typed"} <= set(package.__all__)


@pytest.mark.parametrize("cls", [*REFINING, *BASELINES, hwf_sklearn.sensing.CodedDiffraction])
def test_the_source_of_a_public_class_is_found(cls):
    assert f"class {cls.__name__}(" in inspect.getsource(cls)
