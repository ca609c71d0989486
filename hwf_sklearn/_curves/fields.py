"""What a fitted estimator keeps of its curves: plain arrays, in the user's units."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._compat import SavedByPublicName
from .._data.design.matrix import Matrix
from .._data.inputs.validation import as_matrix, check_X
from .._data.prediction import square_law
from .._utils import Array


@dataclass(eq=False)
class Link(SavedByPublicName):
    """A curve of a field's magnitude. As ``link_``, it gives the mean of y.

    Call it with an array of magnitudes. It is a quadratic spline, and beyond its knots a straight
    line, as far as ``bounds`` allow.

    Attributes
    ----------
    knots : ndarray of shape (n_knots,)
        Two or more magnitudes, in rising order.
    values, slopes : ndarray of shape (n_knots,)
        The spline and its derivative at each knot.
    bounds : ndarray of shape (2,)
        No result lies outside them. For ``link_``, they are the least and the largest y of the fit.
    means : ndarray of shape (2, n_values) or None
        Where the spline gives log-odds, or y on a compressed scale: some of its values in the first
        row, and the mean of y at each in the second.
    """

    knots: Array
    values: Array
    slopes: Array
    bounds: Array
    means: Array | None = None

    def __call__(self, magnitudes: ArrayLike) -> Array:
        """Return the curve at each magnitude."""
        magnitudes = np.asarray(magnitudes, float)
        inside = np.clip(magnitudes, self.knots[0], self.knots[-1])
        piece = self.knots[1:-1].searchsorted(inside)
        run = inside - self.knots[piece]
        first_slopes = self.slopes[piece]
        slopes = first_slopes + run / np.diff(self.knots)[piece] * np.diff(self.slopes)[piece]
        values = self.values[piece] + run * (first_slopes + slopes) / 2
        values += slopes * (magnitudes - inside)
        if self.means is not None:
            values = np.interp(values, *self.means)
        return np.clip(values, *self.bounds)


def constant_link(value: float) -> Link:
    """Return the link that gives this value at every magnitude."""
    return Link(
        knots=np.array([0.0, 1.0]),
        values=np.full(2, value),
        slopes=np.zeros(2),
        bounds=np.full(2, value),
    )


@dataclass(eq=False)
class Field(SavedByPublicName):
    """One term of the selector's model, as ``fields_`` holds it: a curve of a few columns.

    Call it with an X to get the term for each row. The terms add up to the mean of y, to the
    log-odds of a label, or to a heavy-tailed y on a compressed scale. The first holds the constant.

    Attributes
    ----------
    columns : ndarray of shape (n_columns,)
        The indices of its columns, in rising order.
    coef : ndarray of shape (n_columns,)
    offset : float or complex
        The field is ``X[:, columns] @ coef + offset``, plus what ``scores`` add.
    scores : list of ndarray of shape (2, n_values), or None, for each column
        For a column that enters by its ranks: some of its values in the first row, and what each
        adds to the field in the second.
    curve : Link or None
        The term as a function of the field. None is the square, plus ``intercept``, or the root of
        that if ``is_amplitude``.
    is_folded : bool
        Whether the curve is of the field's magnitude, and not of the signed field.
    n_features : int
        The number of columns of X.
    """

    columns: Array
    coef: Array
    offset: complex
    scores: list[Array | None]
    curve: Link | None
    is_folded: bool
    n_features: int
    intercept: float = 0.0
    is_amplitude: bool = False

    def __call__(self, X: Any) -> Array:
        """Return the term for each row of X."""
        return self._term(self._matrix(X))

    def field(self, X: Any) -> Array:
        """Return the field for each row of X."""
        return self._field(self._matrix(X))

    def _matrix(self, X: Any) -> Matrix:
        matrix = as_matrix(check_X(X))
        if matrix.shape[1] != self.n_features:
            raise ValueError(
                f"X has {matrix.shape[1]} columns, but the field needs all {self.n_features} that "
                "the fit saw."
            )
        return matrix

    def _field(self, matrix: Matrix) -> Array:
        if self.curve is None:  # A square may have many columns, and an operator for X.
            coef = np.zeros((1, self.n_features), self.coef.dtype)
            coef[0, self.columns] = self.coef
            return matrix.fields(coef, np.array([self.offset]))[0]
        columns = matrix.columns(self.columns)
        field = self.coef @ columns + self.offset
        for column, scores in zip(columns, self.scores, strict=True):
            if scores is not None:
                field += np.interp(column, *scores)
        return field

    def _term(self, matrix: Matrix) -> Array:
        return self._at(self._field(matrix))

    def _at(self, field: Array) -> Array:
        """Return the term at some values of the field."""
        if self.curve is None:
            return square_law(field[None], np.array([self.intercept]), self.is_amplitude)[0]
        return self.curve(abs(field) if self.is_folded else field)


def single_field(
    coef: Array, offset: complex, link: Link | None, intercept: float, is_amplitude: bool
) -> list[Field]:
    """Return the fields of a model with one curve of the columns as they are: one, or none."""
    columns = np.flatnonzero(coef)
    field = Field(
        columns=columns,
        coef=coef[columns],
        offset=offset,
        scores=[None] * len(columns),
        curve=link,
        is_folded=True,
        n_features=len(coef),
        intercept=intercept,
        is_amplitude=is_amplitude,
    )
    return [field] if len(columns) else []


def sum_of_fields(fields: list[Field], matrix: Matrix) -> Array:
    """Return the sum of some terms for each row of X."""
    return sum((field._term(matrix) for field in fields), np.zeros(matrix.shape[0]))


def working_residual(fields: list[Field], means: Array, X: Any, y: Array) -> Array:
    """Return the residual of y on the scale of the fields' sum, whose ``means`` are tabulated.

    It is divided by the slope of the mean, but not made larger than the sum's own range.
    """
    total = sum_of_fields(fields, as_matrix(check_X(X)))
    slopes = np.interp(total, means[0], np.gradient(means[1], means[0]))
    residual = (y - np.interp(total, *means)) / np.maximum(
        slopes, np.finfo(float).eps * np.ptp(means[1])
    )
    return residual if means.shape[1] == 2 else residual.clip(-np.ptp(total), np.ptp(total))
