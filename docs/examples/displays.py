"""Draw the three displays side by side. Usage: python displays.py [picture.png]."""

import sys

from matplotlib import pyplot

from hwf_sklearn import AnchoredAMP, HadamardWirtingerFlow
from hwf_sklearn.datasets import make_sparse_phase_retrieval
from hwf_sklearn.plotting import ConvergenceDisplay, PhaseTransitionDisplay, RecoveryDisplay

X, y, coef = make_sparse_phase_retrieval(200, 1000, 20, random_state=0)
figure, axes = pyplot.subplots(1, 3, figsize=(13, 3.6), layout="constrained")

RecoveryDisplay.from_estimator(AnchoredAMP().fit(X, y), coef, ax=axes[0])
for model in (AnchoredAMP(), HadamardWirtingerFlow()):
    X, y, _ = make_sparse_phase_retrieval(400, 1000, 20, random_state=0)
    ConvergenceDisplay.from_estimator(model.fit(X, y), ax=axes[1])
PhaseTransitionDisplay.from_estimator(
    AnchoredAMP(n_restarts=4),
    n_samples=[40, 80, 120, 160],
    n_nonzero_coefs=[5, 15, 25, 35],
    n_features=200,
    n_trials=2,
    random_state=0,
    ax=axes[2],
)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "displays.png", dpi=80)
