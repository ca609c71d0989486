"""What each constructor parameter may be. A name means the same on every estimator."""

import math
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any, TypeVar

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
_PRIORS = ("auto", "sparse", "dense", "smooth")

_RULES: dict[str, _Rule] = {
    "n_nonzero_coefs": _optional(_COUNT),
    "n_restarts": _optional(_COUNT),
    "max_iter": _optional(_COUNT),
    "tol": _optional(_NOT_NEGATIVE),
    "step_size": _optional(_POSITIVE),
    "init_scale": _optional(_POSITIVE),
    "sparsity_tol": _number(lambda value: 0 <= value < 1, "a number in [0, 1)"),
    "damping": _number(lambda value: 0 < value <= 1, "a number in (0, 1]"),
    "init": _one_of("anchor", "random"),
    "measurement": _one_of("intensity", "amplitude"),
    **dict.fromkeys(("refine", "fit_intercept", "real", "positive"), _FLAG),
    "alpha": _optional(_NOT_NEGATIVE),
    "beta": _NOT_NEGATIVE,
    "prior": (
        lambda value: callable(value) or (isinstance(value, str) and value in _PRIORS),
        f"one of {_PRIORS} or a function denoise(image, sigma)",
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


def check_parameters(owner: str, attributes: Mapping[str, Any]) -> None:
    """Raise ``ValueError`` for the first parameter among ``attributes`` that is out of range."""
    for name, (accepts, wording) in _RULES.items():
        if name in attributes and not accepts(attributes[name]):
            raise ValueError(
                f"The {name!r} parameter of {owner} must be {wording}, got {attributes[name]!r}."
            )


def or_default(value: Value | None, default: Value) -> Value:
    return default if value is None else value


def draw_seed(random_state: Any) -> int:
    """Return the one number from which all restarts derive their randomness."""
    if _is_integer(random_state):
        return int(random_state)
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**32))
    return int(check_random_state(random_state).randint(2**31 - 1))


def limits(estimator: Any, n_restarts: int, max_iter: int, tol: float) -> tuple[int, int, float]:
    """Return these three parameters of an estimator, with the given values where they are unset."""
    return (
        int(or_default(getattr(estimator, "n_restarts", None), n_restarts)),
        int(or_default(estimator.max_iter, max_iter)),
        float(or_default(estimator.tol, tol)),
    )
