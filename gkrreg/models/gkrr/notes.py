"""The advice that a gkrr summary ends in."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ...errors import InferenceWarning, warn
from ...estimators.gkr.capture import MAX_COEFFICIENTS, disagreement
from ...estimators.gkr.method import Width
from ...estimators.gkr.widths import Adaptive
from ...report.document import printable
from ..linear.solution import Solution

# R's gkrreg advises the bootstrap by these three.
_SMALL_SAMPLE = 50  # rows
_LOW_WEIGHT = 0.01
_HEAVY_SHARE = 0.1
_MOST_NAMED = 8
_RESISTANT = 'sigma_method="adaptive" (or sigma_method="robust")'


def sandwich_notes(weights: Array) -> list[str]:
    reasons = []
    if len(weights) < _SMALL_SAMPLE:
        reasons.append(f"small sample (n = {len(weights)})")
    share = np.mean(weights < _LOW_WEIGHT)
    if share > _HEAVY_SHARE:
        reasons.append(f"heavy contamination ({share:.0%} of the weights are below {_LOW_WEIGHT})")
    if not reasons:
        return []
    return [
        f"{' and '.join(reasons)}. Sandwich standard errors may be unreliable here; "
        "consider the bootstrap: fit.summary(boot=fit.boot())."
    ]


def tie_notes(width: Width) -> list[str]:
    if not (isinstance(width, Adaptive) and width.scale_from == "ties"):
        return []
    return [
        "a quarter or more of the responses are ties, so the scale comes from the other rows. That suits "
        "scores and counts. If the tied value is the truth and the others are gross errors, use "
        'sigma_method="robust".'
    ]


class Capture(NamedTuple):
    """The notes of the check for a captured fit."""

    found: list[str]
    unchecked: list[str]  # why there is no verdict


def capture(solution: Solution) -> Capture:
    def unchecked(reason: str) -> Capture:
        note = f"the check for capture by leverage points {reason}. Compare with {_RESISTANT}."
        return Capture([], [note])

    estimate = solution.estimate
    if estimate.exact:
        return Capture([], [])
    if solution.p > MAX_COEFFICIENTS:
        return unchecked(f"is skipped above {MAX_COEFFICIENTS} coefficients")
    try:
        with np.errstate(all="ignore"):
            found = disagreement(*solution.prior.scaled_rows(), estimate)
    except Exception as error:  # a second opinion must never cost the user their summary
        cause = str(error).partition(". ")[0].rstrip(".") or type(error).__name__
        return unchecked(f"failed, so it could not be ruled out ({cause})")
    if found is None:
        return Capture([], [])
    j, robust = found
    note = (
        "this fit started from least squares, and outliers or leverage points may have captured it: a "
        f"robust start gives {robust:.4g} for {printable(solution.names[j])}, not "
        f"{estimate.beta[j]:.4g}. Refit with {_RESISTANT}."
    )
    return Capture([note], [])


def warn_of_divergence(
    names: Sequence[str], sandwich: Array, boot: Array, tolerance: float, is_resistant: bool
) -> None:
    apart = [
        f"{name} (sandwich {a:.4g}, {'smaller' if a < b else 'larger'} than bootstrap {b:.4g})"
        for name, a, b in zip(names, sandwich, boot)
        if abs(a - b) > tolerance * b
    ]
    if apart:
        if len(apart) > _MOST_NAMED:
            more = f" and {len(apart) - _MOST_NAMED} more"
        else:
            more = ""
        remedy = "" if is_resistant else f"; if outliers take over some resamples, use {_RESISTANT}"
        warn(
            f"Sandwich and bootstrap standard errors differ by over {100 * tolerance:g}% for "
            f"{', '.join(apart[:_MOST_NAMED])}"
            f"{more}. The table shows the bootstrap's. Plot it to see why{remedy}.",
            InferenceWarning,
        )
