"""The measurement matrix as the solvers see it. The instruments are the public part."""

from .coded_diffraction import CodedDiffraction
from .focal_stack import FocalStack
from .fourier import Fourier
from .propagation import Propagation
from .ptychography import FourierPtychography

__all__ = ["CodedDiffraction", "FocalStack", "Fourier", "FourierPtychography", "Propagation"]
