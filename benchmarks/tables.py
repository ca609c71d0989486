"""Do the paper's three estimators work on tables? OMP and LassoCV are given the signs.

python benchmarks/tables.py [--measured designs.npz] [--by-family]
"""

from functools import partial
from pathlib import Path

import numpy as np
from common import REFINING, arguments, by_stepwise, fitted, over_seeds, print_table, timed_fit
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LassoCV, OrthogonalMatchingPursuit, OrthogonalMatchingPursuitCV
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import StandardScaler
from table_families import FURTHER, Family, planted, tuning_families

from hwf_sklearn.metrics import relative_error

OURS = REFINING[:3]
NAMES = [*(f"`{cls.__name__}`" for cls in OURS), "OMP, given signs and k", "`LassoCV`, given signs"]
NOISE, WRONG = 0.1, 0.3
FIELDS = (4, 7, 18, 29)  # the columns of the breast-cancer table that serve as the field in turn


def trial(family: Family, noise: float, seed: int) -> list[list[float]]:
    """Return each method's error, verdict, time and solver. The linear ones take a real X only."""
    X, y, coef = planted(family, noise, seed)
    spread = X.std(axis=0)
    fits = [(model, timed_fit(model, X, y)) for model in (cls() for cls in OURS)]
    if np.isrealobj(X):
        field = np.sign(X @ coef) * np.sqrt(np.maximum(y, 0))
        scaled = X / np.where(spread > 0, spread, 1)
        for model in OrthogonalMatchingPursuit(n_nonzero_coefs=family.n_nonzero), LassoCV():
            fits.append((model, timed_fit(model, scaled, field)))
            model.coef_ /= np.where(spread > 0, spread, 1)
    rows = [
        [
            relative_error(coef * spread, fit.coef_ * spread),
            getattr(fit, "converged_", 0),
            seconds,
            by_stepwise(fit),
        ]
        for fit, seconds in fits
    ]
    return rows + [[np.nan] * 4] * (len(NAMES) - len(rows))


def recovered(errors: np.ndarray, noise: float) -> list[str]:
    """Return each method's share of successes, among the problems that it takes."""
    taken = (row[~np.isnan(row)] for row in errors)
    return [f"{np.mean(row < (0.1 if noise else 0.01)):.1%}" if len(row) else "" for row in taken]


def hidden_sign_scores(column: int, seed: int) -> list[float]:
    """Return the share of a held-out column that each method explains, at its better sign."""
    train, test = train_test_split(load_breast_cancer().data, test_size=1 / 3, random_state=seed)
    train, test = map(StandardScaler().fit(train).transform, (train, test))
    (X, new_X), field = (
        (np.delete(part, column, axis=1) for part in (train, test)),
        train[:, column],
    )
    ours = (fitted(cls(fit_link=False), X, field**2) for cls in OURS)  # A link has no scale.
    linear = (fitted(cls(), X, field) for cls in (OrthogonalMatchingPursuitCV, LassoCV))
    predicted = [new_X @ model.coef_ + model.offset_ for model in ours]
    predicted += [model.predict(new_X) for model in linear]
    gaps = [
        [np.mean((sign * field - test[:, column]) ** 2) for sign in (1, -1)] for field in predicted
    ]
    return list(1 - np.min(gaps, axis=1) / np.mean(test[:, column] ** 2))


def verdict_cells(outcomes: np.ndarray) -> list[object]:
    """Return one method's wrong and converged fits, and two shares of its right ones."""
    errors, converged, _, stepwise = outcomes
    right = errors < 0.1
    n_wrong = np.count_nonzero(converged[errors > WRONG])
    return [n_wrong, f"{converged[right].mean():.1%}", f"{stepwise[right].mean():.0%}"]


def time_ratios(times: np.ndarray) -> np.ndarray:
    """Return each method's median time over the last one's, on the problems that all take."""
    medians = np.median(times[:, ~np.isnan(times[-1])], axis=1)
    return medians / medians[-1]


def main() -> None:
    parser = arguments(__doc__, trials=20)
    parser.add_argument("--measured", type=Path, help="a file of genes, spectra and handwriting")
    parser.add_argument("--by-family", action="store_true")
    options = parser.parse_args()
    sets = {"tuning families": tuning_families(options.measured), "further families": FURTHER}
    # Each result has the axes (error, verdict, time or solver; method; trial).
    results = {
        (title, noise): {
            name: over_seeds(partial(trial, family, noise), options)
            for name, family in families.items()
        }
        for title, families in sets.items()
        for noise in (0, NOISE)
    }
    joined = {
        key: np.concatenate(list(outcomes.values()), axis=2) for key, outcomes in results.items()
    }
    rows = [
        [f"{len(sets[title])} {title}, noise {noise}", *recovered(outcomes[0], noise)]
        for (title, noise), outcomes in joined.items()
    ]
    print_table(["Share recovered", *NAMES], rows)
    every = np.concatenate(list(joined.values()), axis=2)
    scores = [over_seeds(partial(hidden_sign_scores, column), options, most=5) for column in FIELDS]
    ratios = np.array([time_ratios(joined[title, NOISE][2]) for title in sets])
    header = [
        f"Error above {WRONG}, and converged, of {every.shape[2]}",
        "Converged, of errors below 0.1",
        "Found by stepwise selection, of those",
        "Hidden sign: held-out score",
        "Time over `LassoCV`'s: tuning",
        "Further",
    ]
    rows = []
    for number, score in enumerate(np.mean(scores, axis=(0, 2))):
        verdicts = verdict_cells(every[:, number]) if number < len(OURS) else [""] * 3
        rows.append([NAMES[number], *verdicts, f"{score:.3f}", *ratios[:, number].round(2)])
    print_table(["", *header], rows)
    if not options.by_family:
        return
    for (title, noise), outcomes in results.items():
        rows = [[name, *recovered(family[0], noise)] for name, family in outcomes.items()]
        print_table([f"{title.capitalize()}, noise {noise}", *NAMES], rows)


if __name__ == "__main__":
    main()
