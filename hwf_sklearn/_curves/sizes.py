"""Fits with fewer or more groups than y asks for, and one support for several targets."""

import heapq
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from .error import variance_of
from .fit import Fit, naming_nats
from .linearised import descended
from .pruning import terms_without
from .steps import ScoreTests


def free_groups_of(fits: list[Fit]) -> set[int]:
    """Return the groups that any of the fits uses, and that are not forced."""
    forced = fits[0].table.groups.forced.tolist()
    return set().union(*(fit.groups for fit in fits)).difference(forced)


def joint_nats(fits: list[Fit]) -> float:
    """Return the length of the description of some targets, whose groups are named once."""
    together = naming_nats(fits[0].response, len(free_groups_of(fits)))
    return sum(fit.nats - fit.naming for fit in fits) + together


def smaller_fits(fits: list[Fit]) -> Iterator[list[Fit]]:
    """Yield the fits of backward elimination, each time without the group that they best spare."""
    without: list[dict[int, Fit]] = [{} for _ in fits]
    while groups := sorted(free_groups_of(fits)):
        for fit, known in zip(fits, without, strict=True):
            for group in fit.groups.intersection(groups).difference(known):
                known[group] = fit.having(terms_without(fit, group))
        pairs = list(zip(fits, without, strict=True))
        tried = ([known.get(group, fit) for fit, known in pairs] for group in groups)
        refitted = (
            [old if new is old else descended(new) for new, old in zip(some, fits, strict=True)]
            for some in heapq.nsmallest(2, tried, key=joint_nats)
        )
        fits = min(refitted, key=joint_nats)
        without = [
            known if new is old else {} for new, (old, known) in zip(fits, pairs, strict=True)
        ]
        yield fits


def on_shared_support(fits: list[Fit]) -> list[Fit]:
    """Return the fits without the groups that do not earn their price in all targets together."""
    for smaller in smaller_fits(fits):
        if joint_nats(smaller) > joint_nats(fits):
            break
        fits = smaller
    shared = frozenset(free_groups_of(fits))
    return [
        fit.under(replace(fit.response, free_groups=fit.response.free_groups | shared))
        for fit in fits
    ]


def cut_to(fits: list[Fit], size: int) -> list[Fit]:
    """Return the fits on at most this many groups, the forced ones among them."""
    most = size - len(fits[0].table.groups.forced)
    nested = chain([fits], smaller_fits(fits))
    return next(some for some in nested if len(free_groups_of(some)) <= most)


def with_another_group(fit: Fit, max_fields: int, least_gain: float) -> Fit | None:
    """Return the likeliest fit with one more group, or None if none promises so many nats."""
    if fit.dof + 2 >= fit.table.effective_rows or not fit.table.varying.any():
        return None
    tests = ScoreTests(fit, allows_ranks=max_fields > 1, allows_reuse=False)
    steps = list(tests.with_column())
    if len(fit.terms) < max_fields:
        steps += tests.with_field()
    best = max(steps, key=lambda step: step.gain, default=None)
    return descended(fit.having(best.terms)) if best and best.gain > least_gain else None


def with_forced(fit: Fit) -> Fit:
    """Return the fit with every forced group in it. Those that it lacks join its largest field."""
    table = fit.table
    lacking = [group for group in table.groups.forced.tolist() if group not in fit.groups]
    if not (lacking and fit.terms):
        return fit
    forms = np.concatenate([table.forms_of(group) for group in lacking])
    forms = forms[table.varying[forms]]
    if len(forms) == 0 or fit.dof + table.design.entry_dof * len(forms) > table.effective_rows / 2:
        return fit
    first, *others = by_size(fit).terms
    return descended(fit.having([first.extended(forms), *others]))


def by_size(fit: Fit) -> Fit:
    """Return the fit with its terms in the order of their variance, the largest first."""
    pairs = zip(fit.slopes, fit.curves, strict=True)
    sizes = [variance_of(fit, slopes @ curve.basis) for slopes, curve in pairs]
    order = np.argsort(np.negative(sizes), kind="stable")
    return Fit(fit.response, [fit.curves[place] for place in order], fit.total)
