"""``coef_table``: fits side by side."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._storage import stored
from ..formula.deparse import unquoted
from ..postfit.fit_plot import fit_labels
from ..postfit.table_columns import STATISTICS, TableColumn
from ..report.document import Grid, Summary, as_text
from ..report.intervals import Intervals
from ..report.side_by_side import CoefficientCell, Layout, in_ascii, side_by_side
from .base import identity_of
from .coef_plot import ShownRow, coefficient_intervals
from .linear.linear_fit import LinearFit, table_column

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_STARS = 4

Chosen = str | re.Pattern[str] | Sequence[str | re.Pattern[str]]


@stored("coef table")
@dataclass(frozen=True, repr=False, eq=False)
class CoefTable(Summary):
    """The result of `coef_table`. It prints as text, and notebooks show it as HTML.

    Examples
    --------
    >>> from gkrreg import coef_table, lm, load_dataset
    >>> table = coef_table(lm("calls ~ year", load_dataset("belgium_calls")))
    >>> latex = table.to_latex()
    """

    _intervals: Intervals

    def __repr__(self) -> str:
        return as_text(in_ascii(self._blocks, STATISTICS.values()))

    def to_frame(self) -> pd.DataFrame:
        """The cells as they are printed, as for ``to_excel``. For the numbers, use each fit's ``tidy()``.

        Returns
        -------
        DataFrame
            Of text, with a column for each fit.

        Examples
        --------
        >>> from gkrreg import coef_table, lm, load_dataset
        >>> table = coef_table(lm("calls ~ year", load_dataset("belgium_calls")))
        >>> table.to_frame().loc["year", "(1) lm"]
        '0.504**'
        """
        grid = self._blocks[0]
        assert isinstance(grid, Grid)
        cells = [[cell.strip() for cell in column] for column in grid.columns]
        return pd.DataFrame(cells, [heading.strip() for heading in grid.header], grid.labels).T

    def plot(self, ax: Any = None) -> Figure:
        """The table's coefficients with their intervals, in its order and with a colour for each fit.

        If they are the levels of one factor of numbers, as in an event study, they are drawn from left to
        right along those numbers, with the baseline at 0. The intervals have the table's ``level``.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            Call its ``savefig()``, or ``matplotlib.pyplot.show()``.

        Examples
        --------
        >>> from gkrreg import coef_table, lm, load_dataset, rlm
        >>> delivery = load_dataset("delivery")
        >>> fits = lm("delivery_time ~ .", delivery), rlm("delivery_time ~ .", delivery)
        >>> figure = coef_table(*fits, drop="(Intercept)").plot()
        """
        from ..report.plots import intervals

        if not self._intervals.names:
            raise ValueError(
                "The table holds no coefficient to plot. Call coef_table on the fits again, and keep some."
            )
        return intervals.draw(self._intervals, ax)


def coef_table(
    *fits: LinearFit,
    labels: Sequence[str] | None = None,
    digits: int = 3,
    signif_stars: bool = True,
    keep: Chosen | None = None,
    drop: Chosen | None = None,
    rename: Mapping[str, str] | None = None,
    stats: str | Sequence[str] = ("n",),
    beneath: str = "se",
    level: float = 0.95,
    stars: Sequence[float] | None = None,
    rows: Mapping[str, Sequence[Any]] | None = None,
) -> CoefTable:
    """The coefficients of several fits side by side, as in a paper.

    Each fit has the inference of its own summary, so a stored bootstrap counts. Lines below the table say
    which standard errors were chosen, which fits are doubtful, and how many coefficients are left out. The
    printed table is plain ASCII, so its ``+`` is a † in the other views. The manual has an example, in
    :ref:`results:Tables for a paper`.

    Parameters
    ----------
    *fits : results of `gkrr`, `lm`, `lmrob` or `rlm`
        One for each column.
    labels : sequence of str, optional
        The columns' headings.
    digits : int
        Decimals. A row gets more if a small estimate or standard error needs them to show two digits.
    signif_stars : bool
        Whether to mark small p-values.
    keep, drop : str, compiled regular expression, or a sequence of them, optional
        The rows to show, in this order, or to hide. A text names a coefficient, or a whole term such as
        ``"factor(firm)"``. A term of several coefficients that is hidden gets a row of Yes and No.
    rename : dict, optional
        New labels for coefficients, and for those rows of Yes and No. Each absorbed term has such a row too,
        as in "firm effects".
    stats : str or sequence of str
        The rows at the foot: "n", "r_squared", "adj_r_squared", "within_r_squared", "weighted_r_squared",
        "scale", "log_lik", "aic", "bic", "rejected" (rows of weight under 0.1), "clusters" and "se_type".
        Each is as in the fit's ``glance()``, so R² is robust for `lmrob` only, and AIC for none. A fit that
        lacks one gets a blank.
    beneath : {"se", "ci", "t"}
        What stands beneath an estimate: its standard error, confidence interval or t value.
    level : float
        Of those intervals, and of the plot's.
    stars : sequence of float, optional
        The p-values that earn stars: with ``(0.01, 0.05, 0.1)`` they get three, two and one. By default, R's.
    rows : dict, optional
        Rows of your own, which stand above ``stats``. Each has a label and a value for each fit:
        ``{"Sample": ["All", "Women"]}``. True and False become Yes and No, and None a blank.

    Returns
    -------
    CoefTable
        Print it, or call its ``to_latex()``, ``to_markdown()``, ``to_html()``, ``to_frame()`` or ``plot()``.

    Raises
    ------
    ValueError
        If ``keep``, ``drop`` or ``rename`` names something that none of the fits has.

    See Also
    --------
    compare : Fit six methods and list their coefficients.

    Examples
    --------
    >>> from gkrreg import coef_table, lm, lmrob, load_dataset
    >>> calls = load_dataset("belgium_calls")
    >>> fits = lm("calls ~ year", calls), lmrob("calls ~ year", calls)
    >>> coef_table(*fits, keep="year", stats=["n", "rejected"], signif_stars=False)
                   (1) lm     (2) lmrob
    year             0.5041       0.1101
                    (0.1658)     (0.0043)
    n               24           24
    Rows rejected                 7
    Standard errors in parentheses.
    Not shown: 1 coefficient.
    """
    signif_stars = check.flag("signif_stars", signif_stars)
    layout = Layout(
        check.integer("digits", digits, 0, 15),
        signif_stars,
        check.choice("beneath", beneath, ("se", "ci", "t")),
        check.probability("level", level),
        _star_levels(stars, signif_stars),
    )
    statistics = [check.exact_choice("stats", name, STATISTICS) for name in check.as_list(stats)]
    if not fits:
        raise ValueError("coef_table needs at least one fit.")
    for fit in fits:
        if not isinstance(fit, LinearFit):
            raise TypeError(
                "coef_table takes fits of gkrr, lm, lmrob and rlm, each as an argument of its own (*fits for "
                f"a list); got {type(fit).__name__}."
            )
    headings = fit_labels(labels, [f"({k}) {identity_of(fit).label}" for k, fit in enumerate(fits, 1)])

    columns = [table_column(fit, layout.level, statistics) for fit in fits]
    every_row = _rows(columns)
    shown = every_row if keep is None else _chosen("keep", keep, every_row)
    hidden = set() if drop is None else set(_chosen("drop", drop, every_row))
    shown = [row for row in shown if row not in hidden]
    whole_terms = _hidden_terms(every_row, shown) | _absorbed_terms(columns)
    new = _new_labels(rename, {text for row in every_row for text in row.names} | whole_terms.keys())

    labelled = [ShownRow(row.names[0], row.label(new), row.terms[0], row.entries) for row in shown]
    coefficients = [(row.label, row.entries) for row in labelled]
    facts: list[tuple[str, Sequence[Any]]] = [(new.get(term, term), has) for term, has in whole_terms.items()]
    facts += _own_rows(rows, len(fits))
    facts += [(STATISTICS[name], [column.statistic(name) for column in columns]) for name in statistics]
    if len({column.recipe.response for column in columns}) > 1:
        facts.append(("response", [unquoted(column.recipe.response) for column in columns]))
    if not (coefficients or facts):
        raise ValueError("No rows are left in the table. Change keep, drop or stats.")
    remarks = _remarks(headings, columns)
    intervals = coefficient_intervals(labelled, headings, columns, layout.level, remarks)
    if unlisted := sum(row.terms[0] not in whole_terms for row in set(every_row).difference(shown)):
        remarks.append(f"Not shown: {check.counted(unlisted, 'coefficient')}.")
    return CoefTable(side_by_side(headings, coefficients, facts, layout, remarks), intervals)


def _star_levels(stars: Any, signif_stars: bool) -> tuple[float, ...]:
    """The argument ``stars`` in ascending order; empty for R's."""
    if stars is None:
        return ()
    if isinstance(stars, bool | np.bool_):
        raise TypeError(
            "stars takes p-values, such as (0.01, 0.05, 0.1). To turn them off, use signif_stars."
        )
    if not signif_stars:
        raise ValueError("stars does not go with signif_stars=False. Leave one of them out.")
    levels = sorted(check.probability("Each of stars", level) for level in check.as_list(stars))
    if not 0 < len(levels) <= _MOST_STARS or len(set(levels)) < len(levels):
        raise ValueError(f"stars must be 1 to {_MOST_STARS} different p-values, such as (0.01, 0.05, 0.1).")
    return tuple(levels)


def _own_rows(rows: Any, count: int) -> list[tuple[str, list[Any]]]:
    """The argument ``rows``, for that many fits."""
    if rows is not None and not isinstance(rows, Mapping):
        raise TypeError(
            f'rows must be a dict, such as {{"Sample": ["All", "Men"]}}; got {type(rows).__name__}.'
        )
    found = []
    for label, given in (rows or {}).items():
        values = [given] if pd.api.types.is_scalar(given) else check.as_list(given)
        if (
            len(values) != count
            or isinstance(given, Mapping | set)
            or not all(map(pd.api.types.is_scalar, values))
        ):
            raise ValueError(
                f"rows[{label!r}] must list one text or number for each fit, {count} in all, with None for a "
                "blank."
            )
        found.append((str(label), [_own_cell(value) for value in values]))
    return found


def _own_cell(value: Any) -> str | int | float | None:
    if pd.isna(value):
        return None
    if isinstance(value, bool | np.bool_):
        return "Yes" if value else "No"
    if isinstance(value, np.integer | np.floating):
        return value.item()
    return value if isinstance(value, int | float) else str(value)


def _remarks(headings: Sequence[str], columns: Sequence[TableColumn]) -> list[str]:
    """A line for each remark on the fits, which names those that it is true of."""
    fits_of: dict[str, list[str]] = {}
    for heading, column in zip(headings, columns):
        for remark in column.remarks:
            fits_of.setdefault(remark, []).append(heading)
    return [
        f"{remark[0].upper()}{remark[1:]}." if len(own) == len(headings) else f"{', '.join(own)}: {remark}."
        for remark, own in fits_of.items()
    ]


@dataclass(eq=False)
class _Row:
    """The row of one coefficient. Fits may spell it, and its term, in several ways: x:z and z:x."""

    names: list[str]
    terms: list[str]
    entries: list[CoefficientCell | None]  # for each fit

    def label(self, new: Mapping[str, str]) -> str:
        """Its name, or the ``new`` label of any of its spellings."""
        return next((new[name] for name in self.names if name in new), self.names[0])


def _rows(columns: Sequence[TableColumn]) -> list[_Row]:
    rows: dict[Any, _Row] = {}
    for k, column in enumerate(columns):
        coding = column.coding
        entries = zip(*(getattr(column.tests, field).tolist() for field in CoefficientCell._fields))
        for identity, name, term, entry in zip(coding.identities, coding.names, coding.term_labels, entries):
            row = rows.setdefault(identity, _Row([], [], [None] * len(columns)))
            row.names.append(name)
            row.terms.append(term)
            row.entries[k] = CoefficientCell(*entry)
    return list(rows.values())


def _chosen(argument: str, given: Any, rows: list[_Row]) -> list[_Row]:
    chosen = []
    for one in check.as_list(given):
        if isinstance(one, re.Pattern):
            found = [row for row in rows if any(map(one.search, row.names))]
        else:
            found = [row for row in rows if isinstance(one, str) and one in (*row.names, *row.terms)]
        if not found:
            known = [text for row in rows for text in (*row.terms, *row.names)]
            raise ValueError(
                f"{argument} names {one!r}, which is no coefficient or term of these fits. Their terms are "
                f"{check.listing(dict.fromkeys(row.terms[0] for row in rows))}."
                + check.suggestion(str(one), known)
            )
        chosen += found
    return list(dict.fromkeys(chosen))


def _hidden_terms(rows: list[_Row], shown: list[_Row]) -> dict[str, list[str]]:
    """The rows of Yes and No, for each term of several coefficients of which none is shown.

    A fit has Yes if it has any of the term's coefficients.
    """
    by_term: dict[str, list[_Row]] = {}
    for row in rows:
        by_term.setdefault(row.terms[0], []).append(row)
    is_shown = set(shown)
    return {
        term: ["Yes" if any(entries) else "No" for entries in zip(*(row.entries for row in own))]
        for term, own in by_term.items()
        if len(own) > 1 and is_shown.isdisjoint(own)
    }


def _absorbed_terms(columns: Sequence[TableColumn]) -> dict[str, list[str]]:
    """The rows of Yes and No for the terms after ``|``. Each is spelt as by the first fit that has it."""
    spellings: dict[str, str] = {}
    for column in columns:
        for name, term in zip(column.recipe.absorbed_names, column.recipe.absorbed):
            spellings.setdefault(name, ":".join(term))
    return {
        f"{spelling} effects": ["Yes" if name in column.recipe.absorbed_names else "No" for column in columns]
        for name, spelling in spellings.items()
    }


def _new_labels(rename: Any, known: Collection[str]) -> dict[str, str]:
    if rename is not None and not isinstance(rename, Mapping):
        raise TypeError(f'rename must be a dict, such as {{"x": "Dose"}}; got {type(rename).__name__}.')
    for name in rename or ():
        if name not in known:
            raise ValueError(
                f"rename names {name!r}, which is no coefficient or hidden term of these fits."
                + check.suggestion(str(name), known)
            )
    return {name: str(label) for name, label in (rename or {}).items()}
