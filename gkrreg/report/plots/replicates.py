"""The bootstrap's plots: a histogram for each term, and a scatter matrix."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.stats import gaussian_kde

from ..._arrays import Array
from ...inference.wald import CoefficientTests
from .canvas import BLUE, GUIDE, ORANGE, RED, SKY, corner_text, dress, ink, new_figure, panels, short
from .legends import legend

_INCHES = {1: 4.8, 2: 6.8}  # the height of a small matrix, by its panels a side
_INCHES_PER_PANEL = 2.9
_ROUNDING = 1e-12  # replicates that differ by less, relatively, have no histogram
_HEADROOM = 1.2  # for the figures above a histogram
_RADIUS = math.sqrt(-2 * math.log(0.05))  # of the 95% ellipse of a standard bivariate normal


def draw(
    names: Sequence[str], tests: CoefficientTests, t: Array, interval: str, which: Sequence[int], ax: Any
) -> Figure:
    """Plot the replicates t (B, p). Both plots together make one matrix, with histograms on its diagonal."""
    t0 = tests.estimate
    p = len(names)
    cells = [(i, j) for i in range(p) for j in range(i + 1) if (1 if i == j else 2) in which]
    if ax is not None or 2 not in which:
        figure, axes = panels(len(cells), ax)
    else:
        # Without the histograms, the first row and the last column would be empty.
        skip = 0 if 1 in which else 1
        side = p - skip
        size = _INCHES.get(side, _INCHES_PER_PANEL * side)
        figure = new_figure(size * 1.12, size)
        axes = [figure.add_subplot(side, side, (i - skip) * side + j + 1) for i, j in cells]
    for (i, j), panel in zip(cells, axes):
        if i == j:
            _histogram(panel, names[i], tests, i, t[:, i])
        else:
            _pair(panel, (names[j], names[i]), t0[[j, i]], t[:, [j, i]])
    if ax is None:
        key: list[Any] = [Line2D([], [], color=RED, label="estimate", marker="+" if 1 not in which else "")]
        if 1 in which:
            key.append(Patch(color=ORANGE, alpha=0.25, linewidth=0, label=interval))
            key.append(Line2D([], [], color=GUIDE, linestyle=":", label="zero"))
        if 2 in which:
            key.append(Line2D([], [], color=ink(axes[0]), linestyle="--", linewidth=1, label="95% ellipse"))
        legend(figure, None, key)
    return figure


def _varies(values: Array) -> bool:
    return bool(np.ptp(values) > _ROUNDING * np.abs(values).max())


def _histogram(ax: Axes, name: str, tests: CoefficientTests, j: int, values: Array) -> None:
    limits = (tests.lower[j], tests.upper[j])
    ax.axvspan(*limits, color=ORANGE, alpha=0.25, linewidth=0)
    for limit in limits:
        ax.axvline(limit, color=ORANGE, linestyle="--", linewidth=1)
    if _varies(values):
        bins = int(np.clip(math.sqrt(len(values)), 8, 40))
        ax.hist(values, bins, density=True, color=SKY, edgecolor=ax.get_facecolor(), linewidth=0.4)
        grid = np.linspace(values.min(), values.max(), 200)
        centre = values.mean()
        spread = values.std()
        density = gaussian_kde((values - centre) / spread)((grid - centre) / spread) / spread
        ax.plot(grid, density, color=BLUE, linewidth=1.4)
    ax.axvline(tests.estimate[j], color=RED, linewidth=1.4)
    # As an artist, so that a zero far from the replicates does not squeeze them.
    zero = Line2D([0, 0], [0, 1], color=GUIDE, linestyle=":", transform=ax.get_xaxis_transform())
    ax.add_artist(zero)
    dress(ax, short(name, 32), "Coefficient", "Density")
    ax.set_ylim(0, ax.get_ylim()[1] * _HEADROOM)
    corner_text(ax, f"SE = {tests.se[j]:.3g}, p = {tests.p_value[j]:.3g}\n[{limits[0]:.4g}, {limits[1]:.4g}]")


def _pair(ax: Axes, names: tuple[str, str], estimate: Array, values: Array) -> None:
    ax.scatter(
        values[:, 0], values[:, 1], s=5, color=BLUE, alpha=0.3, linewidths=0, rasterized=len(values) > 2000
    )
    title = "r undefined"
    if _varies(values[:, 0]) and _varies(values[:, 1]):
        spread = values.std(axis=0, ddof=1)
        r = float(np.corrcoef((values / spread).T)[0, 1])
        angle = np.linspace(0, 2 * math.pi, 200)
        ring = np.column_stack([np.cos(angle), np.cos(angle - math.acos(r))])
        ax.plot(
            *(values.mean(axis=0) + _RADIUS * spread * ring).T, color=ink(ax), linestyle="--", linewidth=1
        )
        title = f"r = {r:.2f}"
    ax.plot(estimate[0], estimate[1], "+", color=RED, markersize=11, markeredgewidth=1.8)
    dress(ax, title, short(names[0], 30), short(names[1], 30))
