"""Recover a signal, read its support, and use a pipeline and a grid search."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import make_pipeline

from hwf_sklearn import HadamardWirtingerFlow, HWFSupportSelector, SpartaSupport
from hwf_sklearn.datasets import make_sparse_phase_retrieval
from hwf_sklearn.metrics import relative_error
from hwf_sklearn.tuning import param_grid

# 1000 unknowns, 20 of them nonzero, seen through y = |X @ coef|**2.
X, y, coef = make_sparse_phase_retrieval(700, 1000, 20, random_state=0)
X_train, X_test, y_train, y_test = train_test_split(X, y, train_size=500, random_state=0)

model = HadamardWirtingerFlow().fit(X_train, y_train)
print(f"converged: {model.converged_}, relative error: {relative_error(coef, model.coef_):.1e}")

support = model.get_support(indices=True)
print("support:", *support)
print("it is the true support:", np.array_equal(support, np.flatnonzero(coef)))

pipeline = make_pipeline(HWFSupportSelector(), HadamardWirtingerFlow()).fit(X_train, y_train)
print(f"pipeline R^2 on held-out rows: {pipeline.score(X_test, y_test):.6f}")

X, y, coef = make_sparse_phase_retrieval(700, 1000, 20, noise=0.05, random_state=0)
search = GridSearchCV(SpartaSupport(), param_grid(SpartaSupport(), X), cv=3)
with warnings.catch_warnings():
    warnings.simplefilter("ignore", ConvergenceWarning)  # the smallest sizes are bound to fail
    search.fit(X, y)
print("grid search on noisy data:", search.best_params_)
