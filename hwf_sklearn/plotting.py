"""Displays in scikit-learn's convention. They need matplotlib, from the ``plot`` extra.

Each is built from results, or by ``from_estimator``. ``plot`` draws it and sets ``ax_`` and
``figure_``; further keywords go to the main artist.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import Pipeline
from sklearn.utils import check_random_state, check_scalar
from sklearn.utils.validation import check_is_fitted

from .datasets import make_sparse_phase_retrieval
from .metrics import align_phase, relative_error

__all__ = ["ConvergenceDisplay", "PhaseTransitionDisplay", "RecoveryDisplay"]


def _axes(ax: Any) -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Displays need matplotlib, from the 'plot' extra: pip install matplotlib."
        ) from error
    return pyplot.subplots(layout="constrained")[1] if ax is None else ax


def _fitted(estimator: Any, attribute: str, target: int) -> Any:
    """Return one target's share of a fitted attribute."""
    if isinstance(estimator, Pipeline):
        raise TypeError("Pass one step of the pipeline, such as pipeline[-1].")
    check_is_fitted(estimator)
    several = estimator.coef_.ndim == 2
    check_scalar(
        target, "target", (int, np.integer), min_val=0, max_val=several * (len(estimator.coef_) - 1)
    )
    return getattr(estimator, attribute)[target] if several else getattr(estimator, attribute)


class RecoveryDisplay:
    """The nonzero entries of a recovered signal, over the true ones if they are known.

    A complex signal is drawn by its modulus. ``line_`` holds the recovered entries.

    Parameters
    ----------
    coef : array-like of shape (n_features,)
    coef_true : array-like of shape (n_features,), default=None
        If given, ``coef`` is aligned to it in sign or phase.
    name : str, default="Recovered"
    """

    def __init__(
        self, coef: ArrayLike, coef_true: ArrayLike | None = None, *, name: str = "Recovered"
    ) -> None:
        self.coef = np.asarray(coef)
        self.coef_true = None if coef_true is None else np.asarray(coef_true)
        self.name = name

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        coef_true: ArrayLike | None = None,
        *,
        target: int = 0,
        ax: Any = None,
        **kwargs: Any,
    ) -> "RecoveryDisplay":
        """Draw a fitted estimator's ``coef_``; ``target`` picks one of several."""
        name = kwargs.pop("name", type(estimator).__name__)
        return cls(_fitted(estimator, "coef_", target), coef_true, name=name).plot(ax, **kwargs)

    def plot(self, ax: Any = None, **kwargs: Any) -> "RecoveryDisplay":
        """Draw on ``ax``, or on a new figure."""
        if self.coef.ndim != 1:
            raise ValueError(f"coef must be one signal, got shape {self.coef.shape}.")
        coef = self.coef if self.coef_true is None else align_phase(self.coef_true, self.coef)
        height = np.abs if np.iscomplexobj(coef) else np.real
        ax = _axes(ax)
        ax.axhline(0, color="0.8", linewidth=0.8)
        if self.coef_true is not None:
            index = np.flatnonzero(self.coef_true)
            ax.plot(
                index, height(self.coef_true[index]), "o", ms=9, mfc="none", mec="0.3", label="True"
            )
            ax.set_title(f"Relative error {relative_error(self.coef_true, coef):.1e}")
        index = np.flatnonzero(coef)
        style = {"marker": ".", "linestyle": "", "label": self.name, **kwargs}
        (self.line_,) = ax.plot(index, height(coef[index]), **style)
        ax.vlines(index, 0, height(coef[index]), color=self.line_.get_color(), linewidth=0.8)
        ax.set(xlabel="Entry", ylabel="Modulus" if height is np.abs else "Value")
        ax.set_xlim(-0.02 * len(coef) - 0.5, 1.02 * len(coef) - 0.5)
        ax.legend()
        self.ax_, self.figure_ = ax, ax.figure
        return self


class ConvergenceDisplay:
    """The loss of the winning restart at each step, on a logarithmic axis, as ``line_``.

    A tuned fit leaves the curve early: its exact finish is not a step.

    Parameters
    ----------
    loss_curve : array-like of shape (n_iter,)
    name : str, default=None
    """

    def __init__(self, loss_curve: ArrayLike, *, name: str | None = None) -> None:
        self.loss_curve = np.asarray(loss_curve)
        self.name = name

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, target: int = 0, ax: Any = None, **kwargs: Any
    ) -> "ConvergenceDisplay":
        """Draw a fitted estimator's ``loss_curve_``; ``target`` picks one of several."""
        name = kwargs.pop("name", type(estimator).__name__)
        return cls(_fitted(estimator, "loss_curve_", target), name=name).plot(ax, **kwargs)

    def plot(self, ax: Any = None, **kwargs: Any) -> "ConvergenceDisplay":
        """Draw on ``ax``, or on a new figure."""
        ax = _axes(ax)
        style = {"label": self.name, "marker": "." if len(self.loss_curve) < 30 else "", **kwargs}
        (self.line_,) = ax.plot(np.arange(len(self.loss_curve)), self.loss_curve, **style)
        ax.set(
            xlabel="Step", ylabel="Loss", yscale="log" if (self.loss_curve > 0).any() else "linear"
        )
        ax.xaxis.get_major_locator().set_params(integer=True)
        if style["label"]:
            ax.legend()
        self.ax_, self.figure_ = ax, ax.figure
        return self


class PhaseTransitionDisplay:
    """The rate of success over numbers of measurements and of nonzero entries, as ``mesh_``.

    Parameters
    ----------
    n_samples, n_nonzero_coefs : sequence of int
        The rising values of m and of k.
    success_rate : array-like of shape (len(n_nonzero_coefs), len(n_samples))
    name : str, default=None
    """

    def __init__(
        self,
        n_samples: Sequence[int],
        n_nonzero_coefs: Sequence[int],
        success_rate: ArrayLike,
        *,
        name: str | None = None,
    ) -> None:
        self.n_samples, self.n_nonzero_coefs = np.asarray(n_samples), np.asarray(n_nonzero_coefs)
        self.success_rate = np.asarray(success_rate)
        self.name = name

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        n_samples: Sequence[int],
        n_nonzero_coefs: Sequence[int],
        *,
        n_features: int = 1000,
        n_trials: int = 10,
        signal: str = "gaussian",
        dtype: DTypeLike = np.float64,
        random_state: Any = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> "PhaseTransitionDisplay":
        """Fit clones of ``estimator`` on synthetic problems, and draw how often they succeed.

        Success is a relative error below 0.01. The estimator's parameters stay as they are, so
        it is never told k.
        """
        check_scalar(n_trials, "n_trials", (int, np.integer), min_val=1)
        ax, rng = _axes(ax), check_random_state(random_state)
        name = kwargs.pop("name", type(estimator).__name__)

        def succeeds(m: int, k: int) -> bool:
            X, y, coef = make_sparse_phase_retrieval(
                m, n_features, k, signal=signal, dtype=dtype, random_state=rng
            )
            measured = np.sqrt(y) if estimator.measurement == "amplitude" else y
            return bool(relative_error(coef, clone(estimator).fit(X, measured).coef_) < 0.01)

        ms, ks = sorted(n_samples), sorted(n_nonzero_coefs)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            wins = [[sum(succeeds(m, k) for _ in range(n_trials)) for m in ms] for k in ks]
        return cls(ms, ks, np.divide(wins, n_trials), name=name).plot(ax, **kwargs)

    def plot(self, ax: Any = None, **kwargs: Any) -> "PhaseTransitionDisplay":
        """Draw on ``ax``, or on a new figure."""
        expected = (len(self.n_nonzero_coefs), len(self.n_samples))
        if self.success_rate.shape != expected:
            raise ValueError(
                f"success_rate must have shape {expected}, got {self.success_rate.shape}."
            )
        ax = _axes(ax)
        edges = (_cell_edges(self.n_samples), _cell_edges(self.n_nonzero_coefs))
        self.mesh_ = ax.pcolormesh(*edges, self.success_rate, **{"vmin": 0, "vmax": 1, **kwargs})
        self.colorbar_ = ax.figure.colorbar(self.mesh_, ax=ax, label="Success rate")
        ax.set(xlabel="Measurements m", ylabel="Nonzero entries k", title=self.name or "")
        ax.set(xticks=self.n_samples, yticks=self.n_nonzero_coefs)
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _cell_edges(centres: Any) -> Any:
    halves = np.diff(centres) / 2 if len(centres) > 1 else np.array([0.5])
    return np.r_[
        centres[0] - halves[0], centres[:-1] + np.diff(centres) / 2, centres[-1] + halves[-1]
    ]
