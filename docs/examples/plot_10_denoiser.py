"""
A denoiser as the prior
=======================

Any function that removes noise can be the prior. Here it is one of scikit-image's, for that
package's ``camera`` photograph behind two masks.
"""

import numpy as np
from matplotlib import pyplot
from skimage import data, restoration

from hwf_sklearn import PhaseRetrieval
from hwf_sklearn.metrics import relative_error
from hwf_sklearn.plotting import RecoveryDisplay
from hwf_sklearn.sensing import CodedDiffraction

rng = np.random.default_rng(0)
photo = data.camera().reshape(64, 8, 64, 8).mean(axis=(1, 3))
X = CodedDiffraction(np.exp(2j * np.pi * rng.random((2, 64, 64))))
y = abs(X @ photo.ravel()) ** 2
y += 0.1 * y.mean() * rng.normal(size=len(y))


def denoise(image, sigma):
    return restoration.denoise_tv_chambolle(image, weight=sigma)


model = PhaseRetrieval(denoise, positive=True).fit(X, y)
error = relative_error(photo.ravel(), model.coef_)
print(f"converged: {model.converged_}, relative error: {error:.3f}")

RecoveryDisplay.from_estimator(model, photo).figure_.set_size_inches(7, 3.8)
pyplot.show()
