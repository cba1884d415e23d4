"""Label points so that no label covers another, or a point where that can be avoided."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ..._arrays import Array
from .canvas import GUIDE, LITERAL, ink, scatter, short

_SIDES = [(1, 0), (-1, 0), (0, 1), (0, -1)]
_SLANTS = [(x * a, y * b) for a, b in ((1, 1), (1, 0.4), (0.4, 1)) for y in (1, -1) for x in (1, -1)]
_DIRECTIONS = np.array(_SIDES + _SLANTS, dtype=float)
_GAPS = (6, 15, 26, 38, 52, 68)  # from the point, in typographic points
_MARKER = 3.5  # a point's radius
_BETWEEN = 2  # the least space between labels
_ALONG_LEADER = np.linspace(0.1, 1, 20)
# What a place costs, in points of distance: each fault outweighs all of the lesser ones.
_ON_LINE = 14
_ON_POINT = 25  # for each of up to four
_ON_LEADER = 200
_OUTSIDE = 500
_ON_LABEL = 1000


def labelled_scatter(
    ax: Axes, x: Array, y: Array, weights: Array | None, rows: Array, texts: Sequence[str]
) -> None:
    """Draw the points, and name those at ``rows``."""
    named = {row: text for row, text in zip(rows.tolist(), texts) if np.isfinite([x[row], y[row]]).all()}
    points = scatter(ax, x, y, weights, np.array(list(named), np.intp))
    label_points(ax, named, x, y, points)


def label_points(ax: Axes, named: Mapping[int, str], x: Array, y: Array, points: Array) -> None:
    """Name some rows, clear of the ``points`` (k, 2) that are drawn."""
    notes = []
    for row, text in named.items():
        leader = {"arrowstyle": "-", "color": GUIDE, "linewidth": 0.6, "shrinkA": 0, "shrinkB": 4}
        note = ax.annotate(
            short(text, 24),
            (x[row], y[row]),
            (10, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize="small",
            color=ink(ax),
            arrowprops=leader,
            **LITERAL,
        )
        note.set_in_layout(False)
        notes.append(note)
    ax.add_artist(_Placer(notes, points))


def _along(line: Any) -> Array:
    """Closely spaced points on a line, in pixels."""
    corners = line.get_transform().transform(line.get_xydata())
    steps = np.linspace(0, len(corners) - 1, 400)
    return np.column_stack([np.interp(steps, np.arange(len(corners)), side) for side in corners.T])


class _Placer(Artist):
    """An artist that draws nothing, but moves the labels just before they are drawn, when sizes are known."""

    zorder = -1

    def __init__(self, notes: list[Any], points: Array) -> None:
        super().__init__()
        self.notes = notes
        self.points = points
        self.set_in_layout(False)

    def draw(self, renderer: Any) -> None:
        ax: Any = self.axes
        unit = renderer.points_to_pixels(1.0)
        points = ax.transData.transform(self.points) / unit
        frame = ax.bbox.get_points() / unit
        lines = np.concatenate([np.empty((0, 2)), *(_along(line) / unit for line in ax.lines)])
        taken: list[tuple[Array, Array, Array]] = []  # each label's centre, half size and leader
        for note in self.notes:
            size = renderer.get_text_width_height_descent(note.get_text(), note.get_fontproperties(), False)
            half = np.array([size[0] / unit, note.get_fontsize()]) / 2 + 1
            anchor = ax.transData.transform(note.xy) / unit
            gaps = np.repeat(_GAPS, len(_DIRECTIONS))[:, None]
            directions = np.tile(_DIRECTIONS, (len(_GAPS), 1))
            centres = anchor + directions * (half + gaps / np.linalg.norm(directions, axis=1, keepdims=True))
            near = points[(np.abs(points - anchor) < _GAPS[-1] + 2 * half + _MARKER).all(axis=1)]
            covered = (np.abs(centres[:, None] - near) < half + _MARKER).all(axis=2).sum(axis=1)
            cost = gaps[:, 0] + _ON_POINT * np.minimum(covered, 4)
            on_line = (np.abs(centres[:, None] - lines) < half + 1).all(axis=2).any(axis=1)
            outside = ((centres - half < frame[0]) | (centres + half > frame[1] + 4)).any(axis=1)
            cost += np.where(on_line, _ON_LINE, 0) + np.where(outside, _OUTSIDE, 0)
            leaders = anchor + _ALONG_LEADER[:, None] * (centres - anchor)[:, None]
            for centre, other, leader in taken:
                cost[(np.abs(centres - centre) < half + other + _BETWEEN).all(axis=1)] += _ON_LABEL
                crosses_label = (np.abs(leaders - centre) < other).all(axis=2).any(axis=1)
                covers_leader = (np.abs(centres[:, None] - leader) < half).all(axis=2).any(axis=1)
                cost[crosses_label | covers_leader] += _ON_LEADER
            best = int(np.argmin(cost))
            taken.append((centres[best], half, leaders[best]))
            note.xyann = tuple(centres[best] - anchor)
            note.arrow_patch.set_visible(gaps[best, 0] > _GAPS[0] or len(near) > 1)
