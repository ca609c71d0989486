"""One trial of each kind of experiment, and a store that lets a run resume."""

import json
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from common import FIRST_SEED, SUCCESS, gaussian_problem, timed_fit
from joblib import Parallel, delayed
from tqdm import tqdm

import hwf_sklearn as hwf
from hwf_sklearn import _hwf as paper
from hwf_sklearn._data.design.conditioning import normalise
from hwf_sklearn._data.design.stored import DenseMatrix
from hwf_sklearn._squares.law.detector import Measurements
from hwf_sklearn._squares.law.square import SquareLaw
from hwf_sklearn._squares.methods.published import is_bounded
from hwf_sklearn._squares.records.problem import Problem
from hwf_sklearn.metrics import relative_error

REFINED_HWF, PUBLISHED_HWF = "HWF, refined", "HWF, as published"
METHODS = {
    REFINED_HWF: lambda k: hwf.HadamardWirtingerFlow(),
    "SPARTA-support, refined": hwf.SpartaSupport,
    "SPARTA": hwf.Sparta,
    "SWF": hwf.SparseWirtingerFlow,
    "PR-GAMP": lambda k: hwf.PRGAMP(),
    "AnchoredAMP, refined": lambda k: hwf.AnchoredAMP(),
}
FAMILIES = {
    "flat": lambda k: {"signal": "flat"},
    "x_max = k^-0.25": lambda k: {"max_coef": k**-0.25},
    "x_max = 0.7": lambda k: {"max_coef": 0.7},
    "Gaussian": lambda k: {},
}
RANKINGS = ("HWF, one step", "SPARTA", "SparseAltMinPhase")
RECALL_SIZES = (10, 20, 30, 45, 60, 80, 100)
STEPS, STRIDE = 10_000, 10
#: As published, every restart takes the first number of steps, and the sparsest the second.
#: If the trial is then undecided, that restart goes on to the third, which is the paper's.
CAPS = (2000, 25_000, 100_000)


class Cell(NamedTuple):
    """One setting of one experiment. ``kind`` names the function below that runs it."""

    kind: str
    method: str = REFINED_HWF
    m: int = 500
    k: int = 20
    family: str = "Gaussian"
    restarts: int = 50  # of HWF, as in the paper


def success(cell: Cell, seed: int) -> str:
    """Return the solver that has found the signal, or "" if none has."""
    X, y, coef = gaussian_problem(cell.m, cell.k, seed, **FAMILIES[cell.family](cell.k))
    model = METHODS[cell.method](cell.k).set_params(random_state=seed + 1)
    if cell.method == REFINED_HWF:
        model.set_params(n_restarts=cell.restarts)
    timed_fit(model, X, y)
    return str(model.solver_) if relative_error(coef, model.coef_) < SUCCESS else ""


def _flow(
    X: np.ndarray, y: np.ndarray, restarts: int, random_seed: int | None = None
) -> tuple[paper.HadamardFlow, Callable[[], np.ndarray]]:
    """Return the iteration of ``refine=False``, and a function that reads its first signal."""
    design, unit, y = normalise(DenseMatrix(X)), y.mean() ** 0.5, y[None] / y.mean()
    if random_seed is None:
        flow = paper._anchored_flow(design, y, range(restarts), paper.STEP_SIZE, paper.INIT_SCALE)
    else:
        problem = Problem(Measurements(y, np.ones(1), SquareLaw), [[]], [{}], random_seed)
        factors = paper.random_factors(design, problem, range(restarts), paper.RANDOM_INIT_SCALE)
        flow = paper.HadamardFlow(design, np.repeat(y, restarts, axis=0), factors, paper.STEP_SIZE)
    return flow, lambda: flow.signals[0] * design.column_gain * unit


def published(cell: Cell, seed: int) -> float:
    """Return the error of Algorithm 1 under ``CAPS``, in single precision."""
    X, y, coef = gaussian_problem(cell.m, cell.k, seed)
    flow, estimate = _flow(X.astype(np.float32), y.astype(np.float32), cell.restarts)
    with np.errstate(all="ignore"):  # A restart may diverge.
        while flow.steps < CAPS[0]:
            flow.step()
        sizes = np.where(is_bounded(flow.signals), paper.bulk_size(flow.signals, 0.05), np.inf)
    flow.keep(sizes.argmin(keepdims=True))
    for cap in CAPS[1:]:
        while flow.steps < cap and flow.step()[0] > 1e-7:
            pass
        if not SUCCESS <= (error := float(relative_error(coef, estimate()))) < 10 * SUCCESS:
            break
    return error


def recall(cell: Cell, seed: int) -> list[list[float]]:
    """Return each ranking's support recall at each size, all through one 5000 x 10000 matrix."""
    X = gaussian_problem(cell.m, 1, seed, n=10_000, dtype=np.float32)[0]
    family = FAMILIES[cell.family]
    signals = np.array(
        [gaussian_problem(1, k, seed, n=10_000, **family(k))[2] for k in RECALL_SIZES]
    )
    y = (signals.astype(np.float32) @ X.T) ** 2
    steps = []
    for k, row in zip(RECALL_SIZES, y, strict=True):
        selector = hwf.HWFSupportSelector(k, refine=False, n_restarts=1)
        timed_fit(selector, X, row)
        steps.append(selector.support_.astype(float))
    return [
        [
            np.count_nonzero(signal[np.argsort(-score)[:k]]) / k
            for k, signal, score in zip(RECALL_SIZES, signals, scores, strict=True)
        ]
        for scores in (steps, y @ X**2, np.sqrt(y) @ abs(X))
    ]


def errors(cell: Cell, seed: int) -> list[float]:
    """Follow the iteration of ``refine=False`` from its first start, noting its error."""
    dtype = complex if cell.method == "complex" else float
    X, y, coef = gaussian_problem(cell.m, cell.k, seed, dtype=dtype)
    flow, estimate = _flow(X, y, 1, seed + 1 if cell.method == "random" else None)
    curve = []
    for step in range(STEPS + 1):
        if step % STRIDE == 0:
            curve.append(float(f"{relative_error(coef, estimate()):.4g}"))
        flow.step()
    return curve


def _run(cell: Cell, trial: int) -> list[Any]:
    kinds = {"success": success, "published": published, "recall": recall, "errors": errors}
    return [cell, trial, kinds[cell.kind](cell, FIRST_SEED + trial)]


def wins(cell: Cell, results: np.ndarray) -> np.ndarray:
    """Mask the trials of a cell that have succeeded."""
    return results < SUCCESS if cell.kind == "published" else results != ""


def collect(wanted: dict[Cell, int], store: Path, jobs: int) -> dict[Cell, np.ndarray]:
    """Return the wanted number of trials of each cell, running those not yet in ``store``."""
    done: dict[Cell, dict[int, Any]] = defaultdict(dict)
    text = store.read_text() if store.exists() else ""
    for line in text.splitlines():
        try:
            fields, trial, result = json.loads(line)
        except json.JSONDecodeError:  # an interruption cut this line short
            continue
        done[Cell(*fields)][trial] = result
    todo = [
        (cell, i) for cell, count in wanted.items() for i in range(count) if i not in done[cell]
    ]
    todo.sort(key=lambda job: job[1])
    total = sum(wanted.values())
    results = Parallel(jobs, return_as="generator_unordered")(delayed(_run)(*job) for job in todo)
    with store.open("a", buffering=1) as log:
        if text and not text.endswith("\n"):
            log.write("\n")
        for cell, trial, result in tqdm(
            results, total=total, initial=total - len(todo), unit="trial"
        ):
            done[cell][trial] = result
            print(json.dumps([cell, trial, result]), file=log)
    return {cell: np.array([done[cell][i] for i in range(count)]) for cell, count in wanted.items()}
