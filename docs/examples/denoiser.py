"""Use a scikit-image denoiser as the prior, for a photograph behind two masks under noise."""

import numpy as np
from skimage import data, restoration

from hwf_sklearn import PhaseRetrieval
from hwf_sklearn.metrics import relative_error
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
