"""Which columns resemble another one more than the columns of a random matrix do?"""

import numpy as np

from .._arrays import Array, abs2, blocks, row_energy
from .design import Design

_CERTAIN = 20.0  # a chi-squared, beyond the largest that chance gives


class Coherence:
    """Tests each column once, when it is first asked about. A common mean does not count."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.tested, self.coherent = np.zeros((2, design.shape[1]), bool)

    def any_of(self, index: Array) -> bool:
        """Whether any of these columns is correlated with another beyond chance."""
        quick, new = self.design.quickest, index[~self.tested[index]]
        chance = (2 * np.log(quick.shape[1]) + _CERTAIN) / quick.entry_dof
        for part in blocks(len(new), quick.span):
            columns = quick.columns(new[part])
            columns -= columns.mean(axis=1, keepdims=True)
            likeness = abs2(quick.adjoint(columns))
            likeness[np.arange(len(columns)), new[part]] = 0
            self.coherent[new[part]] = likeness.max(axis=1) > chance * row_energy(columns)
            self.tested[new[part]] = True
        return bool(self.coherent[index].any())
