"""A y of labels, which are strings or a categorical type, as indicators. Numbers stay numbers."""

from typing import Any

import numpy as np

from ..._runtime.memory import require_memory
from ..._utils import Array
from .arrays import array_and_mask

# More classes than this, or than half of the rows, are identifiers or numbers in text.
_MOST_CLASSES = 100


def most_classes(n_rows: int) -> int:
    return min(_MOST_CLASSES, max(n_rows // 2, 2))


def classes_of(y: Any) -> Array | None:
    """Return the sorted classes that occur in y, or None if it is not labels."""
    if not _is_labels(y):
        return None
    labels = _as_labels(y)
    classes = np.array(sorted(set(labels.tolist())), labels.dtype)
    most = most_classes(len(labels))
    if len(classes) > most:
        raise ValueError(
            f"y has {len(classes)} distinct labels in {len(labels)} rows, and at most {most} "
            "classes are taken. If they are numbers in text, convert them with y.astype(float)."
        )
    if len(classes) < 2:
        raise ValueError(f"y has only one class, {classes[0]!r}. Labels need two or more.")
    return classes


def indicators(y: Any, classes: Array) -> Array:
    """Return one target of 0 and 1 for each class, or only that of the second if there are two.

    A label that is none of the classes is 0 in every target.
    """
    labels = _as_labels(y)
    if _is_string(labels[0]) != _is_string(classes[0]):
        raise ValueError(
            f"y holds {labels[:1].tolist()[0]!r}, but the labels of the fit were of another type: "
            f"{classes.tolist()}."
        )
    targets = [1] if len(classes) == 2 else range(len(classes))
    require_memory(
        9.0 * len(labels) * len(targets), f"y of {len(labels)} rows and {len(classes)} classes"
    )
    numbers = {label: number for number, label in enumerate(classes.tolist())}
    codes = [numbers.get(label, -1) for label in labels.tolist()]
    return np.equal.outer(codes, targets).astype(float)


def _is_labels(y: Any) -> bool:
    """Whether y has any string, or a categorical type. An array of numbers is not read."""
    dtype = getattr(y, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind in "biufc":
        return False
    # NumPy sees only the numbers of these, so pandas must be asked.
    if "category" in map(str, [dtype, *np.ravel(getattr(y, "dtypes", []))]):
        return True
    values = array_and_mask(y, "y")[0]
    return values.dtype.kind in "OSTU" and any(map(_is_string, values.flat))


def _as_labels(y: Any) -> Array:
    """Return the labels as one column. Raises ``ValueError`` unless they are all of one kind."""
    # As objects, a number or a NaN among strings is not turned into one.
    labels, mask = array_and_mask(np.array(y, object) if isinstance(y, list | tuple) else y, "y")
    if labels.ndim == 0 or labels.size != len(labels) or labels.size == 0:
        raise ValueError(f"Labels must be one column of y, got shape {labels.shape}.")
    labels = labels.ravel()
    distinct = set(labels.tolist())
    if mask is not None or any(map(is_missing, distinct)):
        missing = np.fromiter(map(is_missing, labels), bool) if mask is None else mask
        raise ValueError(
            f"y has a missing label, in row {missing.argmax()}. Drop such rows, or give them a "
            "class of their own."
        )
    if len(set(map(_is_string, distinct))) > 1:
        raise ValueError("y mixes strings with other values. Pass labels of one type, or numbers.")
    return labels


def _is_string(label: Any) -> bool:
    return isinstance(label, str | bytes)


def is_missing(label: Any) -> bool:
    """Whether a label is None, or does not equal itself, as NaN, NaT and pandas's NA do not."""
    same = label == label
    return label is None or not (isinstance(same, bool | np.bool_) and same)
