"""Estimates and their intervals, as rows or clusters are dropped."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ..intervals import TermPaths
from .canvas import BLUE, GREEN, GUIDE, RED, corner_text, dress, panels, short
from .labels import label_points
from .legends import legend

# The search for the sign is the longer as a rule, and so lies below that for the significance.
_STYLES: dict[str, dict[str, Any]] = {
    "to change the significance": {"color": RED, "marker": "s", "zorder": 4},
    "to reverse the sign": {"color": BLUE, "marker": "o", "zorder": 3},
}


def draw(terms: Sequence[TermPaths], ax: Any) -> Figure:
    figure, axes = panels(len(terms), ax)
    for panel, term in zip(axes, terms):
        _panel(panel, term)
    key: list[Any] = [Line2D([], [], markersize=4, label=label, **style) for label, style in _STYLES.items()]
    key.append(Patch(color=GUIDE, alpha=0.25, linewidth=0, label=f"{100 * terms[0].level:g}% interval"))
    if any(term.resistant is not None for term in terms):
        key.append(Line2D([], [], color=GREEN, linestyle=":", linewidth=2, label="resistant fit"))
    legend(figure, None if ax is None else axes[0], key, 2)
    return figure


def _panel(ax: Axes, term: TermPaths) -> None:
    dress(ax, short(term.term), f"{term.unit.capitalize()}s dropped", "Estimate")
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    ax.axhline(0, color=GUIDE, linestyle="--", linewidth=1, zorder=0)
    if term.resistant is not None:
        ax.axhline(term.resistant, color=GREEN, linestyle=":", linewidth=2, zorder=2)
    if not term.paths:
        corner_text(ax, "no test")
        return
    named: dict[tuple[float, float], str] = {}
    for path, style in zip(term.paths, _STYLES.values()):
        estimate, lower, upper = path.numbers.T
        ax.fill_between(path.counts, lower, upper, color=style["color"], alpha=0.15, linewidth=0)
        ax.plot(path.counts, estimate, markersize=4, linewidth=1.4, **style)
        if path.is_reached:
            ax.plot(path.counts[[-1, -1]], [lower[-1], upper[-1]], color=style["color"], linewidth=2)
        # A block of several has no one name.
        for k, name in enumerate(path.names[: len(estimate) - 1], 1):
            if path.counts[k] == k:
                named[k, estimate[k]] = name
    if named:
        points = np.concatenate([np.column_stack([path.counts, path.numbers[:, 0]]) for path in term.paths])
        x, y = np.transpose(list(named))
        label_points(ax, dict(enumerate(named.values())), x, y, points)
