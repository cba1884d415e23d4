"""The tests that a user asks of one fit, with the reason for any that is NaN or does not hold its level."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from ..errors import InferenceWarning, warn
from ..inference.combinations import Assessed, assess_jointly
from ..inference.covariance import FReference
from ..inference.wald import JointTest, RowStatus
from ..report.reasons import as_sentence, of_liberal_test, reason, reasons, remedy_for_level
from .regression import FittedRegression

WARNED_BY_THE_FIT = (
    RowStatus.VOID_FIT,
    RowStatus.FULL_LEVERAGE,
)  # so a result with notes need not warn again


class CheckedTest(NamedTuple):
    """A joint test, and the sentence on what is wrong with it, if anything is."""

    test: JointTest
    doubt: str

    def warned(self, unless: Sequence[RowStatus] = (RowStatus.VOID_FIT,)) -> JointTest:
        """Warn of the doubt ``unless`` the test has one of these statuses, and return the test."""
        if self.doubt and self.test.status not in unless:
            warn(as_sentence(self.doubt), InferenceWarning)
        return self.test


def checked_test(
    regression: FittedRegression, L: Array, null: Array | float, subject: str, known: Any = RowStatus.SOUND
) -> CheckedTest:
    """The test of L beta = null, as in `assess_jointly`. ``subject`` names it."""
    test = assess_jointly(regression.evidence, L, null, known)
    if test.status != RowStatus.SOUND or not len(L):
        return CheckedTest(test, reason(test.status, subject, regression.cov_type))
    return CheckedTest(
        test, _if_liberal(regression, L, FReference(test.factor, test.df_denominator), subject)
    )


def warn_of_rows(regression: FittedRegression, L: Array, rows: Assessed, names: Sequence[str]) -> list[str]:
    """Warn of what is wrong with the tests of the rows of L, each by itself. Returns their table's notes."""
    notes = reasons(rows.status, names, regression.cov_type)
    doubts = [text for status, text in notes.items() if status not in WARNED_BY_THE_FIT]
    df = np.broadcast_to(rows.df, len(L))
    for row in np.flatnonzero(rows.status == RowStatus.SOUND).tolist():
        own = L[row, regression.estimate.kept][None]
        if doubt := _if_liberal(regression, own, FReference(1.0, df[row]), repr(names[row])):
            doubts.append(doubt)
            break  # the first speaks for the others
    for doubt in doubts:
        warn(as_sentence(doubt), InferenceWarning)
    return list(notes.values())


def remedy(regression: FittedRegression) -> str:
    """The options by which this fit gets tests that hold their level."""
    is_narrow = bool(np.isfinite(regression.narrow_width))
    return remedy_for_level(is_narrow, regression.cov_type, len(regression.design.clusters))


def _if_liberal(regression: FittedRegression, L: Array, reference: FReference, subject: str) -> str:
    """The warning, if a sandwich's test of L against that ``reference`` rejects too often; and else ""."""
    covariance, width = regression.estimate.covariance, regression.narrow_width
    if not covariance.is_sandwich or (covariance.degrees is not None and np.isinf(width)):
        return ""
    degrees = regression.design_degrees
    if degrees is None or not degrees.rejects_too_often(L, reference, width):
        return ""
    return of_liberal_test(subject, width, bool(regression.design.clusters), remedy(regression))
