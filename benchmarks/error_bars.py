"""Do two deviations of ``inspection.bootstrap`` cover the true values of the nonzero entries?"""

from collections.abc import Callable
from functools import partial

import numpy as np
from common import Problem, arguments, gaussian_problem, over_seeds, print_table, timed_fit
from noise import Noise, detector, photons
from sklearn.base import clone

from hwf_sklearn import AnchoredAMP, PhaseRetrieval
from hwf_sklearn.inspection import bootstrap
from hwf_sklearn.metrics import align_phase
from hwf_sklearn.sensing import CodedDiffraction


def masked(k: int, dtype: type, seed: int) -> Problem:
    X = CodedDiffraction(np.random.default_rng(seed).choice([1, -1, 1j, -1j], (4, 16, 16)))
    coef = gaussian_problem(1, k, seed, n=256, dtype=dtype)[2]
    return X, abs(X @ coef) ** 2, coef


CASES: dict[str, tuple[Callable[[int], Problem], object]] = {
    "(500, 20)": (partial(gaussian_problem, 500, 20), AnchoredAMP()),
    "(500, 20), complex": (partial(gaussian_problem, 500, 20, dtype=complex), AnchoredAMP()),
    "Dense, 200 x 50": (partial(gaussian_problem, 200, 50, n=50), PhaseRetrieval()),
    "Four masks, 16 x 16, k = 15": (partial(masked, 15, float), AnchoredAMP(real=True)),
    "Four masks, dense, complex": (partial(masked, 256, complex), PhaseRetrieval("dense")),
}
NOISES = {"sigma = 0.05": detector(0.05), "Poisson of mean 100": photons(100)}


def coverage(make: Callable[[int], Problem], model: object, noise: Noise, seed: int) -> list[int]:
    """Count the true entries and those within two deviations, and both among the selected."""
    X, y, coef = make(seed)
    y, model = noise(y, np.random.default_rng(seed)), clone(model).set_params(random_state=seed)
    timed_fit(model, X, y)
    std = bootstrap(model, X, y, random_state=seed).std
    covered = abs(align_phase(model.coef_, coef) - model.coef_) <= 2 * std
    true, selected = coef != 0, (coef != 0) & model.support_
    return [np.sum(mask) for mask in (true, covered & true, selected, covered & selected)]


def main() -> None:
    options = arguments(__doc__, trials=200).parse_args()

    def row(name: str) -> list[str]:
        trials = (partial(coverage, *CASES[name], noise) for noise in NOISES.values())
        counts = (over_seeds(trial, options).sum(axis=1) for trial in trials)
        cells = [name]
        for n_true, n_covered, n_selected, n_selected_covered in counts:
            cells += [f"{n_covered / n_true:.1%}", f"{n_selected_covered / n_selected:.1%}"]
        return cells

    header = [title for noise in NOISES for title in (f"All entries, {noise}", "Only the selected")]
    print_table(["Problem", *header], map(row, CASES))


if __name__ == "__main__":
    main()
