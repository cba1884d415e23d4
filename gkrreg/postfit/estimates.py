"""The result of ``means``, ``slopes`` and ``delta_method``."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Array
from .._numbers import r_format
from .._storage import stored
from ..inference.wald import CoefficientTests
from ..report.document import Block, Grid, Summary, printable
from ..report.formats import note_lines, p_column
from ..report.intervals import Intervals, Series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LINE = 100
_CURVE_FROM = 10  # values of a number


@stored("estimates")
@dataclass(frozen=True, repr=False, eq=False)
class Estimates(Summary):
    """The result of ``fit.means``, ``fit.slopes`` and ``fit.delta_method``.

    It prints as a table that says what was averaged over, what was held where, and how it was adjusted.

    Attributes
    ----------
    table : DataFrame
        The labels, and then ``estimate``, ``std_error``, ``df``, ``statistic``, ``p_value``, ``conf_low`` and
        ``conf_high``. Comparisons also have ``p_adjusted``, and their intervals are adjusted too.
    notes : list of str
        The cautions that follow the table.

    Examples
    --------
    >>> from gkrreg import lm, load_dataset
    >>> fit = lm("log(delivery_time) ~ distance", load_dataset("delivery"))
    >>> means = fit.means("distance", at={"distance": [100, 500]}, back_transform=True)
    >>> means.table.estimate.round(1).tolist()
    [12.4, 21.8]
    """

    table: pd.DataFrame
    _intervals: Intervals
    notes: list[str] = field(kw_only=True)

    def plot(self, ax: Any = None) -> Figure:
        """The estimates and their intervals, with a colour for each combination of ``by``.

        Ten or more values of a number are drawn as a curve with a band, and ratios on a logarithmic axis.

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
        >>> from gkrreg import lm, load_dataset
        >>> figure = lm("delivery_time ~ .", load_dataset("delivery")).slopes().plot()
        """
        from ..report.plots import intervals

        return intervals.draw(self._intervals, ax)


class Label(NamedTuple):
    """One column of labels, with an entry for each row."""

    name: str
    values: Any
    texts: list[str]
    is_group: bool = False  # its values get a colour each
    is_axis: bool = False  # its values are numbers on a scale


class Description(NamedTuple):
    """What a result says of itself."""

    title: str
    lines: list[str]  # on what was averaged, held and adjusted
    level: float
    no_effect: float | None  # the value that stands for none; None for means, which are not tested
    notes: list[str]

    @property
    def heading(self) -> str:
        return f"{self.title}, with {100 * self.level:g}% intervals"


def estimates(
    labels: list[Label], tests: CoefficientTests, adjusted: Array | None, about: Description
) -> Estimates:
    """The result, from ``tests`` that have their degrees of freedom, and any ``adjusted`` p-values."""
    columns = {
        "estimate": tests.estimate,
        "std_error": tests.se,
        "df": tests.df,
        "statistic": tests.statistic,
        "p_value": tests.p_value,
        "conf_low": tests.lower,
        "conf_high": tests.upper,
    }
    table = pd.DataFrame(columns if adjusted is None else columns | {"p_adjusted": adjusted})
    for place, label in enumerate(labels):
        name = label.name
        while name in table:
            name += "_"
        table.insert(place, name, label.values)
    blocks: list[Block] = [printable(about.heading), "", _grid(labels, tests, adjusted, about), ""]
    blocks += [textwrap.fill(printable(line), _LINE, subsequent_indent="  ") for line in about.lines]
    return Estimates(
        [*blocks, *note_lines(about.notes)], table, _intervals(labels, tests, about), notes=about.notes
    )


def _grid(labels: list[Label], tests: CoefficientTests, adjusted: Array | None, about: Description) -> Grid:
    assert tests.df is not None
    cells = {"Estimate": r_format(tests.estimate, 4), "Std. Error": r_format(tests.se, 4)}
    if np.isfinite(tests.df).any():
        cells["df"] = r_format(tests.df.round(1), 7)
    cells["Lower"] = r_format(tests.lower, 4)
    cells["Upper"] = r_format(tests.upper, 4)
    if about.no_effect is not None:
        cells["p-value"] = p_column(tests.p_value, 3)
    if adjusted is not None:
        cells["Adj. p"] = p_column(adjusted, 3)
    return Grid(
        [*(label.name for label in labels), *cells], [*(label.texts for label in labels), *cells.values()]
    )


def _intervals(labels: list[Label], tests: CoefficientTests, about: Description) -> Intervals:
    """The rows as a plot takes them: one series for each group, along the other labels.

    If each group has one row, a number among the groups' labels becomes the axis: the slope at each age.
    """
    groups = [label for label in labels if label.is_group]
    others = [label for label in labels if not label.is_group]
    title = about.heading
    scales = [label for label in groups if label.is_axis]
    if scales and len(set(row_names(others))) == 1:
        title = f"{title}: {row_names(others)[0]}"
        others = scales[-1:]
        groups = [label for label in groups if label is not scales[-1]]
    rows_of: dict[str, list[int]] = {}
    for row in range(len(tests.estimate)):
        rows_of.setdefault(", ".join(f"{one.name} = {one.texts[row]}" for one in groups), []).append(row)
    numbers = np.column_stack([tests.estimate, tests.lower, tests.upper])
    first = next(iter(rows_of.values()))
    names = row_names(others)
    axis = others[0]
    is_named = axis.is_axis or about.no_effect is None
    return Intervals(
        names=[names[row] for row in first],
        series=[Series(label, numbers[rows]) for label, rows in rows_of.items()],
        title=title,
        axis_name=", ".join(label.name for label in others) if is_named else "",
        caption=" ".join(about.lines),
        no_effect=about.no_effect,
        positions=np.array(axis.values[first], float) if axis.is_axis and len(first) > 1 else None,
        is_curve=axis.is_axis and len(first) >= _CURVE_FROM,
    )


def row_names(labels: list[Label]) -> list[str]:
    return [", ".join(texts) for texts in zip(*(label.texts for label in labels))]
