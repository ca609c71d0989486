"""The parts of a sum of curves: its splines, the forms of columns, similar rows and the scatter."""

import numpy as np
import pytest
from scipy.special import ndtri
from scipy.stats import rankdata

from hwf_sklearn._curves.curve import Term
from hwf_sklearn._curves.fit import Fit
from hwf_sklearn._curves.linearised import Linearised, descended
from hwf_sklearn._curves.ranks import byte_scores, score_table
from hwf_sklearn._curves.response import response_of
from hwf_sklearn._curves.similar_rows import find_similar_rows
from hwf_sklearn._curves.table import Table
from hwf_sklearn._data.design.conditioning import normalise
from hwf_sklearn._data.inputs.validation import as_matrix
from hwf_sklearn._data.scatter import likeliest_scatter
from hwf_sklearn._stepwise.ranks import at_ranks

RNG = np.random.default_rng(0)
X, NOISE, EVEN = RNG.normal(size=(500, 4)), RNG.normal(size=500), np.ones(500)


def fit_of(X, y, *terms):
    matrix = as_matrix(X)
    table = Table(matrix=matrix, design=normalise(matrix), weights=EVEN, has_offset=True)
    return Fit(response_of(table, y)).having(terms)


def term(columns, coef, n_slopes, **options):
    return Term(forms=np.array(columns), coef=1.0 * np.array(coef), n_slopes=n_slopes, **options)


@pytest.mark.parametrize("power", [1, 2])
def test_a_line_and_a_square_are_held_exactly(power):
    fit = fit_of(X, 5 - 3 * (X[:, 0] + 1) ** power, term([0], [1], n_slopes=power))
    assert fit.dof == power and fit.deviance < 1e-12


@pytest.mark.parametrize("dtype", [float, complex])
def test_the_jacobian_is_the_change_of_the_sum(dtype):
    table = X + 1j * X[::-1] if dtype is complex else X
    start = term([0, 1, 2], np.array([1, -0.5, 0.3], dtype), n_slopes=2, is_folded=True, offset=0.2)
    fit = fit_of(table, abs(table[:, 0] - 0.6 * table[:, 1]) ** 2 + 0.1 * NOISE, start)
    model = Linearised(fit)
    step = 1e-6 * np.random.default_rng(1).normal(size=len(model.gradient))
    step[~model.jacobian.any(axis=1)] = 0
    moved = fit.having(model.moved(step))
    assert fit.deviance - moved.deviance == pytest.approx(2 * model.gradient @ step, rel=0.05)


def test_descent_finds_two_fields_together():
    y = (X[:, 0] + X[:, 1]) ** 2 - (X[:, 1] - 2 * X[:, 2]) ** 2
    start = fit_of(X, y, term([0, 1], [1, 0.6], n_slopes=2), term([1, 2], [1, -1.2], n_slopes=2))
    assert start.deviance > 1 and descended(start, steps=10).deviance < 1e-9


def test_scores_in_bytes_follow_the_ranks_and_keep_ties():
    table = np.c_[np.exp(3 * X[:, 0]), X[:, 1].round(), X[:, 2] > 1]
    expected = 50 * ndtri(0.01 + 0.98 * (rankdata(table, axis=0) - 0.5) / len(table))
    np.testing.assert_allclose(byte_scores(normalise(as_matrix(table))), expected, atol=0.51)


@pytest.mark.parametrize("code", [-999, 9999])
def test_a_code_gets_the_score_of_the_median_and_a_flag_is_no_code(code):
    column = np.where(NOISE > 1, code, X[:, 0])
    scores = np.interp(column, *score_table(column))
    assert not scores[NOISE > 1].any() and np.corrcoef(scores, X[:, 0] * (NOISE <= 1))[0, 1] > 0.99
    assert np.ptp(score_table(code * (NOISE > 1.0))[1]) > 1


@pytest.mark.parametrize("n_subjects", [100, 2000])
def test_visits_find_an_earlier_one_of_their_subject_in_any_order(n_subjects):
    rng = np.random.default_rng(0)
    subjects = rng.permutation(np.arange(n_subjects).repeat(6))
    points = rng.normal(size=(n_subjects, 30))[subjects] + rng.normal(0, 0.1, (len(subjects), 30))
    parents = find_similar_rows(points.astype(np.float32)).parents
    assert (parents[1:] < np.arange(1, len(parents))).all()
    assert np.mean(subjects[parents] == subjects) > 0.6  # Five in six have an earlier visit.


def test_similar_rows_save_nats_on_noise_that_they_share_but_not_on_rounding():
    visits = X[:100].repeat(5, axis=0) + 0.05 * np.roll(X, 1, axis=1)
    line = term([0], [1.0], 1)
    exact = fit_of(visits, visits[:, 0], line)
    assert exact.response.around(exact.total).similarity_power is None
    noisy = fit_of(visits, visits[:, 0] + NOISE[:100].repeat(5), line)
    assert noisy.response.around(noisy.total).saved_by_similar_rows(noisy.total) > 50


def test_the_scatter_follows_the_mean_only_where_the_noise_does():
    sizes = abs(X[:, 0])
    assert np.ptp(likeliest_scatter(sizes + NOISE, sizes, EVEN).variances) == 0
    variances = likeliest_scatter(sizes * (1 + NOISE), sizes, EVEN).variances
    assert np.corrcoef(variances, sizes**2)[0, 1] > 0.99


def test_ranks_keep_ties_and_count_a_weight_as_repeats():
    y = np.array([5.0, -1, 5, 2, 70])
    scores = at_ranks(ndtri, y, np.ones(5))
    assert scores[0] == scores[2] and scores[1] == pytest.approx(-scores[4]) == ndtri(0.1)
    np.testing.assert_array_equal(at_ranks(ndtri, np.exp(y), np.ones(5)), scores)
    assert at_ranks(np.positive, y, np.array([1.0, 4, 1, 1, 1]))[1] == 0.25
