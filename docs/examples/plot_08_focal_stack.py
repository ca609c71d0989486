"""
A microscope's pupil
====================

Images of a point at five depths give the aberrations, and the dark level of the camera.
"""

import numpy as np
from matplotlib import pyplot

from hwf_sklearn import PhaseRetrieval
from hwf_sklearn.metrics import relative_error
from hwf_sklearn.plotting import RecoveryDisplay
from hwf_sklearn.sensing import FocalStack

depths = [-2, -1, 0, 1, 2]  # in micrometres, as are the other lengths
X = FocalStack((32, 32), depths, wavelength=0.52, pixel_size=0.13, na=0.8, centered=True)

u, v = (np.indices(X.dims) - 16) / (32 * 0.13) / (0.8 / 0.52)  # 1 at the edge of the aperture
aberration = 1.5 * u * v + (3 * (u**2 + v**2) - 2) * u  # astigmatism and coma
pupil = (40 * (u**2 + v**2 <= 1) * np.exp(1j * aberration)).ravel()
rng = np.random.default_rng(0)
frames = rng.poisson(abs(X @ pupil) ** 2) + rng.normal(100, 2, X.shape[0])  # a bias of 100

model = PhaseRetrieval(fit_intercept=True, random_state=0).fit(X, frames.reshape(X.dimsd))
error = relative_error(pupil, model.coef_)
print(f"converged: {model.converged_}, prior: {model.prior_}, dark level: {model.intercept_:.1f}")
print(f"relative error: {error:.3f}, estimated: {model.error_:.3f}")

RecoveryDisplay.from_estimator(model, pupil).figure_.set_size_inches(9, 2.8)
pyplot.show()
