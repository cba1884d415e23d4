"""The words for thin support: which rows, level or clusters decide a coefficient, and what to do."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._checks import first_few, is_number, listing
from ...algebra.absorbed import AbsorbedBasis
from ...checks.thin_support import ThinCoefficient, full_leverage_columns, least_degrees, thin_support
from ...estimators.estimates import LinearEstimate
from ...formula import Factor, ModelFrame
from ...formula.design import Coding
from ...formula.values import Column
from ...inference.absorbed import full_leverage
from ...inference.covariance import SANDWICH
from ...report import row_groups as groups
from ..linear.problem import RegressionProblem
from .absorbed import advice_to_absorb
from .estimation import Caveats, cr2_remedy

_MOST_IN_GROUP = 3  # rows for each one that decides; a larger level is not what makes the support thin


@dataclass(frozen=True)
class ThinSupportText:
    """Words the `ThinCoefficient` records of one fit, in terms of its rows, levels and clusters."""

    frame: ModelFrame
    rows: Array  # the fit's rows in the frame
    coding: Coding
    kept: Array  # the fit's columns in the design
    cov_type: str | None  # as the user chose it
    clusters: tuple[Column, Array] | None = None  # the cluster variable, and its codes

    def caveats(self, found: Sequence[ThinCoefficient]) -> list[str]:
        caveats = []
        if full := [one for one in found if one.has_full_leverage]:
            caveats.append(self._of_full_leverage(self._causes(full)))
        if few := [one for one in found if not one.has_full_leverage]:
            remedy = cr2_remedy(len(self.frame.sides.get("cluster", ())))
            units = "clusters" if self.clusters else "rows"
            caveats.append(
                f"sandwich standard errors are too small where few {units} decide a coefficient: "
                f"{self._causes(few)}. Their tests reject too often. Use {remedy}."
            )
        if caveats:
            terms = self.coding.term_labels
            caveats[-1] += advice_to_absorb(
                self.frame.recipe, (terms[self.kept[one.column]] for one in found)
            )
        return caveats

    def _of_full_leverage(self, causes: str) -> str:
        if self.clusters:
            return (
                f"clustered standard errors cannot judge what lies in a single cluster: {causes}. Do not "
                "trust the tests and intervals of those coefficients; the others are not affected. Keep such "
                "terms only as controls, or drop them."
            )
        remedy = 'use gkrr with sigma_method="adaptive", or lmrob with setting="KS2014"'
        if self.frame.absorbed:
            remedy = 'use lm with cov_type="own"'
        elif self.cov_type is not None:
            remedy = 'use cov_type="own", in lm, in rlm or with gkrr\'s adaptive width'
        return (
            f"sandwich standard errors are too small where few rows decide a coefficient: {causes}. A row "
            "that fits itself leaves no residual, so do not trust the tests and intervals of those "
            f"coefficients. Merge or drop what is that rare; or {remedy}."
        )

    def _causes(self, found: Sequence[ThinCoefficient]) -> str:
        """Say which rows or clusters decide which coefficients.

        The worst come first, but terms take turns, so that the many levels of one factor do not crowd out
        another.
        """
        decided: dict[tuple[int, ...], list[int]] = {}
        for one in found:
            decided.setdefault(one.units, []).append(int(self.kept[one.column]))
        seen: Counter[int] = Counter()
        turns = {}
        for units, columns in decided.items():
            terms = {self.coding.assign[j] for j in columns}
            turns[units] = min(seen[term] for term in terms)
            seen.update(terms)
        is_full = found[0].has_full_leverage

        def cause(units: tuple[int, ...]) -> str:
            names = listing((self.coding.names[j] for j in decided[units]), 3, str)
            return f"{self._subject(list(units), is_full)} {names}"

        return first_few(sorted(decided, key=turns.__getitem__), cause)

    def _subject(self, units: list[int], is_full: bool) -> str:
        """The start of one such clause, up to its verb, as in "the rows at index 3, 7 decide"."""
        if self.clusters:
            column, codes = self.clusters
            labels = listing(_label(column, int(np.argmax(codes == code))) for code in units)
            return f"cluster {labels} decides" if len(units) == 1 else f"clusters {labels} decide"
        rows = self.rows[units]
        group = groups.smallest_holding(self.frame, self.rows, rows)
        if group is not None and group.size <= _MOST_IN_GROUP * len(units):
            return f"the {group}, and decides"
        labels = listing(self.frame.index[rows if self.frame.rows is None else self.frame.rows[rows]])
        if len(units) > 1:
            return f"the rows at index {labels} decide"
        if is_full:
            return f"the row at index {labels} has leverage 1, and alone decides"
        return f"the row at index {labels} decides"


def _label(column: Column, row: int) -> object:
    if isinstance(column, Factor):
        return column.levels[column.codes[row]]
    value = column[row]
    if is_number(value):
        return int(value) if value == int(value) else float(value)
    return str(value)


def sandwich_caveats(problem: RegressionProblem, estimate: LinearEstimate) -> Caveats:
    """Everything that is doubtful about an estimate's sandwich. Other kinds of covariance need no check."""
    if not estimate.covariance.is_sandwich:
        return Caveats([])
    basis = problem.basis
    k = np.ones(basis.n) if estimate.weights is None else estimate.weights
    frame, design = problem.frame, problem.design
    caveats = []
    has_full_leverage = np.zeros(basis.p, bool)
    variables: list[Any] = list(zip(problem.cluster_columns, design.clusters)) or [None]
    for clusters in variables if estimate.covariance.kind == SANDWICH else []:
        codes = None if clusters is None else clusters[1]
        found = thin_support(basis, k[None], codes, least_degrees(estimate.covariance)).get(0, [])
        if isinstance(basis, AbsorbedBasis):
            hidden = full_leverage(basis, k, codes)
            found = hidden + [one for one in found if one.column not in full_leverage_columns(hidden)]
        if found:
            text = ThinSupportText(
                frame, np.arange(basis.n), design.coding, basis.kept, problem.cov_type, clusters
            )
            caveats += text.caveats(found)
            has_full_leverage[full_leverage_columns(found)] = True
    is_lost = estimate.covariance.is_rounding_error() & ~has_full_leverage
    # A singular bread is a cause of its own, and has its own warning.
    if is_lost.any() and estimate.covariance.defect != "singular":
        names = listing(design.coding.names[j] for j in basis.kept[is_lost])
        caveats.append(_of_rounding_error(names, bool(design.clusters)))
    if estimate.covariance.can_be_negative:
        caveats.append(
            "the two-way clustered covariance has a negative eigenvalue, as it can with few clusters. A "
            "negative variance gives a standard error of NaN. Cluster by one variable, or use fewer terms."
        )
    return Caveats(caveats, has_full_leverage)


def _of_rounding_error(names: str, has_clusters: bool) -> str:
    if has_clusters:
        causes = (
            "The residuals cancel within each cluster, as when every cluster holds the same ranks, or shares "
            "that add up to 1; then leave cluster out. Or their own"
        )
    else:
        causes = "Their own"
    return (
        f"the sandwich standard errors of {names} are rounding error, so they have no tests or intervals. "
        f"{causes} rows have no residuals, or others have some that are millions of times as large. Look for "
        "a constant group, or for a code such as 1e10 in the response, and drop it."
    )
