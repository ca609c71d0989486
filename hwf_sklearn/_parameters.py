"""What each constructor parameter may be, and the documentation that estimators share.

A name means the same on every estimator.
"""

import inspect
import math
import sys
import threading
from collections.abc import Callable
from functools import cache
from numbers import Integral, Real
from typing import Any, SupportsIndex, TypeVar

import numpy as np
from sklearn.utils import check_random_state

_PRIORS = ("auto", "sparse", "compact", "dense", "smooth")
_SIZED = """\
n_nonzero_coefs : int, default=None
    The number of entries kept. None runs the method at rising sizes, and keeps the likeliest.
max_iter : int, default=None
    The most steps. None is 1000.
tol : float, default=None
    The relative amplitude residual at which to stop. None is rounding level. No refinement follows,
    so each of these three affects the result."""
_SIGNAL = """\
max_time : float, default=None
    Seconds for the whole fit, which then gives its best estimate so far, and warns. With None, no
    result depends on the clock.
fit_intercept : bool, default=False
    Whether the intensities hold a constant dark level, to be fitted as ``intercept_``. It affects
    the result.
fit_offset : "auto" or bool, default="auto"
    Whether the field holds a constant, to be fitted as ``offset_``. Centring X leaves one. "auto"
    keeps it only where it earns its place and columns of X do not give it as cheaply. With
    ``refine=False``, "auto" is False. It affects the result.
real : bool, default=False
    Whether the signal is real, even if X is complex. It affects the result.
positive : bool, default=False
    Whether the signal is real and non-negative. It affects the result.
warm_start : bool, default=False
    Whether the last ``coef_`` is the ``coef_init`` of the next fit, unless that is given. X and y
    must keep their columns. It affects the time, and the result only where other starts would have
    found another signal."""
_STRUCTURE = """\
fit_link : "auto" or bool, default="auto"
    Whether to learn the mean of y as a function of the field's magnitude that only rises or only
    falls, as ``link_``. "auto" does so where that describes y clearly better than the law which
    ``measurement`` and ``fit_intercept`` name. Pass False if y is known to follow that law. With
    ``refine=False`` or an operator, "auto" is False.
groups : array-like of shape (n_features,), default=None
    One label for each column. A group is selected whole or not at all, and ``n_nonzero_coefs`` then
    counts groups. Where the selected columns are dependent, as those of two one-hot encodings are,
    ``coef_`` is the solution of least norm. It affects the result.
always_select : array-like of int, str or bool, default=None
    The indices, names or mask of columns that are in the support whatever their coefficient. They
    bring their groups along, and count towards ``n_nonzero_coefs``. It affects the result.
shared_support : bool, default=False
    Whether all targets have one support, which is then searched for in all of them together. It
    affects the result."""
_SHARED = """\
measurement : {"intensity", "amplitude"}, default="intensity"
    Whether y is ``|X @ coef|**2`` or ``|X @ coef|``. It affects the result.
n_jobs : int, default=None
    joblib workers, over restarts or targets. None defers to ``joblib.parallel_config``. It affects
    only the time.
random_state : int, RandomState, Generator or None, default=None
    Seeds random starts. None draws from NumPy's global generator, and only if one runs. A method
    that has none gives the same result every time, since its uniqueness check has a fixed seed.
verbose : int, default=0
    1 shows a progress bar, if tqdm is installed.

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
    the uniqueness check, "projections", "reflections", "shrinkwrap" or "proximal". It is
    "coef_init" if the guess was enough, "none" if no solver ran, "published" for most comparison
    methods, and "unknown" on an estimator that was saved without it.
signal_shape_ : tuple of int
    The shape of one signal, as X or the parameters give it; else ``(n_features,)``.
support_ : boolean ndarray shaped like ``coef_``
    The entries judged to be nonzero.
converged_ : bool or ndarray of shape (n_targets,)
    Whether no distant signal was found that fits y about as well, and ``error_`` is below 0.25.
error_ : float or ndarray of shape (n_targets,)
    The estimated relative error of ``coef_``; ``inf`` where the restarts do not agree, and NaN on
    an estimator that was saved without it. For a sparse fit to a stored X, each coefficient counts
    times the standard deviation of its column.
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
    The mean of y at each magnitude of the field, or None where the named law is kept. Under a link,
    y cannot show the scale of the field, so its mean square is made that of ``|y|**0.5``, or of y
    for amplitudes. ``intercept_`` is 0, ``error_`` is the relative error of the centred field, and
    ``residual_`` is the root of the share of the variance of y that is left. Where no signal is
    found, the link is the mean of y; with ``fit_link=False``, ``intercept_`` is."""
_LIMITS = """\
Restarts stop once an estimate is exact, or has passed the uniqueness check, whose own restarts
``n_restarts`` does not count. On a large X, None is as few as 3 or 4. ``max_iter`` does not count
the refinement, and a step of stepwise selection adds one column. So use ``max_time`` to bound a
fit. ``n_nonzero_coefs`` does not count the offset."""
_UNREFINED = """\
With ``refine=False``, what is unset takes the paper's value. ``sample_weight`` is taken, but
``coef_init`` is refused, and so is any of ``max_time``, ``fit_intercept``, ``fit_offset``,
``fit_link``, ``real``, ``positive``, ``warm_start``, ``groups``, ``always_select`` and
``shared_support`` that is turned on."""


Value = TypeVar("Value")
_Rule = tuple[Callable[[Any], bool], str]


_PAPER = """\
.. [1] Fan Wu and Patrick Rebeschini. "Hadamard Wirtinger Flow for Sparse Phase Retrieval."
   arXiv:2006.01065."""


def _is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _number(test: Callable[[Any], bool], wording: str) -> _Rule:
    def accepts(value: Any) -> bool:
        return isinstance(value, Real) and not isinstance(value, bool) and test(value)

    return accepts, wording


def _one_of(*options: str) -> _Rule:
    return lambda value: isinstance(value, str) and value in options, " or ".join(
        map(repr, options)
    )


def _optional(rule: _Rule) -> _Rule:
    return lambda value: value is None or rule[0](value), f"None or {rule[1]}"


_COUNT: _Rule = (lambda value: _is_integer(value) and value >= 1, "an integer of 1 or more")
_POSITIVE = _number(lambda value: 0 < value < math.inf, "a finite number above 0")
_NOT_NEGATIVE = _number(lambda value: 0 <= value < math.inf, "a finite number of 0 or more")
_FLAG: _Rule = (lambda value: isinstance(value, bool | np.bool_), "True or False")
_FLAG_OR_AUTO: _Rule = (
    lambda value: _FLAG[0](value) or (isinstance(value, str) and value == "auto"),
    "'auto', True or False",
)

_RULES: dict[str, _Rule] = {
    "n_nonzero_coefs": _optional(_COUNT),
    "n_restarts": _optional(_COUNT),
    "max_iter": _optional(_COUNT),
    "tol": _optional(_NOT_NEGATIVE),
    "max_time": _optional(_number(lambda value: value > 0, "a number of seconds above 0")),
    "step_size": _optional(_POSITIVE),
    "init_scale": _optional(_POSITIVE),
    "sparsity_tol": _number(lambda value: 0 <= value < 1, "a number in [0, 1)"),
    "damping": _number(lambda value: 0 < value <= 1, "a number in (0, 1]"),
    "init": _one_of("anchor", "random"),
    "measurement": _one_of("intensity", "amplitude"),
    **dict.fromkeys(
        ("refine", "fit_intercept", "real", "positive", "warm_start", "shared_support"), _FLAG
    ),
    **dict.fromkeys(("fit_offset", "fit_link"), _FLAG_OR_AUTO),
    "alpha": _optional(_NOT_NEGATIVE),
    "beta": _NOT_NEGATIVE,
    "prior": (
        lambda value: callable(value) or (isinstance(value, str) and value in _PRIORS),
        f"one of {_PRIORS} or a function denoise(image, sigma)",
    ),
    "solver": (callable, "a subclass of hwf_sklearn.solvers.Solver"),
    "support": _optional(
        (lambda value: np.asarray(value).dtype == bool, "a boolean array, such as image > 0")
    ),
    "n_jobs": _optional((lambda value: _is_integer(value) and value != 0, "a nonzero integer")),
    "verbose": (lambda value: isinstance(value, Integral) and int(value) >= 0, "an integer >= 0"),
    "random_state": _optional(
        (
            lambda value: (
                isinstance(value, np.random.RandomState | np.random.Generator)
                or (_is_integer(value) and 0 <= value < 2**32)
            ),
            "an integer in [0, 2**32), a RandomState or a Generator",
        )
    ),
}


@cache
def _parameters_of(cls: type) -> frozenset[str]:
    return frozenset(inspect.signature(cls).parameters)


def our_parameters(estimator: object) -> frozenset[str]:
    """Name the parameters that this package defines for an estimator. A subclass may add others."""
    ours = (cls for cls in type(estimator).__mro__ if cls.__module__.startswith("hwf_sklearn."))
    return _parameters_of(next(ours))


def check_parameters(estimator: Any) -> None:
    """Raise ``ValueError`` for the first of our parameters that is out of range."""
    own, values = our_parameters(estimator), vars(estimator)
    for name, (accepts, wording) in _RULES.items():
        if name in own and name in values and not accepts(values[name]):
            raise ValueError(
                f"The {name!r} parameter of {type(estimator).__name__} must be {wording}, "
                f"got {values[name]!r}."
            )


def or_default(value: Value | None, default: Value) -> Value:
    return default if value is None else value


class _GlobalSeed:
    """A draw from NumPy's global generator, made only if a random start asks for it."""

    def __init__(self) -> None:
        self.lock, self.drawn = threading.Lock(), -1

    def __index__(self) -> int:
        with self.lock:
            if self.drawn < 0:
                self.drawn = int(check_random_state(None).randint(2**31 - 1))
        return self.drawn

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return int, (self.__index__(),)  # workers must all get the same


def draw_seed(random_state: Any, random: bool) -> SupportsIndex:
    """Return the seed of the restarts, for a method that has ``random`` starts or has none."""
    if random_state is None:
        return _GlobalSeed() if random else 0
    if _is_integer(random_state):
        return int(random_state)
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**32))
    return int(random_state.randint(2**31 - 1))


def as_count(value: Any) -> int:
    """Return a limit on restarts or steps as the length of a range. No fit reaches a larger one."""
    return min(int(value), sys.maxsize // 4)


def resolved_limits(
    estimator: Any, n_restarts: int, max_iter: int, tol: float
) -> tuple[int, int, float]:
    """Return these three parameters of an estimator, with the given values where they are unset."""
    restarts = estimator.n_restarts if "n_restarts" in our_parameters(estimator) else None
    return (
        as_count(or_default(restarts, n_restarts)),
        as_count(or_default(estimator.max_iter, max_iter)),
        float(or_default(estimator.tol, tol)),
    )


Class = TypeVar("Class", bound=type)


def documented(cls: Class) -> Class:
    """Put the shared parts into a class's docstring."""
    if cls.__doc__:
        cls.__doc__ = inspect.cleandoc(cls.__doc__)
        for name, text in (
            ("{sized}", _SIZED),
            ("{signal}", _SIGNAL),
            ("{structure}", _STRUCTURE),
            ("{shared}", _SHARED),
            ("{link}", _LINK),
            ("{limits}", _LIMITS),
            ("{unrefined}", _UNREFINED),
            ("{paper}", _PAPER),
        ):
            cls.__doc__ = cls.__doc__.replace(name, text)
    return cls
