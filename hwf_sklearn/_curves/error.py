"""The relative error of a sum of curves: from noise, and from the columns that it leaves out.

For one field, that is the error of the centred field, but for its scale and phase. For several, it
is the error of the centred sum, or for a label of the probability.
"""

import math

import numpy as np
from scipy.sparse.linalg import spsolve_triangular

from .._runtime.monitor import checkpoint
from .._utils import Array, abs2, blocks, row_energy
from .fit import Fit
from .least_squares import weighted_gram
from .linearised import Linearised, leverages
from .screening import line_steps
from .similar_rows import variance_inflation

# The columns that are left out are held against this many draws of noise, or on a large table as
# many as have so many entries, but no fewer than the last number.
_NOISE_DRAWS = 64
_DRAWN_ENTRIES = 2**21
_FEWEST_DRAWS = 16
# They count once they hold this many deviations more of the residual than of noise.
_LEFT_OUT_DEVIATIONS = 2.3
# With this many rows for each column, those that are too weak to be selected hold next to nothing.
_ROWS_THAT_SHOW_ALL = 2000


class FitError:
    """The parts of the error of one fit, which has at least one field."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.table = fit, fit.table
        self.model = Linearised(fit)
        self.basis = self.model.orthonormal_basis()
        self.roots = np.sqrt(self.model.weights)
        mean = fit.response.mean(fit.total)
        #: The change of the mean with the sum.
        self.rates = mean * (1 - mean) if fit.response.is_label else np.ones(1)
        self.signal = variance_of(fit, mean)
        self.correlations = None
        if fit.response.similarity_power is not None:
            found = fit.response.likeliest_correlations(fit.total)
            self.correlations = None if found is None else found[1]

    def design_effect(self) -> float:
        """Return the factor by which dependent rows raise the variance of the unknowns."""
        if self.correlations is None:
            return 1.0
        residual = (self.model.residual * self.roots).astype(np.float32)
        inflation = variance_inflation(self.table.neighbours, residual)
        return float(inflation(self.basis[:_FEWEST_DRAWS]).mean())

    def of_noise(self) -> float:
        """Return the sandwich estimate. No fit is surer than 1 over its own t-statistic."""
        fit, model = self.fit, self.model
        squares = model.weights * model.residual**2 / (1 - leverages(self.basis))
        covariance = weighted_gram(self.basis, squares, squares)[0]
        checkpoint()
        metric = model.whitening @ self._metric() @ model.whitening.T
        variance = float(np.sum(metric * covariance))
        if fit.response.is_label:  # Where the classes are parted, no residual shows the error.
            variance = max(variance, float(np.trace(metric)) * model.variance)
            of_size = 0.5 / max(fit.response.loss_of_mean - fit.loss, 0.1)
        else:
            effect = model.weights * (fit.total - np.average(fit.total, weights=model.weights)) ** 2
            of_size = float(effect @ squares / effect.sum() ** 2)
        return math.sqrt(max(variance, of_size) * self.design_effect())

    def _metric(self) -> Array:
        """Return the matrix that turns a change of the unknowns into a squared relative error."""
        fit, table, model = self.fit, self.table, self.model
        shares = table.weights / table.m
        if len(fit.terms) > 1:
            gram = weighted_gram(model.jacobian, shares * self.rates**2, shares)[0]
            means = model.jacobian @ (shares * self.rates).astype(model.jacobian.dtype)
            return (gram - np.outer(means, means)) / self.signal
        term = fit.terms[0]
        columns = table.values(term.forms)
        columns = columns - (columns @ shares.astype(columns.dtype))[:, None]
        gram = (columns.conj() * shares.astype(columns.real.dtype)) @ columns.T
        along = gram @ term.coef
        energy = np.vdot(term.coef, along).real
        if table.design.entry_dof == 1:
            gram, along = gram.real, along.real
        gram = (gram - np.outer(along, along.conj()) / energy) / energy
        if table.design.entry_dof == 2:
            gram = np.kron(gram.real, np.eye(2)) + np.kron(gram.imag, [[0, -1], [1, 0]])
        metric = np.zeros(model.hessian.shape)
        metric[: len(gram), : len(gram)] = gram
        return metric

    def of_left_out(self) -> float:
        """Return the error from columns of which each is too weak to be selected.

        Together they still correlate with the residual more than with noise of its size. That
        excess gives the share of the residual which they hold, as in Dicker (2014).
        """
        fit, table, model = self.fit, self.table, self.model
        if table.effective_rows > _ROWS_THAT_SHOW_ALL * table.n:
            return 0.0
        energies = [model.weights @ abs2(derivative) for derivative in model.derivatives]
        derivative = model.derivatives[int(np.argmax(energies))]
        slopes = [derivative] if len(fit.terms) == 1 else [derivative, np.ones(1)]
        residual = model.residual * self.roots
        share = self._share_left_out(residual, [slope * self.roots for slope in slopes])
        left_out = share * float(residual @ residual)
        if len(fit.terms) == 1:
            field = fit.curves[0].field
            size = variance_of(fit, field) * max(energies) / table.design.field_dof
            return math.sqrt(left_out / size)
        return math.sqrt(left_out / model.weights.sum() * np.mean(self.rates**2) / self.signal)

    def _share_left_out(self, residual: Array, slopes: list[Array]) -> float:
        """Return the largest share of a residual that X holds, through any of these slopes."""
        m = self.table.m
        count = min(_NOISE_DRAWS, max(_DRAWN_ENTRIES // max(m, self.table.n), _FEWEST_DRAWS))
        rng = np.random.default_rng(0)
        sums = [self._correlations(residual[None], slopes)]
        for part in blocks(count, max(m, self.table.n), entries=2**19):
            sums.append(
                self._correlations(self._noise(residual, part.stop - part.start, rng), slopes)
            )
        seen, drawn = sums[0][0], np.concatenate(sums[1:])
        excess, variance = seen - drawn.mean(axis=0), drawn.var(axis=0, ddof=1) + 1e-30
        shares = 2 * drawn.mean(axis=0) * excess / (self.table.effective_rows * variance)
        counts = excess > _LEFT_OUT_DEVIATIONS * np.sqrt(variance)
        return float(np.minimum(shares * counts, 1).max(initial=0))

    def _noise(self, residual: Array, count: int, rng: np.random.Generator) -> Array:
        """Return some draws of noise with the sizes and the dependence of a residual."""
        signs = 2 * rng.integers(2, size=(count, len(residual)), dtype=np.int8) - 1
        if self.correlations is None:
            return signs * residual.astype(np.float32)
        whitening = self.table.similar_rows.whitening(self.correlations)
        return spsolve_triangular(whitening, (signs * (whitening @ residual)).T).T

    def _correlations(self, vectors: Array, slopes: list[Array]) -> Array:
        """Return, for each vector and slope, the sum of the squared products with all columns."""
        checkpoint()
        table = self.table
        vectors = (vectors / abs(vectors).max()).astype(np.float32)
        vectors -= (vectors @ self.basis.T) @ self.basis
        vectors /= np.sqrt(row_energy(vectors))[:, None] + 1e-30
        pulls = (vectors * slope.conj() for slope in slopes)
        return np.transpose([line_steps(table, some) @ table.varying for some in pulls])


def variance_of(fit: Fit, values: Array) -> float:
    """Return the variance of one value for each row, under the user's weights."""
    shares = fit.table.weights / fit.table.m
    return float(shares @ abs2(values - shares @ values)) + 1e-100
