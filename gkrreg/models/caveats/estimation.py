"""Warnings about the estimation itself: exact fits, iterations that failed, and defective covariances."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ...errors import ConvergenceWarning, ExactFitWarning, InferenceWarning, warn
from ...estimators.estimates import LinearEstimate

# The fit that keeps every row and whose tests hold.
RLM_REMEDY = 'rlm with method="M" and cov_type="CR2"'


class Caveats(NamedTuple):
    """What some checks of a fit found."""

    texts: list[str]
    is_void: Array | bool = False  # for all coefficients or for each (p,): its test means nothing

    def joined(self, other: Caveats) -> Caveats:
        return Caveats(self.texts + other.texts, self.is_void | other.is_void)


def warn_of_caveats(caveats: list[str]) -> list[str]:
    """Issue a warning for each caveat, and return them for the summary."""
    for caveat in caveats:
        warn(as_sentence(caveat), InferenceWarning)
    return caveats


def as_sentence(caveat: str) -> str:
    return caveat[0].upper() + caveat[1:]


def warn_if_exact(estimate: LinearEstimate) -> None:
    if estimate.exact:
        n = len(estimate.residuals)
        on_fit = np.count_nonzero(estimate.residuals == 0)
        rows = f"all {n}"
        advice = "Check that the response is neither constant nor computed from the predictors."
        if on_fit < n:
            rows = f"{on_fit} of the {n}"
            advice = (
                "Unless the other rows are errors, the cause is tied responses, or levels with a single row. "
                'Then use lm with cov_type="CR2".'
            )
        warn(
            f"This is an exact fit: {rows} rows lie on it, so standard errors are 0 and tests mean nothing. "
            + advice,
            ExactFitWarning,
        )


def warn_of_lmrob_failures(estimate: LinearEstimate, last_step: str, setting: str | None) -> None:
    """Warn if lmrob's ``last_step``, "S", "M" or "D", did not converge, or if its covariance is defective."""
    remedy = "use fewer terms" if setting == "KS2014" else 'use setting="KS2014"'
    if not (estimate.converged or estimate.exact):
        limit = "max_it" if last_step == "M" else "k_max"
        warn(
            f"lmrob's {last_step} step did not converge, so the fit is that step's last estimate "
            f"and has no standard errors. Raise {limit}, or {remedy}.",
            ConvergenceWarning,
        )
    warn_of_defect(estimate, "lmrob", f". To mend that, {remedy}.")


def warn_if_unconverged(estimate: LinearEstimate, function: str) -> None:
    if not estimate.converged:
        message = f"{function} did not converge in {estimate.iterations} iterations. Raise its maxit."
        warn(message, ConvergenceWarning)


def warn_of_defect(
    estimate: LinearEstimate, function: str, ending: str = ": too few rows lie near the fit. Use fewer terms."
) -> None:
    """Warn of a singular or indefinite covariance. The message's ``ending`` gives the remedy."""
    if defect := estimate.covariance.defect:
        warn(
            f"The covariance of {function} is {defect}, so its standard errors are unreliable{ending}",
            InferenceWarning,
        )


def rlm_defect_caveats(estimate: LinearEstimate, cr2: str) -> list[str]:
    """The caveat of a singular sandwich. ``cr2`` says how to ask for CR2, which mends that."""
    if not estimate.covariance.defect:
        return []
    remedy = f"Use {cr2}" if estimate.covariance.degrees is None else "Merge rare levels, or use fewer terms"
    return [
        "the sandwich is singular: too few rows lie where psi has a slope, as when both rows of a pair are "
        f"far from the fit. {remedy}."
    ]


def cr2_remedy(cluster_variables: int) -> str:
    """How a call with that many cluster variables can ask for CR2."""
    if cluster_variables > 1:
        return 'cov_type="CR2" with one cluster variable'
    return 'cov_type="CR2"'
