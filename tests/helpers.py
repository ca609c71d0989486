"""Problems and assertions that many tests share."""

import warnings
from contextlib import contextmanager

import numpy as np
import pytest
from scipy.linalg import cholesky, toeplitz
from sklearn.exceptions import ConvergenceWarning

import hwf_sklearn as hwf
from hwf_sklearn.datasets import make_sparse_phase_retrieval
from hwf_sklearn.metrics import relative_error
from hwf_sklearn.sensing import CodedDiffraction

SPARSE = [hwf.HadamardWirtingerFlow, hwf.SpartaSupport, hwf.HWFSupportSelector, hwf.AnchoredAMP]
REFINING = [*SPARSE, hwf.PhaseRetrieval]
BASELINES = [getattr(hwf.baselines, name) for name in hwf.baselines.__all__]
SIZED = (hwf.baselines.GESPAR, hwf.baselines.SparsePhaseMax)

refining = pytest.mark.parametrize("Estimator", REFINING)
every = pytest.mark.parametrize("Estimator", REFINING + BASELINES)
fields = pytest.mark.parametrize("dtype", [np.float64, np.complex128])


def problem(m=160, n=200, k=5, seed=0, **options):
    return make_sparse_phase_retrieval(m, n, k, random_state=seed, **options)


def signals(count, n=200, k=5, **options):
    """One sparse signal a row."""
    return np.array([problem(1, n, k, seed, **options)[2] for seed in range(count)])


def camera(n_masks=4, k=10, seed=0):
    """A complex 16 x 16 signal behind random masks."""
    X = CodedDiffraction(np.random.default_rng(seed).choice([1, -1, 1j, -1j], (n_masks, 16, 16)))
    coef = problem(1, 256, k, seed, dtype=complex)[2]
    return X, abs(X @ coef) ** 2, coef


def quick(Estimator, steps=10, restarts=2, **options):
    """An estimator that gives up soon."""
    limits = {"max_iter": steps, "n_restarts": restarts}
    known = Estimator().get_params()
    return Estimator(**{name: limits[name] for name in limits if name in known}, **options)


def sized(Estimator, k=5):
    """Options that spare a published method its search over sizes."""
    return {"n_nonzero_coefs": k} if issubclass(Estimator, SIZED) else {}


def correlated(m=200, n=120, rho=0.95, seed=0, dtype=float):
    """Columns of which each is correlated with the next by rho."""
    return problem(m, n, 1, seed, dtype=dtype)[0] @ cholesky(toeplitz(rho ** np.arange(n)))


def planted(X, k=4, seed=0):
    """Coefficients of about one deviation of their columns."""
    rng, coef = np.random.default_rng(seed), np.zeros(X.shape[1], X.dtype)
    support = rng.choice(np.flatnonzero(X.std(axis=0)), k, replace=False)
    signs = np.exp(2j * np.pi * rng.random(k)) if np.iscomplexobj(X) else rng.choice([-1, 1], k)
    coef[support] = signs * rng.uniform(0.5, 1.5, k) / X.std(axis=0)[support]
    return coef


def with_noise(y, level=0.05, seed=0):
    return y + level * y.std() * np.random.default_rng(seed).normal(size=y.shape)


def shuffled(y):
    return np.random.default_rng(0).permutation(y)


def assert_exact(model, coef, tol=1e-9):
    assert np.all(model.converged_)
    assert np.max(relative_error(coef, model.coef_)) < tol
    np.testing.assert_array_equal(model.support_, coef != 0)
    np.testing.assert_array_equal(model.coef_ != 0, coef != 0)


@contextmanager
def failures_allowed():
    """Ignore the warning of a failed fit."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        yield


def fit_quietly(model, X, y, **options):
    with failures_allowed():
        return model.fit(X, y, **options)


def calls_of(monkeypatch, owner, name):
    """Return a list that grows with each call of a function or a method, which still runs."""
    calls, original = [], getattr(owner, name)

    def counting(*arguments, **options):
        calls.append(arguments)
        return original(*arguments, **options)

    monkeypatch.setattr(owner, name, counting)
    return calls
