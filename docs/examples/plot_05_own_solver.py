"""
A solver of your own
====================

Write one step of your iteration. ``SparseRegressor`` adds the starts, the restarts, the refinement
and the diagnostics.
"""

import numpy as np
from matplotlib import pyplot

from hwf_sklearn.datasets import make_sparse_phase_retrieval
from hwf_sklearn.metrics import relative_error
from hwf_sklearn.plotting import RecoveryDisplay
from hwf_sklearn.solvers import Solver, SparseRegressor


class HeavyBall(Solver):
    """Hard thresholding on the amplitude loss, with momentum. Each row is one restart."""

    name, velocity = "heavy ball", 0.0

    def step(self):
        z = self.design.forward(self.signals)
        error = z - np.sqrt(self.y.clip(0)) * np.sign(z)
        self.velocity = 0.3 * self.velocity - self.design.adjoint(error) / z.shape[1]
        x = self.signals + self.velocity
        self.signals = x * (abs(x) >= np.sort(abs(x))[:, [-20]])
        return np.mean(error**2, axis=1)


X, y, coef = make_sparse_phase_retrieval(300, 500, 8, random_state=0)
model = SparseRegressor(HeavyBall).fit(X, y)
error = relative_error(coef, model.coef_)
print(f"found by: {model.solver_}, converged: {model.converged_}, relative error: {error:.1e}")

RecoveryDisplay.from_estimator(model, coef).figure_.set_size_inches(7, 3.4)
pyplot.show()
