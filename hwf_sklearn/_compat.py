"""Let the files of earlier releases open: class names, and formats.

A pickle names a public class as users import it, so that the class can move between private
modules. It also holds a format number. To change what an estimator saves, raise
``PICKLE_FORMAT``, add the change to ``migrated``, and add a file to ``tests/data``. What only an
estimator can compute, such as the selector's ``fields_``, is added by its ``__setstate__``.
"""

import inspect
import math
import sys
from importlib import import_module
from types import ModuleType
from typing import Any, SupportsIndex

import numpy as np

PICKLE_FORMAT = 6
# The fitted attributes that each format added, with the value that each older target gets.
_ADDED_ATTRIBUTES: dict[int, dict[str, Any]] = {
    2: {"intercept_": 0.0, "error_": math.nan},
    3: {},
    4: {"offset_": 0.0, "solver_": "unknown"},
    5: {},
    6: {},
}
_PUBLIC_MODULES = (
    "hwf_sklearn",
    "hwf_sklearn.baselines",
    "hwf_sklearn.sensing",
    "hwf_sklearn.solvers",
)
# Saved files may also hold operators that are built from others.
_SAVED_MODULES = (*_PUBLIC_MODULES, "hwf_sklearn.sensing._composed")
# The modules that files of earlier releases may name, and the classes that they had.
_OLD_MODULES = {
    "estimators": [],
    "estimators.amp": ["AnchoredAMP"],
    "estimators.hwf": ["HadamardWirtingerFlow"],
    "estimators.phase_retrieval": ["PhaseRetrieval"],
    "estimators.selector": ["HWFSupportSelector"],
    "estimators.sparta_support": ["SpartaSupport"],
    "baselines.cprime": ["CPRIME"],
    "baselines.cprl": ["CPRL"],
    "baselines.gespar": ["GESPAR"],
    "baselines.phasemax": ["SparsePhaseMax"],
    "baselines.prgamp": ["PRGAMP"],
    "baselines.sized": ["CRAF", "SparseAltMinPhase", "SparseWirtingerFlow", "Sparta"],
    "baselines.twf": ["ThresholdedWirtingerFlow"],
    "sensing.coded_diffraction": ["CodedDiffraction"],
    "sensing.composed": ["ChosenColumns", "Product"],
    "sensing.focal_stack": ["FocalStack"],
    "sensing.fourier": ["Fourier"],
    "sensing.operator": ["OperatorMatrix"],
    "sensing.propagation": ["Propagation"],
    "sensing.ptychography": ["FourierPtychography"],
}


def with_format(state: dict[str, Any]) -> dict[str, Any]:
    """Return the state of an estimator as it is saved."""
    return {**state, "_pickle_format": PICKLE_FORMAT}


def migrated(saved: dict[str, Any], cls: type) -> dict[str, Any]:
    """Return the saved state of an estimator of this class, in the current format.

    A parameter that its release did not have gets the default.
    """
    state = dict(saved)
    number = state.pop("_pickle_format", PICKLE_FORMAT)
    if number > PICKLE_FORMAT:
        raise ValueError(
            f"This estimator was saved in format {number}, and this release of hwf_sklearn "
            f"reads formats up to {PICKLE_FORMAT}. Upgrade hwf_sklearn."
        )
    if number == PICKLE_FORMAT:
        return state
    state = _defaults(cls) | state
    if "coef_" not in state:
        return state
    *targets, n_features = np.shape(state["coef_"])
    state.setdefault("signal_shape_", (n_features,))
    state.setdefault("_shift_invariant", state.pop("_shift_blind", False))
    state.setdefault("_wrong_rows", np.empty(0, int))
    for later in range(number + 1, PICKLE_FORMAT + 1):
        for name, value in _ADDED_ATTRIBUTES[later].items():
            state.setdefault(name, np.full(targets, value) if targets else value)
    if "fit_link" in state:
        state.setdefault("link_", [None] * targets[0] if targets else None)
    return state


def _defaults(cls: type) -> dict[str, Any]:
    """Return the default of each parameter of a class and of its bases."""
    return {
        name: parameter.default
        for base in reversed(cls.__mro__)
        for name, parameter in inspect.signature(base).parameters.items()
        if parameter.default is not parameter.empty
    }


def _blank(module: str, name: str) -> Any:
    """Return an instance for pickle to fill. Saved files call this, so it can never change."""
    return object.__new__(getattr(import_module(module), name))


_blank.__module__ = "hwf_sklearn"


class SavedByPublicName:
    """A mixin that saves a public class by its public name. A subclass is saved as usual."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        usual = super().__reduce_ex__(protocol)
        name = type(self).__name__
        for module in _PUBLIC_MODULES:
            if getattr(sys.modules.get(module), name, None) is type(self):
                return (_blank, (module, name), *usual[2:])
        return usual


def register_old_modules() -> None:
    """Let pickle find each class in the module where an earlier release had it."""
    current = {
        key: value for name in _SAVED_MODULES for key, value in vars(import_module(name)).items()
    }
    for old, names in _OLD_MODULES.items():
        module = sys.modules[f"hwf_sklearn.{old}"] = ModuleType(f"hwf_sklearn.{old}")
        vars(module).update({name: current[name] for name in names})
