"""
Which columns of a real table?
==============================

In the breast-cancer table, a tumour's radius, perimeter and area are nearly one column. Under
noise, y cannot choose between them. A credible set names the columns that could take the place of a
selected one.
"""

import warnings

import numpy as np
from matplotlib import pyplot
from sklearn.datasets import load_breast_cancer
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import StandardScaler

from hwf_sklearn import HWFSupportSelector
from hwf_sklearn.inspection import credible_sets
from hwf_sklearn.plotting import InclusionDisplay, PathDisplay

table = load_breast_cancer(as_frame=True).data
X = StandardScaler().set_output(transform="pandas").fit_transform(table)
field = 0.6 * X["mean radius"] - X["mean symmetry"] + X["worst texture"]
y = field**2 + np.random.default_rng(0).normal(scale=2, size=len(X))

warnings.simplefilter("ignore", ConvergenceWarning)  # It would name the columns that are so alike.
selector = HWFSupportSelector().fit(X, y)
found = credible_sets(selector, X, y)
for name, columns in zip(selector.get_feature_names_out(), found.sets, strict=True):
    print(f"{name}: {', '.join(X.columns[columns])}")

display = InclusionDisplay(found.inclusion_probability, found.sets, feature_names=X.columns)
display.plot().figure_.set_size_inches(8, 3.4)

# %%
# The path gives the best fit at each size. The dotted line marks the size that y asks for.

PathDisplay.from_estimator(selector, X, y, max_nonzero_coefs=7).figure_.set_size_inches(8, 3.4)
pyplot.show()
