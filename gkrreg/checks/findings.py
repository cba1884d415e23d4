"""The records that checks return. report/findings.py has their words."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import TypeAlias

import numpy as np

from .._arrays import Array
from .._storage import stored


class Code(StrEnum):
    """What was found. Pickles hold these texts."""

    # The call and its design
    UNUSED_INPUT = "unused input"  # an option without effect, a column left out, an undefined term
    UNSWEPT = "unswept"  # the absorbed effects did not converge
    FEW_RESIDUALS = "few residuals"  # they leave a resistant fit too few degrees of freedom
    # The estimation
    EXACT = "exact"
    EXACT_WHERE_WEIGHTED = "exact where weighted"
    UNCONVERGED = "unconverged"
    SINGULAR = "singular"  # these two are the defects of a covariance
    INDEFINITE = "indefinite"
    # The scale
    FOLLOWS_TIES = "follows ties"
    NEARS_EXACT_FIT = "nears exact fit"
    BELOW_QUARTILE = "below quartile"
    TOO_MANY_SINGLE_ROWS = "too many single rows"
    SINGLE_ROWS = "single rows"
    CONSTANT_LEVELS = "constant levels"
    SCALE_WITHOUT_TIES = "scale without ties"
    # The rows rejected
    TWO_VALUES = "two values"
    JUMPED = "jumped"
    MANY_REJECTED = "many rejected"
    UNEVEN_NOISE = "uneven noise"
    REJECTED_REGION = "rejected region"
    BREAKDOWN = "breakdown"
    CAPTURED = "captured"
    # The sandwich
    FULL_LEVERAGE = "full leverage"
    THIN_SUPPORT = "thin support"
    ROUNDING_ERROR = "rounding error"
    NEGATIVE_EIGENVALUE = "negative eigenvalue"
    NARROW = "narrow"
    # The columns
    UNDETERMINED = "undetermined"  # coefficients depend on which collinear column was left out
    # A doubt of which only the text is known, and one by which all tests are void
    DOUBT = "doubt"
    VOID = "void"


COLLAPSED = {Code.FOLLOWS_TIES, Code.NEARS_EXACT_FIT, Code.BELOW_QUARTILE, Code.TOO_MANY_SINGLE_ROWS}
VOIDS_THE_FIT = {*COLLAPSED, Code.EXACT, Code.EXACT_WHERE_WEIGHTED, Code.VOID}
DEFECTS = (Code.SINGULAR, Code.INDEFINITE)
# These say nothing against the estimates themselves.
ABOUT_TESTS = {
    *COLLAPSED,
    *DEFECTS,
    Code.SINGLE_ROWS,
    Code.FULL_LEVERAGE,
    Code.THIN_SUPPORT,
    Code.ROUNDING_ERROR,
    Code.UNEVEN_NOISE,
}
TWO_MODES = {Code.TWO_VALUES, Code.JUMPED, Code.MANY_REJECTED}


@stored("finding")
@dataclass(frozen=True)
class Finding:
    """Something doubtful about a fit. Each check says what its records hold."""

    code: str  # a `Code`
    columns: tuple[int, ...] = ()  # the coefficients concerned, among those kept
    units: tuple[tuple[int, ...], ...] = ()  # the rows, clusters or levels concerned
    numbers: tuple[float, ...] = ()
    text: str = ""  # its sentence, once it has been worded


# The findings of a stack, each with the positions of the fits that it holds of.
Findings: TypeAlias = dict[Finding, list[int]]


def unused_input(texts: Iterable[str]) -> list[Finding]:
    return [Finding(Code.UNUSED_INPUT, text=text) for text in texts]


def found_in(marks: Array, code: Code, *numbers: float) -> Findings:
    """One finding for all the fits that are marked (m,), if any is."""
    fits = np.flatnonzero(marks).tolist()
    return {Finding(code, numbers=numbers): fits} if fits else {}


def by_columns(marks: Array, code: Code) -> Findings:
    """For each fit with any marks (m, p), a finding about those columns."""
    findings: Findings = {}
    for k in np.flatnonzero(marks.any(axis=1)).tolist():
        findings.setdefault(Finding(code, tuple(np.flatnonzero(marks[k]).tolist())), []).append(k)
    return findings


def having(findings: Findings, codes: set[Code], m: int) -> Array:
    """Marks (m,) of the fits that have a finding with one of these codes."""
    marks = np.zeros(m, bool)
    for finding, fits in findings.items():
        if finding.code in codes:
            marks[fits] = True
    return marks
