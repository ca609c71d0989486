"""Word the warnings on columns that y cannot tell apart, which a converged fit gets too."""

from ..._data.inputs.settings import Settings
from ..verdict.result import Result

#: Why the signs of a support in parts are free.
IN_PARTS = (
    "The selected columns fall into parts that share no row, as the levels of one factor do, so y "
    "does not show the relative signs of the parts."
)


def notices_on_columns(
    settings: Settings, results: list[Result], duplicates: dict[int, int], twins: dict[int, int]
) -> list[str]:
    """Return the warnings on what y leaves open of the selected columns, converged or not."""

    def names_if_selected(firsts: dict[int, int]) -> str:
        """List the sets of alike columns of which some target has selected any."""
        selected = {
            first
            for column, first in firsts.items()
            if any(result.candidate.coef[[column, first]].any() for result in results)
        }
        columns = {column for column, first in firsts.items() if first in selected}
        return settings.names_of(sorted(columns | selected))

    notices = []
    if names := names_if_selected(duplicates):
        notices.append(
            f"Columns {names} of X include multiples of each other, so alike that y cannot tell "
            "them apart. The first of each set takes the whole coefficient. Drop the others."
        )
    if names := names_if_selected(twins):
        notices.append(
            f"Columns {names} of X include multiples of each other up to a constant. Beside an "
            "offset, y cannot tell them apart. Keep one of each set."
        )
    converged = (result.candidate.ambiguity for result in results if not result.diagnosis.failure)
    if any(ambiguity is not None and ambiguity.in_parts for ambiguity in converged):
        notices.append(f"{IN_PARTS} Only small coefficients are in doubt, and error_ counts them.")
    return notices
