"""Draw supports from their posterior, by Gibbs sampling in the model linearised at a fit.

Near a fit x with gap r and Jacobian J, the values ``r + J x`` are linear in the signal, with normal
noise. Each of a few slots is empty or holds one group, whose coefficients have a normal prior. With
the coefficients integrated out, the log odds of a group against an empty slot are::

    c^T S^-1 c / (2 variance) - log det(S / ridge) / 2 + log(prior odds)

where S is the group's Gram matrix and c its inner product with those values, both with the other
slots projected out under the ridge. It is the model of SuSiE (Wang, Sarkar, Carbonetto and
Stephens, 2020), which that method fits by a variational approximation instead.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from .._design.groups import Groups
from .._design.properties import Properties
from .._detector import Measurements
from .._problem import Candidate, design_of, signals_of
from .._refine.newton import jacobian
from .._stepwise.columns import GroupedColumns
from .._utils import Array, abs2, real_view, row_energy

#: Marks an empty slot.
EMPTY = -1
# There are this many more slots than the fit has groups.
_SPARE_SLOTS = 3
# The prior variance is this share of a selected entry's energy, since one may stand in for several.
# Whole groups get all of it, or a copy of a group would be drawn beside it, to share its values.
_PRIOR_SHARE = 1 / 3
# Each chain sweeps over the slots at these temperatures, and drops its first draws. They end above
# 1, because the linearised model is too sure of itself under heavy noise.
_CHAINS, _TEMPERATURES, _BURN_IN = 16, [6.0, 4.0, 2.0] + [1.25] * 17, 5


class CredibleSets(NamedTuple):
    """A set of columns and its probability for each selected group, and that of every column."""

    sets: list[Array]
    probabilities: Array
    inclusion: Array


def credible_sets_of(
    properties: Properties,
    measurements: Sequence[Measurements],
    candidates: Sequence[Candidate],
    support: Array,
    coverage: float,
) -> CredibleSets:
    """Return the sets of some targets that have one support. A forced group is its own set."""
    design = design_of(properties.design, list(candidates))
    columns, groups = GroupedColumns(design), design.groups
    signals, count = signals_of(design, list(candidates)), columns.n_groups
    pairs = zip(measurements, signals, strict=True)
    models = [LinearisedModel(columns, target, signal) for target, signal in pairs if signal.any()]
    is_forced, chosen = np.isin(np.arange(count), groups.forced), groups.selected(support)
    sets = {group: (np.array([group]), 1.0 * is_forced[group]) for group in np.flatnonzero(chosen)}
    inclusion = 1.0 * is_forced
    selected = np.flatnonzero(chosen & ~is_forced & (columns.sizes[:count] > 0))
    if models and len(selected):
        offset = np.intersect1d(columns.groups_of(signals), columns.offset)
        draws = draw_supports(models, selected, [*columns.forced, *offset])
        shares = _shares_of_twins(properties)
        inclusion = np.maximum(inclusion, _frequencies(draws, count) @ shares)
        for group, drawn in zip(selected, stand_ins(columns, selected, draws).T, strict=True):
            sets[group] = _smallest_set(_frequencies(drawn, count) @ shares, coverage)
    return CredibleSets(
        sets=[_columns_in_order(groups, members) for members, _ in sets.values()],
        probabilities=np.array([probability for _, probability in sets.values()]),
        inclusion=groups.columns_of(inclusion),
    )


def _columns_in_order(groups: Groups, members: Array) -> Array:
    """Return the columns of each of these groups in turn."""
    if groups.labels is None:
        return members
    return np.concatenate([members[:0], *(np.flatnonzero(groups.labels == one) for one in members)])


def _frequencies(draws: Array, n: int) -> Array:
    return np.bincount(draws[draws != EMPTY], minlength=n) / len(draws)


def _shares_of_twins(properties: Properties) -> sparse.csr_array:
    """Return the map that divides the probability of twins and duplicates evenly among them."""
    design = properties.design
    count = design.groups.count(design.n_features)
    labels, first = design.groups.columns_of(np.arange(count)), np.arange(count)
    for column, twin in properties.twins.items():
        first[labels[column]] = labels[twin.first]
    for column, kept in design.duplicates.items():
        first[labels[column]] = first[labels[kept]]
    first[design.groups.forced] = count + np.arange(len(design.groups.forced))
    places = np.arange(count), first
    pooling = sparse.csr_array((np.ones(count), places))
    return pooling @ sparse.csr_array((1 / np.bincount(first)[first], places)).T


def _smallest_set(probabilities: Array, coverage: float) -> tuple[Array, float]:
    """Return the fewest groups whose probability reaches the coverage, or all that have any."""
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

    def __init__(self, columns: GroupedColumns, measurements: Measurements, signal: Array) -> None:
        self.columns, self.design = columns, (design := columns.design)
        m, dof, field = design.shape[0], design.entry_dof, design.forward(signal[None])
        loss = measurements.law.learnt_loss(field)
        self.slope, gap = loss.linearise(field)
        values = gap + (self.slope.conj() * field).real
        unknowns = dof * np.count_nonzero(signal[None], axis=1)
        free = max((loss.effective_rows(field, unknowns) - unknowns)[0], 1)
        # Below this floor, rounding in the Gram matrices would pass for a gain.
        self.variance = max(row_energy(gap)[0] / free, m * float(np.finfo(design.dtype).eps) ** 0.7)
        share = _PRIOR_SHARE if columns.are_single else 1.0
        self.ridge = self.variance * dof / (share * np.mean(abs2(signal[signal != 0])))
        self.correlations = self._correlate(values)[0]
        #: Blocks of groups of one size, each with the Gram matrices of its groups.
        self.blocks = [(block, self._grams(block.members)) for block in columns.by_size()]
        self._products: dict[int, Array] = {}

    def log_odds(self, others: list[int]) -> Array:
        """Return the log Bayes factor of each group beside these, or -inf if it has none."""
        correlations = self.correlations
        within = np.zeros((0, *correlations.shape))
        if others:
            index = self.columns.members(np.array([others]))[0]
            products = np.concatenate([self._product(column) for column in index.tolist()])
            whitening = _whitening(products[:, index].reshape(len(products), -1), self.ridge)
            within = (whitening @ products.reshape(len(products), -1)).reshape(products.shape)
            explained = whitening @ correlations[index].ravel()
            correlations = correlations - np.tensordot(explained, within, 1)
        nats = np.full(len(self.columns.sizes), -np.inf)
        for (groups, members), grams in self.blocks:
            shares = within.take(members, axis=1).reshape(len(within), *grams.shape[:2])
            outside = grams - np.einsum("kja,kjb->jab", shares, shares)
            nats[groups] = self._log_odds_of(
                outside, correlations[members].reshape(len(groups), -1)
            )
        return nats

    def _log_odds_of(self, grams: Array, correlations: Array) -> Array:
        """Score the unknowns of each group in turn, with the earlier ones projected out."""
        nats = np.zeros(len(grams))
        for part in range(grams.shape[1]):
            size, own = np.maximum(grams[:, part, part], self.ridge), correlations[:, part]
            nats += own**2 / (2 * self.variance * size) - np.log(size / self.ridge) / 2
            if part + 1 < grams.shape[1]:
                shares = grams[:, part] / size[:, None]
                correlations = correlations - shares * own[:, None]
                grams = grams - shares[:, :, None] * grams[:, part, None]
        return nats

    def _grams(self, members: Array) -> Array:
        """Return the Gram matrix of the Jacobian of each row of columns, with the ridge."""
        slopes = self._jacobian(members)
        return slopes @ slopes.transpose(0, 2, 1) + self.ridge * np.eye(slopes.shape[1])

    def _jacobian(self, index: Array) -> Array:
        """Return the Jacobian of each row of columns, of shape (rows, unknowns, m)."""
        return jacobian(self.design, self.design.columns(index), self.slope).astype(float)

    def _correlate(self, values: Array) -> Array:
        """Return ``J^T v`` for each row v, of shape (rows, columns, unknowns of one)."""
        sums = real_view(self.design.adjoint((self.slope * values).astype(self.design.dtype)))
        return sums.reshape(len(values), -1, self.design.entry_dof).astype(float)

    def _product(self, column: int) -> Array:
        if column not in self._products:
            self._products[column] = self._correlate(self._jacobian(np.array([[column]]))[0])
        return self._products[column]


def draw_supports(models: list[LinearisedModel], selected: Array, fixed: list[int]) -> Array:
    """Return draws of the slots as rows, for targets on one support. Each also has ``fixed``."""
    columns, rng = models[0].columns, np.random.default_rng(0)
    allowed = (columns.sizes > 0) & (np.arange(len(columns.sizes)) < columns.n_groups)
    allowed[fixed] = False
    log_prior = np.log(len(selected) / (_SPARE_SLOTS * max(int(allowed.sum()), 1)))
    draws = []
    for _ in range(_CHAINS):
        slots = selected.tolist() + [EMPTY] * _SPARE_SLOTS
        for sweep, temperature in enumerate(_TEMPERATURES):
            for slot in range(len(slots)):
                slots[slot] = EMPTY
                others = fixed + [group for group in slots if group != EMPTY]
                nats = np.where(allowed, sum(model.log_odds(others) for model in models), -np.inf)
                nats[others] = -np.inf
                nats = np.r_[0, nats / temperature + log_prior]
                odds = np.exp(nats - nats.max()).cumsum()
                slots[slot] = int(odds.searchsorted(rng.random() * odds[-1], "right")) + EMPTY
            if sweep >= _BURN_IN:
                draws.append(slots.copy())
    return np.array(draws)


def stand_ins(columns: GroupedColumns, selected: Array, draws: Array) -> Array:
    """Return, for each draw, the group that takes the place of each selected one, or ``EMPTY``.

    Groups are paired so that the squared correlations of their columns add up to the most.
    """
    index = np.union1d(selected, draws[draws != EMPTY])
    values = columns.design.columns(columns.members(index[None])[0])
    values -= 0.999 * (values - columns.design.centred(values))  # A constant keeps a direction.
    values /= np.sqrt(row_energy(values))[:, None]
    labels = np.arange(len(index)).repeat(columns.sizes[index])
    is_selected = np.isin(index, selected)[labels]
    likeness = Groups(labels).sums(abs2(values[is_selected] @ values.conj().T))
    likeness = Groups(selected.searchsorted(index[labels[is_selected]])).sums(likeness.T).T
    likeness /= np.sqrt(np.outer(columns.sizes[selected], columns.sizes[index]))
    found = np.full((len(draws), len(selected)), EMPTY)
    for row, draw in zip(found, draws, strict=True):
        own = draw[draw != EMPTY]
        places, partners = linear_sum_assignment(
            likeness[:, index.searchsorted(own)], maximize=True
        )
        row[places] = own[partners]
    return found
