"""
In-line holograms
=================

A transparent cell, five radians thick, is recovered from its intensities at four distances.
"""

import numpy as np
from matplotlib import pyplot

from hwf_sklearn import PhaseRetrieval
from hwf_sklearn.metrics import relative_error
from hwf_sklearn.plotting import RecoveryDisplay
from hwf_sklearn.sensing import Propagation

X = Propagation((48, 48), [-40, -10, 10, 40], wavelength=0.532, pixel_size=1)  # in micrometres

u, v = np.mgrid[-1:1:48j, -1:1:48j]
depth = 4 * (1 - 2 * u**2 - 3 * v**2).clip(0) + np.exp(-40 * ((u - 0.2) ** 2 + v**2))
field = 50 * np.exp(1j * depth).ravel()
frames = np.random.default_rng(0).poisson(abs(X @ field) ** 2).reshape(X.dimsd)

model = PhaseRetrieval(random_state=0).fit(X, frames)
error = relative_error(field, model.coef_)
print(f"converged: {model.converged_}, prior: {model.prior_}")
print(f"relative error: {error:.3f}, estimated: {model.error_:.3f}")

RecoveryDisplay.from_estimator(model, field, vmin=0).figure_.set_size_inches(9, 2.8)
pyplot.show()
