"""
One diffraction pattern
=======================

A strained crystal and its support are recovered from one pattern with a beam stop.
"""

import numpy as np
from matplotlib import pyplot

from hwf_sklearn import PhaseRetrieval
from hwf_sklearn.metrics import fourier_error
from hwf_sklearn.plotting import RecoveryDisplay
from hwf_sklearn.sensing import Fourier

u, v = np.mgrid[-12:12, -12:12]
facets = (abs(u) < 8) & (abs(u + 2 * v) < 16) & (u - 2 * v < 11)
crystal = (5 * facets * np.exp(0.02j * u * v)).ravel()

# The box is only a loose bound. The detector samples more than twice as finely as the object needs.
X = Fourier((24, 24), (40, 40), centered=True)
pattern = np.ma.array(np.random.default_rng(0).poisson(abs(X @ crystal) ** 2).reshape(X.dimsd))
pattern[19:22, 19:22] = np.ma.masked

model = PhaseRetrieval(random_state=0).fit(X, pattern)
error = fourier_error(crystal, model.coef_, X.dims)  # a shift or a mirror image is no error
print(f"converged: {model.converged_}, prior: {model.prior_}")
print(f"support: {model.support_.sum()} pixels, for a crystal of {facets.sum()}")
print(f"relative error: {error:.3f}, estimated: {model.error_:.3f}")

RecoveryDisplay.from_estimator(model, crystal).figure_.set_size_inches(9, 2.8)
pyplot.show()
