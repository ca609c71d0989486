"""What each constructor parameter may be. A name has the same rule on every estimator."""

import math
import sys
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._utils import is_integer

_PRIORS = ("auto", "sparse", "compact", "dense", "smooth")

Default = TypeVar("Default")


class _Rule(NamedTuple):
    """The test of a parameter's value, and the words for what it accepts."""

    accepts: Callable[[Any], bool]
    wording: str


def _number(test: Callable[[Any], bool], wording: str) -> _Rule:
    """Return the rule for a real number that passes a test."""

    def accepts(value: Any) -> bool:
        return isinstance(value, Real) and not isinstance(value, bool) and test(value)

    return _Rule(accepts=accepts, wording=wording)


def _integer(test: Callable[[Any], bool], wording: str) -> _Rule:
    """Return the rule for an integer that passes a test."""
    return _Rule(accepts=lambda value: is_integer(value) and test(value), wording=wording)


def _one_of(*options: str) -> _Rule:
    """Return the rule for one of these strings."""
    wording = " or ".join(map(repr, options))
    return _Rule(accepts=lambda value: isinstance(value, str) and value in options, wording=wording)


def _optional(rule: _Rule) -> _Rule:
    """Return the rule that also accepts None."""
    return _Rule(
        accepts=lambda value: value is None or rule.accepts(value),
        wording=f"None or {rule.wording}",
    )


def _either(first: _Rule, second: _Rule, wording: str) -> _Rule:
    """Return the rule that accepts what either of two does."""
    return _Rule(
        accepts=lambda value: first.accepts(value) or second.accepts(value), wording=wording
    )


_COUNT = _integer(lambda value: value >= 1, "an integer of 1 or more")
_POSITIVE = _number(lambda value: 0 < value < math.inf, "a finite number above 0")
_NOT_NEGATIVE = _number(lambda value: 0 <= value < math.inf, "a finite number of 0 or more")
_FLAG = _Rule(accepts=lambda value: isinstance(value, bool | np.bool_), wording="True or False")
_FLAG_OR_AUTO = _either(_FLAG, _one_of("auto"), "'auto', True or False")
_FUNCTION = _Rule(accepts=callable, wording="a function")
_MASK = _Rule(
    accepts=lambda value: np.asarray(value).dtype == bool,
    wording="a boolean array, such as image > 0",
)
_SEED = _integer(lambda value: 0 <= value < 2**32, "an integer in [0, 2**32)")
_GENERATOR = _Rule(
    accepts=lambda value: isinstance(value, np.random.RandomState | np.random.Generator),
    wording="a RandomState or a Generator",
)

_RULES = {
    "n_nonzero_coefs": _optional(_COUNT),
    "max_fields": _optional(_COUNT),
    "fdr": _optional(_number(lambda value: 0 < value < 1, "a number in (0, 1)")),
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
    "refine": _FLAG,
    "fit_intercept": _FLAG,
    "real": _FLAG,
    "positive": _FLAG,
    "warm_start": _FLAG,
    "shared_support": _FLAG,
    "fit_offset": _FLAG_OR_AUTO,
    "fit_link": _FLAG_OR_AUTO,
    "alpha": _optional(_NOT_NEGATIVE),
    "beta": _NOT_NEGATIVE,
    "prior": _either(
        _FUNCTION, _one_of(*_PRIORS), f"one of {_PRIORS} or a function denoise(image, sigma)"
    ),
    "solver": _FUNCTION._replace(wording="a subclass of hwf_sklearn.solvers.Solver"),
    "support": _optional(_MASK),
    "n_jobs": _optional(_integer(lambda value: value != 0, "a nonzero integer")),
    "verbose": _Rule(
        accepts=lambda value: isinstance(value, Integral) and int(value) >= 0,
        wording="an integer >= 0",
    ),
    "random_state": _optional(_either(_SEED, _GENERATOR, f"{_SEED.wording}, {_GENERATOR.wording}")),
}


def check_parameters(estimator: Any) -> None:
    """Raise ``ValueError`` for the first parameter that is out of range."""
    values = vars(estimator)
    for name, rule in _RULES.items():
        if name in values and not rule.accepts(values[name]):
            raise ValueError(
                f"The {name!r} parameter of {type(estimator).__name__} must be {rule.wording}, "
                f"got {values[name]!r}."
            )


def or_default(value: Default | None, default: Default) -> Default:
    return default if value is None else value


def as_count(value: Any) -> int:
    """Return a limit on restarts or steps as the length of a range. No fit reaches a larger one."""
    return min(int(value), sys.maxsize // 4)


def resolved_limits(
    estimator: Any, *, n_restarts: int, max_iter: int, tol: float
) -> dict[str, Any]:
    """Return these three parameters of an estimator, with the given values where they are unset."""
    return {
        "n_restarts": as_count(or_default(estimator.n_restarts, n_restarts)),
        "max_iter": as_count(or_default(estimator.max_iter, max_iter)),
        "tol": float(or_default(estimator.tol, tol)),
    }
