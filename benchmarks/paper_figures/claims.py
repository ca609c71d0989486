"""Set each claim of the paper beside our figure, with a 95% confidence interval."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import stats

from . import plan
from .pictures import Results, predicted_rows
from .trials import METHODS, PUBLISHED_HWF, RECALL_SIZES, STRIDE, Cell, wins

Row = tuple[int, str, str, str, str]
#: The columns of a row, after its figure and its claim.
FINDINGS = ["Measure", "Ours [95% interval]", "Verdict"]
GAP = "difference in success"


def _interval(values: np.ndarray) -> tuple[float, float, float]:
    """Return the mean of one value a trial, and Student's interval for it."""
    half = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values) if len(values) > 1 else np.inf
    return values.mean(), values.mean() - half, values.mean() + half


def _share(won: np.ndarray) -> tuple[float, float, float]:
    """Return the share of trials won, and Wilson's interval for it."""
    low, high = stats.binomtest(int(won.sum()), len(won)).proportion_ci(method="wilson")
    return won.mean(), low, high


def _row(
    figure: int,
    claim: str,
    what: str,
    found: tuple[float, ...],
    low: float,
    high: float,
    digits: int = 2,
) -> Row:
    """The claim is that the quantity lies between ``low`` and ``high``."""
    _, bottom, top = found
    verdict = "undecided"
    if low <= bottom and top <= high:
        verdict = "holds"
    elif top < low or bottom > high:
        verdict = "**does not hold**"
    # Adding zero turns -0.00 into 0.00.
    shown = (f"{round(value, digits) + 0.0:.{digits}f}" for value in found)
    return figure, claim, what, "{} [{}, {}]".format(*shown), verdict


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


def share_claim(cell: Cell, results: np.ndarray) -> Row:
    """Decide whether a method succeeds in 95% of the trials."""
    won = wins(cell, results)
    claim = f"{cell.method} reaches 95% at m = {cell.m}, k = {cell.k}".replace(", as published", "")
    return _row(2, claim, f"{won.sum()} of {len(won)} trials", _share(won), 0.95, 1 + 1e-9, 3)


def _rate(results: Results, trials: int, cells: list[Cell]) -> np.ndarray:
    """Average over the cells within each trial; methods share problems, so these pair up."""
    return np.mean([wins(cell, results[cell][:trials]) for cell in cells], axis=0)


def _published_claims(results: Results, trials: int) -> Iterator[Row]:
    """Compare HWF as published with the other methods, on the points of figure 2 that it has."""
    yield from (share_claim(cell, results[cell]) for cell in plan.HEADLINES + plan.THRESHOLDS)
    points = list(dict.fromkeys(plan.BY_ROWS[PUBLISHED_HWF] + plan.BY_SIZE[PUBLISHED_HWF]))

    def lead(method: str, cells: list[Cell]) -> np.ndarray:
        others = [cell._replace(kind="success", method=method) for cell in cells]
        return _rate(results, trials, cells) - _rate(results, trials, others)

    for method in ("SPARTA", "SWF"):
        yield _positive(2, f"HWF beats {method}", GAP, lead(method, points))
    yield _similar(2, "HWF and PR-GAMP are comparable", GAP, lead("PR-GAMP", points))
    claim = "HWF stays reliable where PR-GAMP does not (m = 400; k = 35)"
    yield _positive(2, claim, GAP, lead("PR-GAMP", plan.HEADLINES))
    hard = [cell for cell in points if cell.m == 200 or cell.k == 60]
    claim = "PR-GAMP leads HWF where neither is reliable (m = 200; k = 60)"
    yield _positive(2, claim, GAP, -lead("PR-GAMP", hard))


def _refined_claims(results: Results, trials: int) -> Iterator[Row]:
    """Put the claims of figures 3 to 5 to the refined HWF and the refined SPARTA-support."""
    rate = partial(_rate, results, trials)
    flat, middling, peaked = (
        {name.removesuffix(", refined"): rate(cells) for name, cells in curves.items()}
        for curves in plan.BY_FAMILY.values()
    )
    yield _positive(3, "HWF beats SPARTA on flat signals", GAP, flat["HWF"] - flat["SPARTA"])
    yield _similar(
        3,
        "SPARTA-support matches SPARTA on flat signals",
        GAP,
        flat["SPARTA-support"] - flat["SPARTA"],
    )
    yield _positive(
        3, "HWF does better at x_max = 0.7 than on flat signals", GAP, peaked["HWF"] - flat["HWF"]
    )
    for family, rates in (("k^-0.25", middling), ("0.7", peaked)):
        lead = {name: rates["HWF"] - rates[name] for name in rates}
        yield _positive(
            3, f"HWF beats SPARTA-support at x_max = {family}", GAP, lead["SPARTA-support"]
        )
        yield _similar(3, f"HWF is comparable to PR-GAMP at x_max = {family}", GAP, lead["PR-GAMP"])
    shared = [cell for cell in plan.BY_SIZE["PR-GAMP"] if cell.k in plan.PEAKED_SIZES]
    yield _positive(
        3, "PR-GAMP does better on Gaussian than flat signals", GAP, rate(shared) - flat["PR-GAMP"]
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
    yield _positive(5, "50 restarts beat one", GAP, restarts["50"] - restarts["1"])
    yield _similar(5, "100 restarts add little to 50", GAP, restarts["100"] - restarts["50"])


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


def claims(results: Results, trials: int) -> dict[str, list[Row]]:
    """Return the claims that are put to the published methods, and to the refined ones."""
    return {
        "The paper's claim": [
            *_recall_claims(results),
            *_published_claims(results, trials),
            *_convergence_claims(results),
        ],
        "The paper's claim, with refinement": list(_refined_claims(results, trials)),
    }


def solver_shares(results: Results) -> Iterator[list[object]]:
    """Yield each refined method's successes, and the share not owed to stepwise selection."""
    for method in (name for name in METHODS if name.endswith("refined")):
        cells = [cell for cell in results if cell[:2] == ("success", method)]
        solvers = np.concatenate([results[cell] for cell in cells])
        won = np.concatenate([wins(cell, results[cell]) for cell in cells])
        own_share = np.mean(solvers[won] != "stepwise")
        yield [method, f"{won.sum()} of {len(won)}", f"{own_share:.1%}"]
