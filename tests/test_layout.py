"""Imports run one way, as docs/architecture.md draws them."""

import ast
import inspect
from importlib.util import resolve_name
from pathlib import Path

import pytest

import hwf_sklearn

from .helpers import BASELINES, TUNED

ROOT = Path(hwf_sklearn.__file__).parent
BELOW = {"sensing", "solvers.core"}
STAGES = {f"solvers.{name}" for name in ("starts", "searches", "denoisers", "finish", "verdict")}
STAGES |= {"solvers.stepwise"}
#: Each of these may import the stages, and those before it.
LINE = [
    f"solvers.{name}"
    for name in ("refits", "pipeline", "challenge", "plans", "priors", "rivals", "contest")
]
SOLVERS = BELOW | STAGES | {"solvers.published", *LINE}
ALLOWED = {
    "sensing": set(),
    "solvers.core": {"sensing"},
    **dict.fromkeys([*STAGES, "solvers.published"], BELOW),
    **{name: BELOW | STAGES | set(LINE[:place]) for place, name in enumerate(LINE)},
    "estimators": SOLVERS,
    "baselines": SOLVERS | {"estimators"},
}


def layer(module):
    parts = module.split(".")[1:]
    return ".".join(parts[: 2 if parts[:1] == ["solvers"] else 1])


def imports(path):
    package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


FILES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): path
    for path in sorted(ROOT.glob("*/**/*.py"))
    if path != ROOT / "solvers" / "__init__.py"
}


@pytest.mark.parametrize("own", sorted(ALLOWED))
def test_a_layer_imports_only_those_below_it(own):
    used = {name for file, path in FILES.items() if layer(file) == own for name in imports(path)}
    inner = {layer(name) for name in used if name.startswith("hwf_sklearn.")}
    assert inner and {name for name in inner if name[0] != "_"} <= ALLOWED[own] | {own}
    assert own in ("estimators", "baselines") or not any("sklearn." in f".{n}"[:9] for n in used)


def test_every_file_is_in_a_layer():
    assert {layer(name) for name in FILES} == set(ALLOWED)


@pytest.mark.parametrize("cls", [*TUNED, *BASELINES, hwf_sklearn.sensing.CodedDiffraction])
def test_the_source_of_a_public_class_is_found(cls):
    assert f"class {cls.__name__}(" in inspect.getsource(cls)
