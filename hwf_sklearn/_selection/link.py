"""Refit candidates under a link, or carry their columns from one law to another."""

import numpy as np

from .._criterion import rescored
from .._design.design import Design
from .._law.detector import Measurements
from .._records.candidate import Candidate, signals_of
from .._refine.newton import fit_on_support
from .._refine.offset import always_with_offset, designs_to_try
from .._units.model import LinkModel
from .._utils import phase, real_view
from .refit import can_select, stepwise_refit

# The width of the beam of a refit under a link.
_WIDTH_UNDER_LINK = 1


def refit_under_link(
    model: LinkModel, measurements: Measurements, starts: list[Candidate], *, selects: bool = True
) -> list[Candidate]:
    """Return the best candidates under a link near these starts, or else on their own columns."""
    setup = model.setup
    if selects and can_select(setup, starts):
        found = stepwise_refit(setup, measurements, starts, _WIDTH_UNDER_LINK)
    else:
        found = on_same_columns(designs_to_try(setup)[0], measurements, starts)
    if setup.fit_offset:
        return always_with_offset(setup.design, measurements, found)
    return found


def on_same_columns(
    design: Design, measurements: Measurements, starts: list[Candidate]
) -> list[Candidate]:
    """Return the best fit on each start's own columns, from the signs or phases of its field."""
    signals = signals_of(design, starts)
    fields = design.forward(signals)
    goals = measurements.law.amplitudes(fields) * phase(fields)
    for signal, goal in zip(signals, goals, strict=True):
        index = np.flatnonzero(signal)
        columns = design.columns(index)
        if design.entry_dof == 1:
            columns = real_view(columns)
            goal = real_view(goal)
        signal[index] = np.linalg.lstsq(columns.T, goal, rcond=None)[0]
    fits = fit_on_support(design, measurements, signals, signals != 0)
    return rescored(design, measurements, fits, starts)
