"""Lemma 1 of Wu and Rebeschini."""

from .._arrays import Array
from ..sensing.design import Design
from ..solvers.hwf_published import OneStepSupport
from ..solvers.problem import Method, Solution
from ..solvers.sizing import exactly
from .docstrings import public
from .sparta_support import OneStepEstimator


@public
class HWFSupportSelector(OneStepEstimator):
    """Select the columns of the largest entries after one step of HWF.

    ``coef_`` and ``predict`` come from a refit on the selected columns.

    Parameters
    ----------
    n_nonzero_coefs : int, default=None
        The exact number of columns to keep, for each target. None finds it from the data.
    refine : bool, default=True
        Correct the one-step support as ``SpartaSupport`` does. False keeps it as it is, and with
        ``n_restarts=1`` is the lemma alone.
    n_restarts : int, default=None
        The most anchor columns to step from. None is 50.
    max_iter : int, default=None
        The most correcting steps in one restart. None is 60. Unused for ``refine=False``.
    tol : float, default=None
        The relative amplitude residual that counts as exact. None is rounding level.
    {shared}

    Examples
    --------
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> X, y, coef = make_sparse_phase_retrieval(300, 500, 8, random_state=0)
    >>> model = HWFSupportSelector().fit(X, y)
    >>> model.transform(X).shape, bool((model.get_support() == (coef != 0)).all())
    ((300, 8), True)
    """

    def _method(self, design: Design) -> Method:
        if self.n_nonzero_coefs is not None and self.n_nonzero_coefs > design.shape[1]:
            raise ValueError(
                f"n_nonzero_coefs={self.n_nonzero_coefs} is more than the columns of X "
                f"(n_features={design.shape[1]})."
            )
        if self.refine:
            return self._tuned_method()
        return OneStepSupport(*self._limits(50, 1, 0.0), self.n_nonzero_coefs)

    def _resize(self, design: Design, y: Array, solution: Solution) -> Solution:
        if self.n_nonzero_coefs is None:
            return solution
        return exactly(design, y, solution, self.n_nonzero_coefs)
