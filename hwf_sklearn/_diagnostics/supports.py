"""The columns that ``support_`` names, once every target has its result."""

import numpy as np

from .._inputs.settings import Settings
from .._inputs.validation import RawMeasurements
from .._utils import Array
from .result import Failure, Result


def final_supports(settings: Settings, y: RawMeasurements, results: list[Result]) -> list[Array]:
    """Return each target's support. One without light or time still gets what was asked for."""
    groups, wanted = settings.groups, settings.support_size
    size = wanted.size if wanted is not None and wanted.is_exact else None
    supports = [result.candidate.selected for result in results]
    if size is None:
        supports = _emptied_without_signal(supports, results)
    if settings.shared_support:
        lit = [index for index in range(len(supports)) if y.of([index]).values.any()]
        union = np.any([supports[index] for index in lit], axis=0) if lit else supports[0]
        supports = [union] * len(supports)
    if size is None:
        return list(map(groups.completed, supports))
    return [groups.columns_of(groups.best(groups.selected(support), size)) for support in supports]


def _emptied_without_signal(supports: list[Array], results: list[Result]) -> list[Array]:
    """Return no columns for the targets without a signal, unless a pipeline would then get none."""
    lacks_signal = [result.diagnosis.failure is Failure.NO_SIGNAL for result in results]
    emptied = [
        np.zeros_like(support) if lacks else support
        for support, lacks in zip(supports, lacks_signal, strict=True)
    ]
    if any(lacks_signal) and not any(support.any() for support in emptied):
        first = lacks_signal.index(True)
        emptied[first] = supports[first]
    return emptied
