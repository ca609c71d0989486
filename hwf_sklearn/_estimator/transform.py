"""What makes an estimator a feature selector: ``transform``, and its inverse."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import get_config
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted

from .._data.design.operator import is_operator
from .._data.inputs.validation import check_X
from .._utils import Array
from ..sensing._composed import ChosenColumns


class _StoredSelector(SelectorMixin):
    """The selector for a stored X, whose ``transform`` scikit-learn wraps for ``set_output``."""

    support_: Array
    _check_new_X: Callable[[Any], Any]

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return np.logical_or.reduce(np.atleast_2d(self.support_))

    def transform(self, X: Any) -> Any:
        checked = self._check_new_X(X)
        index = self.get_support(indices=True)
        return (checked.tocsr() if sparse.issparse(checked) else checked)[:, index]


class SupportSelector(_StoredSelector, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """The selector for any X. An operator is not wrapped, since no data frame can hold it."""

    def transform(self, X: Any) -> Any:
        """Return the columns of the recovered support. Complex, sparse or operator X stays so.

        For several targets, that is the union of their supports. With pandas output, the columns of
        a data frame keep their types.
        """
        if is_operator(X):
            return ChosenColumns(self._check_new_X(X), self.get_support(indices=True))
        kept = super().transform(X)
        if hasattr(X, "iloc") and hasattr(kept, "iloc"):
            return X.iloc[:, self.get_support(indices=True)].set_axis(kept.columns, axis=1)
        return kept

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """Fit to X and y, and return the columns of X that are in the recovered support."""
        return self.fit(X, y, **fit_params).transform(X)

    def inverse_transform(self, X: Any) -> Any:
        """Return X with columns of zeros where ``transform`` removed columns.

        A sparse result is in the container that scikit-learn's ``sparse_interface`` asks for,
        except that the columns of a sparse array stay one.
        """
        index = self.get_support(indices=True)
        n = self.n_features_in_
        if is_operator(X):
            raise ValueError(
                "inverse_transform needs an array or a sparse matrix, not an operator."
            )
        kept: Any
        if np.shape(X)[1:] == (0,):  # The support is empty, which ``check_X`` would refuse.
            kept = X if sparse.issparse(X) else np.asarray(X)
        else:
            kept = check_X(X)
        if kept.shape[1] != len(index):
            raise ValueError(f"X has {kept.shape[1]} columns, but the support has {len(index)}.")
        if sparse.issparse(kept):
            rows = kept.tocsr()
            return _csr_container(kept)(
                (rows.data, index[rows.indices], rows.indptr), (rows.shape[0], n), copy=True
            )
        whole = np.zeros((len(kept), n), kept.dtype)
        whole[:, index] = kept
        return whole


def _csr_container(columns: Any) -> type:
    """Return the CSR class in which these sparse columns are restored."""
    is_array = isinstance(columns, sparse.sparray)
    interface = get_config().get("sparse_interface", "sparray" if is_array else "spmatrix")
    # "spmatrix" is the default, under which programs rely on getting their sparse array back.
    stays_array = is_array and columns.shape[1] > 0
    return sparse.csr_array if interface == "sparray" or stays_array else sparse.csr_matrix
