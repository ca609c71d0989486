"""The bootstrap of a sum of curves: draw new values around a fit, and let it grow anew."""

from dataclasses import dataclass, replace

import numpy as np

from .._utils import Array, lazy
from .fit import Fit
from .growth import Growth
from .linearised import Linearised, leverages
from .results import CurveOptions
from .sizes import by_size, cut_to, with_forced
from .user_units import link_and_field, summary_of


@dataclass
class CurveResampler:
    """Refits one target. Each residual gets a random sign, and a label is drawn afresh."""

    fit: Fit
    #: The coefficients of its single field, whose size every refit keeps.
    coef: Array
    options: CurveOptions
    seed: int

    def refitted(self, number: int) -> Array:
        """Return the coefficients of the single field of the resample with this number."""
        values = self._drawn(np.random.default_rng([self.seed, number]))
        if not np.ptp(values):  # All labels have come out alike.
            return np.zeros_like(self.coef)
        start = self.fit.under(replace(self.fit.response, values=values))
        fit = Growth(best=start, max_fields=self.options.max_fields).grow_from(start)
        if self.options.size is not None:
            (fit,) = cut_to([fit], self.options.size.size)
        if not fit.terms:
            return np.zeros_like(self.coef)
        coef = link_and_field(summary_of(by_size(with_forced(fit))), is_amplitude=False)[1]
        return coef * (self._deviation(self.coef) / self._deviation(coef))

    def _drawn(self, rng: np.random.Generator) -> Array:
        fit = self.fit
        mean = fit.response.mean(fit.total)
        if fit.response.is_label:
            return 1.0 * (rng.random(len(mean)) < mean)
        return mean + rng.choice([-1, 1], len(mean)) * self._residual

    @lazy
    def _residual(self) -> Array:
        """The residual, with the variance that each row's leverage has taken from it."""
        model = Linearised(self.fit)
        return model.residual / np.sqrt(1 - leverages(model.orthonormal_basis()))

    def _deviation(self, coef: Array) -> float:
        """Return the standard deviation of a field."""
        table = self.fit.table
        index = np.flatnonzero(coef)
        sizes = np.array([table.form(column).size for column in index.tolist()])
        return float(np.std((coef[index] * sizes) @ table.values(index)))
