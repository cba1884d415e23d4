"""One coefficient across many fits."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..._arrays import TINY, Array
from ...inference.wald import CoefficientTests
from .canvas import BLUE, GUIDE, RED, THIN_ABOVE, dress, name_ticks, note_thinning, panels, short, thinned
from .labels import label_points
from .legends import legend

_VOLCANO_FROM = 1_000  # fits
_FALSE_DISCOVERIES = 0.05
_NAME_HEIGHT = 1.1  # of an axis's name, in the default font size
_MARGINS = 1.4  # inches, for the title, the x axis and the legend
_TALLEST = 11.0  # inches, a page


class CoefficientAcrossFits(NamedTuple):
    """The fits that have an estimate of the term."""

    term: str
    keys: pd.Index
    tests: CoefficientTests
    p_adjusted: Array
    is_doubtful: Array
    level: float

    def names(self, fits: Array) -> list[str]:
        return [", ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in self.keys[fits]]


def draw(screen: CoefficientAcrossFits, n_id: int, ax: Any) -> Figure:
    """Plot the term in all fits. Red marks an adjusted p-value below 0.05, and a cross a doubtful fit."""
    figure, [panel] = panels(1, ax)
    p = screen.tests.p_value
    is_found = screen.p_adjusted < _FALSE_DISCOVERIES
    colours = np.where(is_found, RED, BLUE)
    # Among p-values that have underflowed alike, the statistic still tells the order.
    hits = np.lexsort((-np.abs(screen.tests.statistic), p))[: min(n_id, np.count_nonzero(np.isfinite(p)))]
    key = [
        Line2D(
            [], [], marker="o", linestyle="", color=colour, label=f"adjusted p {sign} {_FALSE_DISCOVERIES}"
        )
        for colour, sign in ((RED, "<"), (BLUE, "≥"))
    ]
    is_volcano = len(screen.keys) >= _VOLCANO_FROM
    if (screen.is_doubtful & ~(is_volcano & np.isnan(p))).any():
        key.append(Line2D([], [], marker="x", linestyle="", color=GUIDE, label="doubtful"))
    if is_volcano:
        key += _volcano(panel, screen, colours, hits, int(is_found.sum()))
    else:
        _sorted_intervals(panel, screen, colours, hits, _room_for_names(panel, len(p), may_grow=ax is None))
    panel.axvline(0, color=GUIDE, linestyle="--", linewidth=1, zorder=0)
    legend(figure, None if ax is None else panel, key)
    return figure


def _points(
    ax: Axes, x: Array, y: Array, colours: Array, is_doubtful: Array, size: float, hits: Array
) -> Array:
    """Draw the fits as dots, or as crosses if doubtful, and return the points drawn."""
    drawn = [hits]
    for is_own, style in (
        (~is_doubtful, {"s": size, "linewidths": 0}),
        (is_doubtful, {"s": max(1.5 * size, 14), "marker": "x", "linewidths": 0.9}),
    ):
        if len(fits := np.flatnonzero(is_own & np.isfinite(y))):
            shown = np.union1d(fits[thinned(x[fits], y[fits], None)], hits[is_own[hits]])
            ax.scatter(
                x[shown], y[shown], c=colours[shown], zorder=3, rasterized=len(fits) > THIN_ABOVE, **style
            )
            drawn.append(shown)
            note_thinning(ax, len(shown), len(fits))
    return np.column_stack([x, y])[np.concatenate(drawn)]


def _volcano(
    ax: Axes, screen: CoefficientAcrossFits, colours: Array, hits: Array, found: int
) -> list[Line2D]:
    """Draw the volcano plot, and return the line of its threshold.

    With k discoveries among m tests, those are the p-values under 0.05 k/m.
    """
    x = screen.tests.estimate
    y = -np.log10(np.maximum(screen.tests.p_value, TINY))
    points = _points(ax, x, y, colours, screen.is_doubtful, 7, hits)
    threshold = _FALSE_DISCOVERIES * max(found, 1) / max(int(np.isfinite(screen.p_adjusted).sum()), 1)
    label = f"FDR {_FALSE_DISCOVERIES:.0%}"
    line = ax.axhline(-np.log10(threshold), color=RED, linestyle=":", linewidth=1, zorder=0, label=label)
    label_points(ax, dict(zip(hits.tolist(), screen.names(hits))), x, y, points)
    untested = np.count_nonzero(np.isnan(y))
    dress(
        ax,
        f"{len(x):,} fits" + f", of which {untested:,} without a test are not shown" * bool(untested),
        screen.term,
        "−log₁₀ p",
    )
    return [line]


def _room_for_names(ax: Axes, count: int, may_grow: bool) -> bool:
    """Whether the y axis can name that many. A figure of our own grows to a page for it."""
    needed = count * _NAME_HEIGHT * rcParams["font.size"] / 72
    figure: Any = ax.figure
    if not may_grow:
        return bool(needed <= ax.bbox.height / figure.dpi)
    if needed + _MARGINS > _TALLEST:
        return False
    figure.set_figheight(max(figure.get_figheight(), needed + _MARGINS))
    return True


def _sorted_intervals(
    ax: Axes, screen: CoefficientAcrossFits, colours: Array, hits: Array, has_room: bool
) -> None:
    tests = screen.tests
    order = np.argsort(tests.estimate, kind="stable")
    ranks = np.argsort(order) + 1
    style: dict[str, Any] = {"linewidth": 1.2, "alpha": 0.6} if has_room else {"linewidth": 0.5, "alpha": 0.3}
    ax.hlines(ranks[order], tests.lower[order], tests.upper[order], list(colours[order]), **style)
    points = _points(ax, tests.estimate, ranks, colours, screen.is_doubtful, 18 if has_room else 4, hits)
    dress(ax, f"Estimates with {100 * screen.level:g}% intervals", screen.term, "" if has_room else "Rank")
    if has_room:
        names = [short(name, 24) for name in screen.names(order)]
        name_ticks(ax.yaxis, ranks[order], names, fontsize="small")
        ax.set_ylim(0, len(order) + 1)
    else:
        label_points(ax, dict(zip(hits.tolist(), screen.names(hits))), tests.estimate, ranks, points)
