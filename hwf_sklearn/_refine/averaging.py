"""Model averaging, for noisy measurements that leave several candidates about equally likely."""

from collections.abc import Callable

import numpy as np

from .._design.design import Design
from .._design.least_squares import ridge_weights
from .._detector import Measurements
from .._loss import best_size, dense_ridge
from .._problem import Candidate, Ranking, design_of, most_entries, signals_of
from .._score import describe
from .._utils import Array, abs2, amplitude_of, largest, phase, row_energy

# Set on measured beams, with 8 to 36 probes. The description length is too sure when the model
# is only rough, and too kind to a further entry when the rows are very few.
_ROWS_PER_NAT, _ROWS_AT_ONE_NAT_AN_ENTRY = 8, 34
_TEMPERATURE, _SINGLE_COLUMNS = 5.0, 4
_TIED_NATS_PER_ROW = 0.01  # residuals within 1% of each other are a tie, where the model is rough


#: Averages the signals of one target, given the nats that each saves.
Average = Callable[[Design, Measurements, Array, Array], Array]


def _principal(design: Design, signals: Array, vectors: Array, nats: Array) -> Array:
    """Return the mixture of the signals along which their weighted ``vectors`` agree most."""
    weights = np.exp((nats - nats.max()) / 2)[:, None]
    mixture = np.linalg.eigh((weights * vectors).conj() @ (weights * vectors).T)[1][None, :, -1]
    if design.entry_dof == 1:
        mixture = (mixture / phase(mixture[:, abs(mixture).argmax(), None])).real
    common = (mixture @ (weights * signals)).astype(design.signal_dtype)
    return abs(common) if design.positive else common


def _sized(design: Design, signal: Array, amplitude: Array) -> Array:
    return signal * best_size(amplitude, design.forward(signal))


def dense_average(design: Design, measurements: Measurements, signals: Array, nats: Array) -> Array:
    """Return the principal direction of one target's dense fits, weighted against large ones."""
    m, amplitude = design.shape[0], amplitude_of(measurements.expected())[0]
    size = abs2(signals) @ ridge_weights(design) * (m / row_energy(amplitude[None]))
    nats = nats - dense_ridge(design, np.ones(1))[0] / 2 * size
    nats = nats / max(_TEMPERATURE, _TIED_NATS_PER_ROW * m)
    return _sized(design, _principal(design, signals, design.forward(signals), nats), amplitude)


def sparse_average(
    design: Design, measurements: Measurements, signals: Array, nats: Array
) -> Array:
    """Return the principal direction of one target's fits, weighted by their description length.

    It is right more often than the likeliest fit is. The best single columns take part too.
    """
    m, amplitude = design.shape[0], amplitude_of(measurements.expected())[0]
    singles = _single_columns(design, amplitude)
    copies, ones = measurements[np.zeros(len(singles), int)], np.ones(len(singles), int)
    nats = np.r_[nats, np.nan_to_num(describe(design, copies, design.forward(singles), ones).nats)]
    signals = np.vstack([signals, singles])
    nats -= (_ROWS_AT_ONE_NAT_AN_ENTRY / m) ** 2 * np.count_nonzero(signals, axis=1)
    common = _principal(design, signals, signals, nats / min(m / _ROWS_PER_NAT, _TEMPERATURE))
    return _sized(design, common * largest(abs(common), most_entries(design)), amplitude)


def _single_columns(design: Design, amplitude: Array) -> Array:
    """Return the signals of one entry that fit best."""
    n = design.shape[1]
    values = abs(design.columns(np.arange(n))) @ amplitude / design.shape[0]
    best = np.argsort(-values, kind="stable")[:_SINGLE_COLUMNS]
    return ((np.arange(n) == best[:, None]) * values).astype(design.signal_dtype)


def averaged(
    design: Design, measurements: Measurements, ranking: Ranking, count: int, average: Average
) -> Candidate:
    """Return a target's best candidate, or if that is not plausible, the average of the best."""
    best = ranking[0]
    kind = best.prior, bool(best.offset)
    own = [one for one in ranking[:count] if (one.prior, bool(one.offset)) == kind]
    own = [one for one in own if np.isfinite(one.score.mdl_gain)]
    if len(own) < 2 or best.score.plausible:
        return best
    design, nats = design_of(design, own), np.array([one.score.mdl_gain for one in own])
    return best.with_signal(design, average(design, measurements, signals_of(design, own), nats)[0])
