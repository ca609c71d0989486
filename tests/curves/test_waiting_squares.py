"""A y that is unlike a square skips most of that search, and no planted square is lost by it."""

import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer

from hwf_sklearn import HWFSupportSelector
from hwf_sklearn._squares.methods.stepwise import StepwiseMethod
from hwf_sklearn.metrics import relative_error

from ..helpers import fit_quietly
from .targets import TRUE, columns, table

X, FIELD, NOISE = table()


@pytest.mark.parametrize(
    "y",
    [FIELD + NOISE > 0, np.tanh(FIELD) + 0.2 * NOISE, 5 + np.tanh(2 * FIELD) + 0.4 * NOISE],
    ids=["label", "centred", "positive"],
)
def test_a_y_that_is_plainly_no_square_gets_no_stepwise_restart(y, monkeypatch):
    monkeypatch.delattr(StepwiseMethod, "_select")
    assert columns(HWFSupportSelector().fit(X, y)) == TRUE


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("kind", ["offset", "two levels", "masks", "heavy tails"])
def test_a_square_that_looks_like_none_is_still_found(kind, noise):
    rng = np.random.default_rng(1)
    design, coef = X.copy(), np.r_[2, 0.5, 0.4, np.zeros(37)]
    if kind == "two levels":
        design[:, 0] = np.sign(design[:, 0])
    elif kind == "masks":
        design, coef = 1.0 * (X > 0), np.r_[rng.uniform(1, 2, 20), np.zeros(20)]
    elif kind == "heavy tails":
        design = X**3
    y = (design @ coef + 8 * (kind == "offset")) ** 2
    y += noise * min(np.median(y), y.std()) * NOISE
    model, square = (HWFSupportSelector(fit_link=link).fit(design, y) for link in ("auto", False))
    assert model.link_ is None and columns(model) == np.flatnonzero(coef).tolist()
    np.testing.assert_allclose(model.coef_, square.coef_, atol=1e-6)


def test_a_noisy_square_of_uncentred_columns_keeps_its_scale():
    design = load_breast_cancer().data
    errors = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        coef = np.zeros(30)
        coef[rng.choice(30, 4, replace=False)] = rng.uniform(0.5, 1.5, 4)
        clean = (design / design.std(axis=0) @ coef) ** 2
        y = rng.normal(clean, 0.1 * np.median(clean))
        model = fit_quietly(HWFSupportSelector(), design, y)
        errors.append(relative_error(coef, model.coef_ * design.std(axis=0)))
    assert max(errors) < 0.2


def test_the_square_of_a_compressible_signal_is_kept_with_its_tail():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(200, 100, 2)) @ [1, 1j]
    coef = np.exp(2j * np.pi * rng.random((4, 100))) / np.arange(1, 101)
    y = abs(design @ coef.T) ** 2
    model, square = (
        fit_quietly(HWFSupportSelector(fit_link=link), design, y) for link in ("auto", False)
    )
    assert model.link_ == [None] * 4 and relative_error(coef, model.coef_).max() < 0.2
    np.testing.assert_allclose(model.coef_, square.coef_, atol=1e-6)
