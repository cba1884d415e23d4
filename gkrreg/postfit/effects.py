"""``means`` and ``slopes``: from the arguments to rows of the model matrix, and from those to a result."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import _checks as check
from .._arrays import Array
from ..errors import DataWarning, warn
from ..formula import Factor
from ..formula.deparse import deparse, unquoted
from ..formula.syntax import parse_formula
from ..formula.values import Column
from ..inference.combinations import assess
from ..inference.wald import CoefficientTests
from . import grid
from .averages import Averages, UndefinedError
from .checked_tests import warn_of_rows
from .comparisons import Comparisons
from .estimates import Description, Estimates, Label, estimates, row_names
from .regression import FittedRegression, LinearResult


class _Inverse(NamedTuple):
    """Undoes a transformation of the response."""

    value: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    makes_ratios: bool


_INVERSES = {
    "log": _Inverse(np.exp, np.exp, True),
    "log2": _Inverse(np.exp2, lambda u: math.log(2) * np.exp2(u), True),
    "log10": _Inverse(lambda u: 10.0**u, lambda u: math.log(10) * 10.0**u, True),
    "log1p": _Inverse(np.expm1, np.exp, False),
    "sqrt": _Inverse(lambda u: np.maximum(u, 0.0) ** 2, lambda u: 2 * np.abs(u), False),
}


class _Request:
    """The checked arguments that `means` and `slopes` share."""

    def __init__(self, regression: FittedRegression, by: Any, at: Any, over: Any, level: Any) -> None:
        self.regression = regression
        self.sample = regression.sample_used
        self.level = check.probability("level", level)
        self.over_rows = check.choice("over", over, ("levels", "rows")) == "rows"
        self.at = grid.chosen_values(self.sample, at)
        self._values = dict(self.at)
        self.by = [] if by is None else [self.single("by", name) for name in check.as_list(by)]
        if len(set(self.by)) < len(self.by):
            raise ValueError("by names a column twice. Give each once.")
        for name in self.by:
            if name not in self.at and not (grid.has_levels(self.sample, name) or self.bins(name)):
                raise ValueError(
                    f'{name!r} in by is numeric. Choose its values, as in at={{"{name}": [1, 2]}}.'
                )
        self.groups = math.prod(len(self.values_of(name)) for name in self.by)

    def single(self, argument: str, name: Any) -> str:
        """The name of a predictor that is one column."""
        if grid.is_matrix(self.sample, grid.checked_input(argument, name, self.sample)):
            raise ValueError(
                f"{name!r} is a matrix, and cannot be varied. Give the model its columns one by one."
            )
        return str(name)

    def values_of(self, name: str) -> Column:
        """A column's values in ``at``, or else its own. Those take a pass over the rows, and so are kept."""
        if name not in self._values:
            self._values[name] = grid.own_values(self.sample, name, self.regression.counts)
        return self._values[name]

    def bins(self, name: str) -> list[str]:
        """The factors whose levels the values of a numeric column stand for, if any."""
        if name in self.at or grid.has_levels(self.sample, name):
            return []
        return grid.bins_of(self.sample, name)

    def texts(self, name: str) -> list[str]:
        """A column's values for a reader."""
        values = self.values_of(name)
        by_factor = [
            grid.shown(self.sample.recipe.on_rows(label, {name: values})) for label in self.bins(name)
        ]
        return [" ".join(own) for own in zip(*by_factor)] or grid.shown(values)

    def check_not_in_by(self, variable: str) -> None:
        if variable in self.by:
            raise ValueError(f"{variable!r} is both the variable and in by. Leave it out of by.")

    def rows(self, names: list[str], along: str | None = None) -> Array:
        values = self.at | {name: self.values_of(name) for name in names}
        return Averages(self.regression, values, self.over_rows).rows(names, along)

    def labels(self, names: list[str], each: int) -> list[Label]:
        """The labels of the combinations of these columns' values, of which each has that many rows."""
        labels = []
        for name, places in zip(names, grid.combinations([self.values_of(name) for name in names])):
            values = self.values_of(name)
            places = places.repeat(each)
            texts = np.array(self.texts(name), object)[places].tolist()
            column = np.asarray(values.to_pandas()) if isinstance(values, Factor) else values
            is_axis = isinstance(values, np.ndarray) and not grid.has_levels(self.sample, name)
            if self.bins(name):
                column, is_axis = np.array(self.texts(name), object), False
            labels.append(Label(name, column[places], texts, name in self.by, is_axis))
        return labels

    def lines(self, varied: list[str], moved: tuple[str, ...] = ()) -> list[str]:
        """The sentences on the columns other than those ``varied``. A slope's own are named only if held."""
        held, averaged = [], []
        for name in self.sample.recipe.inputs:
            if name in varied or (self.over_rows and name not in self.at):
                continue
            texts = grid.shown(self.values_of(name))
            if len(texts) == 1:
                held.append(f"{name} = {texts[0]}{'' if name in self.at else ' (its mean)'}")
            elif name in self.at:
                averaged.append(f"{name} = {check.listing(texts, text=str)}")
            elif name not in moved:
                averaged.append(f"the levels of {' and '.join(self.bins(name)) or name}")
        if self.over_rows:
            averaged.insert(0, f"the {len(self.sample.y):,} rows fitted")
        lines = [f"Averaged over {'; '.join(averaged)}."] if averaged else []
        return [*lines, f"Held at {', '.join(held)}."] if held else lines


def means(
    self: LinearResult,
    variable: str | Sequence[str],
    by: str | Sequence[str] | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    over: str = "levels",
    compare: str | None = None,
    adjust: str | None = None,
    back_transform: bool = False,
    level: float = 0.95,
) -> Estimates:
    """The predicted mean at each value of a predictor, or their comparisons, as R's ``emmeans``.

    A robust fit estimates the centre of the rows that follow the model. With a skewed response, that is
    not the mean. Tests use the fit's covariance, and never a stored bootstrap. The manual has an example,
    in :ref:`effects:Comparing groups`.

    Parameters
    ----------
    variable : str or sequence of str
        A column of the data: ``"dose"`` for the term ``factor(dose)``. Several give the means of their cells.
    by : str or sequence of str, optional
        Columns within whose values the means are given and compared.
    at : dict, optional
        A value, or several, for any column. Otherwise a column has its levels if it is a factor, enters
        as one, or has two values; a value in each level of a term such as ``cut(x, 3)``; and else its mean.
    over : {"levels", "rows"}
        Average over all combinations of the other columns' values, with equal weights; or over the rows
        fitted, as Stata's ``margins`` does. A nested factor has the levels that occur within the other.
        Rows of weight 0 do not count, and case weights do.
    compare : {"pairs", "first"}, optional
        Give the differences of all pairs, later minus earlier, or those from the first value.
    adjust : {"tukey", "holm", "none"}, optional
        How p-values and intervals allow for the number of comparisons within each ``by``. The default is
        "tukey" for pairs, and else "holm", whose intervals are Bonferroni's.
    back_transform : bool
        Undo ``log``, ``log2``, ``log10``, ``log1p`` or ``sqrt`` of the response, or of the response plus a
        number. Differences of logarithms become ratios. The results are not arithmetic means.
    level : float
        Of the intervals.

    Returns
    -------
    Estimates
        Print it, plot it, or take its ``table``.

    Raises
    ------
    ValueError
        If the result would have over 2,000 rows; or with absorbed effects, without ``compare``.

    Warns
    -----
    InferenceWarning
        If the fit cannot estimate a mean, as that of an empty cell. It is NaN.

    Examples
    --------
    >>> from gkrreg import lm, load_dataset
    >>> calls = load_dataset("belgium_calls").eval("late = year > 60")
    >>> lm("calls ~ late", calls).means("late").table.estimate.round(2).tolist()
    [0.79, 8.56]
    """
    regression = self._regression
    request = _Request(regression, by, at, over, level)
    variables = [request.single("variable", name) for name in check.as_list(variable)]
    if not variables or len(set(variables)) < len(variables):
        raise ValueError("variable must name one or more columns, each once.")
    for name in variables:
        request.check_not_in_by(name)
    cells = math.prod(len(request.values_of(name)) for name in variables)
    comparisons = Comparisons.of(compare, adjust, cells, request.groups, check.listing(variables))
    if comparisons is None and regression.design.absorbed:
        raise ValueError(
            'With absorbed effects, only differences of means can be estimated. Add compare="pairs".'
        )
    response, inverse = _response(
        regression, check.flag("back_transform", back_transform), comparisons is not None
    )
    names = [*request.by, *variables]
    rows = request.rows(names)
    lines = request.lines(names)
    adjusted = no_effect = None
    if comparisons is None:
        title = f"Means of {response}"
        labels = request.labels(names, 1)
        tests, notes = _tests(request, rows, labels)
    else:
        kind = "Ratios" if inverse else "Differences"
        title = f"{kind} of {response} between values of {', '.join(variables)}"
        no_effect = float(bool(inverse))
        cell_names = row_names(request.labels(variables, 1))
        contrasts = comparisons.names(cell_names, "/" if inverse else "-") * request.groups
        labels = [
            *request.labels(request.by, len(comparisons.later)),
            Label("contrast", contrasts, contrasts),
        ]
        tests, notes = _tests(request, comparisons.differences(rows), labels)
        tests, adjusted = comparisons.adjusted(tests, request.level)
        lines.append(comparisons.text(request.by, adjusted))
    if inverse is not None:
        tests = _transformed(tests, inverse)
        lines.append(
            f"Transformed back from {unquoted(regression.sample.recipe.response)}, so these are not "
            f"{'ratios of ' * bool(comparisons)}arithmetic means."
        )
    elif regression.estimate.weights is not None:
        lines.append("The fit is robust: for a skewed response, its centres are not arithmetic means.")
    return estimates(labels, tests, adjusted, Description(title, lines, request.level, no_effect, notes))


def _response(
    regression: FittedRegression, back_transform: bool, is_compared: bool
) -> tuple[str, _Inverse | None]:
    """The name of what a result is about, and any function that takes it there."""
    response = unquoted(regression.sample.recipe.response)
    if not back_transform:
        return response, None
    node, _ = parse_formula(regression.sample.recipe.formula)
    assert node is not None
    function = node.value[0].removeprefix("np.") if node.kind == "call" and len(node.children) == 1 else None
    if function not in _INVERSES:
        raise ValueError(
            f"back_transform undoes {check.listing(_INVERSES, text=str)} of the response, but that is "
            f"{response}. Leave it out."
        )
    if is_compared and not _INVERSES[function].makes_ratios:
        raise ValueError(
            f"Differences of {response} cannot be transformed back. Leave out compare, or back_transform."
        )
    inner, inverse = node.children[0], _INVERSES[function]
    if is_compared or inner.kind != "chain" or inner.value != ("+",):
        return unquoted(deparse(inner)), inverse
    # log(y + 1) goes back to y.
    added, rest = sorted(inner.children, key=lambda child: child.kind != "number")
    if added.kind != "number":
        return unquoted(deparse(inner)), inverse
    return unquoted(deparse(rest)), inverse._replace(value=lambda u: inverse.value(u) - added.value)


def _transformed(tests: CoefficientTests, inverse: _Inverse) -> CoefficientTests:
    """The estimates and limits on the response's own scale, with standard errors by the delta method."""
    with np.errstate(over="ignore"):
        moved: dict[str, Any] = {
            name: inverse.value(getattr(tests, name)) for name in ("estimate", "lower", "upper")
        }
        return replace(tests, se=inverse.slope(tests.estimate) * tests.se, **moved)


def slopes(
    self: LinearResult,
    variable: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    over: str = "rows",
    compare: str | None = None,
    adjust: str | None = None,
    level: float = 0.95,
) -> Estimates:
    """The average slope of the prediction in a predictor, through all terms that hold it.

    These are the average marginal effects. A factor, or a column of two values, gets its differences from
    the first level. The manual has an example, in :ref:`effects:Average effects`.

    Parameters
    ----------
    variable : str or sequence of str, optional
        Columns of the data. By default, every predictor that is not in ``by``.
    by : str or sequence of str, optional
        Columns that are set to each of their values in turn. For the slope at several values of the
        variable itself, name it here and in ``at``.
    at : dict, optional
        A value, or several, for any column, as in `means`.
    over : {"rows", "levels"}
        Average over the rows fitted; or over the other columns' levels, with numbers at their means.
    compare : {"pairs", "first"}, optional
        Give the differences of the slopes between the values of ``by``.
    adjust : {"tukey", "holm", "none"}, optional
        For those comparisons, as in `means`.
    level : float
        Of the intervals.

    Returns
    -------
    Estimates
        Print it, plot it, or take its ``table``.

    Raises
    ------
    ValueError
        If the prediction jumps in ``variable``, as with ``cut(age, ...)``.

    Examples
    --------
    >>> from gkrreg import lm, load_dataset
    >>> fit = lm("calls ~ year + I(year^2)", load_dataset("belgium_calls"))
    >>> fit.slopes("year").table.estimate.round(3).tolist()
    [0.504]
    """
    regression = self._regression
    request = _Request(regression, by, at, over, level)
    sample = request.sample
    matrices = []
    if variable is None:
        in_terms = (
            name for term in sample.recipe.terms for label in term for name in sample.recipe.reads[label]
        )
        wanted = set(in_terms).difference(request.by)
        matrices = [name for name in sample.recipe.inputs if name in wanted and grid.is_matrix(sample, name)]
        variables = [name for name in sample.recipe.inputs if name in wanted.difference(matrices)]
    else:
        variables = [request.single("variable", name) for name in check.as_list(variable)]
    if not variables:
        raise ValueError(
            "The model has no predictor, besides any matrix or any in by, whose slope could be taken."
        )
    if compare is not None and not request.by:
        raise ValueError(
            "compare sets the slopes of groups against each other, so it needs by. For levels, use means."
        )
    terms = [term for name in variables for term in _slope_names(request, name)]
    comparisons = Comparisons.of(compare, adjust, request.groups, len(terms), " and ".join(request.by))
    by_term = np.vstack([_slope_rows(request, name, is_asked=variable is not None) for name in variables])
    lines = request.lines(request.by, tuple(variables) if len(variables) == 1 else ())
    if matrices:
        lines.append(
            f"The matrix {check.listing(matrices, text=str)} is left out. Give its columns one by one."
        )
    title = f"Slopes of {unquoted(sample.recipe.response)}"
    adjusted = None
    if comparisons is None:
        labels = [
            *request.labels(request.by, len(terms)),
            Label("term", terms * request.groups, terms * request.groups),
        ]
        tests, notes = _tests(request, by_term.swapaxes(0, 1).reshape(-1, by_term.shape[2]), labels)
    else:
        title = (
            f"Differences of the slopes of {unquoted(sample.recipe.response)} between values of "
            f"{', '.join(request.by)}"
        )
        groups = row_names(request.labels(request.by, 1))
        contrasts = comparisons.names(groups) * len(terms)
        repeated = [term for term in terms for _ in comparisons.later]
        labels = [Label("term", repeated, repeated), Label("contrast", contrasts, contrasts)]
        rows = comparisons.differences(by_term.reshape(-1, by_term.shape[2]))
        tests, notes = _tests(request, rows, labels)
        tests, adjusted = comparisons.adjusted(tests, request.level)
        lines.append(comparisons.text(["term"] if len(terms) > 1 else [], adjusted))
    return estimates(labels, tests, adjusted, Description(title, lines, request.level, 0.0, notes))


def _from_first(request: _Request, name: str) -> Comparisons | None:
    """The comparisons that stand for the slope of a column that has levels; None for a numeric one."""
    if not grid.has_levels(request.sample, name):
        return None
    request.check_not_in_by(name)
    return Comparisons.of("first", "none", len(request.values_of(name)), request.groups, repr(name))


def _slope_names(request: _Request, name: str) -> list[str]:
    if (comparisons := _from_first(request, name)) is None:
        return [name]
    return [f"{name}: {text}" for text in comparisons.names(grid.shown(request.values_of(name)))]


def _slope_rows(request: _Request, name: str, is_asked: bool) -> Array:
    """The rows (terms, groups, width) of one column's slopes. Unless it ``is_asked`` for, they may be NaN."""
    comparisons = _from_first(request, name)
    try:
        if comparisons is not None:
            rows = comparisons.differences(request.rows([*request.by, name]))
        elif isinstance(request.sample.columns[name], np.ndarray):
            rows = request.rows(request.by, along=name)
        else:
            raise UndefinedError(
                f"{name} holds dates or large ids, and so has no slope. Convert it to numbers."
            )
    except UndefinedError as error:
        if is_asked:
            raise
        warn(f"{error} Its slope is NaN.", DataWarning)
        aliases = request.regression.evidence_on_means.aliases
        width = request.regression.p if aliases is None else len(aliases.units)
        rows = np.full((request.groups * len(_slope_names(request, name)), width + 1), np.nan)
    return rows.reshape(request.groups, -1, rows.shape[1]).swapaxes(0, 1)


def _tests(request: _Request, rows: Array, labels: list[Label]) -> tuple[CoefficientTests, list[str]]:
    """The tests of rows as `Averages` makes them, and the notes on them."""
    L, offset = rows[:, :-1], rows[:, -1]
    found = assess(request.regression.evidence_on_means, L)
    notes = warn_of_rows(request.regression, L, found, row_names(labels))
    return found._replace(estimate=found.estimate + offset).tests(request.level), notes
