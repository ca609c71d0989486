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
from .problem import Candidate, Method, Problem, Solution, Wave

#: Receives how many restarts (for one target) or targets (for several) have just been done.
Progress = Callable[[int], object]

_BATCH_ENTRIES = 2**17


def solve(
    method: Method,
    design: Design,
    y: Array,
    seed: int,
    n_jobs: int | None = None,
    progress: Progress = int,
) -> Solution:
    """Solve for each row of ``y``: one target in parallel over waves, several over blocks."""
    problem = Problem(*method.prepare(design), y, seed)
    if len(y) == 1:
        return method.conclude(problem, [_solve_one(method, problem, n_jobs, progress)])
    solution = Solution(
        np.zeros((len(y), design.shape[1]), design.dtype),
        np.zeros((len(y), design.shape[1]), bool),
        np.zeros(len(y), bool),
        [],
    )

    def store(part: Solution) -> bool:
        rows = slice(len(solution.losses), len(solution.losses) + len(part.losses))
        solution.signals[rows], solution.support[rows] = part.signals, part.support
        solution.recovered[rows] = part.recovered
        solution.losses.extend(part.losses)
        progress(len(part.losses))
        return False

    pairs = -(-len(y) * max(design.shape) // (2 * _BATCH_ENTRIES))
    parts = np.array_split(np.arange(len(y)), min(2 * pairs, len(y)))
    in_order(partial(_solve_block, method), problem, parts, n_jobs, store)
    return solution


def _run_wave(method: Method, problem: Problem, wave: Wave) -> Candidate:
    return method.run(problem, np.zeros(1, int), wave)[0]


def _solve_one(method: Method, problem: Problem, n_jobs: int | None, progress: Progress) -> Candidate:
    scouts, waves = method.plan(problem.design)
    pending, done = iter(scouts + waves), 0
    best: Candidate | None = None

    def merge(new: Candidate) -> bool:
        nonlocal best, done
        best, reached = best.or_better(new) if best else new, max(done, next(pending).restarts.stop)
        progress(reached - done)
        done = reached
        return best.final

    task = partial(_run_wave, method)
    if not any(merge(task(problem, wave)) for wave in scouts):
        in_order(task, problem, waves, n_jobs, merge)
    assert best is not None
    return best


def _solve_block(method: Method, whole: Problem, targets: Array) -> Solution:
    problem = whole.subset(targets)
    scouts, waves = method.plan(problem.design)
    best: dict[int, Candidate] = {}
    unsolved = np.arange(len(targets))
    for wave in scouts + waves:
        entries = len(wave.restarts) * max(problem.design.shape)
        for chunk in blocks(len(unsolved), entries, _BATCH_ENTRIES):
            found = method.run(problem, unsolved[chunk], wave)
            for target, new in zip(unsolved[chunk], found, strict=True):
                best[target] = best.get(target, new).or_better(new)
        unsolved = unsolved[[not best[target].final for target in unsolved]]
        if len(unsolved) == 0:
            break
    return method.conclude(problem, [best[target] for target in range(len(targets))])
