"""Imports run one way, as docs/architecture.md draws them, and what is private looks so."""

import ast
import inspect
from importlib.util import resolve_name
from pathlib import Path

import pytest

import hwf_sklearn

from .helpers import BASELINES, TUNED

ROOT = Path(hwf_sklearn.__file__).parent
#: A module may import those of its own layer and of the layers before it.
LAYERS = [
    {"_utils", "_memory", "_monitor", "_compat"},
    {"_design", "sensing"},
    {"_detector", "_law", "_loss", "_problem", "_score", "_inputs"},
    {
        "_solvers",
        "_stepwise",
        "_refine",
        "_methods",
        "_priors",
        "_diagnostics",
        "_multistart",
        "_parallel",
    },
]


def imports(path):
    package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield resolve_name("." * node.level + (node.module or ""), package)


def files_of(name):
    return sorted((ROOT / name).glob("*.py")) or [ROOT / f"{name}.py"]


@pytest.mark.parametrize("depth", range(1, len(LAYERS)))
def test_a_layer_imports_only_those_below_it(depth):
    used = {one for name in LAYERS[depth] for path in files_of(name) for one in imports(path)}
    inner = {name.split(".")[1] for name in used if name.startswith("hwf_sklearn.")}
    assert inner and inner <= set().union(*LAYERS[: depth + 1])


def test_a_module_without_an_underscore_is_public():
    for package in (hwf_sklearn, hwf_sklearn.sensing, hwf_sklearn.baselines):
        paths = Path(package.__file__).parent.glob("[!_.]*")
        assert {path.stem for path in paths if path.suffix != ".typed"} <= set(package.__all__)


@pytest.mark.parametrize("cls", [*TUNED, *BASELINES, hwf_sklearn.sensing.CodedDiffraction])
def test_the_source_of_a_public_class_is_found(cls):
    assert f"class {cls.__name__}(" in inspect.getsource(cls)
