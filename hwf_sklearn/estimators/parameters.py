"""What each constructor parameter may be. A name means the same on every estimator."""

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

Value = TypeVar("Value")
_Rule = tuple[Callable[[Any], bool], str]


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
_PRIORS = ("auto", "sparse", "compact", "dense", "smooth")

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
    **dict.fromkeys(("refine", "fit_intercept", "real", "positive"), _FLAG),
    "fit_offset": (
        lambda value: _FLAG[0](value) or (isinstance(value, str) and value == "auto"),
        "'auto', True or False",
    ),
    "alpha": _optional(_NOT_NEGATIVE),
    "beta": _NOT_NEGATIVE,
    "prior": (
        lambda value: callable(value) or (isinstance(value, str) and value in _PRIORS),
        f"one of {_PRIORS} or a function denoise(image, sigma)",
    ),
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


def own_parameters(estimator: object) -> frozenset[str]:
    """Name the parameters that this package defines for an estimator. A subclass may add others."""
    ours = (cls for cls in type(estimator).__mro__ if cls.__module__.startswith("hwf_sklearn."))
    return _parameters_of(next(ours))


def check_parameters(estimator: Any) -> None:
    """Raise ``ValueError`` for the first of our parameters that is out of range."""
    own, values = own_parameters(estimator), vars(estimator)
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


def limits(estimator: Any, n_restarts: int, max_iter: int, tol: float) -> tuple[int, int, float]:
    """Return these three parameters of an estimator, with the given values where they are unset."""
    restarts = estimator.n_restarts if "n_restarts" in own_parameters(estimator) else None
    return (
        as_count(or_default(restarts, n_restarts)),
        as_count(or_default(estimator.max_iter, max_iter)),
        float(or_default(estimator.tol, tol)),
    )
