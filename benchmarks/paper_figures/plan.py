"""The settings of each figure, as curves of cells."""

from .trials import FAMILIES, METHODS, PUBLISHED_HWF, Cell

Curves = dict[str, list[Cell]]

ROWS = (100, 200, 300, 400, 500, 600, 700, 850, 1000)
SIZES = (10, 20, 25, 30, 35, 45, 60, 80)
PEAKED_SIZES = (10, 20, 30, 45, 60, 80)
DIAGRAM_ROWS, DIAGRAM_SIZES = (100, 200, 300, 400, 500, 600, 700), (10, 20, 30, 40, 50, 60, 70)
RESTARTS = (1, 5, 20, 50, 100)

RECALL = {family: Cell("recall", m=5000, family=family) for family in FAMILIES}
BY_ROWS: Curves = {name: [Cell("success", name, m=m) for m in ROWS] for name in METHODS}
BY_SIZE: Curves = {name: [Cell("success", name, k=k) for k in SIZES] for name in METHODS}
# The published iteration is a hundred times slower, so it gets only the points near its threshold.
BY_ROWS[PUBLISHED_HWF] = [Cell("published", PUBLISHED_HWF, m=m) for m in ROWS[1:5]]
BY_SIZE[PUBLISHED_HWF] = [Cell("published", PUBLISHED_HWF, k=k) for k in (20, 35, 45, 60)]
BY_FAMILY: dict[str, Curves] = {
    family: {
        name: [Cell("success", name, k=k, family=family) for k in PEAKED_SIZES] for name in METHODS
    }
    for family in list(FAMILIES)[:3]
}
DIAGRAM = [[Cell("success", m=m, k=k) for m in DIAGRAM_ROWS] for k in DIAGRAM_SIZES]
RESTARTS_BY_ROWS: Curves = {
    f"{count}": [Cell("success", m=m, restarts=count) for m in ROWS[:7]] for count in RESTARTS
}
RESTARTS_BY_SIZE: Curves = {
    f"{count}": [Cell("success", k=k, restarts=count) for k in SIZES] for count in RESTARTS
}
FIELDS = {name: Cell("errors", name, k=10) for name in ("real", "complex")}
STARTS = {name: Cell("errors", name, m=700, k=10) for name in ("anchored", "random")}
#: Where the paper says that HWF reaches 95%, and where it says so of the other methods.
HEADLINES = [Cell("published", PUBLISHED_HWF, m=400), Cell("published", PUBLISHED_HWF, k=35)]
THRESHOLDS = [
    Cell("success", "PR-GAMP"),
    Cell("success", "PR-GAMP", k=25),
    Cell("success", "SPARTA", m=700),
    Cell("success", "SWF", m=700),
]


def wanted_trials(trials: int) -> dict[Cell, int]:
    """Return how many trials each cell gets; those of a claim of 95% get more."""
    groups = (BY_ROWS, BY_SIZE, *BY_FAMILY.values(), RESTARTS_BY_ROWS, RESTARTS_BY_SIZE)
    curves = [*(curve for group in groups for curve in group.values()), *DIAGRAM]
    wanted = {cell: trials for curve in curves for cell in curve}
    wanted |= dict.fromkeys([*RECALL.values(), *FIELDS.values(), *STARTS.values()], trials)
    return wanted | dict.fromkeys(THRESHOLDS, 5 * trials) | dict.fromkeys(HEADLINES, 10 * trials)
