"""Shrink a finished fit by the ridge that predicts best, by approximate leave-one-out."""

from dataclasses import replace

from .fit import Fit
from .linearised import Linearised, descended, leverages

# The ridge changes by this factor in each step, for at most so many steps.
_RIDGE_FACTOR = 4.0
_RIDGE_STEPS = 6
# With this many rows for each unknown, a ridge gains nothing.
_ROWS_THAT_SUFFICE = 500


def shrunk(fit: Fit) -> Fit:
    """Return the same fields under the best ridge, which is sought upwards and then downwards."""
    response = fit.response
    if fit.table.effective_rows > _ROWS_THAT_SUFFICE * fit.dof:
        return fit
    first = response.ridge or fit.deviance / fit.table.m
    best, lowest = fit, held_out_deviance(fit)
    for factor in (_RIDGE_FACTOR, 1 / _RIDGE_FACTOR):
        for step in range(1, _RIDGE_STEPS + 1):
            other = descended(best.under(replace(response, ridge=first * factor**step)), steps=3)
            deviance = held_out_deviance(other)
            if not deviance < lowest:
                break
            best, lowest = other, deviance
        if best is not fit or not response.ridge:
            break
    return best


def held_out_deviance(fit: Fit) -> float:
    """Return the deviance if each row were predicted by one Newton step without it."""
    model = Linearised(fit)
    leverage = leverages(model.orthonormal_basis())
    return fit.response.deviance(fit.total - leverage / (1 - leverage) * model.residual)
