"""Draw supports from their posterior, by Gibbs sampling in the model linearised at a fit.

Near a fit x with gap r and Jacobian J, the values ``r + J x`` are linear in the signal, with normal
noise. Each of a few slots is empty or holds one column, whose coefficient has a normal prior. With
the coefficients integrated out, the log odds of a column against an empty slot are::

    c^T S^-1 c / (2 variance) - log det(S / ridge) / 2 + log(prior odds)

where S is the column's Gram matrix and c its inner product with those values, both with the other
slots projected out under the ridge. It is the model of SuSiE (Wang, Sarkar, Carbonetto and
Stephens, 2020), which that method fits by a variational approximation instead.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from .._design.design import Design
from .._detector import Measurements
from .._inputs.scaling import MeasurementModel
from .._problem import Candidate, design_of, signals_of
from .._refine.newton import jacobian
from .._utils import Array, abs2, blocks, real_view, row_energy

#: Marks an empty slot.
EMPTY = -1
# There are this many more slots than the fit has columns.
_SPARE_SLOTS = 3
# The prior variance is this share of a selected entry's energy, since one may stand in for several.
_PRIOR_SHARE = 1 / 3
# Each chain sweeps over the slots at these temperatures, and drops its first draws. They end above
# 1, because the linearised model is too sure of itself under heavy noise.
_CHAINS, _TEMPERATURES, _BURN_IN = 16, [6.0, 4.0, 2.0] + [1.25] * 17, 5


class CredibleSets(NamedTuple):
    """A set and its probability for each selected column, and the probability of every column."""

    sets: list[Array]
    probabilities: Array
    inclusion: Array


def credible_sets_of(
    model: MeasurementModel,
    measurements: Sequence[Measurements],
    candidates: Sequence[Candidate],
    support: Array,
    coverage: float,
) -> CredibleSets:
    """Return the sets of some targets that have one support. A forced column is its own set."""
    design = design_of(model.properties.design, list(candidates))
    structure = model.settings.structure
    forced = np.zeros(len(support), bool) if structure is None else structure.forced
    selected = np.flatnonzero(support & ~forced)
    signals, n = signals_of(design, list(candidates)), design.n_features
    pairs = zip(measurements, signals, strict=True)
    models = [LinearisedModel(design, own, signal) for own, signal in pairs if signal.any()]
    sets = {
        column: (np.array([column]), 1.0 * forced[column]) for column in np.flatnonzero(support)
    }
    inclusion = 1.0 * forced
    if models and len(selected := selected[design.active[selected]]):
        fixed = np.flatnonzero(np.r_[forced, signals[:, n:].any(axis=0)] & design.active)
        draws = draw_supports(models, selected, fixed.tolist())
        shares = _shares_of_duplicates(design)
        inclusion = np.maximum(inclusion, _frequencies(draws, n) @ shares)
        for column, own in zip(selected, stand_ins(design, selected, draws).T, strict=True):
            sets[column] = _smallest_set(_frequencies(own, n) @ shares, coverage)
    probabilities = np.array([probability for _, probability in sets.values()])
    return CredibleSets([one for one, _ in sets.values()], probabilities, inclusion)


def _frequencies(draws: Array, n: int) -> Array:
    return np.bincount(draws[draws != EMPTY], minlength=n) / len(draws)


def _shares_of_duplicates(design: Design) -> sparse.csr_array:
    """Return the map that divides the probability of a column evenly among its multiples."""
    first = np.arange(design.n_features)
    first[list(design.duplicates)] = list(design.duplicates.values())
    shares = 1 / np.bincount(first)[first]
    return sparse.csr_array((shares, (first, np.arange(len(first)))), (len(first), len(first)))


def _smallest_set(probabilities: Array, coverage: float) -> tuple[Array, float]:
    """Return the fewest columns whose probability reaches the coverage, or all that have any."""
    order = np.argsort(-probabilities, kind="stable")[: np.count_nonzero(probabilities)]
    own = order[: probabilities[order].cumsum().searchsorted(coverage - 1e-12) + 1]
    return own, min(float(probabilities[own].sum()), 1.0)


def _whitening(gram: Array, ridge: float) -> Array:
    """Return W with ``W (gram + ridge) W^T = I``."""
    try:
        return np.linalg.inv(np.linalg.cholesky(gram + ridge * np.eye(len(gram))))
    except np.linalg.LinAlgError:  # Rounding has made the Gram matrix indefinite.
        energies, vectors = np.linalg.eigh(gram)
        return vectors.T / np.sqrt(abs(energies) + ridge)[:, None]


class LinearisedModel:
    """One target's model. Each column has one real unknown, or two if the signal is complex."""

    def __init__(self, design: Design, measurements: Measurements, signal: Array) -> None:
        (m, n), dof = design.shape, design.entry_dof
        field = design.forward(signal[None])
        self.design, (self.slope, gap) = (
            design,
            measurements.law.learnt_loss(field).linearise(field),
        )
        values = gap + (self.slope.conj() * field).real
        free = max(m - dof * np.count_nonzero(signal), 1)
        # Below this floor, rounding in the Gram matrices would pass for a gain.
        self.variance = max(row_energy(gap)[0] / free, m * float(np.finfo(design.dtype).eps) ** 0.7)
        self.ridge = self.variance * dof / (_PRIOR_SHARE * np.mean(abs2(signal[signal != 0])))
        self.correlations = self._correlate(values)[0]
        parts = (self._jacobian(np.arange(n)[part]) for part in blocks(n, design.max_length))
        self.grams = np.concatenate([part @ part.transpose(0, 2, 1) for part in parts])
        self._products: dict[int, Array] = {}

    def log_odds(self, others: list[int]) -> Array:
        """Return the log Bayes factor of each column, beside these."""
        dof = self.design.entry_dof
        grams, correlations = self.grams + self.ridge * np.eye(dof), self.correlations
        if others:
            products = np.concatenate([self._product(column) for column in others])
            gram = products[:, others].reshape(len(products), -1)
            whitening = _whitening(gram, self.ridge)
            within = (whitening @ products.reshape(len(products), -1)).reshape(products.shape)
            grams = grams - np.einsum("kja,kjb->jab", within, within)
            correlations = correlations - np.tensordot(
                whitening @ correlations[others].ravel(), within, 1
            )
        nats = np.zeros(len(grams))
        for part in range(dof):  # The second unknown is scored once the first is projected out.
            size, own = np.maximum(grams[:, part, part], self.ridge), correlations[:, part]
            nats += own**2 / (2 * self.variance * size) - np.log(size / self.ridge) / 2
            shares = grams[:, part] / size[:, None]
            correlations = correlations - shares * own[:, None]
            grams = grams - shares[:, :, None] * grams[:, part, None]
        return nats

    def _jacobian(self, index: Array) -> Array:
        """Return the Jacobian of these columns, of shape (columns, unknowns of one, m)."""
        return jacobian(self.design, self.design.columns(index[:, None]), self.slope).astype(float)

    def _correlate(self, values: Array) -> Array:
        """Return ``J^T v`` for each row v, of shape (rows, columns, unknowns of one)."""
        sums = real_view(self.design.adjoint((self.slope * values).astype(self.design.dtype)))
        return sums.reshape(len(values), -1, self.design.entry_dof).astype(float)

    def _product(self, column: int) -> Array:
        if column not in self._products:
            self._products[column] = self._correlate(self._jacobian(np.array([column]))[0])
        return self._products[column]


def draw_supports(models: list[LinearisedModel], selected: Array, fixed: list[int]) -> Array:
    """Return draws of the slots as rows, for targets on one support. Each also has ``fixed``."""
    design, rng = models[0].design, np.random.default_rng(0)
    allowed = design.active & (np.arange(design.shape[1]) < design.n_features)
    allowed[fixed] = False
    log_prior = np.log(len(selected) / (_SPARE_SLOTS * max(allowed.sum(), 1)))
    draws = []
    for _ in range(_CHAINS):
        slots = selected.tolist() + [EMPTY] * _SPARE_SLOTS
        for sweep, temperature in enumerate(_TEMPERATURES):
            for slot in range(len(slots)):
                slots[slot] = EMPTY
                others = fixed + [column for column in slots if column != EMPTY]
                nats = np.where(allowed, sum(model.log_odds(others) for model in models), -np.inf)
                nats[others] = -np.inf
                nats = np.r_[0, nats / temperature + log_prior]
                odds = np.exp(nats - nats.max()).cumsum()
                slots[slot] = int(odds.searchsorted(rng.random() * odds[-1], "right")) + EMPTY
            if sweep >= _BURN_IN:
                draws.append(slots.copy())
    return np.array(draws)


def stand_ins(design: Design, selected: Array, draws: Array) -> Array:
    """Return, for each draw, the column that takes the place of each selected one, or ``EMPTY``.

    Columns are paired so that their correlations add up to the most.
    """
    index = np.union1d(selected, draws[draws != EMPTY])
    columns = design.columns(index)
    columns -= 0.99 * columns.mean(axis=1, keepdims=True)  # A constant column keeps a direction.
    columns /= np.sqrt(row_energy(columns))[:, None]
    likeness = abs2(columns[index.searchsorted(selected)] @ columns.conj().T)
    found = np.full((len(draws), len(selected)), EMPTY)
    for row, draw in zip(found, draws, strict=True):
        own = draw[draw != EMPTY]
        places, partners = linear_sum_assignment(
            likeness[:, index.searchsorted(own)], maximize=True
        )
        row[places] = own[partners]
    return found
