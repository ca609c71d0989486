"""
Recover a sparse signal
=======================

A signal of 1000 entries, 20 of them nonzero, is seen through 400 squared sums. Hadamard Wirtinger
flow gets it back without their signs, and without being told how many entries there are.
"""

from matplotlib import pyplot

from hwf_sklearn import HadamardWirtingerFlow
from hwf_sklearn.datasets import make_sparse_phase_retrieval
from hwf_sklearn.metrics import relative_error
from hwf_sklearn.plotting import RecoveryDisplay

X, y, coef = make_sparse_phase_retrieval(400, 1000, 20, random_state=0)
model = HadamardWirtingerFlow().fit(X, y)
error = relative_error(coef, model.coef_)  # which is blind to the global sign
print(f"converged: {model.converged_}, relative error: {error:.1e}")

_, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3), layout="constrained")
left.bar(range(30), y[:30], color="0.8", label="measured: y = |Ax|²")
left.plot(X[:30] @ coef, "k_", label="hidden: Ax")
left.set(xlabel="Measurement", title="The first 30 of 400 measurements", ylim=(-3, 7))
left.legend(ncols=2)
RecoveryDisplay.from_estimator(model, coef, ax=right, name="Recovered")
right.set_title(f"x, to a relative error of {error:.0e}")
pyplot.show()
