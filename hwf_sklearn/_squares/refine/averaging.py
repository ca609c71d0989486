"""Model averaging, for noisy measurements that leave several candidates about equally likely."""

from collections.abc import Callable

import numpy as np

from ..._data.design.design import Design, most_entries
from ..._data.design.least_squares import dense_ridge, ridge_weights
from ..._utils import Array, abs2, amplitude_of, largest, phase, row_energy
from ..law.detector import Measurements
from ..records.candidate import Candidate, Ranking, design_of, signals_of
from ..solvers.losses import best_size

# Description lengths are too sure of themselves where the model is only rough, so they are divided
# by this temperature.
_TEMPERATURE = 5.0
# For a sparse fit of few rows it is lower: 1 for so many rows.
_ROWS_PER_NAT = 8
# For a dense fit it is at least this much for each row, at which residuals within 1% tie.
_TIED_NATS_PER_ROW = 0.01
# Few rows make a further entry too cheap. With this many, it is charged one more nat.
_ROWS_AT_ONE_NAT_AN_ENTRY = 34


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
    """Return the multiple of a signal whose field is closest to the amplitudes."""
    return signal * best_size(amplitude, design.forward(signal))


def dense_average(design: Design, measurements: Measurements, signals: Array, nats: Array) -> Array:
    """Return the principal direction of one target's dense fits, weighted against large ones."""
    m = design.shape[0]
    amplitude = amplitude_of(measurements.expected())[0]
    size = abs2(signals) @ ridge_weights(design) * (m / row_energy(amplitude[None]))
    nats = nats - dense_ridge(design, np.ones(1))[0] / 2 * size
    nats = nats / max(_TEMPERATURE, _TIED_NATS_PER_ROW * m)
    return _sized(design, _principal(design, signals, design.forward(signals), nats), amplitude)


def sparse_average(
    design: Design, measurements: Measurements, signals: Array, nats: Array
) -> Array:
    """Return the principal direction of one target's fits, weighted by their description length.

    It is right more often than the likeliest fit is.
    """
    m = design.shape[0]
    amplitude = amplitude_of(measurements.expected())[0]
    nats = nats - (_ROWS_AT_ONE_NAT_AN_ENTRY / m) ** 2 * np.count_nonzero(signals, axis=1)
    common = _principal(design, signals, signals, nats / min(m / _ROWS_PER_NAT, _TEMPERATURE))
    return _sized(design, common * largest(abs(common), most_entries(design)), amplitude)


def averaged(
    design: Design, measurements: Measurements, ranking: Ranking, count: int, average: Average
) -> Candidate:
    """Return a target's best candidate, or if that is not plausible, the average of the best."""
    best = ranking[0]
    alike = [
        fit
        for fit in ranking[:count]
        if fit.prior == best.prior
        and bool(fit.offset) == bool(best.offset)
        and np.isfinite(fit.score.criteria.gain)
    ]
    if len(alike) < 2 or best.score.is_plausible:
        return best
    design = design_of(design, alike)
    nats = np.array([fit.score.criteria.gain for fit in alike])
    return best.with_signal(
        design, average(design, measurements, signals_of(design, alike), nats)[0]
    )
