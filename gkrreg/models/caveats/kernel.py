"""The warnings of a gkrr fit, and the notes that its summary ends in."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ...errors import ConvergenceWarning, DataWarning, ExactFitWarning, InferenceWarning, warn
from ...estimators.estimates import LinearEstimate
from ...estimators.gkr.capture import MAX_COEFFICIENTS, robust_disagreement
from ...estimators.gkr.estimate import KernelRun
from ...estimators.gkr.width_rule import Width
from ...estimators.gkr.widths import Adaptive
from ...estimators.gkr.widths.auto import Auto
from ...postfit.regression import FittedRegression
from ...report.document import printable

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


def tie_notes(width: Width) -> list[str]:
    if not (isinstance(width, Adaptive) and width.scale_from == "ties"):
        return []
    return [
        "a quarter or more of the responses are ties, so the scale comes from the other rows. That suits "
        "scores and counts. If the tied value is the truth and the others are gross errors, use "
        'sigma_method="robust".'
    ]


class CaptureNotes(NamedTuple):
    """The notes of the check for a captured fit."""

    found: list[str]
    unchecked: list[str]  # why there is no verdict


def capture(regression: FittedRegression) -> CaptureNotes:
    """Compare a fit that started from least squares with a robust one, to see if outliers captured it."""

    def unchecked(reason: str) -> CaptureNotes:
        note = f"the check for capture by leverage points {reason}. Compare with {RESISTANT_WIDTHS}."
        return CaptureNotes([], [note])

    estimate = regression.estimate
    if estimate.exact:
        return CaptureNotes([], [])
    if regression.p > MAX_COEFFICIENTS:
        return unchecked(f"is skipped above {MAX_COEFFICIENTS} coefficients")
    try:
        with np.errstate(all="ignore"):
            found = robust_disagreement(regression.refit_basis(resistant=True), estimate)
    except Exception as error:  # a second opinion must never cost the user their summary
        cause = str(error).partition(". ")[0].rstrip(".") or type(error).__name__
        return unchecked(f"failed, so it could not be ruled out ({cause})")
    if found is None:
        return CaptureNotes([], [])
    j, robust = found
    note = (
        "this fit started from least squares, and outliers or leverage points may have captured it: a "
        f"robust start gives {robust:.4g} for {printable(regression.names[j])}, not "
        f"{estimate.beta[j]:.4g}. Refit with {RESISTANT_WIDTHS}."
    )
    return CaptureNotes([note], [])


def warn_of_kernel_failures(estimate: LinearEstimate, kernel: KernelRun) -> None:
    """Warn of what went wrong in choosing the width, in the iteration, or in the sandwich."""
    width = kernel.method.width
    if isinstance(width, Auto) and width.errors is not None and np.isinf(width.errors).all():
        warn('No width converged on any resample, so "auto" took s1. Raise maxit.', ConvergenceWarning)
    if kernel.collapsed:
        warn(
            "Every row that keeps any weight lies exactly on the fit, so its standard errors are "
            "rounding error. Check the rows that outliers() lists.",
            ExactFitWarning,
        )
    if kernel.fell_back:
        warn(f"The width {width.chosen.label} was not a positive number, so s3 was used.", DataWarning)
    if not estimate.converged:
        warn(
            f"gkrr did not converge in {estimate.iterations} iterations. Raise maxit.",
            ConvergenceWarning,
        )
    if defect := estimate.covariance.defect:
        warn(
            f"The sandwich's matrix A is {defect}: the fit is not at a clear minimum, so "
            'its standard errors are unreliable. Use a wider sigma_method, "adaptive", or the bootstrap.',
            InferenceWarning,
        )
