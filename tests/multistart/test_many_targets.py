"""Many noisy targets behind one X: what they share, and what each must still earn."""

import tracemalloc

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

import hwf_sklearn as hwf
from hwf_sklearn._data.design.conditioning import normalise
from hwf_sklearn._data.design.setup import Setup
from hwf_sklearn._data.design.stored import DenseMatrix
from hwf_sklearn._squares.refine import newton
from hwf_sklearn._squares.results.reporting import full_results
from hwf_sklearn.metrics import relative_error
from hwf_sklearn.sensing import CodedDiffraction

from ..helpers import calls_of, fit_quietly, problem, shuffled, signals


def normal(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def counts(X, coef, photons=200):
    y = abs(X @ coef.T) ** 2
    size = y.mean() / photons
    return np.random.default_rng(0).poisson(y / size) * size


def calibration(count=60, n=48, ratio=5):
    X, coef = np.exp(1j * np.angle(normal(0, ratio * n, n))), normal(1, count, n)
    return X, counts(X, coef), coef


@pytest.fixture
def diagnosed(monkeypatch):
    """The inexact targets that are diagnosed on their own."""
    targets = []

    def noting(shared, block):
        results = full_results(shared, block)
        targets.extend(index for index, result in results.items() if result.residual > 1e-9)
        return results

    monkeypatch.setattr("hwf_sklearn._squares.call.full_results", noting)
    return targets


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_a_small_sample_stands_for_all_and_forms_few_matrices(
    fit_intercept, diagnosed, monkeypatch
):
    inversions = calls_of(monkeypatch, newton, "invert")
    X, y, coef = calibration()
    y += fit_intercept * 0.2 * y.mean()
    model = hwf.PhaseRetrieval(fit_intercept=fit_intercept, random_state=0).fit(X, y)
    errors = relative_error(coef, model.coef_)
    assert len(diagnosed) <= 8 and errors.max() < 0.08 and set(model.prior_) == {"dense"}
    assert (abs(np.log(model.error_ / errors)) < np.log(1.7)).all()
    assert len(inversions) < 20  # A sparse refit of a sampled target takes a few.


def test_a_batch_is_as_accurate_as_its_targets_alone():
    X, y, coef = calibration(20)
    together = hwf.PhaseRetrieval(random_state=0).fit(X, y).coef_
    alone = np.array([hwf.PhaseRetrieval(random_state=0).fit(X, target).coef_ for target in y.T])
    assert (relative_error(alone, together) < 0.2 * relative_error(coef, alone)).all()


@pytest.mark.parametrize("real", [False, True])
def test_targets_without_noise_are_exact(real, diagnosed):
    X, coef = calibration()[0], normal(1, 20, 48)
    X, coef = (X.real, coef.real) if real else (X, coef)
    model = hwf.PhaseRetrieval(random_state=0).fit(X, abs(X @ coef.T) ** 2)
    assert relative_error(coef, model.coef_).max() < 1e-9 and not diagnosed


def test_a_target_that_is_unlike_the_sample_is_diagnosed_in_full(diagnosed):
    X, _, coef = calibration()
    coef[7, 5:] = 0
    coef[7] *= 3
    y = counts(X, coef)
    y[:, 3], y[:, 20] = shuffled(y[:, 3]), 0
    y[:, 11] += 0.05 * abs(X @ coef[12]) ** 2
    with pytest.warns(ConvergenceWarning, match="1 of 60 targets, of which the first is target 3"):
        model = hwf.PhaseRetrieval(random_state=0).fit(X, y)
    assert {3, 7, 11} <= set(diagnosed) and len(diagnosed) < 12
    assert (
        model.prior_[7] == "sparse" and model.support_[7].sum() == 5 and not model.coef_[20].any()
    )


@pytest.mark.parametrize("detector", [False, True])
def test_bright_and_dim_pixels_share_their_sample(detector, diagnosed):
    X, _, coef = calibration()
    coef *= np.geomspace(0.4, 3, 60)[:, None]
    y = counts(X, coef, 2000)
    if detector:
        y = abs(X @ coef.T) ** 2 + 0.003 * y.mean() * normal(2, *y.shape).real
    model = hwf.PhaseRetrieval(random_state=0).fit(X, y)
    assert len(diagnosed) < 15
    assert (abs(np.log(model.error_ / relative_error(coef, model.coef_))) < np.log(2.5)).all()


def test_mirror_patterns_are_solved_up_to_the_conjugate():
    X, coef = (normal(0, 384, 48).real > 0).astype(complex), normal(1, 60, 48)
    model = fit_quietly(hwf.PhaseRetrieval(random_state=0), X, counts(X, coef))
    errors = np.minimum(*(relative_error(true, model.coef_) for true in (coef, coef.conj())))
    assert (errors[model.converged_] < 0.25).all() and model.converged_.mean() > 0.95


def test_a_wrong_imaginary_part_behind_mirror_patterns_is_put_right():
    X, coef = (normal(0, 384, 48).real > 0).astype(complex), normal(3, 48) + 0.5
    wrong = coef.real + 1j * abs(coef.imag)
    model = fit_quietly(hwf.PhaseRetrieval(random_state=0), X, counts(X, coef), coef_init=wrong)
    error = min(relative_error(true, model.coef_) for true in (coef, coef.conj()))
    assert error < 0.25 and model.converged_


def test_an_x_that_is_ambiguous_has_all_targets_diagnosed(diagnosed):
    """Two halves of the signal never meet, so the phase between them is free."""
    X, coef = np.kron(np.eye(2), normal(0, 60, 8)), normal(1, 20, 16)
    model = fit_quietly(hwf.PhaseRetrieval("dense", random_state=0), X, counts(X, coef))
    assert sorted(diagnosed) == list(range(20)) and not model.converged_.any()


def test_sparse_estimates_are_sampled_only_behind_a_random_x(diagnosed):
    X, coef = problem()[0], signals(30)
    assert hwf.AnchoredAMP().fit(X, counts(X, coef)).converged_.all() and len(diagnosed) < 10
    diagnosed.clear()
    X = np.cumsum(X, axis=1) / np.arange(1, 201) ** 0.5 + X
    fit_quietly(hwf.AnchoredAMP(n_restarts=4), X, counts(X, coef))
    assert len(diagnosed) == 30


def test_workers_change_nothing():
    X, y, _ = calibration()
    serial, parallel = (hwf.PhaseRetrieval(n_jobs=n, random_state=0).fit(X, y) for n in (1, 2))
    np.testing.assert_array_equal(serial.coef_, parallel.coef_)
    np.testing.assert_array_equal(serial.error_, parallel.error_)


def test_spare_cores_change_nothing(monkeypatch):
    monkeypatch.setattr("hwf_sklearn._squares.call.LONG_VECTOR", 0)
    monkeypatch.setattr("hwf_sklearn._squares.plans.base._CHECK_ENTRIES", 1)
    X = CodedDiffraction(np.exp(1j * np.angle(normal(0, 4, 16, 16))))
    y = counts(X, np.outer(np.arange(16) > 5, np.arange(16) > 8).ravel() + 0.5)
    serial, parallel = (hwf.PhaseRetrieval(n_jobs=n, random_state=0).fit(X, y) for n in (1, 2))
    np.testing.assert_array_equal(serial.coef_, parallel.coef_)
    assert serial.error_ == parallel.error_ and serial.prior_ == "smooth"


def test_a_mapped_y_is_read_a_block_at_a_time(tmp_path):
    X, y, _ = calibration(4000, n=33, ratio=60)
    np.save(tmp_path / "y.npy", (y * 200 / y.mean()).round().astype(np.uint16))
    mapped = np.load(tmp_path / "y.npy", mmap_mode="r")
    tracemalloc.start()
    try:
        model = hwf.PhaseRetrieval(random_state=0).fit(X, mapped)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert model.converged_.all() and peak < 0.7 * y.nbytes


@pytest.mark.parametrize("seed", range(30))
def test_real_patterns_in_a_complex_array_pass_for_random_but_are_checked(seed):
    X = normal(seed, 400, 200).real
    setup = Setup(normalise(DenseMatrix((X > 0 if seed % 2 else X).astype(complex))), (200,))
    assert setup.is_random_like and not setup.is_stable


def test_real_starts_that_agree_do_not_end_the_search_for_a_complex_signal():
    X, coef = (normal(0, 1024, 128).real > 0).astype(complex), normal(1, 24, 128)
    X[:, 1:] += 0.7 * X[:, :-1]
    model = fit_quietly(hwf.PhaseRetrieval("dense", random_state=0), X, counts(X, coef, 2000))
    errors = np.minimum(*(relative_error(true, model.coef_) for true in (coef, coef.conj())))
    assert errors.max() < 0.25


def test_a_real_signal_behind_real_patterns_in_a_complex_array_stays_real():
    X, coef = normal(0, 320, 40).real.astype(complex), normal(1, 12, 40).real
    y = abs(X @ coef.T) ** 2
    model = hwf.PhaseRetrieval(random_state=0).fit(X, y + 0.02 * y.mean() * normal(2, 320, 12).real)
    assert np.median(relative_error(coef, model.coef_)) < 0.01


def test_behind_a_structured_x_no_sample_stands_for_a_dense_target(diagnosed):
    """Neighbouring entries meet in the rows, so a dark one frees the phase of all beyond it."""
    pairs = np.kron(np.ones((2, 1)), np.c_[np.ones(6), normal(0, 6)])
    X = np.vstack([np.pad(pairs, [(0, 0), (start, 4 - start)]) for start in range(5)])
    coef = np.exp(1j * np.angle(normal(1, 20, 6)))
    coef[7, 2] = 0
    model = fit_quietly(hwf.PhaseRetrieval("dense", random_state=0), X, counts(X, coef, 10**4))
    assert sorted(diagnosed) == list(range(20))
    assert not model.converged_[7] and model.converged_.sum() >= 15
