"""What all of our operators share, and the operators that are built from others.

Saved files name this module. If it moves, ``_compat`` must list its old name.
"""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._data.design.operator import (
    OperatorMatrix,
    adjoint_product,
    detector_shape_of,
    is_operator,
    max_length_of,
    signal_shape_of,
    wraps_matrix,
)
from .._utils import Array


class Operator(LinearOperator):
    """A SciPy operator that multiplies with PyLops's too, and is saved without SciPy's state."""

    def dot(self, x: Any) -> Any:
        """Return the product with an array, a number, or an operator of SciPy or PyLops."""
        return Product(self, x) if is_operator(x) else super().dot(x)

    def __matmul__(self, x: Any) -> Any:
        return Product(self, x) if is_operator(x) else super().__matmul__(x)

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name not in _SCIPY_STATE}
        if wrapped := [name for name, value in state.items() if wraps_matrix(value)]:
            state["_matrices"] = {name: state.pop(name).A for name in wrapped}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        for name, matrix in state.pop("_matrices", {}).items():
            state[name] = aslinearoperator(matrix)
        self.__dict__.update(state)
        LinearOperator.__init__(self, self.dtype, self.shape)


class _Bare(LinearOperator):
    def _matvec(self, x: Array) -> Array:
        return x


#: What the installed SciPy keeps on an operator for itself.
_SCIPY_STATE = vars(_Bare(float, (1, 1))).keys() - {"dtype", "shape"}


class Product(Operator):
    """``left @ right``, which keeps the detector's shape and the signal's."""

    def __init__(self, left: Any, right: Any) -> None:
        if left.shape[1] != right.shape[0]:
            raise ValueError(f"Cannot multiply operators of shapes {left.shape} and {right.shape}.")
        self.left, self.right = left, right
        self.dims = signal_shape_of(right) or (right.shape[1],)
        self.dimsd = detector_shape_of(left) or (left.shape[0],)
        self._right_dtype = OperatorMatrix(right).dtype
        dtype = np.result_type(left.dtype, self._right_dtype)
        super().__init__(dtype, (left.shape[0], right.shape[1]))

    @property
    def _max_length(self) -> int:
        return max(max_length_of(self.left), max_length_of(self.right))

    def _by_parts(self, product: Any, vector: Array) -> Array:
        """Return a product of ``right``, part by part if that is real and might drop one."""
        if vector.dtype.kind == "c" and self._right_dtype.kind != "c":
            real, imag = (np.ravel(product(part.copy())) for part in (vector.real, vector.imag))
            return real + 1j * imag
        return np.ravel(product(vector))

    def _matvec(self, x: Array) -> Array:
        return self.left.matvec(self._by_parts(self.right.matvec, np.ravel(x)))

    def _rmatvec(self, x: Array) -> Array:
        return self._by_parts(adjoint_product(self.right), self.left.rmatvec(np.ravel(x)))

    def __getitem__(self, rows: Any) -> "Product":
        return Product(self.left[rows], self.right)


class ChosenColumns(Operator):
    """``operator[:, index]``."""

    def __init__(self, operator: Any, index: Array) -> None:
        self.operator, self.index = operator, index
        self.dimsd = detector_shape_of(operator)
        super().__init__(OperatorMatrix(operator).dtype, (operator.shape[0], len(index)))

    @property
    def matrix(self) -> OperatorMatrix:
        return OperatorMatrix(self.operator, self.dtype)

    @property
    def _max_length(self) -> int:
        return max_length_of(self.operator)

    def _matvec(self, x: Array) -> Array:
        signal = np.zeros((1, self.operator.shape[1]), np.result_type(self.dtype, x))
        signal[0, self.index] = np.ravel(x)
        return self.matrix.forward(signal)[0]

    def _rmatvec(self, x: Array) -> Array:
        return self.matrix.adjoint(np.reshape(x, (1, -1)))[0, self.index]

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if "matrix" in state:  # format 2
            state["operator"] = state.pop("matrix").data
        super().__setstate__(state)
