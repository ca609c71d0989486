"""Sparse phase retrieval as scikit-learn estimators: recover x from ``y = |X @ x|**2``."""

from . import baselines, datasets, inspection, metrics, plotting, sensing, tuning
from ._saving import _blank as _blank
from .baselines import PRGAMP, SparseAltMinPhase, SparseWirtingerFlow, Sparta
from .estimators.amp import AnchoredAMP
from .estimators.hwf import HadamardWirtingerFlow
from .estimators.phase_retrieval import PhaseRetrieval
from .estimators.selector import HWFSupportSelector
from .estimators.sparta_support import SpartaSupport

__version__ = "0.3.0.dev0"

__all__ = [
    "PRGAMP",
    "AnchoredAMP",
    "HWFSupportSelector",
    "HadamardWirtingerFlow",
    "PhaseRetrieval",
    "SparseAltMinPhase",
    "SparseWirtingerFlow",
    "Sparta",
    "SpartaSupport",
    "baselines",
    "datasets",
    "inspection",
    "metrics",
    "plotting",
    "sensing",
    "tuning",
]
