"""
A real target among decoys
==========================

Which measurements of an iris tell the species versicolor from the other two? Its petals are of
middle size, so the dependence goes both ways, and a linear model all but misses it. The four real
columns stand among 200 decoys, which are copies of them with shuffled rows. Nothing is planted.
"""

import numpy as np
from matplotlib import pyplot
from sklearn.datasets import load_iris
from sklearn.linear_model import LassoCV
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from hwf_sklearn import HWFSupportSelector
from hwf_sklearn.plotting import LinkDisplay

iris, rng = load_iris(), np.random.default_rng(0)
X = np.hstack([iris.data, *(rng.permutation(iris.data) for _ in range(50))])
names = [*iris.feature_names, *(f"decoy {number}" for number in range(200))]
y = np.where(iris.target == 1, "versicolor", "other")
X_train, X_test, y_train, y_test = train_test_split(X, y, stratify=y, random_state=0)

pipeline = Pipeline(
    [
        ("scale", StandardScaler()),
        ("select", HWFSupportSelector()),
        ("classify", KNeighborsClassifier()),
    ]
)
grid = {"select__n_nonzero_coefs": [None, 1, 4], "classify__n_neighbors": [3, 9]}
search = GridSearchCV(pipeline, grid, cv=3).fit(X_train, y_train)
lasso = LassoCV(max_iter=10_000).fit(X_train, y_train == "versicolor")

best = search.best_estimator_
scaled = best["scale"].transform(X_test)
print("selected columns:", ", ".join(best[:-1].get_feature_names_out(names)))
print(f"held-out accuracy: {search.score(X_test, y_test):.2f}")
print(f"held-out R^2 of the selector: {best['select'].score(scaled, y_test):.2f}")
print(f"held-out R^2 of the lasso: {lasso.score(X_test, y_test == 'versicolor'):.2f}")

LinkDisplay.from_estimator(best["select"], best["scale"].transform(X), y)
pyplot.show()
