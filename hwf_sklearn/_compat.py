"""Make pickles name a class as users import it, so that they outlive any move of its file."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any, SupportsIndex

_PUBLIC_MODULES = ("hwf_sklearn", "hwf_sklearn.baselines", "hwf_sklearn.sensing")
_SAVED_MODULES = (*_PUBLIC_MODULES, "hwf_sklearn.sensing._composed")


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


#: The modules that files of earlier releases may name, and the classes that they had.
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


def _saved_class(name: str) -> type:
    """Return the class of this name that a saved file may hold."""
    modules = [import_module(module) for module in _SAVED_MODULES]
    return next(getattr(module, name) for module in modules if hasattr(module, name))


def register_old_modules() -> None:
    """Let pickle find each class in the module where an earlier release had it."""
    for old, names in _OLD_MODULES.items():
        module = sys.modules[f"hwf_sklearn.{old}"] = ModuleType(f"hwf_sklearn.{old}")
        vars(module).update({name: _saved_class(name) for name in names})
