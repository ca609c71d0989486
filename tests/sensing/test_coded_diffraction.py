import pickle

import numpy as np
import pytest
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline

import hwf_sklearn as hwf
from hwf_sklearn.metrics import relative_error
from hwf_sklearn.sensing import CodedDiffraction

from ..helpers import assert_exact, fit_quietly, problem, refining, signals


def random_masks(*shape):
    return np.random.default_rng(0).choice([1, -1, 1j, -1j], shape)


@pytest.mark.parametrize("shape", [(3, 12), (2, 4, 5), (2, 2, 3, 3)])
@pytest.mark.parametrize("rows", [slice(None), slice(3, 20, 2), [5, 1, 1, -1], 4])
def test_products_match_the_matrix(shape, rows):
    n = np.prod(shape[1:])
    masks = problem(shape[0], n, 1, dtype=complex)[0].reshape(shape)
    blocks = [
        [np.fft.fftn(mask * e.reshape(mask.shape)).ravel() for e in np.eye(n)] for mask in masks
    ]
    A = np.atleast_2d(np.hstack(blocks).T[rows])
    operator = pickle.loads(pickle.dumps(CodedDiffraction(masks)[rows]))
    x, z = (signals(1, length, length, dtype=complex)[0] for length in A.shape[::-1])
    np.testing.assert_allclose(operator @ x, A @ x, atol=1e-12)
    assert np.vdot(z, operator.matvec(x)) == pytest.approx(np.vdot(operator.rmatvec(z), x))
    np.testing.assert_allclose(operator.column_norms(), np.linalg.norm(A, axis=0))
    np.testing.assert_allclose(operator[::-1, ...] @ x, A[::-1] @ x, atol=1e-12)


@pytest.mark.parametrize("masks", [np.ones(4), np.ones((0, 4)), [[np.nan]], [["a"]]])
def test_bad_masks(masks):
    with pytest.raises(ValueError, match="masks"):
        CodedDiffraction(masks)


def test_columns_cannot_be_indexed():
    with pytest.raises(IndexError, match="rows only"):
        CodedDiffraction(np.ones((2, 4)))[:, 1]


@refining
@pytest.mark.parametrize("n_masks, side, k", [(4, 96, 250), (3, 24, 10), (4, 16, 4)])
def test_image_recovery(Estimator, n_masks, side, k):
    X = CodedDiffraction(random_masks(n_masks, side, side))
    coef = signals(1, side**2, k, dtype=complex)[0]
    assert_exact(Estimator().fit(X, abs(X @ coef) ** 2), coef)


def test_cross_validation_of_a_pipeline():
    X, coef = CodedDiffraction(random_masks(4, 12, 12)), signals(1, 144, dtype=complex)[0]
    model = make_pipeline(hwf.HWFSupportSelector(), hwf.AnchoredAMP())
    folds = KFold(3, shuffle=True, random_state=0)
    assert cross_val_score(model, X, abs(X @ coef) ** 2, cv=folds).min() > 0.999


def test_a_shifted_copy_is_not_called_a_recovery():
    X, coef = CodedDiffraction(random_masks(2, 24, 24)), signals(8, 576, 10, dtype=complex)
    models = [fit_quietly(hwf.AnchoredAMP(n_restarts=1), X, abs(X @ x) ** 2) for x in coef]
    wrong = [
        model for x, model in zip(coef, models, strict=True) if relative_error(x, model.coef_) > 1
    ]
    assert any(model.residual_ < 0.3 for model in wrong)
    assert not any(model.converged_ for model in wrong)
