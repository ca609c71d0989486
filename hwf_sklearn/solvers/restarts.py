"""The restart runner: waves of restarts, until each target has a final answer.

How the work is cut never depends on ``n_jobs``, and results are merged in a fixed order, so
every backend gives the same answer.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._arrays import Array, blocks
from ..sensing.design import Design
from .parallel import in_order
from .problem import Candidate, Method, Problem, Solution, Wave, split_evenly

#: Receives how many restarts (for one target) or targets (for several) are done, and of how many.
Progress = Callable[[int, int], None]

_BATCH_ENTRIES = 2**17


def silent(done: int, total: int) -> None:
    """Report no progress."""


def solve(
    method: Method,
    design: Design,
    y: Array,
    seed: int,
    n_jobs: int | None = None,
    progress: Progress = silent,
) -> Solution:
    """Solve for each row of ``y``: one target in parallel over waves, several over blocks."""
    problem = Problem(method.search_design(design), design, y, seed)
    if len(y) == 1:
        return method.conclude(problem, [_solve_one(method, problem, n_jobs, progress)])
    pairs = -(-len(y) * max(design.shape) // (2 * _BATCH_ENTRIES))
    # Ranges, not arrays: on Dask, joblib would scatter an array, and a dying worker could lose it.
    parts = split_evenly(range(len(y)), min(2 * pairs, len(y)))
    solution, pending = Solution.zeros(design, len(y)), iter(parts)

    def store(part: Solution) -> bool:
        targets = next(pending)
        solution.put(targets, part)
        progress(targets.stop, len(y))
        return False

    progress(0, len(y))
    in_order(partial(_solve_block, method), problem, parts, n_jobs, store)
    return solution


def _run_wave(method: Method, problem: Problem, wave: Wave) -> Candidate:
    return method.run(problem, np.zeros(1, int), wave)[0]


def _solve_one(
    method: Method, problem: Problem, n_jobs: int | None, progress: Progress
) -> Candidate:
    scouts, waves = method.plan(problem.design)
    pending, done = iter(scouts + waves), 0
    total = max(wave.restarts.stop for wave in scouts + waves)
    best: Candidate | None = None
    progress(0, total)

    def merge(new: Candidate) -> bool:
        nonlocal best, done
        best, done = best.or_better(new) if best else new, max(done, next(pending).restarts.stop)
        progress(done, total)
        return best.final

    task = partial(_run_wave, method)
    if not any(merge(task(problem, wave)) for wave in scouts):
        in_order(task, problem, waves, n_jobs, merge)
    assert best is not None
    return best


def _solve_block(method: Method, whole: Problem, targets: range) -> Solution:
    problem = whole.subset(targets)
    scouts, waves = method.plan(problem.design)
    best: dict[int, Candidate] = {}
    unsolved = np.arange(len(targets))
    for wave in scouts + waves:
        entries = len(wave.restarts) * max(problem.design.shape)
        for chunk in blocks(len(unsolved), entries, _BATCH_ENTRIES):
            found = method.run(problem, unsolved[chunk], wave)
            for target, new in zip(unsolved[chunk].tolist(), found, strict=True):
                best[target] = best.get(target, new).or_better(new)
        unsolved = unsolved[[not best[target].final for target in unsolved.tolist()]]
        if len(unsolved) == 0:
            break
    return method.conclude(problem, [best[target] for target in range(len(targets))])
