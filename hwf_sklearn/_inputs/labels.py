"""A y of labels, which are strings or a categorical type, as indicators. Numbers stay numbers."""

from typing import Any

import numpy as np

from .._utils import Array

# More classes than this, or than half of the rows, are identifiers or numbers in text.
_MOST_CLASSES = 100


def classes_of(y: Any) -> Array | None:
    """Return the classes that occur in y, or None if it is not labels.

    They are sorted, or else in the order of a categorical type.
    """
    categories = getattr(_dtype(y), "categories", None)
    if categories is None and not _holds_strings(y):
        return None
    labels = _checked(y)
    if categories is not None:
        present = set(labels.tolist())
        classes = np.asarray(categories)[[category in present for category in categories]]
    elif all(isinstance(label, str | bytes) for label in labels):
        classes = np.unique(labels)
    else:
        raise ValueError("y mixes strings with other values. Pass labels of one type, or numbers.")
    most = min(_MOST_CLASSES, max(len(labels) // 2, 2))
    if len(classes) > most:
        raise ValueError(
            f"y has {len(classes)} distinct labels in {len(labels)} rows, and at most {most} "
            "classes are taken. If they are numbers in text, convert them with y.astype(float)."
        )
    if len(classes) < 2:
        raise ValueError(f"y has only one class, {classes[0]!r}. Labels need two or more.")
    return classes


def indicators(y: Any, classes: Array) -> Array:
    """Return one target of 0 and 1 for each class, or only that of the second if there are two."""
    labels = _checked(y)
    matches = labels.astype(object)[:, None] == classes.astype(object)
    known = matches.any(axis=1)
    if not known.all():
        raise ValueError(
            f"y holds {labels[known.argmin()]!r}, which is not among the labels of the fit, "
            f"{classes.tolist()}."
        )
    return (matches[:, 1] if len(classes) == 2 else matches).astype(float)


def _dtype(y: Any) -> Any:
    """Return the type of y, or that of the first column of a data frame."""
    return next(iter(y.dtypes), None) if hasattr(y, "columns") else getattr(y, "dtype", None)


def _holds_strings(y: Any) -> bool:
    """Whether y has any string. Nothing is read of a y whose type is numeric."""
    if isinstance(y, list | tuple):
        return any(isinstance(value, str | bytes) or _is_row_of_strings(value) for value in y)
    if not hasattr(y, "__array__") or getattr(_dtype(y), "kind", "O") not in "OSTU":
        return False
    return any(isinstance(value, str | bytes) for value in np.asarray(y).flat)


def _is_row_of_strings(row: Any) -> bool:
    return isinstance(row, list | tuple) and len(row) > 0 and isinstance(row[0], str | bytes)


def _checked(y: Any) -> Array:
    """Return the labels as one column. Raises ``ValueError`` if any is missing."""
    labels = np.asarray(y, dtype=None if isinstance(y, np.ndarray) else object)
    if labels.ndim == 0 or labels.size != len(labels) or labels.size == 0:
        raise ValueError(f"Labels must be one column of y, got shape {labels.shape}.")
    labels = labels.ravel()
    if hasattr(y, "isna"):
        missing = np.ravel(y.isna())
    else:
        missing = np.array([_is_missing(label) for label in labels.tolist()])
        missing |= np.ma.getmaskarray(y).ravel() if np.ma.isMaskedArray(y) else False
    if missing.any():
        raise ValueError(
            f"y has a missing label, in row {missing.argmax()}. Drop such rows, or give them a "
            "class of their own."
        )
    return labels


def _is_missing(label: Any) -> bool:
    """Whether a label is None, NaN, or the NA of pandas, which does not even equal itself."""
    return label is None or (label == label) is not True
