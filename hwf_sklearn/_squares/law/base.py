"""What refinement, selection and the diagnostics may ask of the model of y.

A ``Law`` is given the fields of some fits, one for each target. It learns what else it needs from
them, such as a dark level or the kind of noise, and returns a ``Loss``. Another law is a subclass
of each.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, TypeVar

import numpy as np

from ..._data.scatter import MOST_LEVERAGE, kish_factor
from ..._utils import Array
from .detector import Corrected, Measurements

SomeLoss = TypeVar("SomeLoss", bound="Loss")


@dataclass(frozen=True)
class Loss(ABC):
    """A sum of squared gaps, each scaled to the noise of its row. Arrays have one row a target."""

    #: The rows that constrain the fit, or None for all. The others have no gap.
    binding: Array | None
    #: How much each row decides of a fit, as one row of mean 1. None is all alike.
    importance: Array | None

    @abstractmethod
    def linearise(self, fields: Array) -> tuple[Array, Array]:
        """Return ``slope`` and ``gap``: a change dz closes ``Re(conj(slope) * dz)`` of the gap."""

    @abstractmethod
    def deviation(self, fields: Array) -> Array:
        """Return the change of each y that would make a gap of 1, if its row were binding."""

    @abstractmethod
    def excuse_nats(self, fields: Array, variance: Array) -> Array:
        """Return what the rows that are not binding cost, beyond rows with this variance."""

    def of(self: SomeLoss, targets: Array | slice) -> SomeLoss:
        """Return the loss of some of the targets."""
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        del parts["importance"]
        return replace(
            self, **{name: part[targets] for name, part in parts.items() if part is not None}
        )

    def count_binding(self, fields: Array) -> Array:
        """Return the number of binding rows of each target."""
        if self.binding is None:
            return np.full(len(fields), fields.shape[1])
        return np.maximum(self.binding.sum(axis=1), 1)

    def effective_rows(self, fields: Array, dof: Array) -> Array:
        """Return how many rows of equal weight would tell as much as the binding ones do."""
        count = self.count_binding(fields)
        if self.importance is None:
            return count
        return count / design_effect(self.importance, self.linearise(fields)[1], dof)

    def scatter_nats(self, fields: Array, variance: Array) -> Array:
        """Return the negative log-likelihood of y for gaps of this variance, less a constant.

        It is in the unit of y, so fits under different losses can be compared by it. Under weights,
        it is that of Kish's number of rows, which is the same for every fit.
        """
        logs = np.log(self.deviation(fields))
        if self.importance is None:
            of_deviations = logs.sum(axis=1, dtype=float)
        else:
            of_deviations = logs @ self.importance.astype(float)
        nats = of_deviations + fields.shape[1] / 2 * np.log(variance)
        return (nats + self.excuse_nats(fields, variance)) / kish_factor(self.importance)


def design_effect(importance: Array, gap: Array, dof: Array) -> Array:
    """Return the factor by which the rows of each fit outnumber those that count.

    It is the ratio of the sandwich estimate of a coefficient's variance to the plain one. That is 1
    where the weights are inverse variances, and Kish's factor where all rows are equally noisy.
    """
    leverage = np.minimum(np.outer(dof, importance) / len(importance), MOST_LEVERAGE)
    squares = np.square(gap, dtype=float) / (1 - leverage)
    ratio = (squares @ importance) / (squares.sum(axis=1) + np.finfo(float).tiny)
    return np.clip(ratio, 1, max(kish_factor(importance), 1))


class Residual(NamedTuple):
    """What fits leave of y under the law's search loss, with one value for each fit."""

    #: The variance around the fit, and the variance that no fit at all leaves.
    variance: Array
    total_variance: Array
    #: The number of binding rows, and how many rows of equal weight would tell as much.
    n_binding: Array
    rows: Array
    #: What the ratio of the two variances overstates of the nats that a row saves.
    overstated_nats: Array
    corrected: Corrected

    def of(self, fits: Array) -> "Residual":
        """Return the values of some of the fits."""
        return Residual._make([*(part[fits] for part in self[:-1]), self.corrected.of(fits)])


@dataclass(frozen=True)
class Law(ABC):
    """The model of some targets' y. Each method takes one field for each of them."""

    measurements: Measurements

    @abstractmethod
    def search_loss(self, fields: Array) -> Loss:
        """Return the loss with the widest basin. A rule of thumb may say which rows bind."""

    @abstractmethod
    def learnt_loss(self, fields: Array, residual: Residual | None = None) -> Loss:
        """Return the loss under which y is likeliest. The fields' ``residual`` saves some work.

        Its gaps must be in the unit of ``total_variance``, which the tests of significance assume.
        Under the square law, that makes the mean square of its slopes 1.
        """

    @abstractmethod
    def residual(self, fields: Array, dof: Array) -> Residual:
        """Return what fits with so many unknowns leave of y."""

    @abstractmethod
    def total_variance(self) -> Array:
        """Return each target's mean squared gap with no fit at all."""

    @abstractmethod
    def missing_shares(
        self, fields: Array, residual: Residual, residual_dof: Array
    ) -> tuple[Array, Array]:
        """Return the shares of the signal's energy that each fit may lack, and that it leaves."""

    @abstractmethod
    def gross_misfits(self, fields: Array) -> Array | None:
        """Mask the few rows that are fitted far worse than the others, or return None for none."""

    @abstractmethod
    def leaves_plain_noise(self, fields: Array) -> Array:
        """Mask the fits whose residual is noise of a known kind, and so no missing signal."""

    @abstractmethod
    def amplitudes(self, fields: Array) -> Array:
        """Return the magnitudes that y asks of fields near these."""
