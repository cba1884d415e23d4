"""The sentence for each finding about a linear fit, and whether it is a warning, a note, or both.

A sentence begins in lower case, says why a result is doubtful, and names what to try instead.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._arrays import Array
from .._checks import counted, first_few, listing
from ..checks.findings import Code, Finding
from ..errors import ConvergenceWarning, DataWarning, ExactFitWarning, GKRRWarning, InferenceWarning, warn
from ..formula import Design, ModelFrame
from ..formula.values import Column
from . import row_groups
from .reasons import as_sentence, narrowness, remedy_for_level

# The class of each warning that is no InferenceWarning. None marks what only a summary says.
_CATEGORIES: dict[str, type[GKRRWarning] | None] = {
    Code.UNUSED_INPUT: DataWarning,
    **dict.fromkeys([Code.UNCONVERGED, Code.UNSWEPT], ConvergenceWarning),
    **dict.fromkeys([Code.EXACT, Code.EXACT_WHERE_WEIGHTED], ExactFitWarning),
    **dict.fromkeys(
        [Code.UNDETERMINED, Code.SCALE_WITHOUT_TIES, Code.REJECTED_REGION, Code.NARROW, Code.CAPTURED]
    ),
}
_ORDER: dict[str, int] = {code: place for place, code in enumerate(Code)}
_NO_NOTES = {Code.UNUSED_INPUT, Code.UNCONVERGED, Code.EXACT}  # a summary shows these in its own way
_AS_WRITTEN = {Code.UNUSED_INPUT, Code.UNCONVERGED}  # these may begin with a name
_MANY_LEVELS = 10  # a factor with fewer is more likely of interest than a control
_MOST_IN_GROUP = 3  # rows for each one that decides; a larger level is not what makes the support thin

_RLM = 'rlm with method="M" and cov_type="CR2"'  # the fit that keeps every row, and whose tests hold
_LM = 'lm with cov_type="CR2"'
_SINGLE_ROWS = "many rows are the single row of their level, and so have a residual of 0"
_DROP_THEM = (
    "Drop those rows: they say nothing about the other coefficients. Absorbing the factor, as in y ~ x | "
    "firm, does that."
)
_VERDICT = "Standard errors are too small, so the tests mean nothing, and are NaN."
_DEFECT = "the covariance of {function} is {code}, so its standard errors are unreliable"
# {0} and {1} stand for a finding's numbers, and {names} for its coefficients.
_SENTENCES: dict[str, str] = {
    Code.UNSWEPT: (
        "the absorbed effects did not converge, so the results are inexact. Few rows link their levels, as "
        "in a long chain. Absorb fewer or coarser factors."
    ),
    Code.UNDETERMINED: (
        "the data cannot determine {names}, whose values depend on which of the collinear columns was left "
        "out. Their tests mean nothing, and are NaN."
    ),
    Code.EXACT_WHERE_WEIGHTED: (
        "every row that keeps any weight lies exactly on the fit, so its standard errors are rounding error, "
        "and its tests are NaN. Check the rows that outliers() lists."
    ),
    Code.UNCONVERGED: "{function} did not converge in {0} iterations. Raise its maxit.",
    Code.SINGULAR: _DEFECT + ": too few rows lie near the fit. Use fewer terms.",
    Code.INDEFINITE: _DEFECT + ": too few rows lie near the fit. Use fewer terms.",
    Code.FOLLOWS_TIES: (
        "the scale has collapsed, because many responses are tied: the fit follows the commonest values, and "
        f"takes the others for outliers. {_VERDICT} Use {_LM}."
    ),
    Code.NEARS_EXACT_FIT: (
        "the scale has collapsed, because half of the rows can be fitted exactly, as when most pairs differ "
        f"by the same amount. {_VERDICT} Use {_LM}."
    ),
    Code.BELOW_QUARTILE: (
        "the scale is tiny beside a quarter of the residuals, so the tests cannot be trusted, and are NaN. "
        "Either it has collapsed, because half of the rows can be fitted closely, or those others are gross "
        f'outliers. Use {_LM}; or if they are errors, gkrr with sigma_method="adaptive".'
    ),
    Code.TOO_MANY_SINGLE_ROWS: f"the scale has collapsed, because {_SINGLE_ROWS}. {_VERDICT} {_DROP_THEM}",
    Code.SINGLE_ROWS: f"{_SINGLE_ROWS}. That shrinks the scale, and the standard errors. {_DROP_THEM}",
    Code.SCALE_WITHOUT_TIES: (
        "a quarter or more of the responses are ties, so the scale comes from the other rows. That suits "
        "scores and counts. If the tied value is the truth and the others are gross errors, use "
        'sigma_method="robust".'
    ),
    Code.TWO_VALUES: (
        "the response {response} has only two values. A resistant fit takes the rarer one for outliers, and "
        f"so overstates every difference. Use {_LM}."
    ),
    Code.JUMPED: (
        "{0:,} of {1:,} rows were rejected, above the fit where it is low and below it where it is high. The "
        "response may have two modes, and the fit may have jumped from one to the other. Plot the data, and "
        f"use {_RLM} unless those rows are errors."
    ),
    Code.MANY_REJECTED: (
        "{0:,} of {1:,} rows were rejected, so many that they may be a second mode, and no outliers. Look at "
        f"outliers(), and use {_RLM} unless those rows are errors."
    ),
    Code.CAPTURED: (
        "this fit started from least squares, and outliers or leverage points may have captured it: a robust "
        'start gives {0:.4g} for {plain_names}, not {1:.4g}. Refit with sigma_method="adaptive" (or '
        'sigma_method="robust"); or if the response is just skewed and its mean is wanted, use lm.'
    ),
    Code.NEGATIVE_EIGENVALUE: (
        "the two-way clustered covariance has a negative eigenvalue, as it can with few clusters. A negative "
        "variance gives a standard error of NaN. Cluster by one variable, or use fewer terms."
    ),
}


def warning_of(finding: Finding) -> tuple[str, type[GKRRWarning] | None]:
    """The message of a worded finding, and its class; None if it is only a note."""
    message = finding.text if finding.code in _AS_WRITTEN else as_sentence(finding.text)
    return message, _CATEGORIES.get(finding.code, InferenceWarning)


def warn_of(findings: Iterable[Finding]) -> None:
    """Issue the warnings of these worded findings."""
    for message, category in map(warning_of, findings):
        if category is not None:
            warn(message, category)


def cause_of(finding: Finding) -> str:
    """The first sentence of a worded finding, for a call that could not follow the advice after it."""
    return re.split(r"(?<=[\w')])\. (?=[A-Z])", finding.text)[0].removesuffix(".")


def notes_of(findings: Iterable[Finding]) -> list[str]:
    """The notes in which a summary shows these worded findings."""
    return [one.text for one in findings if one.text and one.code not in _NO_NOTES]


def absorbed_notes(design: Design, has_chosen: bool) -> list[str]:
    """The notes that the summary of a fit with absorbed effects ends in.

    ``has_chosen`` says that the fit chose its clusters itself.
    """
    notes = []
    if dropped := [":".join(design.sample.recipe.terms[k - 1]) for k in design.coding.dropped]:
        notes.append(
            f"the absorbed effects explain {listing(dropped)}, so only the interaction is estimated."
        )
    if has_chosen:
        choice = "each row as a cluster, since no absorbed factor has many levels or correlated residuals"
        if design.clusters:
            choice = f"the levels of {design.cluster_names[0]} as clusters"
        notes.append(
            f"the fit chose {choice}. If a treatment was assigned to larger groups, such as states, give "
            "those as cluster=."
        )
    return notes


@dataclass(frozen=True)
class FitWording:
    """Words the findings of one fit, in terms of its coefficients, rows, levels and clusters."""

    function: str
    design: Design
    kept: Array  # the columns that the findings count
    cov_type: str | None
    sentences: Mapping[str, str]  # the model's own, in place of the usual ones
    # Only findings with units need these.
    frame: ModelFrame | None = None
    cluster_columns: Sequence[Column] = ()  # the values behind the design's clusters
    rows: Array | slice = field(default_factory=lambda: slice(None))  # those of the frame that the fit has

    def in_order(self, findings: Iterable[Finding]) -> list[Finding]:
        """The findings with their texts, in the order of their codes."""
        ordered = sorted(findings, key=lambda one: _ORDER[one.code])
        return [one if one.text else replace(one, text=self._sentence(one)) for one in ordered]

    def _sentence(self, finding: Finding) -> str:
        names = self._names(finding.columns)
        match finding.code:
            case Code.EXACT:
                return _of_exact_fit(*finding.numbers)
            case Code.FEW_RESIDUALS:
                df, least = map(int, finding.numbers)
                return (
                    f"the absorbed effects leave {counted(df, 'degree')} of freedom, and with fewer than "
                    f"{least} the tests of a resistant fit reject far too often. Use rlm or lm."
                )
            case Code.CONSTANT_LEVELS:
                place, share = finding.numbers
                return (
                    f"{share:.0%} of the rows lie in levels of {self.design.absorbed[int(place)].label} "
                    "whose response never changes. Those ties shrink the scale, so the fit follows them, and "
                    "pulls its slopes towards 0. Leave those levels out with subset=, or use lm."
                )
            case Code.UNEVEN_NOISE | Code.REJECTED_REGION:
                return self._of_region(finding, names[0])
            case Code.BREAKDOWN:
                return self._of_breakdown(finding, names)
            case Code.FULL_LEVERAGE | Code.THIN_SUPPORT:
                return self._of_support(finding) + self._to_absorb(self._terms(finding.columns))
            case Code.ROUNDING_ERROR:
                return _of_rounding_error(listing(names), bool(self.design.clusters))
            case Code.NARROW:
                return (
                    f"{narrowness(*finding.numbers)} follows a chance core of the rows, so the intervals of "
                    f"{listing(names, 5, str)} are too short. Use {self._remedy(is_narrow=True)}."
                )
        return self.sentences.get(finding.code, _SENTENCES[finding.code]).format(
            *finding.numbers,
            function=self.function,
            code=finding.code,
            names=listing(names),
            plain_names=listing(names, text=str),
            response=self.design.sample.recipe.response,
            cr2=self._remedy(),
        )

    def _names(self, columns: Sequence[int]) -> list[str]:
        return [self.design.coding.names[self.kept[j]] for j in columns]

    def _terms(self, columns: Sequence[int]) -> list[str]:
        return [self.design.coding.term_labels[self.kept[j]] for j in columns]

    def _remedy(self, is_narrow: bool = False) -> str:
        return remedy_for_level(is_narrow, self.cov_type, len(self.design.clusters))

    def _of_region(self, finding: Finding, name: str) -> str:
        is_high, is_above = finding.numbers
        where = f"where {name} is {'high' if is_high else 'low'}"
        if finding.code == Code.UNEVEN_NOISE:
            is_logged = re.match(r"(np\.)?log", self.design.sample.recipe.response)
            remedies = [] if is_logged else ["the logarithm of the response"]
            remedies += ["weights=" if self.design.weights is None else "other weights", _RLM]
            return (
                f"the fit rejects rows on both sides {where}, so the noise may be uneven, and the intervals "
                f"too short. Try {', or '.join(remedies)}."
            )
        return (
            f"the fit rejects rows that lie {'above' if is_above else 'below'} it {where}, and so says "
            "nothing about that region. They are leverage points, or the model has the wrong shape there."
        )

    def _of_breakdown(self, finding: Finding, names: list[str]) -> str:
        advice = self.sentences.get(
            Code.BREAKDOWN, 'Look at outliers(), and try lmrob with setting="KS2014".'
        )
        factors = list(self.design.sample.recipe.levels.items())
        levels = [(factors[f][0], factors[f][1][code]) for f, code in finding.units]
        sentences = []
        if failing := ["Overall"] * bool(finding.numbers[0]) + names:
            sentences.append(
                f"possible local breakdown in {listing(failing, 20)}: half of the rows concerned, or of "
                "their weight, were rejected, so the estimate rests on those left."
            )
        if lost := [f"level {level!r} of {label}" for label, level in levels if label + level not in names]:
            sentences.append(
                f"{'Half' if failing else 'half'} of the rows, or of their weight, were rejected in "
                f"{first_few(lost)}, so every comparison with it rests on those left."
            )
        return " ".join([*sentences, advice]) + self._to_absorb(label for label, _ in levels)

    def _to_absorb(self, labels: Iterable[str]) -> str:
        """A sentence, after a space, if one of these terms is a factor of many levels; and else ""."""
        recipe = self.design.sample.recipe
        for label in labels:
            if len(recipe.levels.get(label, ())) >= _MANY_LEVELS and (label,) in recipe.terms:
                return (
                    f" If {label} is only a control, absorb it as in y ~ x | firm, which lm, rlm and gkrr's "
                    "adaptive width take."
                )
        return ""

    def _of_support(self, finding: Finding) -> str:
        causes = self._causes(finding)
        if finding.code == Code.THIN_SUPPORT:
            return (
                "sandwich standard errors are too small where few "
                f"{'clusters' if self.design.clusters else 'rows'} decide a coefficient: {causes}. Their "
                f"tests reject too often. Use {self._remedy()}."
            )
        if self.design.clusters:
            return (
                f"clustered standard errors cannot judge what lies in a single cluster: {causes}. The tests "
                "and intervals of those coefficients are NaN; the others are not affected. Keep such terms "
                "only as controls, or drop them."
            )
        remedy = 'use gkrr with sigma_method="adaptive", or lmrob with setting="KS2014"'
        if self.design.absorbed:
            remedy = 'use lm with cov_type="own"'
        elif self.cov_type is not None:
            remedy = 'use cov_type="own", in lm, in rlm or with the adaptive width of gkrr'
        return (
            f"sandwich standard errors are too small where few rows decide a coefficient: {causes}. A row "
            "that fits itself leaves no residual, so the tests and intervals of those coefficients are NaN. "
            f"Merge or drop what is that rare; or {remedy}."
        )

    def _causes(self, finding: Finding) -> str:
        """Say which rows or clusters decide which coefficients.

        The worst come first, but terms take turns, so that the many levels of one factor do not crowd out
        another.
        """
        decided: dict[tuple[int, ...], list[int]] = {}
        for column, units in zip(finding.columns, finding.units):
            decided.setdefault(units, []).append(column)
        seen: Counter[str] = Counter()
        turns = {}
        for units, columns in decided.items():
            terms = set(self._terms(columns))
            turns[units] = min(seen[term] for term in terms)
            seen.update(terms)

        def cause(units: tuple[int, ...]) -> str:
            return f"{self._subject(finding, units)} {listing(self._names(decided[units]), 3, str)}"

        return first_few(sorted(decided, key=turns.__getitem__), cause)

    def _subject(self, finding: Finding, units: tuple[int, ...]) -> str:
        """The start of one such clause, up to its verb, as in "the rows at index 3, 7 decide"."""
        assert self.frame is not None
        if self.design.clusters:
            column, codes = list(zip(self.cluster_columns, self.design.clusters))[int(finding.numbers[0])]
            labels = listing(row_groups.label_of(column, int(np.argmax(codes == code))) for code in units)
            return f"cluster {labels} decides" if len(units) == 1 else f"clusters {labels} decide"
        rows = np.array(units)
        group = row_groups.smallest_holding(self.frame, self.rows, rows)
        if group is not None and group.size <= _MOST_IN_GROUP * len(units):
            return f"the {group}, and decides"
        labels = listing(self.frame.index[rows if self.frame.rows is None else self.frame.rows[rows]])
        if len(units) > 1:
            return f"the rows at index {labels} decide"
        if finding.code == Code.FULL_LEVERAGE:
            return f"the row at index {labels} has leverage 1, and alone decides"
        return f"the row at index {labels} decides"


def _of_exact_fit(on_fit: float, n: float) -> str:
    rows = f"all {n}"
    advice = "Check that the response is neither constant nor computed from the predictors."
    if on_fit < n:
        rows = f"{on_fit} of the {n}"
        advice = (
            "Unless the other rows are errors, the cause is tied responses, or levels with a single row. "
            f"Then use {_LM}."
        )
    return (
        f"this is an exact fit: {rows} rows lie on it, so standard errors are 0 and tests mean nothing. "
        f"{advice}"
    )


def _of_rounding_error(names: str, has_clusters: bool) -> str:
    causes = "Their own"
    if has_clusters:
        causes = (
            "The residuals cancel within each cluster, as when every cluster holds the same ranks, or shares "
            "that add up to 1; then leave cluster out. Or their own"
        )
    return (
        f"the sandwich standard errors of {names} are rounding error, so they have no tests or intervals. "
        f"{causes} rows have no residuals, or others have some that are millions of times as large. Look for "
        "a constant group, or for a code such as 1e10 in the response, and drop it."
    )
