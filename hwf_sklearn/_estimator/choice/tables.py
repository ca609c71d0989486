"""The table of each set of targets, which holds what depends on X alone, such as its ranks."""

from ..._curves.table import Table, table_of
from ..._squares.call import FitCall
from ..._squares.units.model import MeasurementModel


class Tables:
    """Gives the table of the set with some number. Only the last is kept."""

    def __init__(self, call: FitCall) -> None:
        self.call = call
        self._last: tuple[MeasurementModel, Table] | None = None

    def __getitem__(self, number: int) -> Table:
        model = self.call.model_of(number)  # It is a new one once wrong rows are left out.
        if self._last is None or self._last[0] is not model:
            assert model.plain is not None
            self._last = model, table_of(model.matrix, *model.plain)
        return self._last[1]

    def of_target(self, target: int) -> Table:
        return self[self.call.number_of(target)]

    def exist_for(self, target: int) -> bool:
        """Whether X is stored and not zero, and the estimator has refinement."""
        return self.call.model_of(self.call.number_of(target)).plain is not None
