"""The linear short cut gives the result of the general refinement, or none."""

import numpy as np
import pytest

from hwf_sklearn._data.design.conditioning import normalise
from hwf_sklearn._data.design.rounding import rounding_level
from hwf_sklearn._data.design.stored import DenseMatrix
from hwf_sklearn._squares.law.detector import Measurements
from hwf_sklearn._squares.law.square import SquareLaw
from hwf_sklearn._squares.records.candidate import Estimates
from hwf_sklearn._squares.refine.exact import solve_exactly
from hwf_sklearn._squares.refine.sparse import SparseRefinement

from ..helpers import problem


def rough_guess(seed, dtype=float):
    """Return a design, y, the signal, a guess that lacks two entries, and a loose support."""
    X, y, coef = problem(300, 400, 12, dtype=dtype, seed=seed)
    design = normalise(DenseMatrix(X))
    signal = (coef / design.column_gain).astype(dtype)
    guess = signal + np.random.default_rng(seed).normal(0, 0.003, 400).astype(dtype)
    guess[np.argsort(-abs(signal))[10:12]] = 0
    return design, y, signal, guess, np.argsort(-abs(guess))[:20]


def short_cut(design, y, guess, index):
    fits = Estimates(guess[None].copy(), np.empty((1, len(y)), y.dtype))
    support = np.isin(np.arange(len(guess)), index)[None]
    return fits if solve_exactly(design, y[None], fits, support, 0) else None


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("seed", range(3))
def test_it_agrees_with_the_general_refinement(seed, dtype):
    design, y, signal, guess, index = rough_guess(seed, dtype)
    level = rounding_level(design)
    (found,), (field,) = short_cut(design, y, guess, index)[:2]
    refine = SparseRefinement(0.0, is_linear=False)
    general = refine(design, Measurements(y[None], np.ones(1), SquareLaw), guess[None]).signals[0]
    assert found.dtype == dtype
    np.testing.assert_array_equal(found != 0, signal != 0)
    np.testing.assert_allclose(found, general, atol=level)
    np.testing.assert_allclose(abs(field), np.sqrt(y), atol=10 * level)


def test_it_declines_what_it_cannot_solve():
    design, y, _, guess, index = rough_guess(0)
    noise = np.random.default_rng(0).normal(0, 1e-6, len(y))
    assert short_cut(design, y + noise, guess, index) is None
    assert short_cut(design, y[::-1], guess, index) is None
