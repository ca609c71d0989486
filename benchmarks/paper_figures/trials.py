"""One trial of each kind of experiment, and a store that lets a run resume."""

import json
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from common import FIRST_SEED, gaussian_problem, timed_fit
from joblib import Parallel, delayed
from tqdm import tqdm

import hwf_sklearn as hwf
from hwf_sklearn import _hwf as published
from hwf_sklearn._design.conditioning import normalise
from hwf_sklearn._design.stored import DenseMatrix
from hwf_sklearn._detector import Measurements
from hwf_sklearn._hwf import ANCHOR_SIZE, HadamardFlow, anchored_factors, random_factors
from hwf_sklearn._problem import Problem
from hwf_sklearn.metrics import relative_error

METHODS = {
    "HWF": lambda k: hwf.HadamardWirtingerFlow(),
    "SPARTA-support": hwf.SpartaSupport,
    "SPARTA": hwf.Sparta,
    "SWF": hwf.SparseWirtingerFlow,
    "PR-GAMP": lambda k: hwf.PRGAMP(),
    "AnchoredAMP": lambda k: hwf.AnchoredAMP(),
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


class Cell(NamedTuple):
    """One setting of one experiment. ``kind`` names the function below that runs it."""

    kind: str
    method: str = "HWF"
    m: int = 500
    k: int = 20
    family: str = "Gaussian"
    restarts: int = 50  # of HWF, as in the paper


def success(cell: Cell, seed: int) -> bool:
    X, y, coef = gaussian_problem(cell.m, cell.k, seed, **FAMILIES[cell.family](cell.k))
    model = METHODS[cell.method](cell.k).set_params(random_state=seed + 1)
    if cell.method == "HWF":
        model.set_params(n_restarts=cell.restarts)
    timed_fit(model, X, y)
    return bool(relative_error(coef, model.coef_) < 0.01)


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
    design, unit, y = normalise(DenseMatrix(X)), y.mean() ** 0.5, y[None] / y.mean()
    if cell.method == "random":
        problem = Problem(Measurements(y, np.ones(1)), [[]], [{}], seed + 1)
        factors = random_factors(design, problem, range(1), published.RANDOM_INIT_SCALE)
    else:
        anchor = ANCHOR_SIZE * published.paper_anchors(design, y, range(1))
        factors = anchored_factors(anchor, published.INIT_SCALE)
    flow, curve = HadamardFlow(design, y, factors, published.STEP_SIZE), []
    for step in range(STEPS + 1):
        if step % STRIDE == 0:
            curve.append(float(f"{relative_error(coef, flow.signals[0] * design.gain * unit):.4g}"))
        flow.step()
    return curve


def _run(cell: Cell, trial: int) -> list[Any]:
    function = {"success": success, "recall": recall, "errors": errors}[cell.kind]
    return [cell, trial, function(cell, FIRST_SEED + trial)]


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
