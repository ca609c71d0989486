"""The finish of a compact object: Gauss-Newton within an outline that moves by test."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, abs2, row_energy
from ..._watch import in_time
from ...sensing.design import Design
from ...sensing.traits import Traits
from ..core.detector import Readings
from ..core.evidence import evidence_of
from ..core.noise import FINE_MISFIT, amplitude_loss, faintest_entry, learnt_loss
from ..core.outlines import centring, count_unknowns, with_rim
from ..core.problem import Fits, Problem
from .newton import MOST_ROUNDS, Step, step_by_products, within_bounds

_AMPLITUDE_ROUNDS = 2  # before the kind of noise is learnt
_PATIENCE, _NO_GAIN = 3, 0.003  # rounds in a row that gain less than this share of the noise


@dataclass(frozen=True)
class OutlinedFinish:
    """Refit the entries, drop those that are not significant, and add those at the rim that are.

    The round with the most evidence is kept.
    """

    traits: Traits

    def __call__(self, design: Design, problem: Problem, targets: Array, guesses: Array) -> Fits:
        pairs = zip(targets.tolist(), guesses, strict=True)
        signals = np.vstack([self._one(design, problem.readings[[t]], x[None]) for t, x in pairs])
        return Fits(signals, design.forward(signals), count_unknowns(design, signals))

    def _one(self, design: Design, readings: Readings, guess: Array) -> Array:
        quick = design.single
        signal, noise = self._descend(quick, readings.single, self._centred(quick, guess))
        if noise < FINE_MISFIT and design.dtype != quick.dtype:
            signal, _ = self._descend(design, readings, signal)
        return self._centred(quick, signal).astype(design.signal_dtype)

    def _descend(self, design: Design, readings: Readings, guess: Array) -> tuple[Array, float]:
        """Return the best signal, as a row, and the variance of the amplitudes around it."""
        best = signal = guess.astype(design.signal_dtype)
        fields, inside = design.forward(signal), signal != 0
        most, noise, waited = -np.inf, np.inf, 0
        for number in in_time(range(MOST_ROUNDS)):
            loss = (amplitude_loss if number < _AMPLITUDE_ROUNDS else learnt_loss)(readings, fields)
            step = step_by_products(design, loss, signal, fields, inside, None)
            signal, fields = within_bounds(design, Fits(step.signals, step.fields))[:2]
            size, dof = np.count_nonzero(signal, axis=1), count_unknowns(design, signal)
            own = evidence_of(design, readings, fields, size, dof)
            gain, free = own.nats[0] - most, max(float(own.free[0]), 1)
            if gain > 0:
                best, most, noise = signal, own.nats[0], float(own.noise[0])
            waited = 0 if gain > _NO_GAIN * free / 2 else waited + 1
            inside = self._significant(design, step._replace(signals=signal), free)
            if waited == _PATIENCE or not inside.any():
                break
        return best, noise

    def _significant(self, design: Design, step: Step, free: float) -> Array:
        """Mask the entries, within the outline or at its rim, that are worth their price."""
        m, lit, weight = design.shape[0], step.signals != 0, free / design.field_dof
        variance = float(step.misfit[0]) * m / free
        values = np.where(lit, step.signals, design.adjoint(step.descent) / weight)
        least = design.entry_dof * np.log(m) * variance / weight
        worth = abs2(values) > max(least, faintest_entry(design) ** 2)
        if design.positive:
            worth &= values > 0
        return worth & with_rim(lit, self.traits.shape, design)

    def _centred(self, quick: Design, signal: Array) -> Array:
        """Move the object to the middle of its frame, as far as y cannot see that."""
        if not self.traits.shift_blind:
            return signal

        def moduli(row: Array) -> Array:
            return abs(quick.forward(row.astype(quick.signal_dtype)))

        shape, before = self.traits.shape, moduli(signal)
        for wrap in (True, False):
            picture = signal.reshape(shape)
            moved = np.roll(picture, centring(picture, wrap), range(len(shape))).reshape(1, -1)
            unseen = row_energy(moduli(moved) - before)[0] < 1e-9 * row_energy(before)[0]
            if unseen and not moved[:, ~quick.live].any():
                signal = moved
        return signal
