"""
From a data frame to boosting
=============================

The simulated rents of 600 flats depend on the district, on the floor area, and on the age of the
building: the new and the very old cost most, so age has no trend. The number of rooms only echoes
the area. Two further text columns and twelve numeric ones have no effect.

An encoder turns the text into indicators, and ``groups`` keeps those of one column together. It is
a function of the names, so the number of indicators may differ between folds.
"""

import numpy as np
import pandas as pd
from matplotlib import pyplot
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder

from hwf_sklearn import HWFSupportSelector
from hwf_sklearn.plotting import LinkDisplay, ScoreDisplay

rng = np.random.default_rng(0)
premiums = {"harbour": 250, "centre": 400, "north": 0, "airport": -150}
flats = pd.DataFrame(
    {
        "district": rng.choice(list(premiums), 600),
        "heating": rng.choice(["gas", "oil", "pump"], 600),
        "agent": rng.choice(["owner", "broker"], 600),
        "area": rng.uniform(25, 130, 600),
        "age": rng.uniform(0, 120, 600),
    }
)
flats["rooms"] = (flats.area / 25 + rng.normal(0, 0.6, 600)).round()
flats[[f"survey{number}" for number in range(12)]] = rng.normal(size=(600, 12))
rent = flats.district.map(premiums) + 9 * flats.area + 0.12 * (flats.age - 60) ** 2
rent += rng.normal(0, 80, 600)
X_train, X_test, y_train, y_test = train_test_split(flats, rent, random_state=0)


def source_column(name):
    """Return "district" for "district_north"."""
    return name.split("_")[0]


encoder = make_column_transformer(
    (
        OneHotEncoder(sparse_output=False, handle_unknown="ignore"),
        make_column_selector(dtype_exclude="number"),
    ),
    remainder="passthrough",
    verbose_feature_names_out=False,
)
pipeline = Pipeline(
    [
        ("encode", encoder),
        ("select", HWFSupportSelector(groups=source_column)),
        ("boost", HistGradientBoostingRegressor(max_iter=50, learning_rate=0.2)),
    ]
).set_output(transform="pandas")
grid = {"select__fdr": [None, 0.05], "boost__max_depth": [2, 4]}
search = GridSearchCV(pipeline, grid, cv=3).fit(X_train, y_train)

best = search.best_estimator_
print("selected columns:", ", ".join(best[:-1].get_feature_names_out()))
print(f"held-out R^2: {search.score(X_test, y_test):.2f}")

# %%
# The scores rank every column. The selected ones are in colour, above the nearest misses.

ScoreDisplay.from_estimator(best["select"])
pyplot.show()

# %%
# Each panel is one term of the selector's own model, with the held-out flats around it.

LinkDisplay.from_estimator(best["select"], best["encode"].transform(X_test), y_test)
pyplot.show()
