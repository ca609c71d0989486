"""A design with what is asked of a fit on it, and what follows for the choice of methods."""

from dataclasses import dataclass
from typing import Literal

from ..._utils import lazy
from .aperture import error_of_holes
from .conditioning import centre
from .design import Design
from .distances import Distances
from .least_squares import LeastSquares, spans_constant
from .parts import Parts
from .statistics import FEW_ROWS, ColumnStatistics
from .symmetry import Symmetries

# With fewer measurements than this for each real unknown, y cannot determine a dense signal.
_DETERMINED = 1.2
#: The variance of |A|^2 is at most this in a real matrix that passes for random.
RANDOM_POWER_VARIANCE = 3
# An operator's columns are cheap if reading all of them computes at most this many numbers.
_CHEAP_READ_ENTRIES = 2**22


@dataclass
class Setup:
    """What all targets on one design share. Each part is made when it is first needed."""

    design: Design
    signal_shape: tuple[int, ...]
    n_targets: int = 1
    #: Whether the field has an offset; with "auto", it may have.
    fit_offset: bool | Literal["auto"] = False
    #: Whether the targets, of which there are then several, have one support.
    shared_support: bool = False
    #: Whether the rows are so many that the restarts run on a sample of them.
    is_tall: bool = False
    #: The design before sample weights scaled its rows, if they did. They hide its structure.
    unweighted: Design | None = None

    @lazy
    def statistics(self) -> ColumnStatistics:
        return ColumnStatistics(self.unweighted or self.design)

    @lazy
    def symmetries(self) -> Symmetries:
        return Symmetries(self.design, self.signal_shape, self.statistics)

    @lazy
    def distances(self) -> Distances:
        """The distances of signals. Beside an offset, a column's twin is no other column."""
        has_offset = bool(self.fit_offset) and self.design.n_active > 0
        return Distances(self.symmetries, merges_twins=has_offset and self.suits_stepwise)

    @lazy
    def parts(self) -> Parts:
        return Parts(self.design, has_offset=bool(self.fit_offset))

    @lazy
    def centred(self) -> Design:
        """The form of A in which sparse solvers run."""
        return self.statistics.centred if self.unweighted is None else centre(self.design)

    @lazy
    def least_squares(self) -> LeastSquares:
        return LeastSquares(self.design, self.n_targets)

    @lazy
    def least_squares_with_offset(self) -> LeastSquares:
        return LeastSquares(self.design.with_offset, self.n_targets)

    @lazy
    def spans_constant(self) -> bool:
        return spans_constant(self.design)

    @lazy
    def error_of_holes(self) -> float:
        return error_of_holes(self.design)

    @property
    def is_determined(self) -> bool:
        """Whether y has enough values to determine a signal of which nothing is assumed."""
        return self.design.independent_rows >= _DETERMINED * self.design.n_unknowns

    @lazy
    def is_random_like(self) -> bool:
        """Whether A passes for a matrix of independent entries, but for its mean."""
        design, statistics = self.design, self.statistics
        if design.shape[0] < FEW_ROWS or not design.n_active:
            return False
        if statistics.power_variance > RANDOM_POWER_VARIANCE:
            return False
        entry_dof = 1 if self.symmetries.is_conjugate_invariant else design.field_dof
        if not statistics.power_variance <= RANDOM_POWER_VARIANCE / entry_dof:
            return False
        return not (
            self.symmetries.is_shift_invariant or statistics.has_repeating_pattern(entry_dof)
        )

    @lazy
    def is_stable(self) -> bool:
        """Whether phase retrieval is stable, so that only close signals give a close y.

        Behind a real X it is not, since y hardly shows the weaker of a complex signal's two parts.
        """
        return self.is_random_like and not self.symmetries.is_conjugate_invariant

    @lazy
    def suits_stepwise(self) -> bool:
        """Whether columns are cheap to read, and one can be a better start than another."""
        design = self.design
        if self.is_structured:
            return True
        read_entries = min(design.shape) * design.max_length
        if not design.matrix.stored and read_entries > _CHEAP_READ_ENTRIES:
            return False
        return not (design.matrix.instrument or self.symmetries.is_shift_invariant)

    @property
    def is_table(self) -> bool:
        """Whether stepwise selection is likelier to succeed than any solver is."""
        ignored_by_solvers = self.shared_support or self.design.groups.labels is not None
        return ignored_by_solvers or (self.suits_stepwise and self.statistics.is_correlated)

    @property
    def is_structured(self) -> bool:
        """Whether a support is more than any set of columns for one target."""
        return self.shared_support or not self.design.groups.are_plain

    @property
    def allows_dense_offset(self) -> bool:
        """Whether a dense signal may have an offset. Behind an instrument, it must be asked for."""
        if self.fit_offset == "auto":
            return not self.design.matrix.instrument
        return self.fit_offset is True

    def sharing_sets(self, n_targets: int) -> list[list[int]]:
        """Return the sets of targets that have one support."""
        if self.shared_support:
            return [list(range(n_targets))]
        return [[target] for target in range(n_targets)]
