"""One test for each rule in the docstring of ``_squares/multistart/schedule.py``.

No solver runs. Each test says what the stages find, and checks which ones follow.
"""

import numpy as np
import pytest

import hwf_sklearn as hwf
from hwf_sklearn._data.inputs.validation import as_matrix
from hwf_sklearn._squares.multistart.schedule import Schedule, is_settled
from hwf_sklearn._squares.multistart.stages import Kind, Stage, Target
from hwf_sklearn._squares.records.candidate import Candidate, RankFinding
from hwf_sklearn._squares.records.origin import Origin, StartId, StartKind
from hwf_sklearn._squares.records.prior import DENSE, SPARSE
from hwf_sklearn._squares.records.score import Criteria, Misfit, RoughError, Score
from hwf_sklearn._squares.units.models import MeasurementModels

from ..helpers import correlated, problem

N = 40
#: Behind the first, phase retrieval is stable. The second is a table, and the third is neither.
RANDOM, TABLE, FEW_ROWS = problem(200, N)[0], correlated(200, N), problem(60, N)[0]
PLENTIFUL = problem(1000, N)[0]


def score(gain, variance, error=np.inf, unexplained=1.0, **flags):
    return Score(
        criteria=Criteria(gain=gain, learnt_gain=gain, risk=variance, learnt_risk=variance),
        misfit=Misfit(
            variance=variance, total_variance=0.36, residual_dof=190, unexplained=unexplained
        ),
        error=RoughError(total=error, missing=unexplained * variance),
        **flags,
    )


FAILED = score(gain=-20, variance=0.35)
ROUGH = score(gain=50, variance=0.2, error=0.6, explains=True)
PLAUSIBLE = score(gain=300, variance=0.01, error=0.1, explains=True)
NOISY = score(gain=300, variance=0.01, error=0.1, unexplained=0.1, explains=True)
EXACT = score(gain=5000, variance=1e-30, error=0.0, explains=True, is_exact=True)


def found(score, column=0, rank=0, prior=SPARSE):
    """A candidate from the start of this rank. Those of different columns are distant."""
    coef = np.eye(N)[column] + (0.01 if prior is DENSE else 0)
    origin = Origin(start=StartId(kind=StartKind(name="test"), rank=rank))
    return Candidate(coef=coef, score=score, prior=prior, origin=origin)


NO_SIGNAL = RankFinding(candidate=found(FAILED), is_significant=False)
SIGNAL = NO_SIGNAL._replace(is_significant=True)


def schedule_of(estimator, X, n_targets=1, weights=None):
    X, y, settings = estimator._checked(X, X[:, :n_targets] ** 2, weights)
    return Schedule(estimator._search(MeasurementModels(as_matrix(X), y, settings).make(0)))


def stages(estimator, X, outcomes, weights=None, **facts):
    """Return the kinds of stage that a target gets, if some kinds have these outcomes.

    An outcome is a ranking, or what the search on ranks has found.
    """
    schedule = schedule_of(estimator, X, weights=weights)
    has_ranks = schedule.search.ranks is not None
    target, kinds = Target(index=0, unit=1.0, has_ranks=has_ranks, **facts), []
    for stage in schedule.all_stages(target):
        kinds.append(stage.kind.name)
        outcome = outcomes.get(stage.kind.name)
        if isinstance(outcome, RankFinding):
            target.rank_finding = outcome
        elif outcome is not None:
            target.ranking = outcome
    return " ".join(kinds)


def settled(X, *ranking):
    return is_settled(schedule_of(hwf.AnchoredAMP(), X).setup, list(ranking))


def ends(kind, X, *ranking):
    target = Target(index=0, ranking=list(ranking))
    return schedule_of(hwf.AnchoredAMP(), X).ending(Stage(kind), [target]) == [target]


AMP, SELECTOR = hwf.AnchoredAMP(), hwf.HWFSupportSelector()


def test_published():
    published = hwf.SpartaSupport(refine=False)
    assert stages(published, FEW_ROWS, {"PUBLISHED": [found(FAILED)]}) == "PUBLISHED"
    checked = stages(published, FEW_ROWS, {"PUBLISHED": [found(PLAUSIBLE)]})
    assert checked.startswith("PUBLISHED") and "UNIQUENESS" in checked and "FURTHER" not in checked


def test_tall():
    X = problem(9000, N)[0]
    assert stages(SELECTOR, X, {"SAMPLE": [found(EXACT)]}) == "SAMPLE"
    assert stages(SELECTOR, X, {"FIRST": [found(FAILED)]}) == "SAMPLE FIRST RANKS"


def test_faint_rows():
    weights = np.where(np.arange(200) < 100, 1, 1e-4)
    assert stages(AMP, RANDOM, {"SAMPLE": [found(PLAUSIBLE)]}, weights) == "SAMPLE"
    assert stages(AMP, RANDOM, {"FIRST": [found(PLAUSIBLE)]}, weights) == "SAMPLE FIRST"


def test_guess():
    guess = np.ones(N)
    assert stages(AMP, RANDOM, {"COEF_INIT": [found(EXACT)]}, coef_init=guess) == "COEF_INIT"
    assert stages(AMP, RANDOM, {"FIRST": [found(EXACT)]}, coef_init=guess) == "COEF_INIT FIRST"


def test_first():
    schedule = schedule_of(hwf.PhaseRetrieval(), RANDOM)
    for plan in (0, 1):
        target = Target(index=0, unit=1.0, likely_plans=[plan])
        assert next(schedule.all_stages(target)) == Stage(Kind.FIRST, plan)


def test_initial():
    assert stages(AMP, RANDOM, {"FIRST": [found(PLAUSIBLE)]}) == "FIRST"
    assert stages(AMP, RANDOM, {"INITIAL": [found(PLAUSIBLE)]}) == "FIRST INITIAL"
    assert stages(AMP, RANDOM, {"OFFSET": [found(PLAUSIBLE)]}) == "FIRST INITIAL OFFSET"


def test_early_ranks():
    outcomes = {"FIRST": [found(FAILED)], "RANKS": SIGNAL}
    assert "OFFSET RANKS" in stages(SELECTOR, PLENTIFUL, outcomes)


@pytest.mark.parametrize("change", [{"excuse_nats": 9.0}, {"has_gross_rows": True}])
def test_excused_rows(change):
    excusing = PLAUSIBLE._replace(misfit=PLAUSIBLE.misfit._replace(**change))
    assert stages(AMP, RANDOM, {"FIRST": [found(excusing)]}) == "FIRST EXCUSED_ROWS"


def test_other_priors():
    for best, expected in [(PLAUSIBLE, "FIRST REFIT"), (EXACT, "FIRST")]:
        outcomes = {"FIRST": [found(best)]}
        assert stages(hwf.PhaseRetrieval(), RANDOM, outcomes, likely_plans=[1]) == expected


def test_uniqueness():
    confirmed = [found(NOISY), found(NOISY, rank=1)]
    assert stages(AMP, FEW_ROWS, {"FIRST": confirmed}) == "FIRST UNIQUENESS"
    assert stages(AMP, RANDOM, {"FIRST": confirmed}) == "FIRST"
    assert stages(AMP, FEW_ROWS, {"FIRST": [found(EXACT)]}) == "FIRST"


def test_half_support():
    outcomes = {"FIRST": [found(NOISY)], "HALF_SUPPORT": [found(NOISY), found(NOISY, rank=1)]}
    assert stages(AMP, FEW_ROWS, outcomes) == "FIRST UNIQUENESS HALF_SUPPORT"


def test_further():
    assert stages(AMP, RANDOM, {"FIRST": [found(ROUGH)]}) == "FIRST INITIAL OFFSET FURTHER"


def test_ranks():
    assert stages(SELECTOR, RANDOM, {"FIRST": [found(FAILED)]}).endswith("FURTHER RANKS")
    assert stages(SELECTOR, RANDOM, {"FIRST": [found(ROUGH)]}).endswith("FURTHER")


def test_passes():
    schedule = schedule_of(SELECTOR, RANDOM)
    exact, plausible, rough = (
        Target(index=0, unit=1.0, has_ranks=True, ranking=[found(best)])
        for best in (EXACT, PLAUSIBLE, ROUGH)
    )
    assert [stage.kind for stage in schedule.first_stage(rough)] == [Kind.FIRST]
    assert schedule.is_over(exact) and not schedule.is_over(plausible)
    assert [stage.kind for stage in schedule.second_pass(rough)] == [Kind.INITIAL, Kind.OFFSET]
    assert list(schedule.second_pass(plausible)) == []


def test_exact():
    assert stages(SELECTOR, TABLE, {"FIRST": [found(EXACT)]}) == "FIRST"
    nearly_sparse = found(EXACT)._replace(coef=np.eye(N)[0] + 1e-12, prior=DENSE)
    assert stages(hwf.PhaseRetrieval(), RANDOM, {"FIRST": [nearly_sparse]}) == "FIRST REFIT"


def test_a_rough_fit_in_plentiful_rows_still_gets_the_other_priors_and_restarts():
    outcomes = {"FIRST": [found(ROUGH, prior=DENSE)]}
    assert "REFIT" in stages(hwf.PhaseRetrieval(), PLENTIFUL, outcomes)
    assert stages(SELECTOR, PLENTIFUL, {"FIRST": [found(ROUGH)]}).endswith("FURTHER")


def test_rough_sample():
    sample = Schedule(schedule_of(SELECTOR, problem(9000, N)[0]).search.sample.search)
    heavy_noise = score(gain=50, variance=0.2, error=0.6, unexplained=0.2, explains=True)
    for best, goes_on in [(ROUGH, False), (heavy_noise, True)]:
        target = Target(index=0, unit=1.0, ranking=[found(best)])
        assert (Stage(Kind.FURTHER) in sample.all_stages(target)) == goes_on


def test_nothing():
    only_noise = score(gain=-20, variance=0.35, unexplained=0.2)
    outcomes = {"FIRST": [found(only_noise)], "RANKS": NO_SIGNAL}
    assert stages(SELECTOR, PLENTIFUL, outcomes).endswith("OFFSET RANKS")
    assert "FURTHER" in stages(SELECTOR, PLENTIFUL, outcomes | {"RANKS": SIGNAL})
    assert "FURTHER" in stages(hwf.HWFSupportSelector(n_restarts=50), PLENTIFUL, outcomes)
    assert "FURTHER" in stages(SELECTOR, PLENTIFUL[:999], outcomes)


def test_stable():
    assert settled(RANDOM, found(PLAUSIBLE))
    assert not settled(FEW_ROWS, found(PLAUSIBLE)) and not settled(RANDOM, found(ROUGH))


def test_flat():
    flat = FAILED._replace(misfit=FAILED.misfit._replace(total_variance=0.01))
    assert settled(FEW_ROWS, found(flat, prior=DENSE))
    assert not settled(FEW_ROWS, found(FAILED, prior=DENSE)) and not settled(FEW_ROWS, found(flat))


def test_rough_agreement():
    first, second, third = (found(FAILED, rank=rank, prior=DENSE) for rank in range(3))
    assert settled(FEW_ROWS, first, second, third)
    assert not settled(FEW_ROWS, first, second, found(FAILED, column=1, rank=2, prior=DENSE))


def test_ambiguous():
    distant = [found(PLAUSIBLE, column=rank, rank=rank) for rank in range(3)]
    assert settled(FEW_ROWS, *distant) and not settled(FEW_ROWS, *distant[:2])


def test_reproducible():
    alike = [found(ROUGH, rank=rank) for rank in range(3)]
    assert settled(FEW_ROWS, *alike) and not settled(FEW_ROWS, *alike[:2])
    slightly_worse = score(gain=-10, variance=0.45)
    assert not settled(FEW_ROWS, *alike, found(slightly_worse, column=1, rank=3))


def test_only_noise():
    confirmed = [found(NOISY), found(NOISY, rank=1)]
    assert settled(FEW_ROWS, *confirmed) and not settled(FEW_ROWS, confirmed[0])
    assert not settled(FEW_ROWS, found(PLAUSIBLE), found(PLAUSIBLE, rank=1))
    assert not settled(FEW_ROWS, *confirmed, found(NOISY, column=1, rank=2))


def test_published_stage():
    assert ends(Kind.PUBLISHED, RANDOM, found(FAILED)._replace(published_loss=-np.inf))
    assert not ends(Kind.PUBLISHED, RANDOM, found(EXACT))


def test_further_stage():
    assert ends(Kind.FURTHER, RANDOM, found(PLAUSIBLE))
    assert not ends(Kind.FURTHER, FEW_ROWS, found(PLAUSIBLE))


def test_check_stage():
    confirmed = [found(PLAUSIBLE), found(PLAUSIBLE, rank=1)]
    assert ends(Kind.UNIQUENESS, FEW_ROWS, found(EXACT))
    assert not ends(Kind.UNIQUENESS, FEW_ROWS, *confirmed)


def test_other_stages():
    assert ends(Kind.INITIAL, FEW_ROWS, found(PLAUSIBLE))
    assert not ends(Kind.INITIAL, FEW_ROWS, found(ROUGH)) and not ends(Kind.INITIAL, FEW_ROWS)


def test_shared():
    together = schedule_of(hwf.HWFSupportSelector(shared_support=True), RANDOM, n_targets=3)
    apart = schedule_of(SELECTOR, RANDOM, n_targets=3)
    scores = [PLAUSIBLE, PLAUSIBLE, ROUGH]
    targets = [Target(index=index, ranking=[found(scores[index])]) for index in range(3)]
    assert together.ending(Stage(Kind.INITIAL), targets) == targets
    assert together.ending(Stage(Kind.INITIAL), targets[1:]) == []
    assert apart.ending(Stage(Kind.INITIAL), targets) == targets[:2]
    assert together.ends_for_all(n_ended=2, n_targets=3)
    assert not together.ends_for_all(n_ended=1, n_targets=3)
    assert not apart.ends_for_all(n_ended=2, n_targets=3)


def test_a_fit_is_plausible_if_it_explains_y_with_a_small_error():
    assert PLAUSIBLE.is_plausible and EXACT.is_plausible
    assert not ROUGH.is_plausible and not PLAUSIBLE._replace(explains=False).is_plausible
