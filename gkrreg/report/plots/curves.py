"""Fitted curves and their bands over the data, one panel for each predictor."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..._arrays import Array
from ...errors import DataWarning, warn
from .canvas import (
    GREEN,
    GROUP_COLOURS,
    GUIDE,
    ORANGE,
    PURPLE,
    SKY,
    dress,
    ink,
    name_ticks,
    panels,
    plain_log_ticks,
    scatter,
    short,
    weight_key,
)
from .labels import label_points
from .legends import legend

_ROOM = 1.0  # ranges of y that the axis may extend beyond the data on each side
_DASHES = ("--", "-.", ":", (0, (6, 2, 1, 2, 1, 2)))  # of the fits after the first
_FIT_COLOURS = (ORANGE, GREEN, PURPLE, SKY)
_MARKERS = "Ds^vP"
_DRAWN_ALONG = "gkrreg_levels"  # one line of each fit keeps its axis's levels, for a later call to find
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
    names: Mapping[int, str] = MappingProxyType({})  # of the rows to label, by their position here


class Profile(NamedTuple):
    """The fits along one predictor: in one group, or in one for each level of what interacts with it."""

    name: str
    groups: list[Stratum]
    levels: Sequence[str] | None = None
    is_log: bool = False


class Look(NamedTuple):
    """What the user may choose: whether to draw the rows, and the first fit's line."""

    points: bool = True
    colour: Any = None
    linestyle: Any = None

    def check(self) -> None:
        if self.colour is not None and not is_color_like(self.colour):
            raise ValueError(f'color must be a colour of matplotlib, such as "red"; got {self.colour!r}.')
        try:
            Line2D([], [], linestyle=self.linestyle)
        except (TypeError, ValueError):
            raise ValueError(
                f'linestyle must be one of matplotlib, such as "-", "--" or ":"; got {self.linestyle!r}.'
            ) from None


class Wording(NamedTuple):
    """The texts of a figure."""

    fits: Sequence[str]
    response: str
    band: str
    held: str  # names the values at which the other predictors are held


def draw(profiles: Sequence[Profile], wording: Wording, look: Look, ax: Any) -> Figure:
    """Draw a panel for each profile. On axes that hold fits, these take the next styles."""
    figure, axes = panels(len(profiles), ax)
    earlier = [getattr(line, _DRAWN_ALONG) for line in axes[0].lines if hasattr(line, _DRAWN_ALONG)]
    if earlier and earlier[-1] != profiles[0].levels:
        warn(
            "ax holds a fit with other levels on its x axis, so the two do not line up. To draw both, "
            "pass the fit with fewer levels to the other's plot_fit().",
            DataWarning,
        )
    pens = [_pen(axes[0], len(earlier) + k) for k in range(len(wording.fits))]
    pens[0] = pens[0]._replace(linestyle=look.linestyle or pens[0].linestyle)
    if look.colour is not None:
        pens[0] = pens[0]._replace(colour=look.colour, is_chosen=True)
    for panel, profile in zip(axes, profiles):
        _panel(panel, profile, wording, pens, look.points)
    profile = profiles[0]
    key = _key(axes[0], profile, wording, pens)
    if ax is None and look.points and profile.groups[0].weights is not None:
        key += weight_key(GUIDE if len(profile.groups) > 1 else None)
    legend(figure, None if ax is None else axes[0], key, 3, wording.held)
    return figure


class _Pen(NamedTuple):
    """How one fit is drawn."""

    colour: Any
    linestyle: Any
    marker: str
    is_chosen: bool = False  # the colour is the user's, and so comes before that of a group

    def colour_in(self, of_group: Any) -> Any:
        return self.colour if self.is_chosen or of_group is None else of_group

    def style(self, ax: Axes, profile: Profile, of_group: Any) -> dict[str, Any]:
        """The style of its curve. If groups have taken the colours, dashes and markers differ."""
        style = {
            "color": self.colour_in(of_group),
            "linestyle": self.linestyle,
            "linewidth": 1.6,
            "zorder": 4,
        }
        if profile.levels is not None:
            style.update(marker=self.marker, markersize=7, markeredgecolor=ink(ax), linewidth=1)
            if len(profile.groups) == 1:
                style["linestyle"] = ""
        return style


def _pen(ax: Axes, number: int) -> _Pen:
    """The pen of a panel's fit, counted from 0."""
    marker = _MARKERS[number % len(_MARKERS)]
    if number == 0:
        return _Pen(ink(ax), "-", marker)
    return _Pen(_FIT_COLOURS[(number - 1) % len(_FIT_COLOURS)], _DASHES[(number - 1) % len(_DASHES)], marker)


def _key(ax: Axes, profile: Profile, wording: Wording, pens: list[_Pen]) -> list[Any]:
    groups = profile.groups
    colour = None if len(groups) == 1 else ink(ax)
    key: list[Any] = [
        Line2D([], [], label=label, **pen.style(ax, profile, colour))
        for label, pen in zip(wording.fits, pens)
    ]
    if len(groups) > len(GROUP_COLOURS):
        return key
    if len(groups) > 1:
        named = zip(groups, GROUP_COLOURS)
        key[:0] = [Line2D([], [], color=own, marker="o", label=group.label) for group, own in named]
    if groups[0].band is None:
        return key
    if profile.levels is None:
        return [*key, Patch(color=pens[0].colour_in(colour), alpha=0.15, linewidth=0, label=wording.band)]
    return [*key, Line2D([], [], color=ink(ax), marker="|", ms=12, mew=2, ls="", label=wording.band)]


def _panel(ax: Axes, profile: Profile, wording: Wording, pens: list[_Pen], with_points: bool) -> None:
    count = len(profile.groups)
    if profile.is_log:
        ax.set_xscale("log")
        plain_log_ticks(ax.xaxis)
    points: list[Array] = []
    named: list[tuple[float, float, str]] = []
    for k, group in enumerate(profile.groups):
        colour = None if count == 1 else GROUP_COLOURS[k % len(GROUP_COLOURS)]
        x, grid = group.x, group.grid
        if profile.levels is not None:
            # Side by side, and spread out the same way each time.
            room = _LEVEL_WIDTH / max(count, 2)
            grid = grid + room * (k - (count - 1) / 2)
            x = x + room * (k - (count - 1) / 2 + 0.8 * (np.arange(len(x)) * 0.618 % 1 - 0.5))
        if group.band is not None and count <= len(GROUP_COLOURS):
            if profile.levels is None:
                shade = pens[0].colour_in(colour)
                ax.fill_between(grid, *group.band, color=shade, alpha=0.15, linewidth=0, zorder=3)
            else:
                ax.vlines(grid, *group.band, color=ink(ax), linewidth=2, zorder=3)
        if with_points:
            rows = np.array(list(group.names), np.intp)
            points.append(scatter(ax, x, group.y, group.weights, rows, colour))
            named += [(x[row], group.y[row], text) for row, text in group.names.items()]
        for values, label, pen in zip(group.curves, wording.fits, pens):
            [line] = ax.plot(grid, values, label=group.label or label, **pen.style(ax, profile, colour))
            if k == 0:
                setattr(line, _DRAWN_ALONG, profile.levels)
    if named:
        across, up, texts = zip(*named)
        label_points(ax, dict(enumerate(texts)), np.array(across), np.array(up), np.concatenate(points))
    if profile.levels is not None:
        _name_levels(ax, profile.levels)
    dress(ax, "", profile.name, wording.response)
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
