"""Put the case of a target that is not converged to the diagnosis, and run the retries it asks."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array
from ..solvers.contest import Contest
from ..solvers.core.problem import Alike, Problem, Score, design_of, signals_of
from ..solvers.priors.choice import brief_priors
from .diagnosis import Case, Complaint, explain
from .groups import Group, Groups, Settings
from .inputs import Measurements, as_complex_matrix
from .misreadings import other_readings
from .treatment import Report


def complaint_of(group: Group, y: Measurements, report: Report) -> Complaint:
    """Say what is wrong with the one target of y."""
    if report.misreading:
        complaint = Complaint(report.misreading.text)
    else:
        design, settings = group.traits.design, group.settings
        given = y.values[0] if y.measured is None else y.values[y.measured]
        answers = [report.unscaled(design)]
        design = design_of(design, answers)
        predicted = abs(design.forward(signals_of(design, answers)))[0]
        known = (report.answer.score, report.verdict, given, settings.measurement, predicted)
        retry = partial(_retry, group, y, report)
        alike = settings.names_of((report.answer.alike or Alike()).columns)
        case = Case(group.traits, group.read(y).readings, *known, alike, retry)
        complaint = explain(case, settings.advice)
    notes = other_readings(group.matrix, y)
    return complaint._replace(text=f"{complaint.text} {notes}".rstrip())


def time_complaint(settings: Settings, report: Report) -> Complaint:
    """Say that there was no time to go on, or to look for a cause."""
    cause = f" {report.misreading.text}" if report.misreading else ""
    return Complaint(
        f"The time ran out (max_time={settings.max_time:g}), so coef_ is the best answer so far. "
        f"To go on from it, raise max_time and pass it as coef_init.{cause}"
    )


def _retry(
    group: Group,
    y: Measurements,
    report: Report,
    convert: Callable[[Array], Array] = np.asarray,
    as_complex: bool = False,
    **changes: Any,
) -> Score:
    """Score a brief fit of one target, from its answer, under another reading of the input."""
    matrix = as_complex_matrix(group.matrix) if as_complex else group.matrix
    y, settings = y._replace(values=convert(y.values)), replace(group.settings, **changes)
    if as_complex or not settings.tuned:
        group = Groups(matrix, y, replace(settings, tuned=True)).make(0)
    else:
        group = group._replace(settings=settings)
    block = group.read(y)
    if len(block.lit) == 0:
        return Score()
    guesses, offered = block.scaled(report.answer.coef[None], [0]), group.offered(y, block, [0])
    problem = Problem(block.readings, guesses=guesses, offered=offered)
    contest = Contest(brief_priors(group.traits, report.searched), problem)
    contest.open()
    return contest.answers([0])[0].score
