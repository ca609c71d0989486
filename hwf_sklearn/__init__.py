"""Recover x from ``y = |X @ x|**2``, or find the columns of X on which any y depends."""

from . import _compat, baselines, datasets, inspection, metrics, plotting, sensing, solvers, tuning
from ._amp import AnchoredAMP
from ._auto import PhaseRetrieval
from ._compat import _blank as _blank
from ._curves.fields import Field, Link
from ._hwf import HadamardWirtingerFlow
from ._path import sparsity_path
from ._selector import HWFSupportSelector
from ._sparta import SpartaSupport
from .baselines import PRGAMP, SparseAltMinPhase, SparseWirtingerFlow, Sparta

_compat.register_old_modules()

__version__ = "0.5.0"

__all__ = [
    "PRGAMP",
    "AnchoredAMP",
    "Field",
    "HWFSupportSelector",
    "HadamardWirtingerFlow",
    "Link",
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
    "solvers",
    "sparsity_path",
    "tuning",
]
