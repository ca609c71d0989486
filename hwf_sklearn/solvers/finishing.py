"""From a rough guess to the exact answer: Gauss-Newton, adding and dropping entries by test."""

import numpy as np

from .._arrays import Array, abs2, amplitude_of, largest, row_energy
from ..sensing.design import Design
from .exact import short_cut_pays, solve_exactly
from .newton import gather, newton_step
from .noise import amplitude_loss, learnt_loss
from .verdict import judge

_MOST_ROUNDS = 30
_LEAST_PROGRESS = 0.9
_HOPELESS_NATS, _HOPELESS_NATS_PER_ROW = 50, 0.25
_CERTAIN = 30.0  # a squared t-statistic that chance does not reach
_FLIP_ENTRIES = 2**22


def rounding_level(design: Design) -> float:
    """Return the relative residual that rounding alone can leave."""
    return 50 * float(np.finfo(design.dtype).eps)


def most_entries(design: Design) -> int:
    """Return the largest support that the measurements can pin down."""
    m, n = design.shape
    return n if n * design.parts <= 0.7 * m else max(1, min(n, m // (2 * design.parts)))


def finish(design: Design, y: Array, guesses: Array, tol: float) -> tuple[Array, Array]:
    """Return the sparse signal that each guess leads to, and its field."""
    power, most = abs2(guesses), most_entries(design)
    power.sort()
    held = power.cumsum(axis=1)
    bulk = (held > 0.02 * held[:, -1:]).sum(axis=1)
    support = largest(abs(guesses), np.minimum(bulk + bulk // 2 + 8, most)) & design.live
    if not short_cut_pays(design, len(y)):
        return _finish_by_tests(design, y, guesses, support, tol)
    signals, fields, rest = guesses.astype(design.dtype), np.empty(y.shape, design.dtype), []
    for row, signal in enumerate(signals):
        index = support[row].nonzero()[0]
        if exact := solve_exactly(design, y[row], signal, index, most, rounding_level(design)):
            signals[row], fields[row] = exact
        else:
            rest.append(row)
    if rest:
        found = _finish_by_tests(design, y[rest], guesses[rest], support[rest], tol)
        signals[rest], fields[rest] = found
    return signals, fields


def _finish_by_tests(
    design: Design, y: Array, guesses: Array, support: Array, tol: float
) -> tuple[Array, Array]:
    """Finish a batch of any kind.

    A generous pass follows the amplitude loss downhill and ends there if the fit is exact.
    Otherwise a strict pass learns the kind of noise and keeps only significant entries.
    """
    signals = guesses.astype(design.dtype)
    fields = design.quickest.forward(guesses).astype(design.dtype)
    rows = np.flatnonzero(~_stepwise(design, y, signals, fields, support, tol, strict=False))
    if len(rows) == 0:
        return signals, fields
    sizes = support[rows].sum(axis=1)
    evidence = judge(design, y[rows], fields[rows], sizes).evidence
    hopeless = ~(evidence > -max(_HOPELESS_NATS, _HOPELESS_NATS_PER_ROW * design.shape[0]))
    lost, rows = rows[hopeless], rows[~hopeless]
    if len(lost):  # no test will save these, so only shed the worst of their overfitting
        few = largest(abs(signals[lost]), sizes[hopeless] // 4 + 1)
        loss = amplitude_loss(design, y[lost], fields[lost])
        signals[lost], fields[lost], *_ = newton_step(
            design, loss, signals[lost], fields[lost], few
        )
    if len(rows):
        some, their_fields = signals[rows], fields[rows]
        _stepwise(design, y[rows], some, their_fields, support[rows], tol, strict=True)
        signals[rows], fields[rows] = some, their_fields
    return signals, fields


def refit(design: Design, y: Array, signals: Array, support: Array) -> tuple[Array, Array]:
    """Return the best fit on a fixed ``support`` near ``signals``, and its field."""
    signals = signals.astype(design.dtype)
    fields = design.forward(signals)
    for number in range(_MOST_ROUNDS):
        loss = (amplitude_loss if number < 3 else learnt_loss)(design, y, fields)
        step = newton_step(design, loss, signals, fields, support)
        moved, noise = row_energy(step.signals - signals), row_energy(step.gap) / y.shape[1]
        signals, fields = step.signals, step.fields
        if number >= 3 and (moved < 1e-3 * noise + rounding_level(design) ** 2).all():
            break
    return signals, fields


def _flip_signs(design: Design, y: Array, signals: Array, fields: Array) -> tuple[Array, Array]:
    """Greedily negate entries. Columns that share few rows leave such local minima."""
    rows, amplitude = np.arange(len(y)), amplitude_of(y)
    support = largest(abs(signals), max(1, _FLIP_ENTRIES // y.size)) & (signals != 0)
    if not support.any():
        return signals, fields
    index, _, shares = gather(design, support)
    shares *= signals[rows[:, None], index, None]
    for _ in range(index.shape[1]):
        costs = row_energy(abs(fields[:, None] - 2 * shares) - amplitude[:, None])
        better = rows[costs.min(axis=1) < 0.999 * row_energy(abs(fields) - amplitude)]
        if len(better) == 0:
            break
        best = costs[better].argmin(axis=1)
        fields[better] -= 2 * shares[better, best]
        shares[better, best] *= -1
        signals[better, index[better, best]] *= -1
    return signals, fields


def _stepwise(
    design: Design,
    y: Array,
    signals: Array,
    fields: Array,
    support: Array,
    tol: float,
    strict: bool,
) -> Array:
    """Update ``signals``, ``fields`` and ``support`` in place; return which rows fit exactly."""
    m, parts = design.shape[0], design.parts
    exact, last_noise = np.zeros(len(y), bool), np.full(len(y), np.inf)
    rows, chosen = np.arange(len(y)), support.copy()
    for _ in range(_MOST_ROUNDS):
        if design.spiky and design.matrix.stored:
            signals[rows], fields[rows] = _flip_signs(design, y[rows], signals[rows], fields[rows])
        loss = (learnt_loss if strict else amplitude_loss)(design, y[rows], fields[rows])
        step = newton_step(design, loss, signals[rows], fields[rows], chosen)
        signals[rows], fields[rows], support[rows] = step.signals, step.fields, chosen
        sizes = np.maximum(chosen.sum(axis=1, keepdims=True), 1)
        free = np.maximum(m - parts * sizes, 1)
        noise = np.sqrt(row_energy(step.gap)[:, None] / free)
        solved = noise[:, 0] <= max(tol, rounding_level(design))
        noise = np.maximum(noise, rounding_level(design))
        variance = noise**2 * parts / m
        statistic = abs2(step.signals) / (variance * step.inflation)
        if solved.any():
            exact[rows[solved]] = True
            real = (statistic > _CERTAIN) & (abs(step.signals) > 2 * rounding_level(design))
            signals[rows[solved]] *= real[solved]
            if solved.all():
                break
        quick = design.quickest
        pull = quick.adjoint((step.slope * (step.gap / noise)).astype(quick.dtype))
        statistic = np.where(chosen, statistic, abs2(pull) * (parts / free))
        # An entry is likelier present than absent above this squared t-statistic. The generous
        # pass leaves out the price of the entry's value, until the fit is all but exact.
        threshold = 2 * np.log((design.shape[1] - sizes + 1) / sizes)
        threshold += (parts * np.log1p(1 / (sizes * variance))) * (strict | (noise < 1e-4))
        count = (statistic > np.maximum(threshold, 0)).sum(axis=1)
        count = np.minimum(
            np.maximum(count, 1), np.minimum(2 * sizes[:, 0] + 8, most_entries(design))
        )
        wanted = largest(statistic, count)
        ratio = noise[:, 0] / last_noise[rows]
        if strict:
            going = ((wanted != chosen).any(axis=1) | (abs(ratio - 1) > 0.02)) & (ratio != 1)
        else:
            going = ratio < _LEAST_PROGRESS
        last_noise[rows] = noise[:, 0]
        going &= ~solved
        rows, chosen = rows[going], wanted[going]
        if len(rows) == 0:
            break
    return exact
