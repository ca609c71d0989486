"""The monotone spline, the scatter around it, and the ranks that the search sees."""

import numpy as np
import pytest
from scipy.special import ndtri

from hwf_sklearn._law.link import learn_link
from hwf_sklearn._law.scatter import likeliest_scatter
from hwf_sklearn._law.spline import even_quantiles, fit_spline
from hwf_sklearn._selection.ranks import at_ranks

RNG = np.random.default_rng(0)
SIZES, NOISE, EVEN = abs(RNG.normal(size=2000)), RNG.normal(size=2000), np.ones(2000)


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("slope", [3, -3])
def test_a_line_and_a_square_are_held_exactly_by_two_knots(power, slope):
    y = 5 + slope * SIZES**power
    link = learn_link(SIZES, y, EVEN).link
    assert len(link.knots) == 2
    np.testing.assert_allclose(link(SIZES), y, atol=1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_a_spline_of_any_y_is_monotone_and_within_its_range(seed):
    rng = np.random.default_rng(seed)
    sizes, y = rng.exponential(size=40).round(seed % 3), rng.standard_cauchy(40)
    knots, bounds = even_quantiles(np.sort(sizes), 13), np.array([y.min(), y.max()])
    values = fit_spline(sizes, y, rng.exponential(size=40), knots, bounds)(np.linspace(0, 50, 5000))
    steps = np.diff(values)
    assert (steps >= -1e-9).all() or (steps <= 1e-9).all()
    assert y.min() <= values.min() and values.max() <= y.max()


def test_equal_magnitudes_give_the_weighted_mean():
    link = learn_link(np.ones(3), np.array([0.0, 1, 4]), np.array([1.5, 0.75, 0.75])).link
    assert link([0, 1, 9]).tolist() == [1.25] * 3


def test_the_scatter_follows_the_mean_only_where_the_noise_does():
    assert np.ptp(likeliest_scatter(SIZES + NOISE, SIZES, EVEN).variances) == 0
    variances = likeliest_scatter(SIZES * (1 + NOISE), SIZES, EVEN).variances
    assert np.corrcoef(variances, SIZES**2)[0, 1] > 0.99


def test_ranks_keep_ties_and_count_a_weight_as_repeats():
    y = np.array([5.0, -1, 5, 2, 70])
    scores = at_ranks(ndtri, y, np.ones(5))
    assert scores[0] == scores[2] and scores[1] == pytest.approx(-scores[4]) == ndtri(0.1)
    np.testing.assert_array_equal(at_ranks(ndtri, np.exp(y), np.ones(5)), scores)
    assert at_ranks(np.positive, y, np.array([1.0, 4, 1, 1, 1]))[1] == 0.25
