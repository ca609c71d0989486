import numpy as np
import pytest

from .helpers import fields, problem


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
def test_model_and_normalisation(dtype):
    X, y, coef = problem(dtype=dtype)
    assert X.dtype == coef.dtype == dtype and y.dtype == X.real.dtype
    assert np.count_nonzero(coef) == 5 and np.linalg.norm(coef) == pytest.approx(1)
    assert np.mean(abs(X) ** 2) == pytest.approx(1, abs=0.03)
    np.testing.assert_allclose(y, abs(X @ coef) ** 2, rtol=1e-5)


@fields
def test_signal_families(dtype):
    flat = problem(k=16, signal="flat", dtype=dtype)[2]
    np.testing.assert_allclose(abs(flat[flat != 0]), 0.25)
    peaked = problem(k=40, max_coef=0.7, dtype=dtype)[2]
    assert abs(peaked).max() == pytest.approx(0.7) and np.linalg.norm(peaked) == pytest.approx(1)


def test_noise_is_relative_and_leaves_the_problem_alone():
    (X, clean, _), (same, noisy, _) = (problem(4000, 10, noise=noise) for noise in (0, 0.2))
    np.testing.assert_array_equal(X, same)
    assert np.std(noisy - clean) == pytest.approx(0.2 * clean.mean(), rel=0.05)


@pytest.mark.parametrize(
    "options, name",
    [
        ({"k": 201}, "n_nonzero_coefs"),
        ({"m": 0}, "n_samples"),
        ({"signal": "spiky"}, "signal"),
        ({"max_coef": 1.5}, "max_coef"),
        ({"max_coef": 1}, "max_coef"),
        ({"noise": np.nan}, "noise"),
        ({"dtype": int}, "dtype"),
    ],
)
def test_bad_arguments(options, name):
    with pytest.raises(ValueError, match=name):
        problem(**options)


def test_an_oversized_matrix_is_refused():
    with pytest.raises(MemoryError, match="limit"):
        problem(10**8, 10**8)
