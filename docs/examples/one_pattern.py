"""Recover an object from one diffraction pattern, with no mask and with a beam stop."""

import numpy as np

from hwf_sklearn import PhaseRetrieval
from hwf_sklearn.metrics import fourier_error
from hwf_sklearn.sensing import Fourier

rng = np.random.default_rng(0)
particles = rng.uniform(1, 2, (32, 32)) * (rng.random((32, 32)) < 0.04)

# The detector samples twice as finely as the object needs, and counts photons.
X = Fourier((32, 32), (64, 64), centered=True)
pattern = np.ma.array(rng.poisson(abs(X @ particles.ravel()) ** 2).reshape(64, 64))
pattern[31:34, 31:34] = np.ma.masked

model = PhaseRetrieval(positive=True, random_state=0).fit(X, pattern)
error = fourier_error(particles.ravel(), model.coef_, (32, 32))  # a shift or a mirror is no error
print(f"converged: {model.converged_}, prior: {model.prior_}")
print(f"relative error: {error:.3f}, estimated: {model.error_:.3f}")
