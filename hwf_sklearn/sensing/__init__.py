"""Instruments, as operators that take the place of X.

Signals and data are flat, in C order. ``X[rows]`` selects rows. ``X @ basis`` takes a SciPy or
PyLops operator, and gives a product that does both too. A subclass keeps its parent's fast paths
and symmetries, unless it overrides the products.

An operator of your own needs ``shape``, ``matvec`` and ``rmatvec``. It may also have these:

``dims``, ``dimsd``
    The shapes of the signal and of the data.
``column_norms()``
    The norm of each column. Otherwise they are computed, or estimated if X is large.
``first_guess(y)``
    A start for the dense and smooth priors of ``PhaseRetrieval``, of any scale. y holds one
    target's flat intensities, as a masked array if some were not measured. Where estimates tie,
    this start's wins. ``Propagation``, ``FocalStack`` and ``FourierPtychography`` have it.
"""

from ._focal_stack import FocalStack
from ._fourier import Fourier
from ._masked import CodedDiffraction
from ._propagation import Propagation
from ._ptychography import FourierPtychography

__all__ = ["CodedDiffraction", "FocalStack", "Fourier", "FourierPtychography", "Propagation"]
