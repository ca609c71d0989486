"""The measurement matrix as the solvers see it. The instruments are the public part."""

from ._focal_stack import FocalStack
from ._fourier import Fourier
from ._masked import CodedDiffraction
from ._propagation import Propagation
from ._ptychography import FourierPtychography

__all__ = ["CodedDiffraction", "FocalStack", "Fourier", "FourierPtychography", "Propagation"]
