"""
A phase transition
==================

Recovery needs more measurements as the signal gets more entries, and the change from failure to
success is abrupt. Draw this for the size of your own experiment. Here, few restarts and trials keep
it quick.
"""

from matplotlib import pyplot

from hwf_sklearn import SpartaSupport
from hwf_sklearn.plotting import PhaseTransitionDisplay

display = PhaseTransitionDisplay.from_estimator(
    SpartaSupport(n_restarts=4),
    n_samples=[40, 80, 120, 160],
    n_nonzero_coefs=[5, 12, 19, 26],
    n_features=200,
    n_trials=2,
    random_state=0,
)
pyplot.show()
