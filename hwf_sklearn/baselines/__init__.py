"""The methods to compare against, each as its paper states it."""

from .cprime import CPRIME
from .cprl import CPRL
from .gespar import GESPAR
from .phasemax import SparsePhaseMax
from .prgamp import PRGAMP
from .sized import CRAF, SparseAltMinPhase, SparseWirtingerFlow, Sparta
from .twf import ThresholdedWirtingerFlow

__all__ = [
    "CPRIME",
    "CPRL",
    "CRAF",
    "GESPAR",
    "PRGAMP",
    "SparseAltMinPhase",
    "SparsePhaseMax",
    "SparseWirtingerFlow",
    "Sparta",
    "ThresholdedWirtingerFlow",
]
