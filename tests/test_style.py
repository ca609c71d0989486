"""The rules of plain code that a program can check. docs/contributing.md states them."""

import ast
import dataclasses
from collections import Counter
from importlib import import_module
from pathlib import Path

import hwf_sklearn

ROOT = Path(hwf_sklearn.__file__).parent
TREES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): ast.parse(path.read_bytes())
    for path in ROOT.rglob("*.py")
}
NODES = [(module, node) for module, tree in TREES.items() for node in ast.walk(tree)]


def places(is_fault):
    return [f"{module}:{node.lineno}" for module, node in NODES if is_fault(node)]


def test_no_variable_has_a_name_that_says_nothing():
    assert (
        places(lambda node: getattr(node, "id", getattr(node, "arg", "")) in ("one", "own")) == []
    )


def test_no_condition_hides_in_the_header_of_a_loop():
    def hides_condition(node):
        parts = ast.walk(node.iter) if isinstance(node, ast.For) else []
        return any(isinstance(part, ast.IfExp | ast.BoolOp) for part in parts)

    assert places(hides_condition) == []


def test_a_chained_comparison_only_checks_that_a_value_lies_between_constants():
    def is_two_conditions(node):
        if not (isinstance(node, ast.Compare) and len(node.ops) > 1):
            return False
        is_rising = all(isinstance(operator, ast.Lt | ast.LtE) for operator in node.ops)
        return not (is_rising and isinstance(node.left, ast.Constant))

    assert places(is_two_conditions) == []


def test_each_constant_class_and_shared_function_has_a_name_of_its_own():
    names = Counter()
    for tree in TREES.values():
        for node in tree.body:
            if isinstance(node, ast.Assign):
                (target,) = node.targets
                assert not isinstance(target, ast.Tuple), f"Line {node.lineno} sets several names."
                if isinstance(target, ast.Name) and target.id.isupper():
                    names.update([target.id.lstrip("_")])
            elif isinstance(node, ast.ClassDef | ast.FunctionDef) and node.name[0] != "_":
                names.update([node.name])
    assert len(names) > 500 and [name for name, count in names.items() if count > 1] == []


def test_records_of_several_fields_are_built_by_keyword():
    def count_fields(module, call):
        cls = getattr(import_module(module), getattr(call.func, "id", ""), None)
        if dataclasses.is_dataclass(cls):
            return len(dataclasses.fields(cls))
        return len(cls._fields) if isinstance(cls, type) and hasattr(cls, "_replace") else 0

    calls = [(module, node) for module, node in NODES if isinstance(node, ast.Call)]
    records = [(module, call) for module, call in calls if count_fields(module, call) > 1]
    assert len(records) > 100
    assert [f"{module}:{call.lineno}" for module, call in records if call.args] == []
