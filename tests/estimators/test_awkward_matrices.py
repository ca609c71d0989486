"""On small awkward matrices, every call gives a result, or a ValueError that names its cause."""

import traceback
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from scipy import fft, linalg, sparse
from sklearn.exceptions import ConvergenceWarning

import hwf_sklearn as hwf
from hwf_sklearn.inspection import bootstrap, credible_sets
from hwf_sklearn.metrics import relative_error

from ..helpers import BASELINES, REFINING, fit_quietly, quick

PACKAGE = Path(hwf.__file__).parent
MATRICES = {
    "gaussian": lambda rng, m, n: rng.normal(size=(m, n)),
    "fourier": lambda rng, m, n: fft.fft(np.eye(max(m, n)))[:m, :n],
    "cosines": lambda rng, m, n: fft.dct(np.eye(max(m, n)))[:m, :n],
    "hadamard": lambda rng, m, n: linalg.hadamard(128)[:m, :n],
    "toeplitz": lambda rng, m, n: linalg.toeplitz(rng.normal(size=m), rng.normal(size=n)),
    "powers": lambda rng, m, n: np.vander(rng.uniform(0, 2, m), n),
    "identity": lambda rng, m, n: np.eye(m, n),
    "low rank": lambda rng, m, n: rng.normal(size=(m, 2)) @ rng.normal(size=(2, n)),
    "nearly equal": lambda rng, m, n: rng.normal(size=(m, 1)) + 1e-4 * rng.normal(size=(m, n)),
    "repeated": lambda rng, m, n: rng.normal(size=(m, n))[:, rng.integers(n, size=n)],
    "uncentred": lambda rng, m, n: rng.normal(size=(m, n)) + 10 ** rng.uniform(1, 5),
    "units": lambda rng, m, n: rng.normal(size=(m, n)) * 10 ** rng.uniform(-6, 6, n),
    "one-hot": lambda rng, m, n: np.eye(n)[rng.integers(n, size=m)],
    "counts": lambda rng, m, n: rng.poisson(0.3, (m, n)),
    "heavy tails": lambda rng, m, n: rng.standard_cauchy((m, n)),
}
TARGETS = {
    "exact": lambda rng, y: y,
    "noisy": lambda rng, y: y + 0.05 * y.mean() * rng.normal(size=y.shape),
    "counts": lambda rng, y: rng.poisson(2 * y / (y.mean() or 1)),
    "unrelated": lambda rng, y: rng.exponential(size=y.shape),
    "two levels": lambda rng, y: 1.0 * (y > np.median(y)),
    "constant": lambda rng, y: np.ones(y.shape),
}


def pick(rng, options):
    return options[rng.integers(len(options))]


def awkward_problem(rng):
    m, n = pick(rng, [2, 5, 12, 32, 60, 120]), pick(rng, [1, 2, 4, 8, 20])
    make = MATRICES[pick(rng, list(MATRICES))]
    X = make(rng, m, n) + 0.0
    if rng.random() < 0.3:
        X = X + 1j * pick(rng, [0, 1]) * make(rng, m, n)
    if rng.random() < 0.3:
        X = X.astype(np.complex64 if np.iscomplexobj(X) else np.float32)
    coef = rng.normal(size=(n, pick(rng, [1, 1, 1, 2])))
    if np.iscomplexobj(X):
        coef = coef + 1j * rng.normal(size=coef.shape)
    coef[rng.permutation(n)[pick(rng, [1, 3, n]) :]] = 0
    y = abs(X @ coef + pick(rng, [0, 0, 1])) ** 2
    y = TARGETS[pick(rng, ["exact", "exact", "noisy", *TARGETS])](rng, y)
    return (sparse.csr_array(X) if rng.random() < 0.1 else X), y


def awkward_options(rng, Estimator, n):
    options = {
        "n_nonzero_coefs": int(rng.integers(1, n + 1)),
        "fit_intercept": True,
        "fit_offset": pick(rng, [True, False]),
        "real": True,
        "positive": True,
        "measurement": "amplitude",
        "groups": rng.integers(n // 2 + 1, size=n),
        "always_select": [int(rng.integers(n))],
        "shared_support": True,
    }
    known = Estimator().get_params()
    return {name: value for name, value in options.items() if rng.random() < 0.15 and name in known}


@contextmanager
def refusals_allowed():
    """Allow only a ``ValueError`` that this package has worded, and no warning from arithmetic."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        try:
            yield
        except ValueError as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            if not (
                Path(place.filename).is_relative_to(PACKAGE) and place.line.startswith("raise")
            ):
                raise


def exercise(Estimator, seed):
    """Fit and inspect one draw. Return whether the fit was taken."""
    rng = np.random.default_rng([seed, *Estimator.__name__.encode()])
    X, y = awkward_problem(rng)
    options = awkward_options(rng, Estimator, X.shape[1])
    model = quick(Estimator, random_state=0, **options)
    weights = {}
    if Estimator in REFINING and rng.random() < 0.2:
        weights = {"sample_weight": rng.random(len(y)) ** pick(rng, [1, 20])}
    with refusals_allowed():
        model.fit(X, y, **weights)
    if not hasattr(model, "coef_"):
        return False
    assert np.isfinite(model.coef_).all() and np.all(np.isinf(model.error_) | (model.error_ <= 2))
    assert np.isfinite(model.predict(X)).all()
    if Estimator in REFINING:
        with refusals_allowed():
            inclusion = credible_sets(model, X, y, **weights).inclusion_probability
            assert ((inclusion >= 0) & (inclusion <= 1 + 1e-9)).all()
        with refusals_allowed():
            bars = bootstrap(model, X, y, n_resamples=2, random_state=0, **weights)
            assert np.isfinite(bars.std).all()
    if Estimator is hwf.HWFSupportSelector:
        shared = {name: options[name] for name in options.keys() & {"real", "positive"}}
        with refusals_allowed():
            path = hwf.sparsity_path(X, y, n_restarts=2, **shared, **weights)
            assert np.isfinite(path.coefs).all() and not np.isnan(path.criteria).any()
    return True


@pytest.mark.parametrize("Estimator", REFINING + BASELINES)
def test_a_result_or_a_named_cause(Estimator):
    fitted = [exercise(Estimator, seed) for seed in range(6)]
    refuses_complex = Estimator is hwf.baselines.SparsePhaseMax
    assert np.mean(fitted) > (0.3 if refuses_complex else 0.8)


@pytest.mark.parametrize(
    "Estimator, seed",
    [
        *((hwf.HWFSupportSelector, seed) for seed in (37, 136, 143)),
        *((hwf.HadamardWirtingerFlow, seed) for seed in (70, 288)),
    ],
)
def test_draws_with_an_indefinite_gram_matrix_or_an_unscored_fit(Estimator, seed):
    assert exercise(Estimator, seed)


def dense_complex(rng, n):
    return rng.normal(size=n) + 1j * rng.normal(size=n)


@pytest.mark.parametrize("Estimator", [hwf.PhaseRetrieval, hwf.HadamardWirtingerFlow])
def test_a_stored_dft_fits_a_dense_signal_and_calls_it_ambiguous(Estimator):
    X = fft.fft(np.eye(32))[:, :8]
    y = abs(X @ dense_complex(np.random.default_rng(0), 8)) ** 2
    with pytest.warns(ConvergenceWarning, match="along one axis"):
        assert Estimator(random_state=0).fit(X, y).residual_ < 1e-9


@pytest.mark.parametrize("Estimator", REFINING)
@pytest.mark.parametrize("common", ["mean", "column"])
def test_complex_columns_that_are_nearly_equal_get_a_true_verdict(Estimator, common):
    rng = np.random.default_rng(0)
    X = dense_complex(rng, (64, 6)) + 20 * (1 if common == "mean" else dense_complex(rng, (64, 1)))
    coef = dense_complex(rng, 6)
    model = fit_quietly(Estimator(random_state=0), X, abs(X @ coef) ** 2)
    assert model.converged_ and relative_error(coef, model.coef_) < 1e-6


@pytest.mark.parametrize("fit_link", ["auto", True])
@pytest.mark.parametrize("seed", [1, 2, 3, 4, 6, 11])
def test_a_link_of_an_awkward_field_stays_within_the_range_of_y(seed, fit_link):
    rng = np.random.default_rng(seed)
    X, y = awkward_problem(rng)
    y = pick(rng, [np.negative, np.tanh, np.log1p])(abs(y))
    model = quick(hwf.HWFSupportSelector, fit_link=fit_link)
    with refusals_allowed():
        model.fit(X, y)
    assert np.isfinite(predicted := model.predict(X)).all()
    if fit_link is True and y.any(axis=0).all():
        assert y.min() - 1e-9 <= predicted.min() and predicted.max() <= y.max() + 1e-9
