"""The selector's side of an estimator: keep the columns of the support, in whatever holds X."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted

from .._arrays import Array
from ..sensing.composed import ChosenColumns
from ..sensing.operator import is_operator
from . import inputs


class _StoredSelector(SelectorMixin):
    """Selects from a stored X. scikit-learn wraps its ``transform`` as ``set_output`` asks."""

    support_: Array
    _check_new_X: Callable[[Any], Any]

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return np.logical_or.reduce(np.atleast_2d(self.support_))

    def transform(self, X: Any) -> Any:
        checked, index = self._check_new_X(X), self.get_support(indices=True)
        return (checked.tocsr() if sparse.issparse(checked) else checked)[:, index]


class SupportSelector(_StoredSelector, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Keeps an operator, which no data frame can hold, from being wrapped."""

    def transform(self, X: Any) -> Any:
        """Keep the columns of the recovered support. Complex, sparse or operator X stays so.

        With pandas output, the columns of a data frame keep their types.
        """
        if is_operator(X):
            return ChosenColumns(self._check_new_X(X), self.get_support(indices=True))
        kept = super().transform(X)
        if hasattr(X, "iloc") and hasattr(kept, "iloc"):
            return X.iloc[:, self.get_support(indices=True)].set_axis(kept.columns, axis=1)
        return kept

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """Fit to X and y, and keep the columns of X that are in the recovered support."""
        return self.fit(X, y, **fit_params).transform(X)

    def inverse_transform(self, X: Any) -> Any:
        """Put columns of zeros where ``transform`` removed columns."""
        index, n = self.get_support(indices=True), self.n_features_in_
        if is_operator(X):
            raise ValueError(
                "inverse_transform needs an array or a sparse matrix, not an operator."
            )
        kept: Any = np.asarray(X) if np.shape(X)[1:] == (0,) else inputs.check_X(X)
        if kept.shape[1] != len(index):
            raise ValueError(f"X has {kept.shape[1]} columns, but the support has {len(index)}.")
        if sparse.issparse(kept):
            rows = kept.tocsr()
            return type(rows)(
                (rows.data, index[rows.indices], rows.indptr), (rows.shape[0], n), copy=True
            )
        whole = np.zeros((len(kept), n), kept.dtype)
        whole[:, index] = kept
        return whole
