"""Make pickles name a class as users import it, so that they outlive any move of its file."""

import sys
from importlib import import_module
from typing import Any, SupportsIndex

_PUBLIC_MODULES = ("hwf_sklearn", "hwf_sklearn.baselines", "hwf_sklearn.sensing")


def _blank(module: str, name: str) -> Any:
    """Return an instance for pickle to fill. Saved files call this, so it can never change."""
    return object.__new__(getattr(import_module(module), name))


_blank.__module__ = "hwf_sklearn"


class SavedByPublicName:
    """A mixin for public classes. A user's subclass is saved in the usual way."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        usual, name = super().__reduce_ex__(protocol), type(self).__name__
        for module in _PUBLIC_MODULES:
            if getattr(sys.modules.get(module), name, None) is type(self):
                return (_blank, (module, name), *usual[2:])
        return usual
