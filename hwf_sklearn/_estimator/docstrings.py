"""The parts of their docstrings that estimators share. A name means the same on each of them."""

import inspect
from typing import TypeVar

_SIZED = """\
n_nonzero_coefs : int, default=None
    The number of entries kept. None runs the method at rising sizes, and keeps the likeliest. Give
    it if you know it, which saves that search.
max_iter : int, default=None
    The most steps. None is 1000. Raise it if the loss is still falling at the last one.
tol : float, default=None
    The relative amplitude residual at which to stop. None is rounding level. No refinement follows,
    so raise it only if an estimate of that accuracy will do."""
_TOL = """\
tol : float, default=None
    The relative amplitude residual at which the refinement of a sparse estimate stops. None is
    rounding level. It does not make a fit exact, and so ends no restarts. Leave it unset unless a
    rough estimate will do: above the noise, it may drop faint entries."""
_SIGNAL = """\
max_time : float, default=None
    Seconds for the whole fit, which then gives its best estimate so far, and warns. Set it to bound
    the fits of a search or a scan. With None, no result depends on the clock.
fit_intercept : bool, default=False
    Whether the intensities hold a constant, to be fitted as ``intercept_``. Turn it on for a y with
    a baseline, or a detector's dark level.
fit_offset : "auto" or bool, default="auto"
    Whether a constant is added to ``X @ coef_``, as ``offset_``. Centring X calls for one. "auto"
    keeps it only if it is significant, and no columns of X give the same constant. Pass True or
    False if you know. With ``refine=False``, "auto" is False.
real : bool, default=False
    Whether the signal is real, even if X is complex. Say so if it is, which saves measurements.
positive : bool, default=False
    Whether the signal is real and non-negative. Say so if it is, which saves more of them.
warm_start : bool, default=False
    Whether the last ``coef_`` is the ``coef_init`` of the next fit, unless that is given. Turn it
    on for a series in which the signal changes little. X and y must keep their columns."""
_FIT_LINK = """\
fit_link : "auto" or bool, default={default}
    Whether to learn how the mean of y depends on the linear predictor, or field, ``X @ coef_``.
    That curve is ``link_``, and the selector may add further ones. "auto" compares it with the
    square, or with what ``measurement`` and ``fit_intercept`` say, by minimum description length.
    With False, a y that is no square is not converged. So use False to recover a signal, whose
    scale a link loses, and "auto" for any other target. With ``refine=False`` or an operator,
    "auto" is False."""

_STRUCTURE = """\
groups : array-like of shape (n_features,) or callable, default=None
    One label for each column, or a function that gives it for the column's name. A group is
    selected whole or not at all, and ``n_nonzero_coefs`` then counts groups. Use it for the columns
    of a one-hot encoding, or of a spline. Where the selected columns are dependent, ``coef_`` is
    the solution of least norm.
always_select : array-like of int, str or bool, default=None
    The indices, names or mask of columns that are in the support whatever their coefficient, such
    as covariates to adjust for. They bring their groups along, and count towards
    ``n_nonzero_coefs``.
shared_support : bool, default=False
    Whether all targets have one support, which is then searched for in all of them together. Turn
    it on if they do, which saves many measurements."""
_SHARED = """\
measurement : {"intensity", "amplitude"}, default="intensity"
    Whether y is ``|X @ coef|**2`` or ``|X @ coef|``. Pass "amplitude" for the second.
n_jobs : int, default=None
    joblib workers, over restarts or targets. None defers to ``joblib.parallel_config``. Raise it
    for a hard fit or many targets. The result is the same for any number.
random_state : int, RandomState, Generator or None, default=None
    Seeds random starts; set it to repeat a fit that has them. None draws from NumPy's global
    generator, and only if one runs. A method that has none gives the same result every time.
verbose : int, default=0
    1 shows a progress bar, if tqdm is installed. Use it to follow a long fit.

Attributes
----------
coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
    The signal, with its largest entry real and positive. Of several that tie, it is the first. A
    refined estimate is exactly zero off the support.
intercept_ : float or ndarray of shape (n_targets,)
    The dark level, as an intensity; 0.0 unless it is fitted.
offset_ : float, complex or ndarray of shape (n_targets,)
    The constant in ``y = |X @ coef_ + offset_|**2 + intercept_``, in the global phase of ``coef_``.
    It is exactly 0 unless it is kept.
solver_ : str or ndarray of shape (n_targets,)
    The solver that found ``coef_``: "hwf", "sparta", "amp" or "stepwise"; or for other priors and
    in the search for a second solution, "projections", "reflections", "shrinkwrap" or "proximal".
    It is "coef_init" if the guess was enough, "none" if no solver ran, "published" for most
    comparison methods, and "unknown" on an estimator that was saved without it.
signal_shape_ : tuple of int
    The shape of one signal, as X or the parameters give it; else ``(n_features,)``.
support_ : boolean ndarray shaped like ``coef_``
    The entries judged to be nonzero. For classes with a given size, it is one row for all of them.
converged_ : bool or ndarray of shape (n_targets,)
    Whether no distant signal was found that fits y about as well, and ``error_`` is below 0.25.
error_ : float or ndarray of shape (n_targets,)
    The estimated relative error of ``coef_``, up to 2; ``inf`` where the restarts do not agree, and
    NaN on an estimator that was saved without it. For a sparse fit to a stored X, each coefficient
    counts times the standard deviation of its column.
residual_ : float or ndarray of shape (n_targets,)
    The distance between predicted and measured amplitudes, over the norm of the measured ones.
    Negative y is read as 0. Drift and saturation stay in it.
n_iter_ : int
    The steps that the winning restart took; for several targets, the most.
loss_curve_ : ndarray, or a list of one for each target
    The winning restart's loss at each step, in units where ``mean(y) = 1``. It is F for HWF, and
    otherwise the mean squared amplitude error.
n_features_in_ : int
    The number of columns of X.
feature_names_in_ : ndarray of shape (n_features,)
    Their names, if X has any."""
_LINK = """\
link_ : Link, None, or a list of one for each target
    The mean of y at each magnitude of the field, or None where the square is kept. Under a link,
    y cannot show the scale of the field, so its mean square is made that of ``|y|**0.5``, or of y
    for amplitudes. ``intercept_`` is 0, ``error_`` is the relative error of the centred field, and
    ``residual_`` is the root of the share of the variance of y that is left. Where no signal is
    found, the link is the mean of y; with ``fit_link=False``, ``intercept_`` is."""
_LIMITS = """\
Restarts stop once an estimate is exact, which means a residual at rounding level, or once more of
them are unlikely to change it. The search for a second solution may add restarts that
``n_restarts`` does not count. On a large X, None is as few as 3 or 4. ``max_iter`` does not count
the refinement, and a step of stepwise selection adds one column. Neither limits the search for
curves. So use ``max_time`` to bound a fit. ``n_nonzero_coefs`` does not count the offset."""
_UNREFINED = """\
With ``refine=False``, what is unset takes the paper's value. ``sample_weight`` is taken, but
``coef_init`` is refused, and so is any of ``max_time``, ``fit_intercept``, ``fit_offset``,
``fit_link``, ``real``, ``positive``, ``warm_start``, ``groups``, ``always_select`` and
``shared_support`` that is turned on."""
_PAPER = """\
.. [1] Fan Wu and Patrick Rebeschini. "Hadamard Wirtinger Flow for Sparse Phase Retrieval."
   arXiv:2006.01065."""
_PARTS = {
    "{sized}": _SIZED,
    "{tol}": _TOL,
    "{signal}": _SIGNAL,
    "{link is off}": _FIT_LINK.format(default=False),
    "{link is auto}": _FIT_LINK.format(default='"auto"'),
    "{structure}": _STRUCTURE,
    "{shared}": _SHARED,
    "{link}": _LINK,
    "{limits}": _LIMITS,
    "{unrefined}": _UNREFINED,
    "{paper}": _PAPER,
}

Class = TypeVar("Class", bound=type)


def documented(cls: Class) -> Class:
    """Return the class, with the shared parts in the places that its docstring marks."""
    if cls.__doc__:
        cls.__doc__ = inspect.cleandoc(cls.__doc__)
        for mark, text in _PARTS.items():
            cls.__doc__ = cls.__doc__.replace(mark, text)
    return cls
