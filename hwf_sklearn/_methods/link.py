"""Search the ranks of y, refit under a link, and hold the result against the named law."""

from dataclasses import dataclass

import numpy as np

from .._comparison import merit
from .._criterion import LEAST_NATS
from .._design.design import Design
from .._design.distances import angular_distance
from .._law.detector import Measurements
from .._law.link import LinkLaw
from .._law.shape import crosses_zero, has_one_sign, has_two_values
from .._method import Method
from .._records.candidate import Candidate, LinkFit, field_of, signals_of
from .._records.origin import Origin, StartId, StartKind
from .._records.problem import Problem
from .._refine.offset import designs_to_try
from .._selection.link import on_same_columns, refit_under_link
from .._selection.moments import moment_searches
from .._selection.ranks import RankFit, rank_searches
from .._selection.refit import can_select, stepwise_refit
from .._solvers.starts import anchors_of
from .._units.model import LinkModel, MeasurementModel
from .._utils import Array
from .choice_of_law import (
    lead_of_link,
    link_margin,
    link_may_win,
    nats_under_link,
    nats_without_columns,
)

#: A support is significant if it describes the ranks by this many nats better than no column does.
LEAST_EVIDENCE = 1.0
# A start whose centred field is this near that of a fit would lead to the same fit.
_NEAR = 0.45
# Only magnitudes that correlate this closely with a label can be about to give it exactly.
_TWO_MAGNITUDES = 0.98
_RANKS = StartId(kind=StartKind(name="ranks"))


@dataclass(frozen=True)
class LinkMethod(Method):
    """Gives each target a ``LinkFit``, and the named law a start from its field.

    It runs again once the named law has found a better candidate, but searches only once.
    """

    #: The measurement model under the named law.
    model: MeasurementModel
    max_iter: int

    @property
    def linked(self) -> LinkModel:
        assert self.model.linked is not None
        return self.model.linked

    @property
    def design(self) -> Design:
        """The design of a fit under a link."""
        return designs_to_try(self.linked.setup)[0]

    def run(self, problem: Problem, restarts: range) -> None:
        for targets in self.model.setup.sharing_sets(len(problem)):
            part = problem[targets]
            fits = self._fit(part)
            for row, target in enumerate(targets):
                problem.link_fits[target] = fits[row] if fits else None
                problem.found[target] += part.found[row]

    def _fit(self, problem: Problem) -> list[LinkFit]:
        """Return the fits of targets on one support, or none if the named law leaves no room."""
        assert problem.given is not None
        fit_link = self.model.settings.fit_link
        blank = Candidate.zero(self.design)
        rivals = [ranking[0] if ranking else blank for ranking in problem.rankings]
        is_label = all(has_two_values(values) for values in problem.given.measured_values())
        law_holds = all(rival.score.shows_law(is_label) for rival in rivals)
        if law_holds and fit_link is not True and not self._may_win(problem, rivals):
            return []
        measurements = self.linked.read(problem.given)
        fits = earlier = [fit for fit in problem.link_fits if fit is not None]
        if fit_link and any(fit.is_of_sample for fit in fits):
            fits = self._refitted(measurements, [fit.candidate for fit in fits])
        elif not fits and not law_holds:
            fits = self._from_ranks(measurements, problem.coef_init)
        has_light = problem.measurements.unit.all()
        if fit_link is False:
            if self.model.setup.is_tall and fits[0].is_significant and has_light:
                self._under_named_law(problem, fits, rivals)  # No other start has seen all rows.
            return fits
        if law_holds or (not is_label and all(rival.score.explains for rival in rivals)):
            starts = [rival._replace(support=None) for rival in rivals]
            fits = self._better_of(fits, measurements, starts)
        if not fits[0].is_significant:
            return fits
        if has_light and _may_lead_to_square(fits, earlier, rivals):
            rivals = self._under_named_law(problem, fits, rivals)
        if fit_link is True or all(rival.score.is_exact for rival in rivals):
            is_preferred = fit_link is True
        else:
            is_preferred = is_label or self._lead(problem, rivals, measurements, fits) > 0
        return [fit._replace(is_preferred=is_preferred) for fit in fits]

    def _may_win(self, problem: Problem, rivals: list[Candidate]) -> bool:
        """Whether a link may beat most of these plausible candidates."""
        measurements = problem.measurements
        wins = [
            link_may_win(self.model, measurements[[row]], rivals[row]) for row in range(len(rivals))
        ]
        return 2 * sum(wins) > len(wins)

    def _from_ranks(self, measurements: Measurements, guess: Array | None) -> list[LinkFit]:
        """Return what the search on the ranks finds, refitted under a link if significant."""
        design = self.design
        weights = LinkLaw(measurements).weights
        guesses = None if guess is None else design.from_coef(guess)
        if self.model.setup.is_tall:
            searches = moment_searches(design, measurements.y, weights)
        else:
            anchors = anchors_of(self.model.setup)
            paired = anchors if anchors.paired_columns else None
            searches = rank_searches(
                design, measurements.y, weights, self.max_iter, guesses, paired
            )
        best = searches[0]
        significant = best.evidence > LEAST_EVIDENCE
        if not significant or self.model.settings.fit_link is False:
            return [
                LinkFit(candidate=found, is_significant=significant)
                for found in self._candidates(best)
            ]
        if len(measurements) > 1:  # Each target has a direction of its own.
            choices = np.argmax([search.gains for search in searches], axis=0)
            signals = np.array(
                [searches[choice].signals[row] for row, choice in enumerate(choices)]
            )
            return self._refitted(measurements, self._candidates(best._replace(signals=signals)))
        fits = self._refitted(measurements, self._candidates(best))
        for search in searches[1:]:
            if search.evidence > best.evidence / 2:
                fits = self._better_of(fits, measurements, self._candidates(search))
        return fits

    def _candidates(self, search: RankFit) -> list[Candidate]:
        """Return the signal of each target as a candidate that is yet to be scored."""
        origin = Origin(start=_RANKS, losses=search.losses, is_stepwise=True)
        blank = Candidate(
            coef=np.empty(0), origin=origin, n_active=self.linked.setup.design.n_active
        )
        return [blank.with_signal(self.design, signal) for signal in search.signals]

    def _better_of(
        self, fits: list[LinkFit], measurements: Measurements, starts: list[Candidate]
    ) -> list[LinkFit]:
        """Refit other starts too, unless they are near the fits, and return the better."""
        if fits and fits[0].is_significant and self._are_near(fits, starts):
            return fits
        others = self._refitted(measurements, starts)
        is_better = not fits or sum(fit.nats for fit in others) < sum(fit.nats for fit in fits)
        return others if is_better else fits

    def _are_near(self, fits: list[LinkFit], starts: list[Candidate]) -> bool:
        """Whether each start's centred field is near that of its fit."""
        design = self.design
        fitted = design.without_mean(
            design.forward(signals_of(design, [fit.candidate for fit in fits]))
        )
        others = design.without_mean(design.forward(signals_of(design, starts)))
        return max(map(angular_distance, fitted, others)) < _NEAR

    def _refitted(self, measurements: Measurements, starts: list[Candidate]) -> list[LinkFit]:
        """Return a new selection under a link, unless the support only changes the spread of y."""
        weights = LinkLaw(measurements).weights
        nats = 0.0
        starts = [self._unfolded(measurements[[row]], start) for row, start in enumerate(starts)]
        fits = self._link_fits(measurements, refit_under_link(self.linked, measurements, starts))
        for y, fit in zip(measurements.y, fits, strict=True):
            nats += nats_without_columns(y, weights) - fit.nats
        if nats > 0:
            return fits
        kept = refit_under_link(self.linked, measurements, starts, selects=False)
        return self._link_fits(measurements, kept)

    def _unfolded(self, measurements: Measurements, start: Candidate) -> Candidate:
        """Return a start with an offset that gives its field one sign, if that fits as well.

        No refit could get there from a field with a few rows beyond 0, where the link is flat.
        """
        design = self.linked.setup.design
        weights = LinkLaw(measurements).weights
        if design.field_dof == 2 or not self.linked.setup.fit_offset:
            return start
        field = field_of(design, start)[0]
        edge = field.min() if field.mean() > 0 else field.max()
        moved = start._replace(offset=start.offset - edge + np.sign(field.mean()) * np.ptp(field))
        if not crosses_zero(field):
            return moved
        old, new = (nats_under_link(design, measurements, fit, weights) for fit in (start, moved))
        return moved if new < old + LEAST_NATS else start

    def _link_fits(self, measurements: Measurements, candidates: list[Candidate]) -> list[LinkFit]:
        """Return the candidates with their description lengths, and their likeness to a square."""
        design = self.linked.setup.design
        weights = LinkLaw(measurements).weights
        fits = []
        for row, candidate in enumerate(candidates):
            field = field_of(design, candidate)[0]
            y = measurements.y[row]
            one_sign = has_one_sign(field)
            correlation = np.corrcoef(abs(field), y)[0, 1]
            if has_two_values(y):
                may_be_square = may_lack_columns = abs(correlation) > _TWO_MAGNITUDES
            else:
                may_be_square = one_sign or correlation > 0
                may_lack_columns = may_be_square and not one_sign
            fit = LinkFit(
                candidate=candidate,
                is_significant=True,
                nats=nats_under_link(design, measurements[[row]], candidate, weights),
                may_be_square=bool(may_be_square),
                may_lack_columns=bool(may_lack_columns),
            )
            fits.append(fit)
        return fits

    def _under_named_law(
        self, problem: Problem, fits: list[LinkFit], rivals: list[Candidate]
    ) -> list[Candidate]:
        """Refit the link's support under the named law, and return that law's best candidates."""
        setup, measurements = self.model.setup, problem.measurements
        design, *simpler = designs_to_try(setup)
        starts = [fit.candidate._replace(ambiguity=None, joint_gain=None) for fit in fits]
        found = on_same_columns(design, measurements, starts)
        if not (self.model.setup.is_tall or all(candidate.score.explains for candidate in found)):
            return rivals
        is_close = all(candidate.score.is_plausible for candidate in found)
        if is_close and simpler:
            pairs = zip(on_same_columns(simpler[0], measurements, found), found, strict=True)
            found = [max(pair, key=merit) for pair in pairs]
        if (is_close or len(found) > 1) and can_select(setup, found):
            found = stepwise_refit(setup, measurements, found)
        for row, candidate in enumerate(found):
            problem.found[row].append(candidate)
        return [max(pair, key=merit) for pair in zip(rivals, found, strict=True)]

    def _lead(
        self, problem: Problem, rivals: list[Candidate], linked: Measurements, fits: list[LinkFit]
    ) -> float:
        """Return the nats by which the fits beat their rivals, beyond what they must."""
        lead = -sum(link_margin(self.model, rival) for rival in rivals)
        if lead == np.inf:
            return lead
        for row, (rival, fit) in enumerate(zip(rivals, fits, strict=True)):
            named = problem.measurements[[row]]
            lead += lead_of_link(self.model, named, rival, linked[[row]], fit.candidate)
        return lead


def _may_lead_to_square(
    fits: list[LinkFit], earlier: list[LinkFit], rivals: list[Candidate]
) -> bool:
    """Whether the named law should start from these fits: they are new, and may be a square."""
    has_won_on_sample = any(fit.is_of_sample and fit.is_preferred for fit in earlier)
    if fits is earlier or has_won_on_sample or not all(fit.may_be_square for fit in fits):
        return False
    return not _have_same_columns(fits, rivals)


def _have_same_columns(fits: list[LinkFit], rivals: list[Candidate]) -> bool:
    """Whether the rivals explain y on the very columns of these fits."""
    return all(
        rival.score.explains and np.array_equal(fit.candidate.coef != 0, rival.coef != 0)
        for fit, rival in zip(fits, rivals, strict=True)
    )
