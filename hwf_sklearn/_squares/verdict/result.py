"""What is reported of one target: its estimate, its error, and why it has failed if it has."""

import math
from enum import Enum, auto
from typing import NamedTuple

from ..._data.design.distances import FAR
from ..records.candidate import Candidate
from ..records.prior import Prior

# No two signals of one size are further apart than this, relative to that size.
_LARGEST_ERROR = 2.0


class Failure(Enum):
    """Why an estimate is not converged. Each cause has its own words in the warning."""

    NO_SIGNAL = auto()
    UNEXPLAINED = auto()
    UNCONFIRMED = auto()
    DISAGREEMENT = auto()
    AMBIGUOUS = auto()
    COLLINEAR = auto()
    NOISE = auto()
    MISFIT = auto()
    BOUND = auto()
    BOX = auto()
    ONE_MASK = auto()
    ONE_AXIS = auto()
    DARK = auto()
    SYMMETRY = auto()
    PARTS = auto()
    UNLIT = auto()
    TIME = auto()
    # No square fails in these two ways, but a fit that an estimator keeps in its place can.
    LEFT_OUT = auto()
    SEVERAL_FIELDS = auto()


class Diagnosis(NamedTuple):
    """The estimated relative error of an estimate, and its failure unless it is converged."""

    error: float = math.inf
    failure: Failure | None = Failure.UNEXPLAINED

    @classmethod
    def of_parts(cls, errors: dict[Failure, float]) -> "Diagnosis":
        """Return the root sum of squares of some errors. From ``FAR`` on, the largest is blamed."""
        error = math.hypot(*errors.values())
        return cls(
            error=error, failure=None if error < FAR else max(errors, key=errors.__getitem__)
        )

    def bounded(self) -> "Diagnosis":
        """Return the diagnosis with an error that a fit can have, or ``inf`` if it is unknown.

        The parts of an error come from linearised models, which hold only while it is small.
        """
        if not math.isfinite(self.error):
            return self._replace(error=math.inf)
        return self._replace(error=min(self.error, _LARGEST_ERROR))


class Result(NamedTuple):
    """What is reported of one target."""

    #: The final estimate. Its coefficients and its offset are in the user's units.
    candidate: Candidate
    intercept: float = 0.0
    residual: float = 1.0
    diagnosis: Diagnosis = Diagnosis(failure=Failure.TIME)
    #: The priors whose solvers have run.
    solved_under: frozenset[Prior] = frozenset()
    #: The best square, where no signal was found or the selector has cut it to a given size.
    attempt: Candidate | None = None
