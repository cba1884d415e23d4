"""``fit.sensitivity()``: the searches of inference/fewest.py, run on real refits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array, has_two_values, last_of_level
from .._progress import progress
from ..checks.findings import Finding
from ..checks.rejected_rows import LOW_WEIGHT
from ..inference.combinations import assess
from ..inference.deletion import Forecast
from ..inference.fewest import Goal, Outcome, Search, Trial
from ..inference.usual import Yardstick
from ..inference.wald import ratio
from ..report.findings import notes_of
from .hypothesis_parser import name_key, names_by_key
from .regression import FittedRegression, LinearResult, RefitSource, Refitted
from .row_tables import rows_below
from .sensitivity_table import Line, Scope, Sensitivity, TermResult, sensitivity_of

_MOST_TERMS = 20
_MOST_RIVALS = 8
_RIVALS_TIMES_UNITS = 300  # among many units the forecast is close, and needs no rivals
_SAME_COLUMN = 1e-6  # between columns of length 1


def sensitivity(
    self: LinearResult,
    terms: Any = None,
    *,
    drop: str = "rows",
    most: float = 0.2,
    level: float = 0.95,
    verbose: bool = False,
) -> Sensitivity:
    """Find the fewest rows without which a coefficient's significance, or its sign, changes.

    Every line of the result is a real refit, so the true fewest may be fewer, but never more. Refits keep
    the fit's options, any clusters that it chose, and the gamma² of R's widths. The manual says how to read
    it, in :doc:`/sensitivity`.

    Parameters
    ----------
    terms : str or sequence of str, optional
        The coefficients. By default all but the intercept, up to 20.
    drop : {"rows", "clusters"}
        What to leave out. Of two cluster variables, the first counts.
    most : float
        The largest share of them that the search may leave out, up to 0.5.
    level : float
        That of the intervals. A test is significant if its p-value is under 1 - ``level``.
    verbose : bool
        Whether to show a progress bar.

    Returns
    -------
    Sensitivity
        Print it, plot it, or read its ``table``.

    Raises
    ------
    ValueError
        If a name is no coefficient, or ``drop="clusters"`` is asked of a fit without any.

    See Also
    --------
    dfbetas : The influence of every single row.

    Examples
    --------
    >>> from gkrreg import lm, load_dataset
    >>> found = lm("newgate ~ libby", load_dataset("kootenay")).sensitivity()
    >>> found.table.set_index("change").rows["sign"]
    (1934,)
    """
    regression = self._regression
    columns = _columns(terms, regression)
    drop = check.choice("drop", drop, ("rows", "clusters"))
    most = check.number("most, the largest share to drop,", most, above=0, most=0.5)
    level = check.probability("level", level)
    verbose = check.flag("verbose", verbose)
    if drop == "clusters" and not regression.design.clusters:
        raise ValueError('drop="clusters" needs a fit that has clusters. Fit it with cluster=, or drop rows.')

    refits = self._refits()
    dropping = _Dropping(regression, refits, drop == "clusters", level)
    limit = math.floor(round(most * dropping.count, 6))
    results = []
    with progress(verbose, len(columns), "Sensitivity", "coefficient") as advance:
        for j in columns:
            results.append(dropping.result(j, limit))
            advance(1)
    notes = _add_resistant(results, columns, refits, level, regression.findings)
    if getattr(self, "bootstrap", None) is not None:
        notes.append("these tests are the sandwich's, and not those of the fit's bootstrap.")
    if not dropping.is_of_clusters and not regression.sample.all_labels.is_unique:
        notes.append("the data's labels repeat. To tell its rows apart, fit data.reset_index().")
    by = regression.design.cluster_names[:1] if dropping.is_of_clusters else ()
    scope = Scope(str(self._call), drop.removesuffix("s"), "".join(by), dropping.count, limit, level)
    return sensitivity_of(results, scope, notes)


def _columns(terms: Any, regression: FittedRegression) -> list[int]:
    """The positions of the coefficients that are asked for."""
    names = regression.names
    if terms is not None:
        spelt = names_by_key(names)
        wanted = check.as_list(terms)
        wanted = [
            spelt.get(name_key(one), one) if isinstance(one, str) and one not in names else one
            for one in wanted
        ]
        columns = list(dict.fromkeys(check.positions("terms", wanted, names)))
    else:
        columns = list(range(int(regression.design.coding.intercept), len(names)))
        if len(columns) > _MOST_TERMS:
            raise ValueError(
                f"The fit has {len(columns):,} coefficients besides any intercept, and each takes many "
                f"refits. Name those that matter, as in sensitivity({names[columns[0]]!r})."
            )
    if not columns:
        raise ValueError(f"terms must name a coefficient, as in sensitivity({names[0]!r}).")
    return columns


def _step(regression: FittedRegression, j: int, dropped: Array, level: float) -> Outcome:
    """The test of coefficient j. Its p-value is NaN if it is void."""
    row = np.eye(1, len(regression.names), j)
    test = assess(regression.evidence, row, by_name=True).tests(level)
    critical = ratio(test.upper - test.estimate, test.se)
    return Outcome(dropped, test.estimate[0], test.se[0], test.p_value[0], critical[0])


class _Dropping:
    """Refits one regression without some *units*: rows, by their place in the data, or clusters."""

    def __init__(self, regression: FittedRegression, refits: RefitSource, is_of_clusters: bool, level: float):
        self.regression = regression
        self.refits = refits
        self.is_of_clusters = is_of_clusters
        self.level = level
        self.whole = refits.whole()
        self.labels: pd.Index = regression.sample.all_labels  # by unit
        self.unit_of = np.arange(len(self.labels))  # for each row of the data
        self.count = regression.n
        rows = regression.sample.rows
        self.rows = np.arange(len(self.labels)) if rows is None else rows
        if is_of_clusters:
            codes = regression.design.clusters[0]
            self.labels = refits.cluster_labels()[np.unique(codes, return_index=True)[1]]
            self.count = len(self.labels)
            self.unit_of[:] = self.count  # a row of weight 0 belongs to none
            self.unit_of[regression.positions] = codes

    def result(self, j: int, limit: int) -> TermResult:
        """The lines of coefficient j, with at most ``limit`` units left out."""
        start = _step(self.regression, j, np.empty(0, np.intp), self.level)
        result = TermResult(self.regression.names[j], {"none": Line(start)})
        if np.isnan(start.p_value) or self.whole.equations is None:
            result.lines.update(dict.fromkeys(("one", "significance", "sign")))
            return result
        rivals = int(np.clip(_RIVALS_TIMES_UNITS // self.count, 1, _MOST_RIVALS))
        first = Trial(start, cache(partial(self._forecast, self.whole, j)))
        search = Search(partial(self._trial, j), first, limit, self.regression.n, rivals)
        single = search.farthest_single()
        result.lines["one"] = single and Line(single, self.labels[single.dropped])

        goals = Goal.both(start)
        tried = [search.path(goal) for goal in goals.values()]
        # A step on the way to one goal may be the shortest way to the other.
        shortcuts = [[start, single]] if single and limit else []
        paths = {
            change: goal.shortest([*shortcuts, own, *tried]) or own
            for (change, goal), own in zip(goals.items(), tried)
        }
        found = [change for change, goal in goals.items() if goal.distance(paths[change][-1]) < 0]
        usual = self._yardstick(j).counts(start, limit, found)
        for change, path in paths.items():
            labels = self.labels[path[-1].dropped]
            result.lines[change] = Line(path[-1], labels, usual[change]) if change in found else None
            result.paths[change] = (path, labels)
        return result

    def _trial(self, j: int, dropped: Array) -> Trial | None:
        is_out = np.zeros(len(self.unit_of) + 1, bool)
        is_out[dropped] = True
        try:
            refitted = self.refits.on_rows(self.rows[~is_out[self.unit_of[self.rows]]])
        except ValueError:  # too few rows are left, or a column has become constant
            return None
        if refitted.equations is None or (place := self._place(refitted.regression, j)) is None:
            return None
        step = _step(refitted.regression, place, dropped, self.level)
        return None if np.isnan(step.p_value) else Trial(step, partial(self._forecast, refitted, place))

    def _place(self, refit: FittedRegression, j: int) -> int | None:
        """Where a refit has coefficient j; None if it has none that means the same.

        Once a level or a column is lost, a name may stand for a contrast with another baseline. The old
        columns are then X_old = X_new A, so beta_new = A beta_old, and that coefficient's row of A must pick
        j alone.
        """
        old = self.regression
        if refit.names == old.names and np.array_equal(refit.estimate.kept, old.estimate.kept):
            return j
        names = [refit.names[k] for k in refit.estimate.kept]
        if old.names[j] not in names:
            return None
        k = names.index(old.names[j])
        row_of = np.empty(len(self.unit_of), np.intp)
        row_of[old.positions] = np.arange(old.n)
        X = old.kept(old.prior.model_matrix())
        lengths = np.linalg.norm(X, axis=0)
        A, _ = refit.least_squares().solve(X[row_of[refit.positions]] / lengths)
        is_own = old.estimate.kept == j
        is_same = np.allclose(A[k] * lengths[is_own], is_own, rtol=0, atol=_SAME_COLUMN)
        return int(refit.estimate.kept[k]) if is_same else None

    def _forecast(self, refitted: Refitted, j: int) -> tuple[Array, Forecast]:
        regression = refitted.regression
        k = int(np.flatnonzero(regression.estimate.kept == j)[0])
        units = self.unit_of[regression.positions]
        clusters = regression.design.clusters[0] if regression.design.clusters else None
        if clusters is not None and self.is_of_clusters:
            return units[np.unique(clusters, return_index=True)[1]], refitted.deletions.of_clusters(
                k, clusters
            )
        df_residual = None if regression.estimate.covariance.is_sandwich else regression.df_residual
        return units, refitted.deletions.of_rows(k, df_residual, clusters)

    def _yardstick(self, j: int) -> Yardstick:
        regression = self.regression
        x = regression.prior.model_matrix()[:, j]
        units = regression.design.clusters[0] if self.is_of_clusters else np.arange(len(x))
        ones = None
        if has_two_values(x):
            ones = int(np.count_nonzero(np.bincount(units, x > x.min())))
        varies_within = not np.array_equal(x, last_of_level(x, units))
        return Yardstick(
            self.count,
            ones if ones != self.count and ones else None,
            len(x) / self.count if varies_within else 1,
            regression.estimate.covariance.is_sandwich,
        )


def _add_resistant(
    results: list[TermResult],
    columns: list[int],
    refits: RefitSource,
    level: float,
    own_findings: Sequence[Finding],
) -> list[str]:
    """Give each result the line of any resistant fit. Returns the notes on that fit."""
    try:
        resistant = refits.resistant()
    except ValueError as error:
        for result in results:
            result.lines["resistant"] = None
        return [f"there is no resistant fit. {error}"]
    if resistant is None:
        return []
    rows = rows_below(resistant, LOW_WEIGHT)
    for result, j in zip(results, columns):
        result.lines["resistant"] = Line(
            _step(resistant, j, rows, level), resistant.sample.as_shown.index[rows]
        )
    doubts = {one.code for one in resistant.findings if notes_of([one])} - {one.code for one in own_findings}
    return (
        ['the resistant fit is doubtful. To see why, fit gkrr with sigma_method="adaptive".']
        if doubts
        else []
    )
