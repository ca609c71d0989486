"""Tall, wide and sparse tables: what is found, and how much work and memory that takes."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import hwf_sklearn as hwf
from hwf_sklearn import HWFSupportSelector
from hwf_sklearn._data.design.design import Design
from hwf_sklearn._data.design.stored import DenseMatrix
from hwf_sklearn._squares.multistart.loop import Multistart
from hwf_sklearn._squares.multistart.stages import Kind
from hwf_sklearn._squares.selection import linearised
from hwf_sklearn._stepwise import gibbs
from hwf_sklearn.inspection import bootstrap, credible_sets

from ..curves.targets import LINKS, TRUE, columns, table
from ..helpers import assert_exact, correlated, fit_quietly, planted, problem, with_noise

TALL = 17_000


@pytest.fixture
def stages(monkeypatch):
    """Record the kind of each stage that runs, and the number of its rows."""
    found, run = [], Multistart._run_stage

    def recording(self, stage, targets):
        found.append((stage.kind, self.model.setup.design.shape[0]))
        run(self, stage, targets)

    monkeypatch.setattr(Multistart, "_run_stage", recording)
    return found


@pytest.mark.parametrize(
    "Estimator, dtype",
    [(hwf.HadamardWirtingerFlow, float), (hwf.SpartaSupport, complex), (HWFSupportSelector, float)],
)
def test_a_tall_table_is_searched_on_a_sample_and_refitted_on_all_rows(Estimator, dtype, stages):
    X = correlated(TALL, 30, 0.9, dtype=dtype)
    coef = planted(X)
    y = abs(X @ coef) ** 2
    assert_exact(Estimator().fit(X, y), coef)
    assert {kind for kind, rows in stages if rows == TALL} == {Kind.SAMPLE}
    y = with_noise(y, 0.2)
    model, on_all_rows = Estimator().fit(X, y), hwf.AnchoredAMP().fit(X, y, coef_init=coef)
    assert model.converged_ and model.link_ is None
    assert hwf.metrics.relative_error(on_all_rows.coef_, model.coef_) < 0.2 * model.error_


@pytest.mark.parametrize("name", ["peak", "inside", "line"])
def test_a_tall_table_gets_its_link(name):
    X, field, noise = table(TALL)
    model = HWFSupportSelector(n_restarts=1).fit(X, LINKS[name](field, noise))
    assert columns(model) == TRUE and model.converged_ and model.error_ < 0.01


@pytest.mark.parametrize(
    "mean, dtype", [(np.square, float), (lambda z: -abs(z), complex), (np.positive, float)]
)
def test_a_weak_signal_that_only_all_the_rows_show_is_found(mean, dtype):
    X, field, noise = table(20_000, dtype=dtype)
    y = mean(field) / mean(field).std() + 8 * noise
    assert columns(fit_quietly(HWFSupportSelector(n_restarts=1), X, y)) == TRUE


@pytest.mark.parametrize("name", ["square", "noisy square", "peak", "alone"])
def test_a_rare_column_that_only_all_the_rows_show_is_found(name):
    X, field, noise = table(36_000)
    X[:, 7] = np.arange(len(X)) % 3000 == 1
    field = 2 * X[:, 7] + (0 if name == "alone" else field)
    y = np.exp(-(field**2)) if name == "peak" else field**2
    y = y if name == "square" else y + 0.05 * noise
    expected = [7] if name == "alone" else sorted([7, *TRUE])
    assert columns(fit_quietly(HWFSupportSelector(n_restarts=1), X, y)) == expected


def test_a_tall_operator_is_searched_on_all_rows(stages):
    X = correlated(10_000, 20, 0.9)
    coef = planted(X)
    model = HWFSupportSelector().fit(aslinearoperator(X), with_noise((X @ coef) ** 2))
    assert np.array_equal(model.support_, coef != 0) and {rows for _, rows in stages} == {10_000}


def test_the_sample_follows_masks_and_weights():
    X, field, noise = table(2 * TALL)
    recent = np.arange(len(X)) >= len(X) - 1000
    y = np.where(recent, field, X[:, 5]) ** 2 + 0.1 * noise
    weights = np.where(recent, 1, 1e-7)
    assert columns(HWFSupportSelector().fit(X, y, sample_weight=weights)) == TRUE
    assert columns(HWFSupportSelector().fit(X, np.ma.array(y, mask=recent))) == [5]


@pytest.mark.parametrize(
    "options, expected",
    [
        ({"groups": np.arange(40) // 2, "always_select": [0]}, [0, 1, 2, 3, 10, 11, 30, 31]),
        ({"shared_support": True}, TRUE),
        ({"n_nonzero_coefs": 4, "n_jobs": 2}, TRUE),
    ],
)
def test_options_and_inspection_hold_on_a_tall_table(options, expected):
    X, field, noise = table(9000)
    Y = np.c_[field**2, np.tanh(field**2)] + 0.1 * noise[:, None]
    model = HWFSupportSelector(n_restarts=1, **options).fit(sparse.csc_array(X), Y)
    assert columns(model) == expected and model.converged_.all()
    assert (credible_sets(model, X, Y).inclusion_probability[:, expected] > 0.99).all()
    assert 0 < bootstrap(model, X, Y, n_resamples=2, random_state=0).std.max() < 0.01


@pytest.mark.parametrize("fit_link", ["auto", False])
def test_plentiful_rows_without_a_signal_get_no_further_restarts_unless_asked(fit_link, stages):
    X, _, noise = table(1000)
    assert len(columns(fit_quietly(HWFSupportSelector(fit_link=fit_link), X, noise**2))) == 1
    assert (Kind.FURTHER, 1000) not in stages
    fit_quietly(HWFSupportSelector(fit_link=fit_link, n_restarts=6), X, noise**2)
    assert (Kind.FURTHER, 1000) in stages


def test_a_dense_signal_in_plentiful_rows_is_still_found():
    X, y, coef = problem(1200, 200, 120, signal="flat")
    assert_exact(HWFSupportSelector().fit(X, y), coef)


def test_common_words_are_found_among_many_rare_ones():
    rng, (m, n) = np.random.default_rng(0), (3000, 8000)
    odds = 1 / (np.arange(n) + 20.0)
    places = rng.integers(m, size=60_000), rng.choice(n, 60_000, p=odds / odds.sum())
    X, coef = sparse.csr_array((rng.exponential(size=60_000), places), (m, n)), np.zeros(n)
    coef[[1, 6, 14, 25]] = 1, -1, 1.2, 0.8
    model = fit_quietly(HWFSupportSelector(), X, with_noise((X @ coef) ** 2, 0.01))
    assert columns(model) == [1, 6, 14, 25]


@pytest.mark.parametrize("fit_link, n", [(False, 50), ("auto", 150)])
def test_a_tall_table_of_genotypes_is_not_held_in_double_precision(fit_link, n):
    rng = np.random.default_rng(0)
    X = rng.binomial(2, 0.3, (100_000, n)).astype(np.int8)
    y = with_noise((X[:, TRUE] @ [1, -1, 1, -1]) ** 2.0)
    tracemalloc.start()
    model = HWFSupportSelector(fit_link=fit_link).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert columns(model) == TRUE and peak < 5 * X.nbytes


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(70, 5000), (5000, 70)])
def test_integers_are_multiplied_in_tiles_of_many_lines(shape, order):
    X = np.random.default_rng(0).integers(3, size=shape).astype(np.int8, order=order)
    matrix = DenseMatrix(X)
    assert min(next(matrix._tiles())[2].shape) >= 64
    np.testing.assert_array_equal(matrix.adjoint(np.ones((1, len(X))))[0], X.sum(axis=0))
    np.testing.assert_array_equal(matrix.forward(np.ones((2, shape[1])))[0], X.sum(axis=1))


def test_a_group_that_no_support_could_hold_is_never_read(monkeypatch):
    X, field, noise = table(100, n=400)
    read, original = set(), Design.columns

    def recording(self, index):
        read.update(index.ravel().tolist())
        return original(self, index)

    monkeypatch.setattr(Design, "columns", recording)
    groups = np.minimum(np.arange(400), 40)
    assert columns(HWFSupportSelector(groups=groups).fit(X, field**2 + 0.05 * noise)) == TRUE
    assert read and not read & set(range(40, 400))


def test_sure_columns_cost_credible_sets_no_factorisation_each(monkeypatch):
    X, y, coef = problem(700, 150, 40, signal="flat", noise=0.02)
    model, sizes, original = HWFSupportSelector().fit(X, y), [], gibbs.ridge_whitening
    for module in (gibbs, linearised):
        monkeypatch.setattr(
            module,
            "ridge_whitening",
            lambda gram, ridge: sizes.append(len(gram)) or original(gram, ridge),
        )
    assert np.array_equal(credible_sets(model, X, y).sets, np.argwhere(coef))
    assert np.count_nonzero(np.array(sizes) > 10) == 2


def test_credible_sets_find_a_near_twin_among_thousands_of_columns():
    X, field, noise = table(200, n=5000)
    X[:, 4000] = X[:, 3] + 0.003 * X[:, 4000]
    y = field**2 + 0.1 * noise
    sets = credible_sets(fit_quietly(HWFSupportSelector(), X, y), X, y).sets
    assert sorted(map(sorted, sets)) == [[3, 4000], [10], [11], [30]]


def test_stepwise_restarts_give_one_result_on_any_number_of_jobs():
    X = correlated(600, 1800, 0.9)
    y = np.exp(-((X @ planted(X)) ** 2) / 4)
    models = (hwf.SpartaSupport(n_restarts=3, n_jobs=n_jobs) for n_jobs in (1, 2))
    first, second = (fit_quietly(model, X, y) for model in models)
    np.testing.assert_array_equal(first.coef_, second.coef_)


def test_verbose_shows_stepwise_selection_and_the_chains(capsys, monkeypatch):
    monkeypatch.setattr("hwf_sklearn._runtime.monitor._REDRAW_SECONDS", 0)
    X, field, noise = table()
    y = LINKS["peak"](field, noise)
    model = HWFSupportSelector(verbose=1).fit(X, y)
    assert "stepwise selection at 3 columns" in capsys.readouterr().err
    credible_sets(model, X, y)
    assert "16/16" in capsys.readouterr().err
    credible_sets(model, X, y, verbose=0)
    assert capsys.readouterr().err == ""
