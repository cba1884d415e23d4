"""The sentence that says why a test, or an estimate, is NaN."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Array
from .._checks import listing
from ..inference.wald import RowStatus

_TOO_FEW = ": too few clusters, or rows, lie behind it. Test fewer coefficients at once."
# For a fit that was given, or chose, a sandwich.
_WITH_OWN = {
    RowStatus.ROUNDING_ERROR: ' Use cov_type="own", without cluster.',
    **dict.fromkeys(
        [RowStatus.NOT_DEFINITE, RowStatus.NO_DEGREES],
        ' In a randomised experiment, cov_type="own" without cluster may serve: it takes the rows to be '
        "independent.",
    ),
}
_REASONS = {
    RowStatus.VOID_FIT: "the tests and intervals of {} mean nothing, and are NaN; see the fit's summary.",
    RowStatus.FULL_LEVERAGE: (
        "the tests and intervals of {} mean nothing, and are NaN: they rest on a single row or cluster, "
        "which leaves no residual to judge them by. Test only what several of them decide."
    ),
    RowStatus.ROUNDING_ERROR: (
        "the test of {} is NaN, because its standard errors are rounding error: the residuals behind it are "
        "0, or cancel within each cluster."
    ),
    RowStatus.ARBITRARY: (
        "the data cannot determine the hypothesis {}: its value depends on which of the collinear columns "
        "was left out, so its test is NaN. Drop a term that repeats another."
    ),
    RowStatus.FIXED: (
        "the formula fixes {} whatever the data say, so there is nothing to test. For slopes that may differ "
        "between groups, add their interaction."
    ),
    RowStatus.UNBOUNDED: (
        "a divisor in {} may be 0, since its interval holds 0. So the ratio has no interval and no p-value. "
        "To test one value r of a / b, use wald_test on a - r * b."
    ),
    RowStatus.NOT_DEFINITE: (
        "the test of {} is NaN, because the covariance of its coefficients is not positive definite"
        + _TOO_FEW
    ),
    RowStatus.NO_DEGREES: "the test of {} is NaN, because no degrees of freedom are left for it" + _TOO_FEW,
    RowStatus.NOT_ESTIMABLE: (
        "the fit cannot estimate {}, which is NaN: it rests on an empty cell, a collinear term, or an "
        "absorbed effect. Choose other values, or simplify the model."
    ),
}


def reason(status: Any, subject: str, cov_type: str | None = None) -> str:
    """The sentence, beginning in lower case, on a ``subject`` of this `RowStatus`; "" if it needs none."""
    status = RowStatus(int(status))
    return _REASONS.get(status, "").format(subject) + _WITH_OWN.get(status, "") * (cov_type is not None)


def reasons(status: Array, names: Sequence[Any], cov_type: str | None) -> dict[int, str]:
    """The `reason` for each status that some of the named rows have."""
    found = {}
    for one in np.unique(status).tolist():
        if one in _REASONS:
            subject = listing((names[row] for row in np.flatnonzero(status == one).tolist()), 5)
            found[one] = reason(one, subject, cov_type)
    return found


def as_sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def of_liberal_test(subject: str, width: float, has_clusters: bool, remedy: str) -> str:
    """The warning of a test that rejects too often. ``width`` is infinite unless the kernel is narrow."""
    cause = f"too few {'clusters' if has_clusters else 'rows'} lie behind it"
    if np.isfinite(width):
        cause = f"{narrowness(width)} needs more rows"
    return f"The test of {subject} rejects a true null far too often, because {cause}. Use {remedy}."


def narrowness(width: float) -> str:
    return f"so narrow a width (gamma^2 is {width:.2g} times the variance of the errors)"


def remedy_for_level(is_narrow: bool, cov_type: str | None, cluster_variables: int) -> str:
    """The options by which a call gets tests that hold their level."""
    cr2 = 'cov_type="CR2"' + " with one cluster variable" * (cluster_variables > 1)
    if not is_narrow:
        return cr2
    return 'sigma_method="adaptive"' + f" and {cr2}" * (cov_type not in (None, "CR2"))
