"""Read ``groups``, ``always_select`` and ``shared_support``, or say what is wrong with them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._utils import Array
from ..design.groups import Groups
from .labels import is_missing
from .settings import Settings
from .validation import RawMeasurements

_PASS_A_FRAME = "Pass a data frame, which in a pipeline takes set_output(transform='pandas')."


def check_groups(groups: Any, always_select: Any, n: int, names: Array | None) -> Groups:
    """Return the groups of an X of ``n`` columns, which may have names."""
    if callable(groups):
        groups = _labels_by_name(groups, n, names)
    labels = None if groups is None else _group_numbers(groups, n)
    if labels is not None and labels.max() == n - 1:  # Each column is a group of one.
        labels = None
    if always_select is None:
        return Groups(labels=labels)
    columns = _column_numbers(always_select, n, names) % n
    return Groups(labels=labels, forced=np.unique(columns if labels is None else labels[columns]))


def require_feasible(settings: Settings, y: RawMeasurements) -> None:
    """Raise ``ValueError`` if the support that is asked for conflicts with its size, or y."""
    groups, wanted = settings.groups, settings.support_size
    unit = "columns" if groups.labels is None else "groups"
    if wanted is not None and wanted.size < len(groups.forced):
        raise ValueError(
            f"n_nonzero_coefs={wanted.size} is fewer than the {len(groups.forced)} {unit} of "
            "always_select, which count towards it."
        )
    if settings.shared_support and y.measured is not None and (y.measured != y.measured[0]).any():
        raise ValueError("shared_support=True needs the same rows of y masked for every target.")


def _labels_by_name(label_of: Callable[[str], Any], n: int, names: Array | None) -> Array:
    """Return what a function gives for each column's name, as ``get_feature_names_out`` has it."""
    labels = np.empty(n, object)
    for column in range(n):
        name = f"x{column}" if names is None else str(names[column])
        try:
            labels[column] = label_of(name)
        except Exception as error:
            hint = f" X has no feature names. {_PASS_A_FRAME}" if names is None else ""
            raise ValueError(f"groups raised {error!r} for the column {name!r}.{hint}") from error
    return labels


def _group_numbers(groups: Any, n: int) -> Array:
    """Return each column's group, numbered in the order in which the labels first appear."""
    labels = np.asarray(groups, object)
    if labels.shape != (n,):
        raise ValueError(
            f"groups needs one label for each of the {n} columns of X, got shape {labels.shape}."
        )
    masked = np.ma.getmaskarray(groups) if np.ma.isMaskedArray(groups) else np.zeros(n, bool)
    numbers: dict[Any, int] = {}
    for column, label in enumerate(labels):
        is_hashable = label.__hash__ is not None
        if masked[column] or label is np.ma.masked or (is_hashable and is_missing(label)):
            raise ValueError(f"groups has no label for column {column}: give it one of its own.")
        if not is_hashable:
            raise ValueError(f"groups must hold labels, such as numbers or strings, got {label!r}.")
        numbers.setdefault(label, len(numbers))
    return np.array([numbers[label] for label in labels])


def count_groups(groups: Any, always_select: Any, n: int, names: Array | None) -> tuple[int, int]:
    """Return the number of groups, and how many of them ``always_select`` forces.

    In a pipeline, X may not have the ``n`` columns or their ``names`` yet. Each column that cannot
    be found among them is then taken to force a group of its own.
    """
    if callable(groups):
        groups = None if names is None else _labels_by_name(groups, n, names)
    n = n if groups is None else len(groups)
    labels = np.arange(n) if groups is None else _group_numbers(groups, n)
    given = [] if always_select is None else _as_list(always_select)
    if _is_mask(given):
        given = np.flatnonzero(given).tolist()
    if names is not None and len(names) != n:
        names = None
    forced: set[Any] = set()
    for column in given:
        try:
            forced.add(labels[_column_number(column, n, names)])
        except ValueError:
            forced.add(repr(column))
    return int(labels.max()) + 1, len(forced)


def _as_list(columns: Any) -> list[Any]:
    return list(columns) if np.iterable(columns) and not isinstance(columns, str) else [columns]


def _is_mask(columns: list[Any]) -> bool:
    return bool(columns) and all(isinstance(column, bool | np.bool_) for column in columns)


def _column_numbers(columns: Any, n: int, names: Array | None) -> Array:
    """Return the columns that ``always_select`` names, as numbers."""
    given = _as_list(columns)
    if _is_mask(given):
        if len(given) != n:
            raise ValueError(
                f"always_select is a mask of {len(given)} values, but X has {n} columns."
            )
        return np.flatnonzero(given)
    return np.array([_column_number(column, n, names) for column in given], int)


def _column_number(column: Any, n: int, names: Array | None) -> int:
    """Return the number of one such column. Raises ``ValueError`` if X does not have it."""
    if isinstance(column, str):
        if names is None:
            raise ValueError(
                f"always_select names the column {column!r}, but X has no feature names. "
                f"{_PASS_A_FRAME}"
            )
        if column not in names:
            raise ValueError(f"always_select names the column {column!r}, which X does not have.")
        return names.tolist().index(column)
    if isinstance(column, bool | np.bool_) or not isinstance(column, int | np.integer):
        raise ValueError(f"always_select takes indices, names or a boolean mask, got {column!r}.")
    if column < -n or column >= n:
        raise ValueError(f"always_select has the index {column}, but X has {n} columns.")
    return int(column)
