"""The dot test: is an operator's ``rmatvec`` its adjoint?"""

from typing import NamedTuple

import numpy as np

from .._arrays import gaussian, real_dtype
from .matrix import Matrix
from .operator import OperatorMatrix

# The first admits a non-uniform FFT and any rounding down to half precision. Searches still reach
# the exact answer up to a mismatch of about 0.7; beyond the second, rmatvec is unrelated to X.
_TOLERANCE, _UNRELATED = 0.02, 0.93
_FIRST_PROBES, _PROBES = 2, 16  # enough to see that there is a mismatch, and to measure it
_CONJUGATED = (
    "X.rmatvec is not the adjoint of X.matvec, but the conjugate of that. The fit makes up for it, "
    "but other code may not: conjugate what rmatvec returns."
)


class _DotTest(NamedTuple):
    #: The sine of the angle between ``rmatvec`` and the adjoint, and what scales it to that.
    mismatch: float
    factor: complex


def check_adjoint(matrix: Matrix) -> str:
    """Set the matrix up for what its ``rmatvec`` is, and return a warning if that is inexact.

    It may be any multiple of the adjoint, its conjugate, or one for real signals only.
    Raises ``ValueError`` if no search could work with it.
    """
    if type(matrix) is not OperatorMatrix:  # our own operators have classes of their own
        return ""
    is_complex = matrix.dtype.kind == "c"
    real_only = is_complex and getattr(matrix.data, "clinear", True) is False
    test = _dot_test(matrix, real_only, _FIRST_PROBES)
    if test.mismatch > _TOLERANCE:
        test = _dot_test(matrix, real_only, _PROBES)
        if is_complex and not real_only:
            # The conjugate of the adjoint would pass the test on real signals.
            matrix.adjoint_conjugated = True
            if (conjugated := _dot_test(matrix, False, _PROBES)).mismatch <= _TOLERANCE:
                matrix.adjoint_factor = conjugated.factor
                return _CONJUGATED
            matrix.adjoint_conjugated = False
            on_reals = _dot_test(matrix, True, _PROBES)
            if on_reals.mismatch < test.mismatch / 2:
                test, real_only = on_reals, True
    complaint = (
        f"X.rmatvec is not the adjoint of X.matvec: they fail the dot test by {test.mismatch:.0%}. "
        "It must apply the conjugate transpose of each step, in reverse order."
    )
    if test.mismatch > _UNRELATED:
        raise ValueError(complaint)
    matrix.real_only = real_only
    if abs(test.factor - 1) > 100 * np.finfo(matrix.dtype).eps:
        matrix.adjoint_factor = test.factor
    return f"{complaint} The fit may be slow or inexact." if test.mismatch > _TOLERANCE else ""


def _dot_test(matrix: OperatorMatrix, real: bool, count: int) -> _DotTest:
    """Compare ``<z, X x>`` with ``<rmatvec(z), x>``, for each pair of ``count`` probes."""
    (m, n), rng = matrix.shape, np.random.default_rng(0)
    dtype = real_dtype(matrix.dtype) if real else matrix.dtype
    signals, fields = gaussian(rng, (count, n), dtype), gaussian(rng, (count, m), matrix.dtype)
    try:
        backward = np.array([signals.conj() @ matrix.adjoint(z[None])[0] for z in fields])
    except NotImplementedError as error:
        raise ValueError("An operator X needs rmatvec, the product with its adjoint.") from error
    forward = np.array([fields @ matrix.forward(x[None])[0].conj() for x in signals]).T
    if real:
        forward, backward = forward.real, backward.real
    if not (np.isfinite(forward).all() and np.isfinite(backward).all()):
        raise ValueError("Input X contains NaN or infinity.")
    sizes = [float(abs(side).max()) for side in (forward, backward)]
    if min(sizes) == 0:
        return _DotTest(float(sizes[0] > 0), 1)
    forward, backward = forward / sizes[0], backward / sizes[1]
    share = np.vdot(forward, backward) / np.vdot(forward, forward).real
    mismatch = np.linalg.norm(backward - share * forward) / np.linalg.norm(backward)
    return _DotTest(float(mismatch), (sizes[0] / sizes[1] / share).item())
