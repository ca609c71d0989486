"""The parts of the class docstrings that all estimators share."""

import inspect
from typing import TypeVar

Class = TypeVar("Class", bound=type)

_SIZED = """\
n_nonzero_coefs : int, default=None
    The number of entries kept. None runs the method at rising sizes, and keeps the likeliest.
max_iter : int, default=None
    The most steps. None is 1000.
tol : float, default=None
    The relative amplitude residual at which to stop. None is rounding level."""

_SHARED = """\
measurement : {"intensity", "amplitude"}, default="intensity"
    Whether y is ``|X @ coef|**2`` or ``|X @ coef|``.
n_jobs : int, default=None
    joblib workers, over restarts or targets. The result does not depend on it.
random_state : int, RandomState, Generator or None, default=None
    Seeds random starts. A method that has none gives the same result every time.
verbose : int, default=0
    1 shows a progress bar, if tqdm is installed.

Attributes
----------
coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
    The signal, with its largest entry real and positive.
support_ : boolean ndarray shaped like ``coef_``
    The entries judged to be nonzero.
converged_ : bool or ndarray of shape (n_targets,)
    Whether the fit is a recovery, judged without the true signal.
residual_ : float or ndarray of shape (n_targets,)
    ``norm(abs(X @ coef_) - sqrt(y)) / norm(sqrt(y))``, with negative y read as 0.
n_iter_ : int
    The steps that the winning restart took; for several targets, the most.
loss_curve_ : ndarray, or a list of one for each target
    The winning restart's loss at each step, in units where ``mean(y) = 1``.
n_features_in_, feature_names_in_
    As in scikit-learn."""


def public(cls: Class) -> Class:
    """Complete the docstring, and make pickles name ``hwf_sklearn`` rather than this layout."""
    if cls.__doc__:
        cls.__doc__ = inspect.cleandoc(cls.__doc__).replace("{sized}", _SIZED)
        cls.__doc__ = cls.__doc__.replace("{shared}", _SHARED)
    cls.__module__ = "hwf_sklearn"
    return cls
