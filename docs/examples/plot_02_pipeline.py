"""
A planted square under a grid search
====================================

scikit-learn's breast-cancer table has 30 strongly correlated columns, each in its own unit. A
signal is planted on four of them, and only its square is seen. Cross-validation chooses how many
columns the selector keeps.
"""

import warnings

import numpy as np
from matplotlib import pyplot
from sklearn.datasets import load_breast_cancer
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from hwf_sklearn import HadamardWirtingerFlow, HWFSupportSelector

table = load_breast_cancer()
X, names = table.data, table.feature_names
planted = {"mean texture": 0.2, "mean symmetry": -40, "area error": 0.02, "worst concavity": 5}
coef = np.array([planted.get(name, 0.0) for name in names])
y = (X @ coef) ** 2 + np.random.default_rng(0).normal(scale=0.2, size=len(X))
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)

sizes = [2, 3, 4, 8]
pipeline = make_pipeline(StandardScaler(), HWFSupportSelector(), HadamardWirtingerFlow())
search = GridSearchCV(pipeline, {"hwfsupportselector__n_nonzero_coefs": sizes}, cv=3)
with warnings.catch_warnings():
    warnings.simplefilter("ignore", ConvergenceWarning)  # Too few columns cannot explain y.
    search.fit(X_train, y_train)

print("planted columns:  ", ", ".join(planted))
print("recovered columns:", ", ".join(search.best_estimator_[:-1].get_feature_names_out(names)))
print(f"held-out R^2: {search.score(X_test, y_test):.4f}")

_, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
left.plot(sizes, search.cv_results_["mean_test_score"], "o-")
left.set(xlabel="Selected columns", ylabel="Cross-validated R²", xticks=sizes)
right.plot(y_test, search.predict(X_test), ".")
right.set(xlabel="Held-out y", ylabel="Predicted y")
pyplot.show()
