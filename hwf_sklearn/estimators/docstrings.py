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

_SIGNAL = """\
max_time : float, default=None
    Seconds for the whole fit, which then gives its best answer so far, and warns. With None, no
    answer depends on the clock.
fit_intercept : bool, default=False
    Whether the intensities hold a constant dark level, to be fitted as ``intercept_``.
fit_offset : "auto" or bool, default="auto"
    Whether the field holds a constant, to be fitted as ``offset_``. Centring X leaves one. "auto"
    keeps it only where it earns its place and columns of X do not give it as cheaply. With
    ``refine=False``, "auto" is False.
real : bool, default=False
    Whether the signal is real, even if X is complex.
positive : bool, default=False
    Whether the signal is real and non-negative."""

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
    The signal, with its largest entry real and positive. Of several that tie, it is the first.
intercept_ : float or ndarray of shape (n_targets,)
    The dark level, as an intensity; 0.0 unless it is fitted.
offset_ : float, complex or ndarray of shape (n_targets,)
    The constant in ``y = |X @ coef_ + offset_|**2 + intercept_``; exactly 0 unless it is kept.
solver_ : str or ndarray of shape (n_targets,)
    The search that found ``coef_``, such as "hwf", "sparta", "amp" or "stepwise".
signal_shape_ : tuple of int
    The shape of one signal, as X or the parameters give it; else ``(n_features,)``.
support_ : boolean ndarray shaped like ``coef_``
    The entries judged to be nonzero.
converged_ : bool or ndarray of shape (n_targets,)
    Whether no distant signal was found that fits y about as well, and ``error_`` is below 0.25.
error_ : float or ndarray of shape (n_targets,)
    The estimated relative error of ``coef_``; ``inf`` where the searches do not agree.
residual_ : float or ndarray of shape (n_targets,)
    The distance between predicted and measured amplitudes, over the norm of the measured ones.
n_iter_ : int
    The steps that the winning restart took; for several targets, the most.
loss_curve_ : ndarray, or a list of one for each target
    The winning restart's loss at each step, in units where ``mean(y) = 1``.
n_features_in_, feature_names_in_
    As in scikit-learn."""


def documented(cls: Class) -> Class:
    """Put the shared parts into a class's docstring."""
    if cls.__doc__:
        cls.__doc__ = inspect.cleandoc(cls.__doc__)
        for name, text in (("{sized}", _SIZED), ("{signal}", _SIGNAL), ("{shared}", _SHARED)):
            cls.__doc__ = cls.__doc__.replace(name, text)
    return cls
