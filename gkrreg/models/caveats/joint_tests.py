"""Joint tests that cannot be made, or that test something else than the user may think."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ... import _checks as check
from ...errors import InferenceWarning, warn
from ...formula import Design


def warn_of_nan(subject: str, cause: str) -> None:
    warn(
        f"The test of {subject} is NaN, because {cause}: too few clusters, or rows, lie behind it. Test "
        'fewer coefficients at once. In a randomised experiment, cov_type="own" without cluster may serve: '
        "it takes the rows to be independent.",
        InferenceWarning,
    )


def warn_of_rounding_error(subject: str) -> None:
    warn(
        f"The test of {subject} is NaN, because its standard errors are rounding error: the residuals "
        'behind it are 0, or cancel within each cluster. Use cov_type="own", without cluster.',
        InferenceWarning,
    )


def warn_of_undetermined(hypotheses: Sequence[object]) -> None:
    if len(hypotheses):
        warn(
            f"The data cannot determine the hypothesis {check.listing(hypotheses)}: its value depends on "
            "which of the collinear columns was left out, so its test means nothing. Drop a term that "
            "repeats another.",
            InferenceWarning,
        )


def inner_terms(design: Design) -> list[str]:
    """The terms whose type 3 test depends on the baseline, because they lie inside an interaction."""
    terms = list(design.terms.values())
    # Contrasts that sum to 0 make the test one of the average over levels, which has no baseline.
    averaged = {
        label
        for label, contrast in design.coding.contrasts.items()
        if contrast is not None and np.allclose(contrast.sum(axis=0), 0)
    }
    crossed = [set(term) for term in terms if len(term) > 1]
    return [
        ":".join(term)
        for term in terms
        if any(set(term) < outer and not outer - set(term) <= averaged for outer in crossed)
    ]


def warn_of_inner_terms(inner: Sequence[str], remedy: str) -> None:
    """Warn of these `inner_terms`, if there are any. The ``remedy`` is a sentence."""
    if inner:
        warn(
            f"The test of {check.listing(inner)} depends on the baseline: a term inside an interaction is "
            f"tested where the other variables are at their first level, or at 0. {remedy}",
            InferenceWarning,
        )


def warn_of_inestimable(rows: Sequence[str]) -> None:
    if rows:
        warn(
            f"The fit cannot estimate {check.listing(rows, 5)}, which is NaN: it rests on an empty cell, a "
            "collinear term, or an absorbed effect. Choose other values with at=, or simplify "
            "the model.",
            InferenceWarning,
        )


def warn_of_constants(rows: Sequence[str]) -> None:
    if rows:
        warn(
            f"The formula fixes {check.listing(rows, 5)} whatever the data say, so there is nothing to test. "
            "For slopes that may differ between groups, add their interaction.",
            InferenceWarning,
        )
