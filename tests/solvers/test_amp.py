import numpy as np
from scipy.special import i0e

from hwf_sklearn import AnchoredAMP
from hwf_sklearn._squares.solvers.amp import SparseGAMP, output_channel

from ..helpers import assert_exact, problem


def test_real_messages_are_derivatives_of_the_likelihood():
    amplitude, field, h = np.linspace(0.1, 2, 9), np.linspace(-1.5, 1, 9), 1e-4
    low, mid, high = (
        np.log(np.cosh(amplitude * p / 0.4)) - p**2 / 0.8 for p in (field - h, field, field + h)
    )
    slope, spread = output_channel(amplitude, field, 0.4)
    curvature = (1 - spread / 0.4) / 0.4
    np.testing.assert_allclose(slope, (high - low) / (2 * h), atol=1e-6)
    np.testing.assert_allclose(curvature, (2 * mid - high - low) / h**2, atol=1e-5)


def test_complex_messages_follow_the_bessel_likelihood():
    size, h = np.geomspace(0.01, 30, 40), 1e-5
    low, high = (np.log(i0e(2 * p)) + 2 * p for p in (size - h, size + h))
    mean = output_channel(np.ones(40), size * 1j, 1.0)[0] + size * 1j
    np.testing.assert_allclose(mean, 1j * (high - low) / (4 * h), rtol=0.05)


def test_a_diverging_restart_does_not_spoil_its_batch(monkeypatch):
    step = SparseGAMP.step

    def sabotaged(self):
        self.signals[0] = np.nan
        return step(self)

    monkeypatch.setattr(SparseGAMP, "step", sabotaged)
    X, y, coef = problem()
    assert_exact(AnchoredAMP().fit(X, y), coef)
