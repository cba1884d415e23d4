"""What only the summary of a gkrr fit says."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from ...checks.findings import Code, Finding
from ...estimators.gkr.capture import MAX_COEFFICIENTS, robust_disagreement
from ...postfit.regression import FittedRegression

# R's gkrreg advises the bootstrap by these three.
_SMALL_SAMPLE = 50  # rows
_LOW_WEIGHT = 0.01
_HEAVY_SHARE = 0.1
RESISTANT_WIDTHS = 'sigma_method="adaptive" (or sigma_method="robust")'
OF_THE_DEFAULT = (
    "this is R's default width, whose intervals are too short on small or real data. For a new analysis, "
    'use sigma_method="adaptive".'
)


def sandwich_notes(weights: Array) -> list[str]:
    """R's advice to use the bootstrap, in a small sample or under heavy contamination."""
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


def capture(regression: FittedRegression) -> tuple[list[Finding], list[str]]:
    """Compare a fit that started from least squares with a robust one, to see if outliers captured it.

    Returns any finding, and any note that says why there is no verdict.
    """

    def unchecked(reason: str) -> tuple[list[Finding], list[str]]:
        return [], [f"the check for capture by leverage points {reason}. Compare with {RESISTANT_WIDTHS}."]

    if regression.p > MAX_COEFFICIENTS:
        return unchecked(f"is skipped above {MAX_COEFFICIENTS} coefficients")
    try:
        with np.errstate(all="ignore"):
            found = robust_disagreement(regression.basis(), regression.estimate)
    except Exception as error:  # a second opinion must never cost the user their summary
        cause = str(error).partition(". ")[0].rstrip(".") or type(error).__name__
        return unchecked(f"failed, so it could not be ruled out ({cause})")
    if found is None:
        return [], []
    j, robust = found
    return [Finding(Code.CAPTURED, (j,), numbers=(robust, regression.estimate.beta[j]))], []
