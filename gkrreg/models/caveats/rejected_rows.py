"""Caveats about the rows that a resistant fit rejected. inference/rejected_rows.py has the tests."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Array, has_two_values
from ..._checks import first_few, listing
from ...checks.rejected_rows import (
    LOW_WEIGHT,
    MANY,
    breaks_down,
    broken_columns,
    has_second_mode,
    rejected_region,
    rejection_limit,
)
from ...estimators.estimates import LinearEstimate
from ...formula.values import as_factor
from ..linear.problem import RegressionProblem
from .absorbed import advice_to_absorb
from .estimation import RLM_REMEDY


class RejectionFindings(NamedTuple):
    """What the pattern of a fit's rejected rows suggests."""

    caveats: list[str]  # to be warned of
    notes: list[str]  # for the summary only
    has_two_modes: bool = False


def rejection_findings(problem: RegressionProblem, estimate: LinearEstimate, k: Array) -> RejectionFindings:
    """Look for signs that the rejected rows are no outliers: two modes, uneven noise, or a wrong shape.

    ``k`` are the robustness weights of the estimator's rows.
    """
    prior = problem.prior
    y = prior.on_used(problem.design.sample.y)
    if has_two_values(y):
        caveat = (
            f"the response {problem.frame.recipe.response} has only two values. A resistant fit takes the "
            'rarer one for outliers, and so overstates every difference. Use lm with cov_type="CR2".'
        )
        return RejectionFindings([caveat], [], has_two_modes=True)
    is_rejected = k < LOW_WEIGHT
    count = np.count_nonzero(is_rejected)
    found = RejectionFindings([], [])
    if not count:
        return found
    rejected = f"{count:,} of {len(k):,} rows were rejected"
    residuals = estimate.residuals
    X = prior.model_matrix()
    beta = np.zeros(problem.design.n_columns)
    beta[estimate.kept] = estimate.beta
    if has_second_mode(is_rejected, residuals, X, beta):
        found.caveats.append(
            f"{rejected}, above the fit where it is low and below it where it is high. The response may "
            "have two modes, and the fit may have jumped from one to the other. Plot the data, and use "
            f"{RLM_REMEDY} unless those rows are errors."
        )
    elif count > MANY * len(k):
        found.caveats.append(
            f"{rejected}, so many that they may be a second mode, and no outliers. Look at outliers(), and "
            f"use {RLM_REMEDY} unless those rows are errors."
        )
    found = found._replace(has_two_modes=bool(found.caveats))
    if region := rejected_region(X, k, residuals):
        name = problem.design.coding.names[region.column]
        where = f"where {name} is {'high' if region.is_high else 'low'}"
        if region.is_two_sided:
            found.caveats.append(
                f"the fit rejects rows on both sides {where}, so the noise may be uneven, and the "
                f"intervals too short. Try the logarithm of the response, or weights=, or {RLM_REMEDY}."
            )
        else:
            side = "above" if region.share_above > 0.5 else "below"
            found.notes.append(
                f"the fit rejects rows that lie {side} it {where}, and so says nothing about that region. "
                "They are leverage points, or the model has the wrong shape there."
            )
    return found


def breakdown_caveats(problem: RegressionProblem, k: Array, advice: str) -> list[str]:
    """Caveats for the columns and levels that have lost half of their rows under the weights k.

    A fit of 50% breakdown can still lose a small group, and then follows whichever of its rows are left.
    """
    basis = problem.basis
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
    labels = []
    for label in problem.frame.recipe.levels:
        factor = as_factor(problem.frame.variables[label])
        totals = (np.bincount(factor.codes, values, len(factor.levels)) for values in (None, is_rejected, k))
        for code in np.flatnonzero(breaks_down(*totals)).tolist():
            labels.append(label)
            if label + factor.levels[code] not in failing:
                lost.append(f"level {factor.levels[code]!r} of {label}")
    if lost:
        caveats.append(
            f"half of the rows, or of their weight, were rejected in {first_few(lost)}, so every comparison "
            f"with it rests on those left. Look at outliers(){advice}."
        )
    if caveats:
        caveats[-1] += advice_to_absorb(problem.frame.recipe, labels)
    return caveats
