"""A field on four columns, and targets that depend on it in ways other than its square."""

from functools import partial

import numpy as np
import pytest

from hwf_sklearn import HadamardWirtingerFlow, HWFSupportSelector, SpartaSupport
from hwf_sklearn.metrics import relative_error

#: It gives up soon on a square, which few of these targets are.
Selector = partial(HWFSupportSelector, n_restarts=1)
TRUE = [3, 10, 11, 30]
papers = pytest.mark.parametrize(
    "Estimator", [HadamardWirtingerFlow, SpartaSupport, HWFSupportSelector]
)

#: Each gives y from a field of mean square 1, and a standard normal draw for each row.
LINKS = {
    "peak": lambda z, e: np.exp(-(abs(z) ** 2)) + 0.1 * e,
    "negative": lambda z, e: -20 - abs(z) + 0.2 * e,
    "saturating": lambda z, e: np.tanh(abs(z) ** 2) + 0.1 * e,
    "inside": lambda z, e: 1.0 * (abs(z) + 0.1 * e < 0.8),
    "outside": lambda z, e: 1.0 * (abs(z) + 0.1 * e > 0.8),
    "line": lambda z, e: z.real + 0.3 * e,
}


def table(m=300, n=40, seed=0, dtype=float):
    """Return X, a field on its columns ``TRUE``, and noise."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(m, n * (2 if np.dtype(dtype).kind == "c" else 1))).view(dtype)
    field = X[:, TRUE] @ [1, -0.8, 0.7, 1.2]
    return X, field / np.mean(abs(field) ** 2) ** 0.5, rng.normal(size=m)


def peak(**options):
    X, field, noise = table(**options)
    return X, LINKS["peak"](field, noise), field


def field_error(found, true):
    """The distance of two centred fields, whatever their scale and phase."""
    found, true = found - found.mean(), true - true.mean()
    return relative_error(true / np.linalg.norm(true), found / np.linalg.norm(found))


def columns(model):
    return model.get_support(indices=True).tolist()
