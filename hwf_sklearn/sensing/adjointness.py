"""The dot test: is an operator's ``rmatvec`` its adjoint?"""

import numpy as np

from .._arrays import gaussian, real_dtype
from .operator import OperatorMatrix

# A gradient that is this close still leads to the exact answer. It admits a non-uniform FFT and
# any rounding down to half precision; a missing conjugate, shift or window is far beyond it.
_TOLERANCE = 0.02


def check_adjoint(matrix: OperatorMatrix, real: bool) -> None:
    """Raise ``ValueError`` unless ``rmatvec`` is a multiple of the adjoint, and undo the multiple.

    For a ``real`` signal, only the real part of ``rmatvec`` matters.
    """
    (m, n), rng = matrix.shape, np.random.default_rng(0)
    signals = gaussian(rng, (2, n), real_dtype(matrix.dtype) if real else matrix.dtype)
    fields = gaussian(rng, (2, m), matrix.dtype)
    try:
        backward = matrix.adjoint(fields) @ signals.conj().T
    except NotImplementedError as error:
        raise ValueError("An operator X needs rmatvec, the product with its adjoint.") from error
    forward = fields @ matrix.forward(signals).conj().T
    if real:
        forward, backward = forward.real, backward.real
    if not (np.isfinite(forward).all() and np.isfinite(backward).all()):
        raise ValueError("Input X contains NaN or infinity.")
    sizes = [float(abs(side).max()) for side in (forward, backward)]
    if sizes[0] == 0:
        return
    forward, backward = forward / sizes[0], backward / (sizes[1] or 1)
    factor = np.vdot(backward, forward) / max(np.vdot(backward, backward).real, 1)
    mismatch = np.linalg.norm(forward - factor * backward) / np.linalg.norm(forward)
    if mismatch > _TOLERANCE:
        raise ValueError(
            f"X.rmatvec is not the adjoint of X.matvec: they fail the dot test by {mismatch:.0%}. "
            "It must apply the conjugate transpose of each step, in reverse order."
        )
    factor = factor.item() * sizes[0] / sizes[1]
    if abs(factor - 1) > 100 * np.finfo(matrix.dtype).eps:
        matrix.adjoint_factor = factor
