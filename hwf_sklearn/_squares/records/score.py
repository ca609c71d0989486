"""How well one fit describes y. ``criterion.py`` computes all of it.

The defaults are those of a fit that has not been scored, and loses to any that has.
"""

from typing import NamedTuple

import numpy as np

from ..._data.design.distances import FAR


class Criteria(NamedTuple):
    """The numbers by which fits are ranked."""

    #: The nats by which a fit shortens the description length of y, net of describing itself.
    gain: float = -np.inf
    #: The same under the learnt noise, up to a constant, if it is sparse and explains y.
    learnt_gain: float = -np.inf
    #: The mean squared amplitude error to expect on new rows, by generalised cross-validation.
    risk: float = np.inf
    #: The same in the loss that suits the learnt noise, if it explains y.
    learnt_risk: float = np.inf


class Misfit(NamedTuple):
    """What a fit leaves of the amplitudes."""

    #: Their variance around the fit, and around their own mean.
    variance: float = np.inf
    total_variance: float = 1.0
    #: The number of the fit's real unknowns, and the degrees of freedom that they leave.
    dof: float = 1.0
    residual_dof: float = 1.0
    #: The share of ``variance`` that is not plainly detector noise or shot noise.
    unexplained: float = 1.0
    #: The nats that the fit pays for rows which it takes for outliers or saturated; 0 for none.
    excuse_nats: float = 0.0
    #: Whether the fit explains y but for a few rows, which it fits far worse than the others.
    has_gross_rows: bool = False


class RoughError(NamedTuple):
    """The relative error of a fit, as far as its residual alone can tell."""

    #: The error that noise and any missing signal would leave behind a random X.
    total: float = np.inf
    #: The share of the signal's energy that the fit lacks, if all that is unexplained is signal.
    missing: float = np.inf
    #: The error for noise of size 1, if the refinement has measured that.
    sensitivity: float = np.inf


class Score(NamedTuple):
    """All that one fit shows by itself. It says nothing of other fits."""

    criteria: Criteria = Criteria()
    misfit: Misfit = Misfit()
    error: RoughError = RoughError()
    #: The dark level, or intercept, that goes with the fit.
    dark: float = 0.0
    #: Whether it describes y better than the best of many restarts would by chance.
    explains: bool = False
    #: Whether its residual is at rounding level, with no row left out as an outlier.
    is_exact: bool = False

    @property
    def is_plausible(self) -> bool:
        """Whether it could be the signal: it explains y, and its rough error is below ``FAR``."""
        return self.explains and self.error.total < FAR

    @property
    def leaves_rows(self) -> bool:
        """Whether it excuses some rows, or fails on a few."""
        return self.misfit.excuse_nats > 0 or self.misfit.has_gross_rows

    @property
    def leaves_noise(self) -> bool:
        """Whether most of its residual is plainly noise, and the rest is small."""
        return self.misfit.unexplained < 0.5 and self.error.missing < (FAR / 2) ** 2
