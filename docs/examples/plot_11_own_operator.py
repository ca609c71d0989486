"""
An operator of your own
=======================

A chirped pulse is recovered from its spectrogram, through a class with two products.
"""

import numpy as np
from matplotlib import pyplot
from scipy import fft

from hwf_sklearn import PhaseRetrieval
from hwf_sklearn.metrics import relative_error
from hwf_sklearn.plotting import RecoveryDisplay

time = np.arange(64)
gates = np.array([np.roll(np.exp(-(((time - 32) / 8) ** 2)), delay) for delay in time[::4]])


class Spectrometer:
    """Any object with these members is an operator. ``dimsd`` is the shape of its data."""

    shape, dtype, dimsd = (gates.size, len(time)), np.dtype(complex), gates.shape

    def matvec(self, pulse):
        return fft.fft(gates * pulse, norm="ortho").ravel()

    def rmatvec(self, field):
        return (gates * fft.ifft(field.reshape(self.dimsd), norm="ortho")).sum(axis=0)

    def first_guess(self, y):
        """Optional: a start that you trust. Here, the envelope with no phase."""
        return np.sqrt(y.reshape(self.dimsd).sum(axis=1).clip(0) @ gates**2)


pulse = 200 * np.exp(-(((time - 30) / 14) ** 2) + 0.01j * (time - 30) ** 2)  # chirped
X = Spectrometer()
counts = np.random.default_rng(0).poisson(abs(X.matvec(pulse)) ** 2).reshape(X.dimsd)

model = PhaseRetrieval(random_state=0).fit(X, counts)
error = relative_error(pulse, model.coef_)
print(f"converged: {model.converged_}, relative error: {error:.3f}, estimated: {model.error_:.3f}")

RecoveryDisplay.from_estimator(model, pulse).figure_.set_size_inches(7, 3.4)
pyplot.show()
