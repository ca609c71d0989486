"""The columns that ``support_`` names, once every target has its result."""

import numpy as np

from ..._data.inputs.settings import Settings
from ..._data.inputs.validation import RawMeasurements
from ..._utils import Array
from ..verdict.result import Failure, Result


def final_supports(settings: Settings, y: RawMeasurements, results: list[Result]) -> list[Array]:
    """Return each target's support, with its whole groups and the forced ones."""
    supports = [result.candidate.selected for result in results]
    if settings.support_size is None or not settings.support_size.is_exact:
        supports = _emptied_without_signal(supports, results)
    if settings.shared_support:
        lit = [index for index in range(len(supports)) if y.of([index]).values.any()]
        union = np.any([supports[index] for index in lit], axis=0) if lit else supports[0]
        supports = [union] * len(supports)
    return list(map(settings.groups.completed, supports))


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
