"""Design matrices like the tables of scikit-learn's users, with coefficients planted on them."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import interpolate, linalg, ndimage, special
from skimage import data as pictures
from sklearn import datasets
from sklearn.preprocessing import PolynomialFeatures, minmax_scale, scale

Rng = np.random.Generator


class Family(NamedTuple):
    make: Callable[[Rng], np.ndarray]
    n_nonzero: int


def autoregressive(rng: Rng, m: int, n: int, rho: float, dtype: type = float) -> np.ndarray:
    """Normal rows in which columns j and k have the correlation ``rho ** abs(j - k)``."""
    white = rng.normal(size=(m, n * (2 if dtype is complex else 1))).view(dtype)
    return white @ linalg.cholesky(linalg.toeplitz(rho ** np.arange(n)))


def allele_counts(rng: Rng) -> np.ndarray:
    thresholds = rng.uniform(0, 1.5, 1000)
    return scale(sum(autoregressive(rng, 400, 1000, 0.9) > thresholds for _ in range(2)) * 1.0)


def five_factors(rng: Rng) -> np.ndarray:
    return rng.normal(size=(300, 505)) @ np.r_[rng.normal(size=(5, 500)), np.eye(500)]


def tuning_families(measured: Path | None) -> dict[str, Family]:
    """The families on which the stepwise search was developed. Three need measured tables."""
    cancer, digits = datasets.load_breast_cancer().data, datasets.load_digits().data[:400]
    families = {
        "Gaussian": Family(lambda rng: rng.normal(size=(300, 500)), 10),
        "AR(0.9)": Family(partial(autoregressive, m=300, n=500, rho=0.9), 8),
        "AR(0.99)": Family(partial(autoregressive, m=300, n=500, rho=0.99), 6),
        "Complex AR(0.95)": Family(lambda rng: autoregressive(rng, 300, 500, 0.95, complex), 6),
        "Five factors": Family(five_factors, 8),
        "Allele counts": Family(allele_counts, 6),
        "Student's t, 2.5": Family(lambda rng: rng.standard_t(2.5, (300, 500)), 6),
        "Lognormal": Family(lambda rng: rng.lognormal(size=(300, 500)), 6),
        "Breast cancer": Family(lambda rng: scale(cancer), 4),
        "Breast cancer, raw": Family(lambda rng: cancer, 4),
        "Digits": Family(lambda rng: scale(digits), 5),
    }
    if measured is not None:
        tables = {name: table.astype(float) for name, table in np.load(measured).items()}
        families["Gene expression"] = Family(lambda rng: scale(tables["genes"]), 3)
        families["Infrared spectra"] = Family(lambda rng: scale(tables["spectra"]), 3)
        families["MNIST, raw"] = Family(lambda rng: tables["handwriting"], 6)
    return families


@cache
def picture(name: str) -> np.ndarray:
    return getattr(pictures, name)().astype(float)


def patches(rng: Rng, name: str, side: int) -> np.ndarray:
    windows = np.lib.stride_tricks.sliding_window_view(picture(name), (side, side))
    return windows[tuple(rng.integers(0, windows.shape[:2], (350, 2)).T)].reshape(350, -1)


def absorption(rng: Rng) -> np.ndarray:
    """Mixtures of 25 substances with three Lorentzian lines each, and 2% detector noise."""
    centres, widths = rng.uniform(0, 250, (25, 3, 1)), rng.uniform(2, 8, (25, 3, 1))
    pure = (1 / (1 + ((np.arange(250) - centres) / widths) ** 2)).sum(axis=1)
    return scale(rng.exponential(size=(220, 25)) @ pure + 0.02 * rng.normal(size=(220, 250)))


def periodograms(rng: Rng) -> np.ndarray:
    series = ndimage.uniform_filter1d(rng.normal(size=(250, 64)), 3) * np.hanning(64)
    return np.log(abs(np.fft.rfft(series, 400)) ** 2 + 0.1)


def products(table: np.ndarray, degree: int) -> np.ndarray:
    return PolynomialFeatures(degree, include_bias=False).fit_transform(table)


def splines(rng: Rng) -> np.ndarray:
    """Cubic B-splines of each of five features, as in an additive model."""
    knots = np.arange(-3, 10) / 6
    basis = interpolate.BSpline(knots, np.eye(9), 3)
    return scale(basis(rng.random((400, 5)))[:, :, 1:].reshape(400, -1))


def sigmoid_features(rng: Rng) -> np.ndarray:
    return special.expit(
        rng.normal(size=(300, 4)) @ rng.normal(size=(4, 200)) + rng.normal(size=200)
    )


def planar_array(rng: Rng) -> np.ndarray:
    """Random two-bit beams of a 6 x 6 array, against a grid of directions three times as fine."""
    line = np.exp(2j * np.pi * np.outer(np.arange(6), np.arange(18)) / 18)
    return 1j ** rng.integers(0, 4, (180, 36)) @ np.kron(line, line)


def near_field_array(rng: Rng) -> np.ndarray:
    """Random beams of a line of 40 antennas, against sources at 40 bearings and 4 ranges."""
    sources = np.outer([15, 25, 50, 200], np.exp(1j * np.linspace(0.8, 2.3, 40))).ravel()
    paths = abs(sources - np.linspace(-10, 10, 40)[:, None])
    return np.exp(2j * np.pi * rng.random((200, 40))) @ np.exp(2j * np.pi * paths)


#: Families that played no part in its development.
FURTHER = {
    "Absorption spectra": Family(absorption, 4),
    "Log periodograms": Family(periodograms, 4),
    "Patches of the Moon": Family(lambda rng: scale(patches(rng, "moon", 14)), 4),
    "Patches of text": Family(lambda rng: minmax_scale(patches(rng, "text", 18)), 5),
    "Products of iris features": Family(
        lambda rng: products(scale(datasets.load_iris().data), 4), 4
    ),
    "Products of AR(0.7) features": Family(
        lambda rng: products(autoregressive(rng, 350, 25, 0.7), 2), 6
    ),
    "Additive splines": Family(splines, 5),
    "Sigmoid features": Family(sigmoid_features, 4),
    "Chebyshev polynomials in two variables": Family(
        lambda rng: np.polynomial.chebyshev.chebvander2d(*rng.uniform(-1, 1, (2, 300)), (9, 9)), 4
    ),
    "Lags of a smooth series": Family(
        lambda rng: linalg.hankel(
            *np.split(ndimage.gaussian_filter1d(rng.laplace(size=500), 2), [300])
        ),
        5,
    ),
    "Planar array": Family(planar_array, 4),
    "Near-field array": Family(near_field_array, 3),
}


def planted(family: Family, noise: float, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return X, y and coefficients of 0.5 to 1.5 deviations. Noise is in medians of y.

    A column that has one value in 85% of its rows says too little, and is not used.
    """
    rng = np.random.default_rng(seed)
    X, k = family.make(rng), family.n_nonzero
    varied = np.mean(np.median(X.real, axis=0) != X, axis=0) > 0.15
    support = rng.permutation(np.flatnonzero(varied))[:k]
    coef, phases = np.zeros(X.shape[1], X.dtype), np.exp(2j * np.pi * rng.random(k))
    coef[support] = phases if np.iscomplexobj(X) else np.sign(phases.real)
    coef[support] *= rng.uniform(0.5, 1.5, k) / X.std(axis=0)[support]
    clean = abs(X @ coef) ** 2
    return X, rng.normal(clean, noise * np.median(clean)), coef
