"""The measurement matrix as the solvers see it. The two operators are the public part."""

from .coded_diffraction import CodedDiffraction
from .fourier import Fourier

__all__ = ["CodedDiffraction", "Fourier"]
