"""Operators built from other operators. Unlike closures, they can be pickled."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._arrays import Array
from .operator import OperatorMatrix, axes_of


class Product(LinearOperator):
    """``left @ right``, which keeps the detector's shape and the signal's."""

    def __init__(self, left: Any, right: Any) -> None:
        if left.shape[1] != right.shape[0]:
            raise ValueError(f"Cannot multiply operators of shapes {left.shape} and {right.shape}.")
        self.left, self.right = left, right
        self.dims = axes_of(right, "dims") or (right.shape[1],)
        self.dimsd = left.dimsd
        self._right_dtype = OperatorMatrix(right).dtype
        dtype = np.result_type(left.dtype, self._right_dtype)
        super().__init__(dtype, (left.shape[0], right.shape[1]))

    def _right(self, name: str, vector: Array) -> Array:
        product = getattr(self.right, name)
        if vector.dtype.kind == "c" and self._right_dtype.kind != "c":
            # A real operator may drop the imaginary part of what it is given.
            return np.ravel(product(vector.real.copy())) + 1j * np.ravel(
                product(vector.imag.copy())
            )
        return np.ravel(product(vector))

    def _matvec(self, x: Array) -> Array:
        return self.left.matvec(self._right("matvec", np.ravel(x)))

    def _rmatvec(self, x: Array) -> Array:
        return self._right("rmatvec", self.left.rmatvec(np.ravel(x)))

    def __getitem__(self, rows: Any) -> "Product":
        return Product(self.left[rows], self.right)


class ChosenColumns(LinearOperator):
    """``operator[:, index]``."""

    def __init__(self, operator: Any, index: Array) -> None:
        self.matrix, self.index = OperatorMatrix(operator), index
        self.dimsd = axes_of(operator, "dimsd")
        super().__init__(self.matrix.dtype, (operator.shape[0], len(index)))

    def _matvec(self, x: Array) -> Array:
        signal = np.zeros((1, self.matrix.shape[1]), np.result_type(self.dtype, x))
        signal[0, self.index] = np.ravel(x)
        return self.matrix.forward(signal)[0]

    def _rmatvec(self, x: Array) -> Array:
        return self.matrix.adjoint(np.reshape(x, (1, -1)))[0, self.index]
