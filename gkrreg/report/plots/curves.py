"""Fitted curves and their bands over the data, one panel for each predictor."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogFormatter

from ..._arrays import Array
from .canvas import (
    BLUE,
    GREEN,
    GUIDE,
    ORANGE,
    PURPLE,
    RED,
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
_DASHES = ("--", "-.", ":", (0, (6, 2, 1, 2, 1, 2)))  # of the fits after the first
_FIT_COLOURS = (ORANGE, GREEN, PURPLE, SKY)
_GROUP_COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, "#8C564B", GUIDE, "#6A3D9A", "#A6A600")
_LEVEL_WIDTH = 0.6  # of the room between two levels on the axis, what the groups take together


class Stratum(NamedTuple):
    """Some rows, and the fits along them. For a factor, ``x`` and ``grid`` are positions among its levels."""

    x: Array
    y: Array
    weights: Array | None
    grid: Array
    band: tuple[Array, Array] | None  # of the first fit
    curves: list[Array]  # one for each fit
    label: str = ""


class Profile(NamedTuple):
    """The fits along one predictor: in one group, or in one for each level of what interacts with it."""

    name: str
    groups: list[Stratum]
    levels: Sequence[str] | None = None
    is_log: bool = False


def draw(profiles: Sequence[Profile], labels: Sequence[str], ylabel: str, band_label: str, ax: Any) -> Figure:
    """Draw a panel for each profile. ``labels`` name the fits in the legend."""
    figure, axes = panels(len(profiles), ax)
    for panel, profile in zip(axes, profiles):
        _panel(panel, profile, labels, ylabel)
    profile = profiles[0]
    first = profile.groups[0]
    key = _key(axes[0], profile, labels)
    if first.band is not None and len(profile.groups) <= len(_GROUP_COLOURS):
        if profile.levels is None:
            key.append(Patch(color=ink(axes[0]), alpha=0.15, linewidth=0, label=band_label))
        else:
            key.append(Line2D([], [], color=ink(axes[0]), marker="|", ms=12, mew=2, ls="", label=band_label))
    if ax is None and first.weights is not None:
        key += weight_key(GUIDE if len(profile.groups) > 1 else None)
    legend(figure, None if ax is None else axes[0], key, 3)
    return figure


def _styles(ax: Axes, profile: Profile, colour: Any, count: int) -> list[dict[str, Any]]:
    """The style of each fit's curve. If groups have taken the ``colour``, dashes and markers differ."""
    colours = [ink(ax), *itertools.islice(itertools.cycle(_FIT_COLOURS), count - 1)]
    dashes = itertools.chain("-", itertools.cycle(_DASHES))
    markers = itertools.cycle("Ds^vP")
    styles = []
    for own, dash, marker in zip(colours, dashes, markers):
        style = {"color": colour or own, "linestyle": dash, "linewidth": 1.6, "zorder": 4}
        if profile.levels is not None:
            style.update(marker=marker, markersize=7, markeredgecolor=ink(ax), linewidth=1)
            if len(profile.groups) == 1:
                style["linestyle"] = ""
        styles.append(style)
    return styles


def _key(ax: Axes, profile: Profile, labels: Sequence[str]) -> list[Any]:
    groups = profile.groups
    colour = None if len(groups) == 1 else ink(ax)
    styles = _styles(ax, profile, colour, len(labels))
    key = [Line2D([], [], label=label, **style) for label, style in zip(labels, styles)]
    if 1 < len(groups) <= len(_GROUP_COLOURS):
        named = zip(groups, _GROUP_COLOURS)
        key[:0] = [Line2D([], [], color=own, marker="o", label=group.label) for group, own in named]
    return key


def _panel(ax: Axes, profile: Profile, labels: Sequence[str], ylabel: str) -> None:
    count = len(profile.groups)
    if profile.is_log:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(1.2, 0.4)))
    for k, group in enumerate(profile.groups):
        colour = None if count == 1 else _GROUP_COLOURS[k % len(_GROUP_COLOURS)]
        x, grid = group.x, group.grid
        if profile.levels is not None:
            # Side by side, and spread out the same way each time.
            room = _LEVEL_WIDTH / max(count, 2)
            grid = grid + room * (k - (count - 1) / 2)
            x = x + room * (k - (count - 1) / 2 + 0.8 * (np.arange(len(x)) * 0.618 % 1 - 0.5))
        if group.band is not None and count <= len(_GROUP_COLOURS):
            if profile.levels is None:
                ax.fill_between(grid, *group.band, color=colour or ink(ax), alpha=0.15, linewidth=0, zorder=3)
            else:
                ax.vlines(grid, *group.band, color=ink(ax), linewidth=2, zorder=3)
        scatter(ax, x, group.y, group.weights, colour=colour)
        for values, label, style in zip(group.curves, labels, _styles(ax, profile, colour, len(labels))):
            ax.plot(grid, values, label=group.label or label, **style)
    if profile.levels is not None:
        _name_levels(ax, profile.levels)
    dress(ax, "", profile.name, ylabel)
    y = np.concatenate([group.y for group in profile.groups])
    _keep_to_data(ax, y[np.isfinite(y)])


def _name_levels(ax: Axes, levels: Sequence[str]) -> None:
    every = len(levels) // 20 + 1
    names = [short(level, 20) for level in levels[::every]]
    slanted: dict[str, Any] = {}
    if len(names) * max(map(len, names)) > 30:
        slanted = {"rotation": 45, "ha": "right"}
    name_ticks(ax.xaxis, np.arange(0, len(levels), every), names, **slanted)
    ax.set_xlim(-0.5, len(levels) - 0.5)


def _keep_to_data(ax: Axes, y: Array) -> None:
    """Limit the y axis to about the data's range, since a curve or band can run far off in a gap.

    It then leaves the panel, and does not flatten the data.
    """
    if not len(y) or (span := np.ptp(y)) == 0:
        return
    low, high = ax.dataLim.intervaly
    if low < y.min() - _ROOM * span or high > y.max() + _ROOM * span:
        bottom = max(low, y.min() - _ROOM * span / 2)
        top = min(high, y.max() + _ROOM * span / 2)
        ax.set_ylim(bottom - 0.07 * span, top + 0.07 * span)
