"""A fit as a linear model in all of its unknowns, and the descent by that model."""

from itertools import accumulate

import numpy as np

from .._data.scatter import MOST_LEVERAGE
from .._utils import Array, lazy, real_dtype, real_rows, real_view
from .curve import Term
from .fit import SETTLED_NATS, Fit
from .least_squares import solve, weighted_gram
from .response import LEAST_VARIANCE

# Directions of a Jacobian with less relative energy than this are rounding.
_LEAST_ENERGY = {np.dtype(np.float64): 1e-11, np.dtype(np.float32): 1e-7}
_DAMPINGS = (1e-6, 1e-2, 1.0)


def descended(fit: Fit, steps: int = 4) -> Fit:
    """Return the fit after some steps of Levenberg-Marquardt on all fields together."""
    if all(curve.dof == len(curve.basis) for curve in fit.curves):
        return fit
    for _ in range(steps):
        moved = _lower(fit)
        gain, fit = fit.loss - moved.loss, moved
        if gain < SETTLED_NATS:
            break
    return fit


def _lower(fit: Fit) -> Fit:
    """Return the fit after the least damped step that lowers its deviance, or else itself."""
    model = Linearised(fit)
    model.forget_rows()
    for damping in _DAMPINGS:
        moved = fit.having(model.moved(solve(model.hessian, model.gradient, damping)))
        if moved.deviance < fit.deviance:
            return moved
    return fit


class Linearised:
    """The weighted least-squares problem that approximates the loss near a fit.

    The unknowns are the coefficients and any offset of each field in turn, and then ``theta``. The
    largest coefficient of a field stays as it is, since its curve takes up any factor.
    """

    def __init__(self, fit: Fit) -> None:
        table, response = fit.table, fit.response
        self.fit = fit
        mean = response.mean(fit.total)
        self.weights, self.residual = response.weights, response.values - mean
        if response.is_label:
            variances = mean * (1 - mean) + 1e-8
            self.weights, self.residual = self.weights * variances, self.residual / variances
        pairs = zip(fit.curves, fit.slopes, strict=True)
        self.derivatives = [curve.derivative(slopes) for curve, slopes in pairs]
        entry_dof, field_dof = table.design.entry_dof, table.design.field_dof
        sizes = [
            entry_dof * len(curve.term.coef) + field_dof * curve.fits_offset for curve in fit.curves
        ]
        #: Where the unknowns of each field begin, and then where ``theta`` does.
        self.starts = list(accumulate([0, *sizes]))
        self.jacobian = self._jacobian()
        self.hessian, self.gradient = weighted_gram(self.jacobian, self.weights, self.residual)
        if response.ridge:
            penalties, values = self._penalties()
            self.hessian += np.diag(penalties)
            self.gradient -= penalties * values

    def forget_rows(self) -> None:
        """Drop all that is as long as y, which makes room for another fit."""
        del self.jacobian, self.derivatives, self.residual, self.weights

    def _jacobian(self) -> Array:
        fit, table = self.fit, self.fit.table
        entry_dof = table.design.entry_dof
        rows = np.empty((self.starts[-1] + len(fit.theta), table.m), real_dtype(table.dtype))
        for curve, derivative, start in zip(
            fit.curves, self.derivatives, self.starts, strict=False
        ):
            changes = table.values(curve.term.forms) * derivative
            changes[abs(curve.term.coef).argmax()] = 0
            end = start + entry_dof * len(changes)
            rows[start:end] = real_rows(changes, entry_dof)
            if curve.fits_offset:
                of_offset = real_rows(derivative[None], table.design.field_dof)
                rows[end : end + len(of_offset)] = of_offset
        fit.basis(out=rows[self.starts[-1] :])
        return rows

    def _penalties(self) -> tuple[Array, Array]:
        """Return the ridge on each unknown, and its value."""
        fit = self.fit
        penalties, values = np.zeros((2, len(self.gradient)))
        penalties[self.starts[-1] :], values[self.starts[-1] :] = fit.penalties, fit.theta
        for term, slopes, start in zip(fit.terms, fit.slopes, self.starts, strict=False):
            is_free = np.arange(len(term.coef)) != abs(term.coef).argmax()
            is_free = is_free.repeat(fit.table.design.entry_dof)
            at = slice(start, start + len(is_free))
            penalties[at] = fit.response.ridge * (slopes @ slopes) / len(slopes) * is_free
            values[at] = real_view(term.coef)
        return penalties, values

    @lazy
    def variance(self) -> float:
        """The variance of the weighted residual, for each row of weight 1."""
        table, fit = self.fit.table, self.fit
        rows = table.effective_rows
        if fit.response.is_label:
            return table.m / rows
        return fit.deviance / max(rows - fit.dof, 1) + LEAST_VARIANCE

    @lazy
    def whitening(self) -> Array:
        """The rows W with ``W @ hessian @ W.T = I``, in the directions that some row decides."""
        sizes = np.sqrt(self.hessian.diagonal())
        sizes[sizes == 0] = np.inf
        energies, axes = np.linalg.eigh(self.hessian / np.outer(sizes, sizes))
        kept = energies > _LEAST_ENERGY[self.jacobian.dtype]
        return (axes[:, kept] / np.sqrt(energies[kept])).T / sizes

    def orthonormal_basis(self) -> Array:
        """Return such rows for the weighted Jacobian, in float32. A ridge shortens them."""
        basis = self.whitening.astype(self.jacobian.dtype) @ self.jacobian
        basis = basis.astype(np.float32, copy=False)
        basis *= np.sqrt(self.weights).astype(np.float32)
        return basis

    def moved(self, step: Array) -> list[Term]:
        """Return the terms after a change of the unknowns."""
        design = self.fit.table.design
        terms = []
        for curve, start, end in zip(self.fit.curves, self.starts, self.starts[1:], strict=False):
            term = curve.term
            if curve.dof > len(curve.basis):
                middle = start + design.entry_dof * len(term.coef)
                coef = term.coef + as_numbers(step[start:middle], design.entry_dof)
                offset = term.offset + as_numbers(step[middle:end], design.field_dof).sum()
                term = term._replace(coef=coef, offset=offset)
            terms.append(term)
        return terms


def leverages(basis: Array) -> Array:
    """Return the leverage of each row, given an orthonormal basis. None reaches 1."""
    return np.minimum(np.einsum("ij,ij->j", basis, basis), MOST_LEVERAGE)


def as_numbers(unknowns: Array, dof: int) -> Array:
    """Return real unknowns as numbers that have so many of them each."""
    return unknowns if dof == 1 else unknowns[::2] + 1j * unknowns[1::2]
