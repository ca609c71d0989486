"""
A photograph behind four masks
==============================

An operator takes the place of a matrix, and a product of operators changes the basis. The
photograph ships with scikit-learn: flower.jpg, from flickr.com/photos/vultilion, under CC BY 2.0.
"""

import numpy as np
from matplotlib import pyplot
from scipy.fft import dctn, idctn
from scipy.sparse.linalg import LinearOperator
from sklearn.datasets import load_sample_image

from hwf_sklearn import AnchoredAMP
from hwf_sklearn.metrics import relative_error
from hwf_sklearn.sensing import CodedDiffraction

SHAPE = (128, 128)
photo = load_sample_image("flower.jpg")[20:404, 120:504].mean(axis=2)
photo = photo.reshape(128, 3, 128, 3).mean(axis=(1, 3))

camera = CodedDiffraction(np.random.default_rng(0).choice([1, -1, 1j, -1j], (4, *SHAPE)))
y = abs(camera @ photo.ravel()) ** 2

# A photograph is compressible in the cosine basis, not in pixels, so solve for those coefficients.
cosines = LinearOperator(
    (photo.size, photo.size),
    matvec=lambda coef: idctn(coef.reshape(SHAPE), norm="ortho").ravel(),
    rmatvec=lambda image: dctn(image.reshape(SHAPE), norm="ortho").ravel(),
    dtype=complex,
)
model = AnchoredAMP().fit(camera @ cosines, y)
recovered = abs(cosines @ model.coef_).reshape(SHAPE)
error = relative_error(photo.ravel(), recovered.ravel())
print(f"converged: {model.converged_}, relative error: {error:.1e}")

panels = {
    "Photograph": photo,
    "One of four patterns (log)": np.log(np.fft.fftshift(y[: photo.size].reshape(SHAPE))),
    f"Recovered, error {error:.0e}": recovered,
}
_, axes = pyplot.subplots(1, 3, figsize=(9, 3.5), layout="constrained")
for ax, (title, picture) in zip(axes, panels.items(), strict=True):
    ax.imshow(picture, cmap="gray")
    ax.set(title=title, xticks=[], yticks=[])
pyplot.show()
