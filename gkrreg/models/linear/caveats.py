"""Inference that rests on too little. The numbers stay R's; the user is told, and the summary repeats it."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from ..._checks import listing
from ...errors import ExactFitWarning, InferenceWarning, warn
from ...estimators import support
from ...estimators.basis import Basis
from ...estimators.linear import LinearEstimate
from ...formula.values import as_factor
from . import groups
from .problem import Problem

# With fewer rows than this, a sandwich's test of a level rejects a true null far too often.
LEAST_ROWS = 4
_MOST_NAMED = 5


def issue(caveats: list[str]) -> list[str]:
    for caveat in caveats:
        warn(caveat[0].upper() + caveat[1:], InferenceWarning)
    return caveats


def _first_few(items: list[str]) -> str:
    text = "; ".join(items[:_MOST_NAMED])
    if len(items) > _MOST_NAMED:
        text += f", and {len(items) - _MOST_NAMED} more likewise"
    return text


def _used(problem: Problem, k: Array) -> tuple[Basis, Array]:
    """The basis and the robustness weights, without any rows of prior weight 0 that the fit kept."""
    if (used := problem.prior.used_in(problem.basis)) is None:
        return problem.basis, k
    return problem.basis.take(used), k[used]


def of_sandwich(problem: Problem, estimate: LinearEstimate) -> list[str]:
    """Everything that is doubtful about an estimate whose covariance is a sandwich."""
    k = np.ones(problem.basis.n) if estimate.weights is None else estimate.weights
    caveats = _thin_support(problem, *_used(problem, k))
    if problem.design.clusters and (alone := groups.in_one_cluster(problem.frame, problem.design.clusters)):
        caveats.append(
            f"clustered standard errors cannot judge what lies in a single cluster: {_first_few(alone)}. Do "
            "not trust the tests and intervals of those coefficients; the others are not affected."
        )
    if estimate.covariance.can_be_negative:
        caveats.append(
            "the two-way clustered covariance has a negative eigenvalue, as it can with few clusters. A "
            "negative variance gives a standard error of NaN. Cluster by one variable, or use fewer terms."
        )
    return caveats


def _thin_support(problem: Problem, basis: Basis, k: Array) -> list[str]:
    """A sandwich judges a coefficient by its own rows' residuals, which are near 0 if the rows are few."""
    frame, design = problem.frame, problem.design
    rare = groups.rare_levels(frame.recipe, LEAST_ROWS) + groups.rare_cells(frame, LEAST_ROWS)
    if sparse := groups.sparse_columns(problem.X, design.coding.names, LEAST_ROWS):
        of_factors = {f"column {name}" for name in np.array(design.coding.names)[design.is_factor_column()]}
        rare += [group for group in sparse if group.text not in of_factors]
    causes = [f"the {group}" for group in rare]
    rows, columns = support.self_fitted_rows(basis, k)
    # A group of one row is such a row, and has been named already.
    if len(rows) > sum(group.size == 1 for group in rare):
        names = [design.coding.names[j] for j in basis.kept[columns]]
        labels = frame.labels[rows]
        causes += [
            f"the row at index {listing([label])} has leverage 1, and alone decides {name}"
            for label, name in zip(labels, names)
        ]
    if not causes:
        return []
    return [
        f"sandwich standard errors are too small where few rows decide a coefficient: {_first_few(causes)}. "
        "Do not trust the tests and intervals that involve them. Merge or drop what is that rare, or use "
        'gkrr with sigma_method="adaptive", or lmrob with setting="KS2014".'
    ]


def local_breakdown(problem: Problem, k: Array, advice: str) -> list[str]:
    """A fit of 50% breakdown can still lose a small group of rows, and then follows whichever are left."""
    basis, k = _used(problem, k)
    n = len(k)
    is_rejected = k < support.rejection_limit(n)
    failing = [problem.design.coding.names[j] for j in basis.kept[support.broken_columns(basis.X, k)]]
    if support.breaks_down(np.array(n), is_rejected.sum(), k.sum()):
        failing.insert(0, "Overall")
    caveats = []
    if failing:
        caveats.append(
            f"possible local breakdown in {listing(failing, 20)}: half of the rows concerned, or of their "
            f"weight, were rejected, so the estimate rests on those left. Look at outliers(){advice}."
        )
    # A baseline has no column of its own, nor has any level under other contrasts.
    lost = []
    for label in problem.frame.recipe.levels:
        factor = as_factor(problem.frame.variables[label])
        totals = (np.bincount(factor.codes, values, len(factor.levels)) for values in (None, is_rejected, k))
        for code in np.flatnonzero(support.breaks_down(*totals)).tolist():
            if label + factor.levels[code] not in failing:
                lost.append(f"level {factor.levels[code]!r} of {label}")
    if lost:
        caveats.append(
            f"half of the rows, or of their weight, were rejected in {_first_few(lost)}, so every comparison "
            f"with it rests on those left. Look at outliers(){advice}."
        )
    return caveats


def warn_if_exact(estimate: LinearEstimate) -> None:
    if estimate.exact:
        n = len(estimate.residuals)
        on_fit = np.count_nonzero(estimate.residuals == 0)
        warn(
            f"This is an exact fit: {'all' if on_fit == n else f'{on_fit} of the'} {n} rows lie on it, so "
            "standard errors are 0 and tests mean nothing. Check that the response is neither constant nor "
            "computed from the predictors.",
            ExactFitWarning,
        )
