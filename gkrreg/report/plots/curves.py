"""Fitted curves and their bands over the data, one panel for each predictor."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..._arrays import Array
from .canvas import (
    GREEN,
    ORANGE,
    PURPLE,
    SKY,
    dress,
    ink,
    legend,
    name_ticks,
    panels,
    scatter,
    short,
    weight_key,
)

_ROOM = 1.0  # ranges of y that the axis may extend beyond the data on each side
_STYLES = ((ORANGE, "--"), (GREEN, "-."), (PURPLE, ":"), (SKY, (0, (6, 2, 1, 2, 1, 2))))


class Profile(NamedTuple):
    """The fit along one predictor. For a factor, ``x`` and ``grid`` are positions in ``levels``."""

    name: str
    x: Array
    y: Array
    grid: Array
    band: tuple[Array, Array]
    curves: list[tuple[str, Array]]  # the band belongs to the first
    levels: Sequence[str] | None = None
    weights: Array | None = None


def draw(profiles: Sequence[Profile], ylabel: str, band_label: str, ax: Any) -> Figure:
    figure, axes = panels(len(profiles), ax)
    keys = [_panel(panel, profile, ylabel) for panel, profile in zip(axes, profiles)]
    key = [*keys[0], Patch(color=ink(axes[0]), alpha=0.15, linewidth=0, label=band_label)]
    if ax is None:
        legend(figure, None, key + ([] if profiles[0].weights is None else weight_key()), 3)
    else:
        legend(figure, axes[0], key)
    return figure


def _panel(ax: Axes, profile: Profile, ylabel: str) -> list[Any]:
    x = profile.x
    grid = profile.grid
    style = {}
    if profile.levels is None:
        ax.fill_between(grid, *profile.band, color=ink(ax), alpha=0.15, linewidth=0, zorder=3)
    else:
        # Spread out, the same way each time.
        x = x + 0.3 * (np.arange(len(x)) * 0.618 % 1 - 0.5)
        ax.bar(
            grid, profile.band[1] - profile.band[0], 0.5, profile.band[0], color=ink(ax), alpha=0.15, zorder=3
        )
        ax.use_sticky_edges = False
        every = len(grid) // 20 + 1
        names = [short(level, 20) for level in profile.levels[::every]]
        slanted: dict[str, Any] = (
            {"rotation": 45, "ha": "right"} if len(names) * max(map(len, names)) > 30 else {}
        )
        name_ticks(ax.xaxis, grid[::every], names, **slanted)
        style = {"linestyle": "", "marker": "_", "markersize": 18, "markeredgewidth": 2}
    scatter(ax, x, profile.y, profile.weights)
    lines = []
    for (label, values), (colour, dashes) in zip(
        profile.curves, itertools.chain([(ink(ax), "-")], itertools.cycle(_STYLES))
    ):
        options: dict[str, Any] = {
            "color": colour,
            "linestyle": dashes,
            "linewidth": 1.6,
            "zorder": 4,
            **style,
        }
        lines += ax.plot(grid, values, label=label, **options)
    dress(ax, "", profile.name, ylabel)
    _keep_to_data(ax, profile.y)
    return lines


def _keep_to_data(ax: Axes, y: Array) -> None:
    """In a gap, a curve or its band can run far off.

    It then leaves the panel, and does not flatten the data.
    """
    if not len(y) or (span := np.ptp(y)) == 0:
        return
    low, high = ax.dataLim.intervaly
    if low < y.min() - _ROOM * span or high > y.max() + _ROOM * span:
        bottom = max(low, y.min() - _ROOM * span / 2)
        top = min(high, y.max() + _ROOM * span / 2)
        ax.set_ylim(bottom - 0.07 * span, top + 0.07 * span)
