"""One coefficient across many fits."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..._arrays import TINY
from ...estimators.inference import Inference, benjamini_hochberg
from .canvas import BLUE, GUIDE, RED, THIN_ABOVE, dress, legend, name_ticks, panels, short, thinned

_VOLCANO_FROM = 1_000  # fits
_NAMED_UP_TO = 25
_FALSE_DISCOVERIES = 0.05


def draw(term: str, keys: Any, tests: Inference, level: float, ax: Any) -> Figure:
    """Red marks the fits whose adjusted p-value is below 0.05."""
    figure, [panel] = panels(1, ax)
    colours = np.where(benjamini_hochberg(tests.p_value) < _FALSE_DISCOVERIES, RED, BLUE)
    if len(keys) >= _VOLCANO_FROM:
        _volcano(panel, tests, colours)
        dress(panel, f"{len(keys):,} fits", term, "−log₁₀ p")
    else:
        _sorted_intervals(panel, keys, tests, colours)
        dress(
            panel,
            f"Estimates with {100 * level:g}% intervals",
            term,
            "" if len(keys) <= _NAMED_UP_TO else "Rank",
        )
    panel.axvline(0, color=GUIDE, linestyle="--", linewidth=1, zorder=0)
    key = [
        Line2D(
            [], [], marker="o", linestyle="", color=colour, label=f"adjusted p {sign} {_FALSE_DISCOVERIES}"
        )
        for colour, sign in ((RED, "<"), (BLUE, "≥"))
    ]
    legend(figure, None if ax is None else panel, key)
    return figure


def _volcano(ax: Axes, tests: Inference, colours: Any) -> None:
    known = np.flatnonzero(np.isfinite(tests.p_value))
    x, y = tests.estimate[known], -np.log10(np.maximum(tests.p_value[known], TINY))
    shown = thinned(x, y, None)
    ax.scatter(x[shown], y[shown], s=7, c=colours[known][shown], linewidths=0, rasterized=len(x) > THIN_ABOVE)


def _sorted_intervals(ax: Axes, keys: Any, tests: Inference, colours: Any) -> None:
    order = np.argsort(tests.estimate, kind="stable")
    ranks = np.arange(1, len(order) + 1)
    is_few = len(order) <= _NAMED_UP_TO
    ax.hlines(
        ranks,
        tests.lower[order],
        tests.upper[order],
        list(colours[order]),
        linewidth=1.2 if is_few else 0.5,
        alpha=0.6,
    )
    ax.scatter(tests.estimate[order], ranks, s=18 if is_few else 4, c=colours[order], linewidths=0, zorder=3)
    if is_few:
        names = [", ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in keys[order]]
        name_ticks(ax.yaxis, ranks, [short(name, 24) for name in names], fontsize="small")
