"""Estimates with their intervals: down the page by name, or from left to right along a scale."""

from __future__ import annotations

import itertools
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..intervals import Intervals
from .canvas import GROUP_COLOURS, GUIDE, dress, ink, name_ticks, panels, plain_log_ticks, short
from .legends import legend

_MOST_DRAWN = 200  # intervals down the page
_ROW_HEIGHT = 0.2  # inches
_MARGINS = 2.2  # inches, for the title, the axis and the legend
_SPREAD = 0.5  # of the room between two names, what the series take together
_MOST_TICKS = 15
_TITLE_WIDTH = 52  # characters
_LONGEST_NAME = 48  # characters
_CHARACTER = 0.08  # inches
_PANEL_WIDTH = 4.2  # inches, beside the names
_LEGEND_WIDTH = 66  # characters, of which a key takes 8
_MARKERS = "os^Dv"


def draw(shown: Intervals, ax: Any) -> Figure:
    count = len(shown.series)
    is_scale = shown.positions is not None
    if not is_scale and len(shown.names) * count > _MOST_DRAWN:
        raise ValueError(
            f"A figure has room for {_MOST_DRAWN} intervals, not {len(shown.names) * count:,}. Choose fewer: "
            "with keep= in coef_table, or with at= in means and slopes."
        )
    figure, [panel] = panels(1, ax)
    places = np.arange(len(shown.names)) if shown.positions is None else shown.positions
    room = _SPREAD * min(np.diff(np.unique(places)), default=1.0) / max(count, 2)
    key = []
    styles = zip(itertools.cycle(GROUP_COLOURS), itertools.cycle(_MARKERS))
    for k, (series, (colour, marker)) in enumerate(zip(shown.series, styles)):
        estimate, lower, upper = series.numbers.T
        if shown.is_curve:
            order = np.argsort(places)
            panel.fill_between(
                places[order], lower[order], upper[order], color=colour, alpha=0.15, linewidth=0
            )
            panel.plot(places[order], estimate[order], color=colour, linewidth=1.6, zorder=3)
        else:
            own = places + room * (k - (count - 1) / 2)
            (panel.vlines if is_scale else panel.hlines)(own, lower, upper, color=colour, linewidth=1.5)
            points = (own, estimate) if is_scale else (estimate, own)
            panel.plot(*points, color=colour, marker=marker, markersize=5.5, linestyle="", zorder=3)
        if series.label:
            key.append(
                Line2D([], [], color=colour, marker="" if shown.is_curve else marker, label=series.label)
            )
    if shown.no_effect == 1:  # ratios, of which 2 and 1/2 are equally far from it
        (panel.set_yscale if is_scale else panel.set_xscale)("log")
        plain_log_ticks(panel.yaxis if is_scale else panel.xaxis)
    if shown.no_effect is not None:
        (panel.axhline if is_scale else panel.axvline)(
            shown.no_effect, color=GUIDE, linestyle="--", linewidth=1, zorder=0
        )
    if is_scale:
        key += _along_scale(panel, shown, places)
    else:
        _down_the_page(panel, shown)
        if ax is None:
            figure.set_figheight(max(3.0, _MARGINS + _ROW_HEIGHT * len(places) * max(1, count * 0.6)))
            longest = min(max(map(len, shown.names)), _LONGEST_NAME)
            figure.set_figwidth(max(figure.get_figwidth(), _PANEL_WIDTH + _CHARACTER * longest))
    if key or shown.caption:
        columns = max(_LEGEND_WIDTH // (8 + max(len(series.label) for series in shown.series)), 1)
        legend(figure, None if ax is None else panel, key, min(columns, 3), shown.caption)
    return figure


def _along_scale(ax: Axes, shown: Intervals, places: Any) -> list[Line2D]:
    """Dress the panel, and mark any baseline. Returns its entry for the legend."""
    dress(ax, textwrap.fill(shown.title, _TITLE_WIDTH), shown.axis_name, "Estimate")
    ticks = dict(zip(places.tolist(), shown.names))
    if shown.baseline is not None:
        ticks[shown.baseline] = f"{shown.baseline:g}"
    if len(ticks) <= _MOST_TICKS and not shown.is_curve:
        name_ticks(ax.xaxis, np.array(list(ticks)), [short(name, 12) for name in ticks.values()])
    if shown.baseline is None:
        return []
    return ax.plot(
        shown.baseline, 0, "o", color=ink(ax), markerfacecolor=ax.get_facecolor(), label="baseline"
    )


def _down_the_page(ax: Axes, shown: Intervals) -> None:
    dress(ax, textwrap.fill(shown.title, _TITLE_WIDTH), "Estimate", shown.axis_name)
    name_ticks(ax.yaxis, np.arange(len(shown.names)), [short(name, _LONGEST_NAME) for name in shown.names])
    ax.set_ylim(len(shown.names) - 0.5, -0.5)
