"""What the paper's three estimators add: a structured support, and curves in place of a square."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from .._curves.fields import Field, Link, single_field
from .._curves.fit import Fit
from .._curves.results import CurveOptions, Curves
from .._curves.table import table_of
from .._curves.user_units import fit_of
from .._data.design.groups import MOST_GROUPS
from .._data.design.matrix import Matrix
from .._data.design.operator import is_operator
from .._data.design.setup import Setup
from .._data.inputs.settings import Settings
from .._data.inputs.structure import check_groups, require_feasible
from .._data.inputs.validation import RawMeasurements
from .._data.prediction import square_law
from .._squares.call import FitCall
from .._squares.methods.ranks import RankSearch
from .._squares.multistart.search import Search
from .._squares.units.model import MeasurementModel
from .._squares.units.models import MeasurementModels
from .._squares.verdict.result import Failure
from .._utils import Array
from .choice.run import fit_square_or_curves
from .choice.tables import Tables
from .refining import SparseEstimator

_LEARN_A_LINK = "to learn how it depends on X, pass fit_link='auto'"


class StructuredEstimator(SparseEstimator):
    """A sparse estimator that can select columns in groups, by force, or for all targets."""

    groups: Any
    always_select: Any
    shared_support: bool
    fit_link: bool | Literal["auto"]

    def _settings(self, X: Any) -> Settings:
        if self._must_have_link:
            self._refuse_if_published("fit_link=True")
            refuse_if_operator("fit_link=True", X)
        searches_ranks = self._refines() and not is_operator(X)
        advice = _LEARN_A_LINK if searches_ranks and not self.fit_link else ""
        return replace(
            super()._settings(X),
            searches_ranks=searches_ranks,
            fits_curves=searches_ranks and bool(self.fit_link),
            advice_on_law=advice,
        )

    @property
    def _must_have_link(self) -> bool:
        return bool(self.fit_link) and self.fit_link != "auto"

    def _search(self, model: MeasurementModel) -> Search:
        search = super()._search(model)
        if model.plain is None:
            return search
        most = self._limits().max_iter or MOST_GROUPS
        return replace(search, ranks=RankSearch(model=model, plain=model.plain, max_iter=most))

    def _curve_options(self) -> CurveOptions:
        """Return what the parameters ask of the curves. A regressor has one field."""
        return CurveOptions(
            max_fields=1,
            size=self._support_size(),
            is_amplitude=self._is_amplitude,
            is_strict=True,
            is_required=self._must_have_link,
        )

    def _run(self, call: FitCall, deadline: float) -> None:
        with call.monitored(deadline):
            self._solve(call, Tables(call))

    def _solve(self, call: FitCall, tables: Tables) -> dict[int, Curves]:
        """Set the fitted attributes, and return the curves of the targets that have kept any."""
        kept: dict[int, Curves] = {}
        if call.settings.fits_curves:
            kept = fit_square_or_curves(call, tables, self._curve_options())
        else:
            call.solve()
            call.explain({})
        self._store(call, call.y.is_one_target)
        self._has_signal = [
            result.diagnosis.failure is not Failure.NO_SIGNAL for result in call.results
        ]
        self._store_curves([kept.get(target) for target in range(len(call.results))])
        return kept

    def _store_curves(self, kept: list[Curves | None]) -> None:
        """Set the fitted attributes of the curves, given those of each target that has kept any."""
        self.link_ = self._shaped([curves and curves.link for curves in kept])

    def _shaped(self, values: list[Any] | Array) -> Any:
        """Return a list with one entry for each target, or the entry of a single one."""
        return values[0] if np.ndim(self.coef_) == 1 else values

    def _links(self) -> list[Link | None]:
        """Return the link of each target, or None where it has none."""
        return [self.link_] if np.ndim(self.coef_) == 1 else self.link_

    def _fields_by_target(self) -> list[list[Field]]:
        """Return the terms of each target's model."""
        coef, links = np.atleast_2d(self.coef_), self._links()
        offsets, intercepts = np.atleast_1d(self.offset_, self.intercept_)
        models = zip(coef, offsets.tolist(), links, intercepts.tolist(), strict=True)
        return [single_field(*model, self._is_amplitude) for model in models]

    def _means(self, matrix: Matrix) -> Array:
        links = self._links()
        if not any(links):
            return super()._means(matrix)
        fields = matrix.fields(np.atleast_2d(self.coef_), np.atleast_1d(self.offset_))
        means = square_law(fields, np.atleast_1d(self.intercept_), self._is_amplitude)
        means = means.astype(float, copy=False)  # which keeps them within a link's bounds
        for target, link in enumerate(links):
            if link is not None:
                means[target] = link(np.abs(fields[target]))
        return means

    def _has_curves(self) -> Array:
        has_link = np.array([link is not None for link in self._links()])
        return has_link & self._with_signal() & np.atleast_2d(self.coef_).any(axis=1)

    def _fitted_curves(
        self, X: Any, y: Any, sample_weight: Any
    ) -> Iterator[tuple[int, Setup, Fit]]:
        """Yield the number, the setup and the fit of each target that has curves."""
        has_curves = self._has_curves()
        if not has_curves.any():
            return
        models = MeasurementModels(*self._checked_again(X, y, sample_weight))
        fields = self._fields_by_target()
        for number, targets in enumerate(models.targets):
            plain = models.make(number).plain
            assert plain is not None
            table = table_of(models.matrix, *plain)
            for target in targets[has_curves[targets]].tolist():
                values = plain.values_of(models.y.of([target]))[0]
                yield target, plain.setup, fit_of(table, values, fields[target])

    def _fits_by_class(self, fit: Fit) -> list[Fit]:
        """Return the fits that have selected one target's columns, given that of its curves."""
        return [fit]

    def _with_structure(self, settings: Settings, X: Any, y: RawMeasurements) -> Settings:
        if self.groups is None and self.always_select is None and not self.shared_support:
            return settings
        groups = check_groups(self.groups, self.always_select, X.shape[1], settings.feature_names)
        given = {
            "groups": groups.labels is not None,
            "always_select": len(groups.forced) > 0,
            "shared_support=True": bool(self.shared_support),
        }
        for option, is_given in given.items():
            if is_given:
                self._refuse_if_published(option)
                refuse_if_operator(option, X)
        settings = replace(settings, groups=groups, shared_support=bool(self.shared_support))
        require_feasible(settings, y)
        return settings


def refuse_if_operator(option: str, X: Any) -> None:
    if is_operator(X):
        raise ValueError(
            f"{option} needs a stored X, an array or a sparse matrix, not an operator."
        )
