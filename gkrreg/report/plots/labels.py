"""Label points so that no label covers another, or a point where that can be avoided."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ..._arrays import Array
from .canvas import GUIDE, INK, LITERAL, scatter, short

_DIRECTIONS = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)])
_GAPS = (6, 15, 26, 38, 52, 68)  # from the point, in typographic points
_MARKER = 3.5  # a point's radius
# What a place costs, in points of distance: each fault outweighs all of the lesser ones.
_ON_LINE = 14
_ON_POINT = 25  # for each of up to four
_OUTSIDE = 500
_ON_LABEL = 1000


def labelled_scatter(
    ax: Axes, x: Array, y: Array, weights: Array | None, rows: Array, texts: Sequence[str]
) -> None:
    """Draw the points, and name those at ``rows``."""
    points = scatter(ax, x, y, weights, rows)
    notes = []
    for row, text in zip(rows, texts):
        leader = {"arrowstyle": "-", "color": GUIDE, "linewidth": 0.6, "shrinkA": 0, "shrinkB": 4}
        note = ax.annotate(
            short(text, 24),
            (x[row], y[row]),
            (10, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize="small",
            color=INK,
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
    """Draws nothing. It moves the labels just before they are drawn, when the panel's size is known."""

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
        taken: list[tuple[Array, Array]] = []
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
            for centre, other in taken:
                cost[(np.abs(centres - centre) < half + other).all(axis=1)] += _ON_LABEL
            best = int(np.argmin(cost))
            taken.append((centres[best], half))
            note.xyann = tuple(centres[best] - anchor)
            note.arrow_patch.set_visible(gaps[best, 0] > _GAPS[0] or len(near) > 1)
