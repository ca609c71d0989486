"""Displays in scikit-learn's convention. They need matplotlib, from the ``plot`` extra.

Each is built from results, or by ``from_estimator``. ``plot`` draws it, sets ``ax_`` and
``figure_``, and returns it; further keywords go to the main artist. Names are drawn as they are.
For mathematics in a legend, pass matplotlib's own ``label``.
"""

import math
import textwrap
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any
from weakref import WeakSet

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import Pipeline
from sklearn.utils import Bunch, check_random_state, check_scalar
from sklearn.utils.validation import check_is_fitted

from ._curves.fields import working_residual
from ._data.design.alignment import best_shift
from ._data.inputs.validation import check_X, check_y
from ._data.prediction import square_law
from ._path import sparsity_path
from ._utils import Array, as_shape
from .datasets import make_sparse_phase_retrieval
from .inspection import credible_sets
from .metrics import align_phase, relative_error

__all__ = [
    "ConvergenceDisplay",
    "InclusionDisplay",
    "LinkDisplay",
    "PathDisplay",
    "PhaseTransitionDisplay",
    "RecoveryDisplay",
    "ScoreDisplay",
]

_PHASE_STYLE = {"cmap": "twilight", "vmin": -np.pi, "vmax": np.pi}
# A picture names at most this many columns.
_MOST_NAMED = 10
_MOST_BARS = 40
_CURVE_POINTS = 400
# The panels of several fields: how many share a row, their size, and the columns that each names.
_MOST_PANELS_IN_A_ROW = 3
_PANEL_INCHES = 3.2
_MOST_NAMED_IN_A_FIELD = 3
# The parameters of an estimator that its path has too.
_PATH_PARAMETERS = (
    "groups",
    "always_select",
    "fit_intercept",
    "fit_offset",
    "fit_link",
    "max_fields",
    "real",
    "positive",
    "measurement",
    "n_restarts",
    "n_jobs",
)

# The lines whose label is a name. Several displays may share the legend of one axes.
_NAMED_LINES: WeakSet[Any] = WeakSet()
_VERBATIM = {"parse_math": False, "usetex": False}


def _axes(ax: Any) -> Any:
    """Return these axes, or those of a new figure."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Displays need matplotlib, from the 'plot' extra: pip install matplotlib."
        ) from error
    return pyplot.subplots(layout="constrained")[1] if ax is None else ax


def _style(defaults: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Return our keywords, overridden by the user's under any of matplotlib's names for them."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return {**defaults, **normalize_kwargs(given, Line2D)}


def _named(line: Any, name: Any) -> None:
    """Note that a line's label is this name, unless the user's keywords have given it another."""
    if name and line.get_label() == str(name):
        _NAMED_LINES.add(line)


def _legend(ax: Any, handles: list[Any] | None = None, **placement: Any) -> None:
    """Draw a legend of these artists, or of all that have a label, with names as they are.

    matplotlib would read dollar signs as mathematics, and skip a label that begins with "_".
    """
    if handles is None:
        labelled = ax.get_legend_handles_labels()[0]
        handles = [line for line in ax.get_lines() if line in labelled or line in _NAMED_LINES]
        handles += [artist for artist in labelled if artist not in handles]
    legend = ax.legend(handles, ["name"] * len(handles), **placement)
    for handle, text in zip(handles, legend.get_texts(), strict=True):
        text.set_text(handle.get_label())
        if handle in ax.get_lines() and handle in _NAMED_LINES:
            text.set(**_VERBATIM)


def _is_for_lines(given: dict[str, Any]) -> bool:
    """Whether any of the user's keywords is one that lines take and images do not."""
    from matplotlib.image import AxesImage
    from matplotlib.lines import Line2D

    setters = (f"set_{name}" for name in given)
    return any(hasattr(Line2D, setter) and not hasattr(AxesImage, setter) for setter in setters)


def _limits(low: float, high: float, given: dict[str, Any]) -> dict[str, Any]:
    """Return the user's keywords with colour limits, unless a ``norm`` there sets its own."""
    return given if given.get("norm") is not None else {"vmin": low, "vmax": high, **given}


def _central_slices(shape: tuple[int, ...]) -> dict[str, tuple[Any, ...]]:
    """Return the index of each picture that shows a signal, by its label."""
    if len(shape) == 2:
        return {"": ()}
    return {
        f"Axis {axis} at {side // 2}": (*[slice(None)] * axis, side // 2)
        for axis, side in enumerate(shape)
    }


def _fitted(estimator: Any, attribute: str, target: int) -> Any:
    """Return one target's share of a fitted attribute."""
    if isinstance(estimator, Pipeline):
        raise TypeError("Pass one step of the pipeline, such as pipeline[-1].")
    check_is_fitted(estimator)
    several = np.ndim(estimator.coef_) == 2
    check_scalar(
        target,
        "target",
        (int, np.integer),
        min_val=0,
        max_val=len(estimator.coef_) - 1 if several else 0,
    )
    return getattr(estimator, attribute)[target] if several else getattr(estimator, attribute)


def _integer_ticks(ax: Any) -> None:
    locator = ax.xaxis.get_major_locator()
    if hasattr(locator, "default_params"):  # Only a linear one has.
        locator.set_params(integer=True)


def _names(feature_names: ArrayLike | None, n: int) -> list[str]:
    """Return the name of each of n columns."""
    if feature_names is None:
        return [f"x{j}" for j in range(n)]
    names = list(map(str, np.ravel(feature_names)))
    if len(names) != n:
        raise ValueError(f"feature_names has {len(names)} names, but there are {n} columns.")
    return names


class RecoveryDisplay:
    """A recovered signal, with the true one if that is known.

    A signal of one axis is drawn by its nonzero entries, as ``line_``, and by their moduli if it is
    complex. One of two axes is drawn as ``images_``: its magnitude and phase if it is complex. A
    volume gets a row of those for each of its three central slices. Its ``line_`` is then hidden,
    unless a keyword that only lines take, such as ``color``, asks for the entries instead.

    Parameters
    ----------
    coef : array-like of shape (n_features,), or of two or three axes
    coef_true : array-like with as many entries, default=None
        If given, ``coef`` is aligned to it in sign or phase.
    name : str, default="Recovered"
    signal_shape : tuple of int, default=None
        The shape of a flat ``coef``. ``from_estimator`` takes it from the fit.
    allow_shift : bool, default=False
        Whether to align ``coef`` by a shift and a mirror image too, as ``metrics.fourier_error``
        does. ``from_estimator`` does so where X could not tell those apart.
    std : array-like with as many entries as ``coef``, default=None
        Each entry's deviation, as ``inspection.bootstrap`` gives it. Entries get bars of two
        deviations, as ``errorbar_``; an image gets one more panel, the last of ``images_``.
    """

    def __init__(
        self,
        coef: ArrayLike,
        coef_true: ArrayLike | None = None,
        *,
        name: str = "Recovered",
        signal_shape: Sequence[int] | None = None,
        allow_shift: bool = False,
        std: ArrayLike | None = None,
    ) -> None:
        self.coef = np.asarray(coef)
        self.coef_true = None if coef_true is None else np.asarray(coef_true)
        self.name = name
        self.signal_shape = signal_shape
        self.allow_shift = allow_shift
        self.std = std

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        coef_true: ArrayLike | None = None,
        *,
        target: int = 0,
        ax: Any = None,
        std: ArrayLike | None = None,
        **kwargs: Any,
    ) -> "RecoveryDisplay":
        """Draw a fitted estimator's ``coef_``, with any ``std`` shaped like it.

        ``target`` picks one of several.
        """
        coef = _fitted(estimator, "coef_", target)
        display = cls(coef, coef_true, name=kwargs.pop("name", type(estimator).__name__))
        display.signal_shape = kwargs.pop("signal_shape", estimator.signal_shape_)
        display.allow_shift = kwargs.pop("allow_shift", estimator._shift_invariant)
        if std is not None:
            several = np.ndim(estimator.coef_) == 2 and np.shape(std) == np.shape(estimator.coef_)
            display.std = np.asarray(std)[target] if several else std
        return display.plot(ax, **kwargs)

    def plot(self, ax: Any = None, **kwargs: Any) -> "RecoveryDisplay":
        """Draw on ``ax``, or on a new figure. An image's panels share the area of ``ax``."""
        given = self.signal_shape
        shape = self.coef.shape if given is None else as_shape(given, "signal_shape")
        if math.prod(shape) != self.coef.size or self.coef.ndim not in (1, 2, 3):
            raise ValueError(f"coef of shape {self.coef.shape} is not one signal of shape {shape}.")
        true = None if self.coef_true is None else self.coef_true.ravel()
        coef = self.coef.ravel()
        std = None if self.std is None else np.ravel(self.std)
        if std is not None and not (std.size == coef.size and (std >= 0).all()):
            raise ValueError(
                f"std must hold a deviation of 0 or more for each of {coef.size} entries."
            )
        if true is not None:
            coef = align_phase(true, coef)
            if self.allow_shift:
                move = best_shift(true.reshape(shape), coef.reshape(shape))
                coef = align_phase(true, move(coef.reshape(shape)).ravel())
                std = None if std is None else move(std.reshape(shape)).ravel()
        self.ax_ = _axes(ax)
        self.images_: list[Any] = []
        self.figure_ = self.ax_.figure
        if len(shape) in (2, 3) and not _is_for_lines(kwargs):
            self._draw_images(coef, true, std, shape, kwargs)
        else:
            self._draw_entries(coef, true, std, kwargs)
        if true is not None:
            self.ax_.set_title(f"Relative error {relative_error(true, coef):.1e}")
        return self

    def _draw_images(
        self,
        coef: Array,
        true: Array | None,
        std: Array | None,
        shape: tuple[int, ...],
        given: dict[str, Any],
    ) -> None:
        from matplotlib.lines import Line2D

        signals = {self.name: coef} if true is None else {self.name: coef, "True": true}
        height = np.abs if np.iscomplexobj(coef) else np.real
        heights = [height(signal) for signal in signals.values()]
        style = {"cmap": "gray", **_limits(np.min(heights), np.max(heights), given)}
        panels = []
        for name, signal in signals.items():
            panels.append(
                (f"{name}, magnitude" if height is np.abs else name, height(signal), style)
            )
            if height is np.abs:
                angle = np.ma.masked_where(signal == 0, np.angle(signal))
                panels.append((f"{name}, phase", angle, _PHASE_STYLE))
        if std is not None:
            panels.append(("Deviation", std, {"cmap": "magma", "vmin": 0}))
        index = np.flatnonzero(coef)
        count = len(panels)
        self.line_ = self.ax_.add_artist(Line2D(index, heights[0][index], visible=False))
        cuts = _central_slices(shape)
        rows = len(cuts)
        for row, (where, cut) in enumerate(cuts.items()):
            for place, (label, values, panel_style) in enumerate(panels):
                area = (place / count, 1 - (row + 1) / rows, 0.97 / count, 0.97 / rows)
                ax = self.ax_ if count * rows == 1 else self.ax_.inset_axes(area)
                self.images_.append(ax.imshow(values.reshape(shape)[cut], **panel_style))
                ax.set(xticks=[], yticks=[], ylabel="" if place else where)
                ax.set_xlabel(label if row == rows - 1 else "", **_VERBATIM)
        if count * rows > 1:
            self.ax_.set_box_aspect(rows * shape[-2] / (count * shape[-1]))
            self.ax_.set_axis_off()

    def _draw_entries(
        self, coef: Array, true: Array | None, std: Array | None, given: dict[str, Any]
    ) -> None:
        ax = self.ax_
        height = np.abs if np.iscomplexobj(coef) else np.real
        if ax.get_yscale() == "linear":
            ax.axhline(0, color="0.8", linewidth=0.8)
        if true is not None:
            index = np.flatnonzero(true)
            ax.plot(index, height(true[index]), "o", ms=9, mfc="none", mec="0.3", label="True")
        index = np.flatnonzero(coef)
        style = _style({"marker": ".", "linestyle": "", "label": self.name}, given)
        (self.line_,) = ax.plot(index, height(coef[index]), **style)
        _named(self.line_, self.name)
        ax.vlines(index, 0, height(coef[index]), color=self.line_.get_color(), linewidth=0.8)
        if std is not None:
            bars = {"yerr": 2 * std[index], "fmt": "none", "capsize": 3}
            self.errorbar_ = ax.errorbar(
                index, height(coef[index]), color=self.line_.get_color(), **bars
            )
        ax.set(xlabel="Entry", ylabel="Modulus" if height is np.abs else "Value")
        if ax.get_xscale() == "linear":
            ax.set_xlim(-0.02 * len(coef) - 0.5, 1.02 * len(coef) - 0.5)
        _legend(ax)


class ConvergenceDisplay:
    """The loss of the winning restart at each step, on a logarithmic axis, as ``line_``.

    The curve may end well above the final loss, since refinement is not a step.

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
        style = _style(
            {"label": self.name, "marker": "." if len(self.loss_curve) < 30 else ""}, kwargs
        )
        (self.line_,) = ax.plot(np.arange(len(self.loss_curve)), self.loss_curve, **style)
        _named(self.line_, self.name)
        ax.set(
            xlabel="Step", ylabel="Loss", yscale="log" if (self.loss_curve > 0).any() else "linear"
        )
        _integer_ticks(ax)
        if style["label"]:
            _legend(ax)
        self.ax_, self.figure_ = ax, ax.figure
        return self


class LinkDisplay:
    """y against the field, as ``scatter_``, with the fitted mean of y as ``line_``.

    A model of several fields gets one panel for each, with its partial residuals and its curve.
    ``ax_``, ``scatter_`` and ``line_`` are then arrays. A complex field is drawn by its modulus.

    Parameters
    ----------
    field, y : array-like of shape (n_samples,) or (n_fields, n_samples)
    mean : callable, or a list of one for each field
        Gives the mean of y at an array of the field's magnitudes, as ``link_`` does. Each of a list
        is given the field with its sign.
    name : str, default=None
        The label of the y-axis.
    field_names : list of str, default=None
        The label of each x-axis.
    """

    def __init__(
        self,
        field: ArrayLike,
        y: ArrayLike,
        mean: Callable[[Array], Array] | Sequence[Callable[[Array], Array]],
        *,
        name: str | None = None,
        field_names: Sequence[str] | None = None,
    ) -> None:
        self.field = np.asarray(field)
        self.y = np.asarray(y)
        self.mean = mean
        self.name = name
        self.field_names = field_names

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        target: int = 0,
        name: str | None = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> "LinkDisplay":
        """Draw a fitted estimator's curves, or its square law, on any X and y.

        ``target`` picks one of several targets, or of three or more classes.
        """
        _fitted(estimator, "coef_", target)
        fields = estimator._fields(X)
        raw = check_y(estimator._as_numbers(y), check_X(X)).loaded()
        if len(raw.values) != len(fields):
            raise ValueError(
                f"y has {len(raw.values)} target(s), but the estimator was fitted to {len(fields)}."
            )
        rows = slice(None) if raw.measured is None else raw.measured[target]
        if name is None and hasattr(estimator, "classes_"):
            name = str(estimator.classes_[target if len(fields) > 1 else 1])
        name = getattr(y, "name", None) if name is None else name
        values = raw.values[target]
        terms = _fitted(estimator, "fields_", target) if hasattr(estimator, "fields_") else []
        if terms and estimator._tabulated_means[target] is not None:
            residual = working_residual(terms, estimator._tabulated_means[target], X, values)
            columns = _names(getattr(estimator, "feature_names_in_", None), terms[0].n_features)
            return cls(
                [term.field(X)[rows] for term in terms],
                [(term(X) + residual)[rows] for term in terms],
                [term._at for term in terms],
                name="Partial residual" if name is None else f"Partial residual of {name}",
                field_names=[_field_name([columns[j] for j in term.columns]) for term in terms],
            ).plot(ax, **kwargs)
        mean = _fitted(estimator, "link_", target) if hasattr(estimator, "link_") else None
        if mean is None:
            intercept = np.atleast_1d(estimator.intercept_)[target]
            mean = partial(_square_law, intercept=intercept, is_amplitude=estimator._is_amplitude)
        return cls(fields[target, rows], values[rows], mean, name=name).plot(ax, **kwargs)

    def plot(self, ax: Any = None, **kwargs: Any) -> "LinkDisplay":
        """Draw on ``ax``, or on a new figure. Further keywords go to the lines.

        For several fields, ``ax`` is one axes for each, or a single one whose place they share.
        """
        means = [self.mean] if callable(self.mean) else list(self.mean)
        fields, ys = np.atleast_2d(self.field, self.y)
        if fields.shape != ys.shape or fields.shape[:-1] != (len(means),):
            raise ValueError(
                f"field and y must both have shape (n_samples,), or a row for each curve, got "
                f"{self.field.shape} and {self.y.shape}."
            )
        is_complex = np.iscomplexobj(fields)
        labels = self.field_names or ["Modulus of the field" if is_complex else "Field"] * len(
            means
        )
        axes, scatters, lines = _panels(ax, len(means)), [], []
        for panel, field, y, mean, label in zip(axes, fields, ys, means, labels, strict=True):
            field = abs(field) if is_complex else field
            grid = np.linspace(field.min(), field.max(), _CURVE_POINTS)
            scatters.append(panel.scatter(field, y, s=10, color="0.6", linewidths=0))
            curve = mean(abs(grid) if callable(self.mean) else grid)
            lines += panel.plot(grid, curve, **_style({}, kwargs))
            panel.set_xlabel(label, **_VERBATIM)
            panel.set_ylabel("y" if self.name is None else str(self.name), **_VERBATIM)
        drawn = [some[0] if len(means) == 1 else np.array(some) for some in (axes, scatters, lines)]
        self.ax_, self.scatter_, self.line_ = drawn
        self.figure_ = axes[0].figure
        return self


def _panels(ax: Any, count: int) -> list[Any]:
    """Return so many axes: those given, or a grid in the place of one, or on a new figure."""
    if np.ndim(ax):
        if np.size(ax) != count:
            raise ValueError(f"ax must hold {count} axes, one for each field, got {np.size(ax)}.")
        return list(np.ravel(ax))
    frame = _axes(ax)
    if count == 1:
        return [frame]
    figure, n_columns = frame.figure, min(count, _MOST_PANELS_IN_A_ROW)
    n_rows = math.ceil(count / n_columns)
    if ax is None:
        figure.set_size_inches(_PANEL_INCHES * n_columns, _PANEL_INCHES * n_rows)
    grid = frame.get_subplotspec().subgridspec(n_rows, n_columns)
    frame.remove()
    return [figure.add_subplot(grid[place]) for place in range(count)]


def _field_name(columns: list[str]) -> str:
    more = len(columns) - _MOST_NAMED_IN_A_FIELD
    name = ", ".join(columns[:_MOST_NAMED_IN_A_FIELD]) + (f" and {more} more" if more > 0 else "")
    return textwrap.fill(name, width=36)


def _square_law(magnitudes: Array, intercept: float, is_amplitude: bool) -> Array:
    return square_law(magnitudes[None], np.array([intercept]), is_amplitude)[0]


class PathDisplay:
    """The coefficients at each size of support, by their moduli if they are complex.

    ``lines_`` has a line for each column that enters, in the order in which they do. The first ten
    are named. ``best_line_`` marks the size with the lowest criterion.

    Parameters
    ----------
    coefs : array-like of shape (n_features, n_sizes)
    criteria : array-like of shape (n_sizes,), default=None
    feature_names : array-like of shape (n_features,), default=None
    """

    def __init__(
        self,
        coefs: ArrayLike,
        criteria: ArrayLike | None = None,
        *,
        feature_names: ArrayLike | None = None,
    ) -> None:
        self.coefs = np.asarray(coefs)
        self.criteria = None if criteria is None else np.asarray(criteria)
        self.feature_names = feature_names

    @classmethod
    def from_path(
        cls, path: Bunch, *, target: int = 0, ax: Any = None, **kwargs: Any
    ) -> "PathDisplay":
        """Draw the result of ``sparsity_path``; ``target`` picks one of several."""
        criteria = np.atleast_2d(path.criteria)
        check_scalar(target, "target", (int, np.integer), min_val=0, max_val=len(criteria) - 1)
        coefs = path.coefs.reshape(-1, *criteria.shape)[:, target]
        names = kwargs.pop("feature_names", path.feature_names)
        return cls(coefs, criteria[target], feature_names=names).plot(ax, **kwargs)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        max_nonzero_coefs: int | None = None,
        sample_weight: Any = None,
        **kwargs: Any,
    ) -> "PathDisplay":
        """Compute the path under the model of an estimator, fitted or not, and draw it."""
        if isinstance(estimator, Pipeline):
            raise TypeError("Pass one step of the pipeline, such as pipeline[-1], and its X.")
        given = estimator.get_params()
        if given.get("shared_support"):
            raise ValueError("sparsity_path has no shared_support, so leave that at its default.")
        given.setdefault("fit_link", False)
        given.setdefault("max_fields", 1)
        options = {name: given[name] for name in _PATH_PARAMETERS if name in given}
        path = sparsity_path(
            X, y, max_nonzero_coefs=max_nonzero_coefs, sample_weight=sample_weight, **options
        )
        return cls.from_path(path, **kwargs)

    def plot(self, ax: Any = None, **kwargs: Any) -> "PathDisplay":
        """Draw on ``ax``, or on a new figure."""
        if self.coefs.ndim != 2:
            raise ValueError(
                f"coefs must have shape (n_features, n_sizes), got {self.coefs.shape}."
            )
        names = _names(self.feature_names, len(self.coefs))
        sizes = np.arange(self.coefs.shape[1]) + 1
        ax = _axes(ax)
        height = np.abs if np.iscomplexobj(self.coefs) else np.real
        entered = np.flatnonzero(self.coefs.any(axis=1))
        self.lines_ = []
        for place, j in enumerate(
            entered[(self.coefs[entered] != 0).argmax(axis=1).argsort(kind="stable")]
        ):
            look = {"label": names[j]} if place < _MOST_NAMED else {"color": "0.7", "zorder": 1}
            self.lines_ += ax.plot(
                sizes, height(self.coefs[j]), **_style({"marker": ".", **look}, kwargs)
            )
            _named(self.lines_[-1], names[j])
        if self.criteria is not None:
            self.best_line_ = ax.axvline(sizes[self.criteria.argmin()], color="0.3", linestyle=":")
        ax.set(xlabel="Nonzero coefficients", ylabel="Modulus" if height is np.abs else "Value")
        _integer_ticks(ax)
        if self.lines_:
            _legend(ax, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
        self.ax_, self.figure_ = ax, ax.figure
        return self


class InclusionDisplay:
    """The probability that each column is in the support, as ``line_``.

    The columns of each credible set share a colour, as ``set_lines_``. Its likeliest one is named.

    Parameters
    ----------
    inclusion_probability : array-like of shape (n_features,)
    sets : sequence of arrays of indices, default=()
    feature_names : array-like of shape (n_features,), default=None
    """

    def __init__(
        self,
        inclusion_probability: ArrayLike,
        sets: Sequence[ArrayLike] = (),
        *,
        feature_names: ArrayLike | None = None,
    ) -> None:
        self.inclusion_probability = np.asarray(inclusion_probability)
        self.sets = sets
        self.feature_names = feature_names

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        coverage: float = 0.95,
        sample_weight: Any = None,
        target: int = 0,
        ax: Any = None,
        **kwargs: Any,
    ) -> "InclusionDisplay":
        """Draw the ``credible_sets`` of a fitted estimator; ``target`` picks one of several."""
        _fitted(estimator, "coef_", target)
        found = credible_sets(estimator, X, y, coverage=coverage, sample_weight=sample_weight)
        sets = found.sets[target] if np.ndim(estimator.coef_) == 2 else found.sets
        names = kwargs.pop("feature_names", getattr(estimator, "feature_names_in_", None))
        probability = np.atleast_2d(found.inclusion_probability)[target]
        return cls(probability, sets, feature_names=names).plot(ax, **kwargs)

    def plot(self, ax: Any = None, **kwargs: Any) -> "InclusionDisplay":
        """Draw on ``ax``, or on a new figure."""
        probability = self.inclusion_probability
        if probability.ndim != 1:
            raise ValueError(
                f"inclusion_probability must be of one target, got shape {probability.shape}."
            )
        names = _names(self.feature_names, len(probability))
        ax = _axes(ax)
        style = _style({"marker": ".", "linestyle": "", "color": "0.7"}, kwargs)
        (self.line_,) = ax.plot(probability, **style)
        self.set_lines_ = []
        for index in (np.asarray(members, int) for members in self.sets if np.size(members)):
            more = f" or {len(index) - 1} more" if len(index) > 1 else ""
            (line,) = ax.plot(index, probability[index], "o", label=names[index[0]] + more)
            ax.vlines(index, 0, probability[index], color=line.get_color(), linewidth=0.8)
            _named(line, line.get_label())
            self.set_lines_.append(line)
        ax.set(xlabel="Column", ylabel="Inclusion probability", ylim=(-0.03, 1.03))
        if named := self.set_lines_[:_MOST_NAMED]:
            _legend(ax, named, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
        self.ax_, self.figure_ = ax, ax.figure
        return self


class ScoreDisplay:
    """The highest scores of a selector's columns as ``bars_``, by name, with the best at the top.

    The selected columns are in colour, and the nearest misses in grey.

    Parameters
    ----------
    scores : array-like of shape (n_features,)
    support : boolean array-like of shape (n_features,)
    feature_names : array-like of shape (n_features,), default=None
    """

    def __init__(
        self, scores: ArrayLike, support: ArrayLike, *, feature_names: ArrayLike | None = None
    ) -> None:
        self.scores = np.asarray(scores, float)
        self.support = np.asarray(support, bool)
        self.feature_names = feature_names

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None, **kwargs: Any) -> "ScoreDisplay":
        """Draw the ``scores_`` of a fitted ``HWFSupportSelector``."""
        _fitted(estimator, "coef_", target=0)
        if not hasattr(estimator, "scores_"):
            raise TypeError(
                f"This {type(estimator).__name__} has no scores_. Fit an HWFSupportSelector."
            )
        names = kwargs.pop("feature_names", getattr(estimator, "feature_names_in_", None))
        display = cls(estimator.scores_, estimator.get_support(), feature_names=names)
        return display.plot(ax, **kwargs)

    def plot(
        self, ax: Any = None, *, max_columns: int | None = None, **kwargs: Any
    ) -> "ScoreDisplay":
        """Draw on ``ax``, or on a new figure: by default ten misses, and at most 40 columns."""
        if self.scores.ndim != 1 or self.scores.shape != self.support.shape:
            raise ValueError(
                "scores and support must both have shape (n_features,), got "
                f"{self.scores.shape} and {self.support.shape}."
            )
        if max_columns is None:
            max_columns = min(int(self.support.sum()) + _MOST_NAMED, _MOST_BARS)
        check_scalar(max_columns, "max_columns", (int, np.integer), min_val=1)
        names = _names(self.feature_names, len(self.scores))
        shown = np.argsort(-self.scores, kind="stable")[:max_columns]
        ax = _axes(ax)
        style = {"color": np.where(self.support[shown], "C0", "0.7")} | kwargs
        self.bars_ = ax.barh(range(len(shown)), self.scores[shown], **style)
        labels = [names[column] for column in shown]
        ax.set_yticks(range(len(shown)), labels, fontsize="small", **_VERBATIM)
        ax.set_xscale("symlog", linthresh=10)
        ax.set(xlabel="Score (chi-squared)", ylim=(len(shown) - 0.5, -0.5))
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
        self.n_samples = np.asarray(n_samples)
        self.n_nonzero_coefs = np.asarray(n_nonzero_coefs)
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
        ax = _axes(ax)
        rng = random_state
        if not isinstance(rng, np.random.Generator):
            rng = check_random_state(rng)
        name = kwargs.pop("name", type(estimator).__name__)

        def succeeds(m: int, k: int) -> bool:
            X, y, coef = make_sparse_phase_retrieval(
                m, n_features, k, signal=signal, dtype=dtype, random_state=rng
            )
            measured = np.sqrt(y) if estimator.measurement == "amplitude" else y
            return bool(relative_error(coef, clone(estimator).fit(X, measured).coef_) < 0.01)

        ms = sorted(n_samples)
        ks = sorted(n_nonzero_coefs)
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
        edges = map(_cell_edges, (self.n_samples, self.n_nonzero_coefs), (ax.xaxis, ax.yaxis))
        self.mesh_ = ax.pcolormesh(*edges, self.success_rate, **_limits(0, 1, kwargs))
        self.colorbar_ = ax.figure.colorbar(self.mesh_, ax=ax, label="Success rate")
        ax.set(xlabel="Measurements m", ylabel="Nonzero entries k")
        ax.set_title(self.name or "", **_VERBATIM)
        ax.set(xticks=self.n_samples, yticks=self.n_nonzero_coefs)
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _cell_edges(values: Array, axis: Any) -> Array:
    """Return edges that lie halfway between the values, on the scale of this axis."""
    scale = axis.get_transform()
    centres = scale.transform(values.astype(float))
    halves = np.diff(centres) / 2 if len(centres) > 1 else np.array([0.5])
    edges = np.r_[centres[0] - halves[0], centres + np.r_[halves, halves[-1]][: len(centres)]]
    return scale.inverted().transform(edges)
