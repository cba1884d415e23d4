"""Inference that rests on too little. The numbers stay R's; the user is told, and the summary repeats it."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._arrays import Array
from ..._checks import first_few, listing
from ...algebra.basis import Basis
from ...errors import ExactFitWarning, InferenceWarning, warn
from ...estimators.estimates import LinearEstimate
from ...formula.values import as_factor
from ...inference.rejected_rows import breaks_down, broken_columns, rejection_limit
from ...inference.thin_support import least_degrees, thin_support
from .problem import Problem
from .thin_text import ThinText


def issue(caveats: list[str]) -> list[str]:
    for caveat in caveats:
        warn(as_sentence(caveat), InferenceWarning)
    return caveats


def as_sentence(caveat: str) -> str:
    return caveat[0].upper() + caveat[1:]


def _used(problem: Problem, k: Array) -> tuple[Basis, Array]:
    """The basis and the robustness weights, without any rows of prior weight 0 that the fit kept."""
    if (used := problem.prior.used_in(problem.basis)) is None:
        return problem.basis, k
    return problem.basis.take(used), k[used]


def of_sandwich(problem: Problem, estimate: LinearEstimate) -> list[str]:
    """Everything that is doubtful about an estimate whose covariance is a sandwich."""
    basis, k = _used(problem, np.ones(problem.basis.n) if estimate.weights is None else estimate.weights)
    frame, design = problem.frame, problem.design
    caveats = []
    variables: list[Any] = list(zip(frame.sides.get("cluster", ()), design.clusters))
    for clusters in variables or [None]:
        codes = None if clusters is None else clusters[1]
        if found := thin_support(basis, k[None], codes, least_degrees(problem.cov_type)):
            text = ThinText(frame, np.arange(basis.n), design.coding, basis.kept, problem.cov_type, clusters)
            caveats += text.caveats(found[0])
    if not caveats and (is_lost := estimate.covariance.is_lost()).any():
        names = listing(design.coding.names[j] for j in basis.kept[is_lost])
        caveats.append(
            f"the sandwich standard errors of {names} are rounding error, so their tests mean nothing. Their "
            "own rows have no residuals, or others have some that are millions of times as large. Look for a "
            "constant group, or for a code such as 1e10 in the response, and drop it."
        )
    if estimate.covariance.can_be_negative:
        caveats.append(
            "the two-way clustered covariance has a negative eigenvalue, as it can with few clusters. A "
            "negative variance gives a standard error of NaN. Cluster by one variable, or use fewer terms."
        )
    return caveats


def local_breakdown(problem: Problem, k: Array, advice: str) -> list[str]:
    """A fit of 50% breakdown can still lose a small group of rows, and then follows whichever are left."""
    basis, k = _used(problem, k)
    n = len(k)
    is_rejected = k < rejection_limit(n)
    failing = [problem.design.coding.names[j] for j in basis.kept[broken_columns(basis.X, k)]]
    if breaks_down(np.array(n), is_rejected.sum(), k.sum()):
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
        for code in np.flatnonzero(breaks_down(*totals)).tolist():
            if label + factor.levels[code] not in failing:
                lost.append(f"level {factor.levels[code]!r} of {label}")
    if lost:
        caveats.append(
            f"half of the rows, or of their weight, were rejected in {first_few(lost)}, so every comparison "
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
