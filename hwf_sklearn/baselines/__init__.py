"""The methods to compare against, each as its paper states it."""

from ._altmin import SparseAltMinPhase
from ._cprime import CPRIME
from ._cprl import CPRL
from ._craf import CRAF
from ._gespar import GESPAR
from ._phasemax import SparsePhaseMax
from ._prgamp import PRGAMP
from ._sparta import Sparta
from ._swf import SparseWirtingerFlow
from ._twf import ThresholdedWirtingerFlow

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
