"""Could a distant signal fit y about as well? Ask X first, and then the other restarts."""

import numpy as np

from ..._arrays import Array, abs2, row_energy
from ...sensing.design import Design
from ..core.problem import Answer, signals_of

# Where the energy is spread over more entries, no other signal matches the fringes of all pairs.
_FEW_ENTRIES, _FEW_SHARE = 12, 0.15
_LIKE_FRINGES = 0.25  # a correlation; independent rows give about 3 / sqrt(m)
_FEW_ROWS = 0.2  # the share of the rows that a column lights, if it is concentrated
_FAR = 0.3  # a relative distance


def is_concentrated(columns: Array) -> bool:
    """Whether any of these columns has its energy in few rows."""
    power = abs2(columns)
    return bool((power.sum(axis=1) ** 2 < _FEW_ROWS * power.shape[1] * row_energy(power)).any())


def invites_rivals(design: Design, signal: Array) -> bool:
    """Whether other columns could make the fringes that the two largest entries make.

    That is so where columns light few rows, and where X repeats itself as it does under a shift.
    """
    power, quick, (m, n) = abs2(signal), design.quickest, design.shape
    few = max(_FEW_ENTRIES, _FEW_SHARE * np.count_nonzero(signal))
    if power.sum() ** 2 > few * (power @ power) or n < 3:
        return False
    first, second = np.argpartition(-power, (0, 1))[:2]
    columns = quick.columns(np.array([first, second, (first + 1) % n, (first - 1) % n]))
    if is_concentrated(columns[:2]):
        return True
    fringes = columns[0].conj() * columns[1]
    probes = columns[2:] * fringes
    likeness = abs(quick.adjoint(probes)) / np.sqrt(m * row_energy(probes) + 1e-30)[:, None]
    likeness[:, [first, second, (first + 1) % n, (first - 1) % n]] = 0
    return bool(likeness.max() > max(_LIKE_FRINGES, 5 / m**0.5))


def all_alike(vectors: Array) -> bool:
    """Whether every row is close to the first, up to its phase and size."""
    vectors = vectors / np.sqrt(row_energy(vectors))[:, None]
    return bool((2 - 2 * abs(vectors @ vectors[0].conj()) < _FAR**2).all())


def has_rival(design: Design, answers: list[Answer]) -> bool:
    """Whether an answer far from the first predicts y within that one's margin."""
    close = [one for one in answers if one.verdict.risk <= answers[0].verdict.rival_risk]
    return not all_alike(signals_of(design, [answers[0], *close]))
