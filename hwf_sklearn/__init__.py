"""Sparse phase retrieval as scikit-learn estimators: recover x from ``y = |X @ x|**2``."""

from . import datasets, metrics, plotting, sensing, tuning
from .estimators.amp import AnchoredAMP
from .estimators.baselines import SparseAltMinPhase, SparseWirtingerFlow, Sparta
from .estimators.hwf import HadamardWirtingerFlow
from .estimators.prgamp import PRGAMP
from .estimators.selector import HWFSupportSelector
from .estimators.sparta_support import SpartaSupport

__version__ = "0.1.0"

__all__ = [
    "PRGAMP",
    "AnchoredAMP",
    "HWFSupportSelector",
    "HadamardWirtingerFlow",
    "SparseAltMinPhase",
    "SparseWirtingerFlow",
    "Sparta",
    "SpartaSupport",
    "datasets",
    "metrics",
    "plotting",
    "sensing",
    "tuning",
]
