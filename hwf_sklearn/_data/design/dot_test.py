"""The dot test: whether an operator's ``rmatvec`` is the adjoint of its ``matvec``."""

from typing import NamedTuple

import numpy as np

from ..._utils import gaussian, real_dtype
from .matrix import Matrix
from .operator import OperatorMatrix

# This mismatch admits a non-uniform FFT, and rounding to half precision.
_TOLERATED_MISMATCH = 0.02
# Solvers still reach the exact signal up to about 0.7. Beyond this one, rmatvec is unrelated.
_UNRELATED_MISMATCH = 0.93
# So many probes show that there is a mismatch, and so many measure it.
_FIRST_TEST_PROBES = 2
_TEST_PROBES = 16
_CONJUGATED = (
    "X.rmatvec is not the adjoint of X.matvec, but the conjugate of that. The fit makes up for it, "
    "but other code may not: conjugate what rmatvec returns."
)


class _DotTest(NamedTuple):
    """The result of one test."""

    #: The sine of the angle between ``rmatvec`` and the adjoint, and what scales it to that.
    mismatch: float
    factor: complex


def check_adjoint(matrix: Matrix) -> str:
    """Adapt the matrix to its ``rmatvec``, and return a warning if that is inexact.

    It may be any multiple of the adjoint, its conjugate, or an adjoint for real signals only.
    Raises ``ValueError`` if no solver could work with it.
    """
    if type(matrix) is not OperatorMatrix:  # our own operators have classes of their own
        return ""
    is_complex = matrix.dtype.kind == "c"
    real_only = is_complex and getattr(matrix.data, "clinear", True) is False
    test = _dot_test(matrix, real_only, _FIRST_TEST_PROBES)
    if test.mismatch > _TOLERATED_MISMATCH:
        test = _dot_test(matrix, real_only, _TEST_PROBES)
        if is_complex and not real_only:
            # The conjugate of the adjoint would pass the test on real signals.
            matrix.adjoint_conjugated = True
            conjugated = _dot_test(matrix, real=False, count=_TEST_PROBES)
            if conjugated.mismatch <= _TOLERATED_MISMATCH:
                matrix.adjoint_factor = conjugated.factor
                return _CONJUGATED
            matrix.adjoint_conjugated = False
            on_reals = _dot_test(matrix, real=True, count=_TEST_PROBES)
            if on_reals.mismatch < test.mismatch / 2:
                test, real_only = on_reals, True
    message = (
        f"X.rmatvec is not the adjoint of X.matvec: they fail the dot test by {test.mismatch:.0%}. "
        "It must apply the conjugate transpose of each step, in reverse order."
    )
    if test.mismatch > _UNRELATED_MISMATCH:
        raise ValueError(message)
    matrix.real_only = real_only
    if abs(test.factor - 1) > 100 * np.finfo(matrix.dtype).eps:
        matrix.adjoint_factor = test.factor
    if test.mismatch > _TOLERATED_MISMATCH:
        return f"{message} The fit may be slow or inexact."
    return ""


def _dot_test(matrix: OperatorMatrix, real: bool, count: int) -> _DotTest:
    """Return how ``<z, X x>`` compares with ``<rmatvec(z), x>``, over ``count`` probes of each."""
    m, n = matrix.shape
    rng = np.random.default_rng(0)
    dtype = real_dtype(matrix.dtype) if real else matrix.dtype
    signals = gaussian(rng, (count, n), dtype)
    fields = gaussian(rng, (count, m), matrix.dtype)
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
        return _DotTest(mismatch=float(sizes[0] > 0), factor=1)
    forward = forward / sizes[0]
    backward = backward / sizes[1]
    share = np.vdot(forward, backward) / np.vdot(forward, forward).real
    mismatch = np.linalg.norm(backward - share * forward) / np.linalg.norm(backward)
    return _DotTest(mismatch=float(mismatch), factor=(sizes[0] / sizes[1] / share).item())
