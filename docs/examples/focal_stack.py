"""Recover a microscope's pupil from images of a point at five depths, through your own operator."""

import numpy as np
from scipy import fft

from hwf_sklearn import PhaseRetrieval
from hwf_sklearn.metrics import relative_error

u, v = np.meshgrid(*[fft.fftfreq(48) / 0.2] * 2)
inside = u**2 + v**2 < 1
u, v = u[inside], v[inside]
defocus = np.exp(1j * np.outer([-6, -3, 0, 3, 6], u**2 + v**2))


class Microscope:
    """Any object with these members is an operator. ``dimsd`` is the shape of its data."""

    shape, dtype, dimsd = (5 * inside.size, len(u)), np.dtype(complex), (5, *inside.shape)

    def matvec(self, pupil):
        planes = np.zeros(self.dimsd, complex)
        planes[:, inside] = defocus * pupil
        return fft.ifft2(planes, norm="ortho").ravel()

    def rmatvec(self, field):
        planes = fft.fft2(field.reshape(self.dimsd), norm="ortho")
        return (defocus.conj() * planes[:, inside]).sum(axis=0)


pupil = 40 * np.exp(1j * (1.5 * u * v + (3 * (u**2 + v**2) - 2) * u))  # astigmatism and coma
X, rng = Microscope(), np.random.default_rng(0)
frames = rng.poisson(abs(X.matvec(pupil)) ** 2) + rng.normal(100, 2, X.shape[0])  # a bias of 100

model = PhaseRetrieval(fit_intercept=True).fit(X, frames.reshape(X.dimsd))
error = relative_error(pupil, model.coef_)
print(f"converged: {model.converged_}, prior: {model.prior_}, dark level: {model.intercept_:.1f}")
print(f"relative error: {error:.3f}, estimated: {model.error_:.3f}")
