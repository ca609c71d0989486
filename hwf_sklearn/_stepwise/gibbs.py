"""Draw supports from their posterior, by Gibbs sampling in a model that is linearised at a fit.

Near a fit x with gap r and Jacobian J, the values ``r + J x`` are linear in the signal, with normal
noise. Each of a few slots is empty or holds one group, whose coefficients have a normal prior. With
the coefficients integrated out, the log odds of a group against an empty slot are::

    c^T S^-1 c / (2 variance) - log det(S / ridge) / 2 + log(prior odds)

where S is the group's Gram matrix and c its inner product with those values, both with the other
slots projected out under the ridge. It is the model of SuSiE (Wang, Sarkar, Carbonetto and
Stephens, 2020), which that method fits by a variational approximation instead.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._runtime.monitor import current_monitor
from .._utils import Array

#: Marks an empty slot.
EMPTY = -1
# There are this many more slots than the fit has groups.
_SPARE_SLOTS = 3
#: The prior variance is this share of a selected entry's energy, as one may stand in for several.
#: Whole groups get all of it, or a copy of a group would be drawn beside it, to share its values.
PRIOR_SHARE = 1 / 3
#: The chains draw from the likeliest groups with this many columns in all.
MOST_CANDIDATES = 600
# They remember the odds beside this many supports.
_REMEMBERED = 1024
_CHAINS = 16
# Each chain sweeps over the slots at these temperatures. They end above 1, because the linearised
# model is too sure of itself under heavy noise.
_TEMPERATURES = [6.0, 4.0, 2.0] + [1.25] * 17
# The draws of this many sweeps are dropped.
_BURN_IN = 5


class GroupBlock(NamedTuple):
    """Groups of one size, the unknowns of each as a row, and their Gram matrices with the ridge."""

    groups: Array
    unknowns: Array
    grams: Array


class Odds(NamedTuple):
    """What the odds of some groups follow from, once a support is projected out of them."""

    blocks: list[GroupBlock]
    correlations: Array
    variance: float
    ridge: float
    n_groups: int

    def changed(self, within: Array, explained: Array, sign: int) -> "Odds":
        """Return the odds with orthonormal directions projected out (sign -1) or put back (1).

        ``within`` and ``explained`` are the coordinates of all unknowns, and of the data.
        """
        changed = []
        for groups, unknowns, grams in self.blocks:
            shares = within[:, unknowns]
            grams = grams + sign * np.einsum("kja,kjb->jab", shares, shares)
            changed.append(GroupBlock(groups=groups, unknowns=unknowns, grams=grams))
        correlations = self.correlations + sign * (explained @ within)
        return self._replace(blocks=changed, correlations=correlations)

    def nats(self) -> Array:
        """Return the log Bayes factor of each group, or -inf if it has none."""
        nats = np.full(self.n_groups, -np.inf)
        for groups, unknowns, grams in self.blocks:
            nats[groups] = self._nats_of(grams, self.correlations[unknowns])
        return nats

    def _nats_of(self, grams: Array, correlations: Array) -> Array:
        """Return the sum over a group's unknowns, each with the earlier ones projected out."""
        nats = np.zeros(len(grams))
        for part in range(grams.shape[1]):
            size = np.maximum(grams[:, part, part], self.ridge)
            product = correlations[:, part]
            nats += product**2 / (2 * self.variance * size) - np.log(size / self.ridge) / 2
            if part + 1 < grams.shape[1]:
                shares = grams[:, part] / size[:, None]
                correlations = correlations - shares * product[:, None]
                grams = grams - shares[:, :, None] * grams[:, part, None]
        return nats


def ridge_whitening(gram: Array, ridge: float) -> Array:
    """Return W with ``W gram W^T = I``, for a Gram matrix that holds this ridge."""
    try:
        return np.linalg.inv(np.linalg.cholesky(gram))
    except np.linalg.LinAlgError:  # Rounding has made the Gram matrix indefinite.
        energies, vectors = np.linalg.eigh(gram)
        return vectors.T / np.sqrt(abs(energies) + ridge)[:, None]


class RestrictedModel:
    """The model of a few groups of these numbers of unknowns, by their Gram matrix."""

    def __init__(self, gram: Array, sizes: Array, odds: Odds) -> None:
        self.gram = gram
        starts = sizes.cumsum() - sizes
        self.unknowns = [
            np.arange(start, start + size) for start, size in zip(starts, sizes, strict=True)
        ]
        equal = []
        for size in np.unique(sizes):
            groups = np.flatnonzero(sizes == size)
            unknowns = starts[groups, None] + np.arange(size)
            equal.append(
                GroupBlock(
                    groups=groups,
                    unknowns=unknowns,
                    grams=gram[unknowns[:, :, None], unknowns[:, None]],
                )
            )
        self.odds = odds._replace(blocks=equal)

    def log_odds(self, others: list[int]) -> Array:
        """Return the log Bayes factor of each group beside these."""
        if not others:
            return self.odds.nats()
        unknowns = np.concatenate([self.unknowns[group] for group in others])
        products = self.gram[unknowns]
        whitening = ridge_whitening(products[:, unknowns], self.odds.ridge)
        explained = whitening @ self.odds.correlations[unknowns]
        return self.odds.changed(whitening @ products, explained, sign=-1).nats()


def log_prior_odds(n_selected: int, n_groups: int) -> float:
    """Return the log odds of one group against an empty slot, before y is seen."""
    return float(np.log(n_selected / (_SPARE_SLOTS * max(n_groups, 1))))


def gibbs_draws(models: list[RestrictedModel], selected: Array, log_prior: float) -> Array:
    """Return draws of the slots as rows, from chains that begin at the selected groups."""
    rng = np.random.default_rng(0)
    draws = []
    progress = current_monitor().progress

    @lru_cache(maxsize=_REMEMBERED)
    def log_odds(others: frozenset[int]) -> Array:
        nats = np.sum([model.log_odds(sorted(others)) for model in models], axis=0)
        nats[list(others)] = -np.inf
        return nats

    for chain in range(_CHAINS):
        slots = selected.tolist() + [EMPTY] * _SPARE_SLOTS
        for sweep, temperature in enumerate(_TEMPERATURES):
            for slot in range(len(slots)):
                slots[slot] = EMPTY
                nats = log_odds(frozenset(slots) - {EMPTY}) / temperature + log_prior
                nats = np.concatenate([[0], nats])
                odds = np.exp(nats - nats.max()).cumsum()
                slots[slot] = int(odds.searchsorted(rng.random() * odds[-1], "right")) + EMPTY
            if sweep >= _BURN_IN:
                draws.append(slots.copy())
        progress.count("chain", chain + 1, _CHAINS)
    return np.array(draws)
