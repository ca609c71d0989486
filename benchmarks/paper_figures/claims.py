"""Set each claim of the paper beside our figure, with a 95% confidence interval."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from . import plan
from .pictures import Results, predicted_rows
from .trials import RECALL_SIZES, STRIDE, Cell

Row = tuple[int, str, str, str]


def _interval(values: np.ndarray) -> tuple[float, float, float]:
    """Return the mean of one value a trial, and Student's interval for it."""
    half = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values) if len(values) > 1 else np.inf
    return values.mean(), values.mean() - half, values.mean() + half


def _share(wins: np.ndarray) -> tuple[float, float, float]:
    """Return the share of trials won, and Wilson's interval for it."""
    low, high = stats.binomtest(int(wins.sum()), len(wins)).proportion_ci(method="wilson")
    return wins.mean(), low, high


def _row(
    figure: int, claim: str, what: str, found: tuple[float, ...], low: float, high: float
) -> Row:
    """The claim is that the quantity lies between ``low`` and ``high``."""
    _, bottom, top = found
    verdict = "undecided"
    if low <= bottom and top <= high:
        verdict = "holds"
    elif top < low or bottom > high:
        verdict = "**does not hold**"
    shown = (round(value, 2) + 0.0 for value in found)  # adding zero turns -0.00 into 0.00
    return figure, claim, "{}: {:.2f} [{:.2f}, {:.2f}]".format(what, *shown), verdict


def _positive(figure: int, claim: str, what: str, values: np.ndarray) -> Row:
    return _row(figure, claim, what, _interval(values), 1e-9, np.inf)


def _similar(figure: int, claim: str, what: str, values: np.ndarray) -> Row:
    return _row(figure, claim + " (read as within 0.1)", what, _interval(values), -0.1, 0.1)


def _converges(figure: int, claim: str, log_errors: np.ndarray) -> Row:
    what, found = "share below an error of 0.1 at step 10,000", _share(log_errors[:, -1] < -1)
    return _row(figure, claim + " (read as in most trials)", what, found, 0.5, np.inf)


def _recall_claims(results: Results) -> Iterator[Row]:
    flat, _, peaked, gaussian = (results[cell] for cell in plan.RECALL.values())
    large = np.array(RECALL_SIZES) >= 45

    def lead(recalls: np.ndarray) -> np.ndarray:
        return recalls[:, 0] - recalls[:, 1]

    what = "recall minus SPARTA's"
    yield _similar(1, "On flat signals one step matches SPARTA's ranking", what, lead(flat).mean(1))
    yield _positive(
        1,
        "It is a little worse there from k = 45",
        "SPARTA's recall minus its",
        -lead(flat)[:, large].mean(1),
    )
    yield _positive(1, "It is better on Gaussian signals", what, lead(gaussian).mean(1))
    gain = (peaked - flat).mean(axis=2)
    yield _positive(
        1, "A large entry helps one step", "recall at x_max = 0.7 minus flat", gain[:, 0]
    )
    yield _positive(
        1, "A large entry hurts SPARTA's ranking", "recall on flat minus x_max = 0.7", -gain[:, 1]
    )


def _success_claims(results: Results, trials: int) -> Iterator[Row]:
    def rate(cells: list[Cell]) -> np.ndarray:
        """Average over the cells within each trial; methods share problems, so these pair up."""
        return np.mean([results[cell][:trials] for cell in cells], axis=0)

    for cell in plan.THRESHOLDS:
        wins = results[cell]
        claim = f"{cell.method} reaches 95% at m = {cell.m}, k = {cell.k}"
        yield _row(2, claim, f"success in {len(wins)} trials", _share(wins), 0.95, 1 + 1e-9)
    both = {name: rate(plan.BY_ROWS[name] + plan.BY_SIZE[name]) for name in plan.BY_ROWS}
    gap = "difference in mean success"
    for rival in ("SPARTA", "SWF"):
        yield _positive(2, f"HWF beats {rival}", gap, both["HWF"] - both[rival])
    yield _similar(2, "HWF and PR-GAMP are comparable", gap, both["HWF"] - both["PR-GAMP"])
    edge = {name: rate([plan.BY_ROWS[name][3], *plan.BY_SIZE[name][3:5]]) for name in both}
    yield _positive(
        2,
        "HWF stays reliable where PR-GAMP does not (m = 400; k = 30, 35)",
        gap,
        edge["HWF"] - edge["PR-GAMP"],
    )
    hard = {name: rate([plan.BY_ROWS[name][1], *plan.BY_SIZE[name][-2:]]) for name in both}
    yield _positive(
        2,
        "PR-GAMP leads HWF where neither is reliable (m = 200; k = 60, 80)",
        gap,
        hard["PR-GAMP"] - hard["HWF"],
    )
    flat, middling, peaked = (
        {name: rate(cells) for name, cells in curves.items()} for curves in plan.BY_FAMILY.values()
    )
    yield _positive(3, "HWF beats SPARTA on flat signals", gap, flat["HWF"] - flat["SPARTA"])
    yield _similar(
        3,
        "SPARTA-support matches SPARTA on flat signals",
        gap,
        flat["SPARTA-support"] - flat["SPARTA"],
    )
    yield _positive(
        3, "HWF does better at x_max = 0.7 than on flat signals", gap, peaked["HWF"] - flat["HWF"]
    )
    for family, rates in (("k^-0.25", middling), ("0.7", peaked)):
        lead = {name: rates["HWF"] - rates[name] for name in rates}
        yield _positive(
            3, f"HWF beats SPARTA-support at x_max = {family}", gap, lead["SPARTA-support"]
        )
        yield _similar(3, f"HWF is comparable to PR-GAMP at x_max = {family}", gap, lead["PR-GAMP"])
    shared = [cell for cell in plan.BY_SIZE["PR-GAMP"] if cell.k in plan.PEAKED_SIZES]
    yield _positive(
        3, "PR-GAMP does better on Gaussian than flat signals", gap, rate(shared) - flat["PR-GAMP"]
    )
    curve = {k: predicted_rows(k) for k in plan.DIAGRAM_SIZES}
    cells = [cell for row in plan.DIAGRAM for cell in row]
    above, below = (
        [cell for cell in cells if (cell.m >= curve[cell.k]) == side] for side in (True, False)
    )
    yield _row(
        4,
        "HWF mostly succeeds beyond the curve",
        "mean success",
        _interval(rate(above)),
        0.5,
        np.inf,
    )
    yield _row(
        4,
        "HWF mostly fails short of the curve",
        "mean success",
        _interval(rate(below)),
        -np.inf,
        0.5,
    )
    restarts = {
        n: rate(plan.RESTARTS_BY_ROWS[n] + plan.RESTARTS_BY_SIZE[n]) for n in ("1", "50", "100")
    }
    yield _positive(5, "50 restarts beat one", gap, restarts["50"] - restarts["1"])
    yield _similar(5, "100 restarts add little to 50", gap, restarts["100"] - restarts["50"])


def _convergence_claims(results: Results) -> Iterator[Row]:
    real, complex_, anchored, random = (
        np.log10(results[cell]) for cell in (*plan.FIELDS.values(), *plan.STARTS.values())
    )
    early, middle = 500 // STRIDE, 5000 // STRIDE
    yield _converges(6, "HWF recovers complex signals too", complex_)
    yield _positive(
        6,
        "Real signals converge faster",
        "log10 error at step 10,000, complex minus real",
        complex_[:, -1] - real[:, -1],
    )
    for name, curves in (("real", real), ("complex", complex_)):
        slowing = (curves[:, early] - curves[:, middle]) / 4.5 - (
            curves[:, middle] - curves[:, -1]
        ) / 5
        what = "decades per 1000 steps, over steps 500 to 5000 minus the rest"
        yield _positive(6, f"Convergence is sublinear, {name}", what, slowing)
    yield _positive(
        7,
        "A random start lags",
        "log10 error at step 500, random minus anchored",
        random[:, early] - anchored[:, early],
    )
    yield _converges(7, "It does converge in this setting", random)


def claims(results: Results, trials: int) -> list[Row]:
    return [
        *_recall_claims(results),
        *_success_claims(results, trials),
        *_convergence_claims(results),
    ]
