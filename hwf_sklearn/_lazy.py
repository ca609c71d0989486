"""Attributes that are computed when they are read."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class overridable(Generic[Value]):
    """A property that gives way to a value which is assigned, as a subclass may do."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self.compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        return self if instance is None else self._value(instance)  # type: ignore[return-value]

    def _value(self, instance: Any) -> Value:
        return self.compute(instance)


class lazy(overridable[Value]):
    """``functools.cached_property``, without the lock that all instances share before Python 3.12.

    Two threads may both compute the value, so it must not depend on which does.
    """

    def _value(self, instance: Any) -> Value:
        return vars(instance).setdefault(self.compute.__name__, self.compute(instance))
