"""Lemma 1 of Wu and Rebeschini."""

from functools import partial
from typing import Any

from ._design.design import Design
from ._hwf import OneStepSupport
from ._inputs.scaling import Settings
from ._methods.published import PublishedMethod
from ._multistart.treatment import Resize
from ._parameters import documented, resolved_limits
from ._refine.newton import refit
from ._refine.size import exactly
from ._score import score_estimates
from ._sparta import OneStepEstimator


@documented
class HWFSupportSelector(OneStepEstimator):
    """Select the columns of the largest entries after one step of HWF.

    ``coef_`` and ``predict`` come from a refit on the selected columns. Where those do not explain
    y, as on correlated columns, stepwise selection takes over.

    Parameters
    ----------
    n_nonzero_coefs : int, default=None
        The exact number of columns to keep, for each target. None finds it from the data.
    refine : bool, default=True
        Correct the one-step support as ``SpartaSupport`` does. False keeps it as it is, and with
        ``n_restarts=1`` is the lemma alone.
    n_restarts : int, default=None
        The most anchor columns to step from. None is 50, and fewer on a large operator.
    max_iter : int, default=None
        The most correcting steps in one restart. None is 60. Unused for ``refine=False``.
    tol : float, default=None
        The relative amplitude residual that counts as exact. None is rounding level.
    {signal}
    {shared}

    Examples
    --------
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> X, y, coef = make_sparse_phase_retrieval(300, 500, 8, random_state=0)
    >>> model = HWFSupportSelector().fit(X, y)
    >>> model.transform(X).shape, bool((model.get_support() == (coef != 0)).all())
    ((300, 8), True)
    """

    def _settings(self, X: Any) -> Settings:
        if self.n_nonzero_coefs is not None and self.n_nonzero_coefs > X.shape[1]:
            raise ValueError(
                f"n_nonzero_coefs={self.n_nonzero_coefs} is more than the columns of X "
                f"(n_features={X.shape[1]})."
            )
        return super()._settings(X)

    def _published(self, design: Design) -> PublishedMethod:
        return OneStepSupport(
            design, *resolved_limits(self, 50, 1, 0.0), score_estimates, self.n_nonzero_coefs, refit
        )

    def _resize(self) -> Resize | None:
        size = self.n_nonzero_coefs
        return None if size is None else partial(exactly, size=size)
