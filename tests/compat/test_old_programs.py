"""What the docs of the releases promise, beyond the signatures."""

import pickle

import numpy as np
import pylops
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn import config_context
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import hwf_sklearn as hwf
from hwf_sklearn.metrics import relative_error
from hwf_sklearn.sensing import CodedDiffraction, Fourier

from ..helpers import (
    REFINING,
    assert_exact,
    camera,
    every,
    fields,
    fit_quietly,
    problem,
    signals,
    sized,
)


def test_a_sparse_real_picture_behind_two_masks():
    """Wrong anchors lead to shifted copies, on which the eigenvector's restarts agree."""
    wins = 0
    for seed, coef in enumerate(signals(6, 1024, 20)):
        X = CodedDiffraction(np.random.default_rng(seed).choice([1, -1, 1j, -1j], (2, 32, 32)))
        model = fit_quietly(hwf.AnchoredAMP(), X, abs(X @ coef) ** 2)
        wins += relative_error(coef, model.coef_) < 1e-9
    assert wins == 6


def for_real_signals():
    transform = pylops.signalprocessing.FFT2D((8, 8), dtype=float)
    masks = np.random.default_rng(0).normal(size=(8, 8, 8))
    return pylops.VStack([transform @ pylops.Diagonal(mask) for mask in masks])


@every
def test_an_operator_for_real_signals_gives_a_real_signal(Estimator):
    X, coef = for_real_signals(), signals(1, 64, 3)[0]
    model = Estimator(random_state=0, **sized(Estimator, 3))
    if "n_nonzero_coefs" in model.get_params():
        model.set_params(n_nonzero_coefs=3)
    if Estimator is hwf.baselines.SparsePhaseMax:
        with pytest.raises(ValueError, match="real"):
            model.fit(X, abs(X @ coef) ** 2)
        return
    fit_quietly(model, X, abs(X @ coef) ** 2)
    assert not model.coef_.imag.any()
    if "baselines" not in Estimator.__module__:  # They often fail behind masks.
        assert relative_error(coef, model.coef_) < 0.01


def test_an_operator_for_real_signals_need_not_say_so():
    inner, coef = for_real_signals(), signals(1, 64, 3)[0]
    X = LinearOperator(inner.shape, inner.matvec, inner.rmatvec, dtype=complex)
    assert_exact(hwf.AnchoredAMP().fit(X, abs(X @ coef) ** 2), coef)


@fields
@pytest.mark.parametrize("inaccuracy", [0.1, 0.5])
def test_a_rough_adjoint_is_used_with_a_warning(dtype, inaccuracy):
    X, y, coef = problem(300, dtype=dtype)
    adjoint = (X + inaccuracy * problem(300, seed=1, dtype=dtype)[0]).conj().T
    with pytest.warns(UserWarning, match=r"fail the dot test by \d+%"):
        model = hwf.AnchoredAMP().fit(LinearOperator(X.shape, X.dot, adjoint.dot, dtype=dtype), y)
    assert_exact(model, coef)


def test_products_of_operators_chain():
    X, _, coef = camera()
    first, second = pylops.Diagonal(np.arange(256.0)), pylops.Roll(256, shift=3)
    for chain in (X @ first @ second, (X @ first) * second, X @ (first @ second)):
        np.testing.assert_allclose(chain @ coef, X @ (np.arange(256) * np.roll(coef, 3)))
        assert chain.dimsd == X.dimsd


@pytest.mark.parametrize("hold", [np.asarray, sparse.csr_array])
def test_saved_operators_hold_nothing_of_scipys_operators(hold):
    X, y, coef = camera()
    basis = aslinearoperator(hold(np.eye(256)))
    kept = hwf.AnchoredAMP().fit(X, y).transform(X @ basis)
    for operator in (X, Fourier(256), X @ basis, kept):
        saved, signal = pickle.dumps(operator), coef[: operator.shape[1]]
        assert b"_xp" not in saved and b"_interface" not in saved
        np.testing.assert_array_equal(pickle.loads(saved) @ signal, operator @ signal)


def global_state():
    return pickle.dumps(np.random.get_state())  # noqa: NPY002


@every
def test_only_a_random_start_draws_from_the_global_generator(Estimator):
    X, y, _ = problem(100, 20, 3)
    before = global_state()
    fit_quietly(Estimator(**sized(Estimator, 3)), X, y)
    random = Estimator in (hwf.PRGAMP, hwf.baselines.GESPAR, hwf.baselines.CPRIME)
    assert Estimator is hwf.PhaseRetrieval or (global_state() != before) == random


def test_an_easy_fit_of_phase_retrieval_draws_nothing():
    before = global_state()
    assert hwf.PhaseRetrieval().fit(*problem()[:2]).converged_ and global_state() == before


class Named(Fourier):
    """Adds nothing to the products."""

    label = "a diffractometer"


class Doubled(CodedDiffraction):
    def _matvec(self, x):
        return 2 * super()._matvec(x)

    def _rmatvec(self, x):
        return 2 * super()._rmatvec(x)


def test_a_subclass_of_an_operator_keeps_the_fast_paths_and_symmetries():
    coef = signals(1, 64, 5)[0]
    y = abs(Fourier((8, 8), (16, 16)) @ coef) ** 2
    child, parent = (
        hwf.PhaseRetrieval(real=True, random_state=0).fit(kind((8, 8), (16, 16)), y)
        for kind in (Named, Fourier)
    )
    np.testing.assert_array_equal(child.coef_, parent.coef_)
    with pytest.warns(Warning, match="centre of this one"):
        child.fit(Named((8, 8), (16, 16)), np.roll(y.reshape(16, 16), 2, axis=0))


def test_a_subclass_with_products_of_its_own_is_fitted_through_them():
    X, y, coef = camera()
    assert_exact(hwf.AnchoredAMP().fit(Doubled(X.masks), 4 * y), coef)
    X.matvec, X.rmatvec = Doubled(X.masks).matvec, Doubled(X.masks).rmatvec
    assert_exact(hwf.AnchoredAMP().fit(X, 4 * y), coef)


@pytest.mark.parametrize("Estimator", REFINING)
def test_routed_weights_may_be_meant_for_another_step(Estimator):
    X, y, _ = problem()
    weights = np.linspace(1, 2, len(y))
    with config_context(enable_metadata_routing=True):
        ridge = Ridge().set_fit_request(sample_weight=True)
        with pytest.raises(UnsetMetadataPassedError, match="set_fit_request"):
            make_pipeline(Estimator(), ridge).fit(X, y, sample_weight=weights)
        pipeline = make_pipeline(Estimator().set_fit_request(sample_weight=False), ridge)
        pipeline.fit(X, y, sample_weight=weights)
    expected = Ridge().fit(pipeline[0].transform(X), y, sample_weight=weights)
    np.testing.assert_allclose(pipeline[1].coef_, expected.coef_)
