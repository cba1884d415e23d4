"""What all plots share: the figure and its panels, the colours, and points drawn by weight."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LinearSegmentedColormap, to_rgba
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.ticker import AutoLocator, LogFormatter

from ..._arrays import Array
from ..document import printable

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE = "#0072B2"
RED = "#D5400A"
GREEN = "#009E73"
PURPLE = "#CC79A7"
ORANGE = "#E69F00"
SKY = "#56B4E9"
GUIDE = "#808080"
GROUP_COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, "#8C564B", GUIDE, "#6A3D9A", "#A6A600")
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # users' text is never mathematics

THIN_ABOVE = 5_000  # points
_THINNED = "overlapping points are thinned"
_CELLS = 110  # along each axis, about one marker wide
_BY_WEIGHT = LinearSegmentedColormap.from_list("weight", [RED, "#B08FA8", BLUE])


class _ShownOnce(Figure):
    """Keeps a notebook from showing a figure twice: as a cell's last value, and as one that is still open."""

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> None:
        """Called when the figure is shown as a value. It adds no view of its own."""
        from matplotlib import pyplot

        if "inline" in pyplot.get_backend():
            pyplot.close(self)


def new_figure(width: float, height: float) -> Figure:
    from matplotlib import pyplot  # only a figure of our own needs a backend

    layout = ConstrainedLayoutEngine(h_pad=0.1, w_pad=0.1)
    return pyplot.figure(figsize=(width, height), layout=layout, FigureClass=_ShownOnce)


def is_own(figure: Figure) -> bool:
    """Whether `new_figure` made it."""
    return isinstance(figure, _ShownOnce)


def ink(ax: Axes) -> Any:
    """The colour of lines and text: dark on a light panel, and light on a dark one."""
    *colour, opacity = to_rgba(ax.get_facecolor())
    if opacity == 0:
        return ax.xaxis.label.get_color()
    return "#222222" if np.mean(colour) > 0.5 else "#EEEEEE"


def panels(
    count: int, ax: Any, columns: int = 3, size: tuple[float, float] = (4.0, 3.3)
) -> tuple[Figure, list[Axes]]:
    """A new figure with ``count`` panels, or the user's axes and their figure."""
    if ax is not None:
        axes = list(np.ravel(np.array(ax, dtype=object)))
        if not all(isinstance(one, Axes) for one in axes):
            raise TypeError("ax must be a matplotlib Axes, or a list or array of them.")
        if len(axes) < count:
            raise ValueError(
                f"ax holds {len(axes)} Axes, but this plot has {count} panels. Pass more, or fewer in which=."
            )
        return axes[0].figure.figure, axes[:count]
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    if count == 1:
        width = 5.8
        height = 4.2
    else:
        width = size[0] * columns
        height = size[1] * rows + 0.3
    figure = new_figure(width, height)
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def short(text: str, most: int = 40) -> str:
    text = printable(text)
    if len(text) <= most:
        return text
    return f"{text[: most - 13]}…{text[-12:]}"


def _write(setter: Callable[..., Any], text: str, **style: Any) -> None:
    """Set a title or label as plain text. Signs are escaped, so the user's next text may be mathematics."""
    if rcParams["text.usetex"]:
        style["usetex"] = False
    setter(_escaped(text), **style)


def _escaped(text: str) -> str:
    return text.replace("$", r"\$") if rcParams["text.parse_math"] else text


def name_ticks(axis: Axis, places: Array, names: Sequence[str], **style: Any) -> None:
    """Label the ticks at ``places`` with the ``names``, as plain text.

    A setting on the ticks would not last, since matplotlib makes them anew when a spine is moved.
    """
    axis.set_ticks(places, [_escaped(name) for name in names], usetex=False, **style)


def corner_text(ax: Axes, text: str) -> None:
    backing = {"facecolor": ax.get_facecolor(), "edgecolor": "none", "pad": 1.5}
    ax.text(
        0.98,
        0.97,
        text,
        bbox=backing,
        transform=ax.transAxes,
        ha="right",
        va="top",
        fontsize="small",
        color=ink(ax),
        **LITERAL,
    )


def dress(ax: Axes, title: str, xlabel: str, ylabel: str) -> None:
    """Give a panel its title and axis labels. A title that the user has set stays."""
    if title and not (ax.get_title() or ax.get_title("left") or ax.get_title("right")):
        _write(ax.set_title, title, loc="center", fontsize="medium")
    _write(ax.set_xlabel, short(xlabel))
    _write(ax.set_ylabel, short(ylabel))
    ax.spines[["top", "right"]].set_visible(False)
    ax.margins(0.07)
    if type(ax.xaxis.get_major_locator()) is AutoLocator:
        # Long numbers would run together.
        ax.locator_params(axis="x", nbins=5)


def plain_log_ticks(axis: Any) -> None:
    """Label a logarithmic axis with plain numbers, also between the powers of ten if it spans few."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(_PlainMinorTicks(minor_thresholds=(1.2, 0.4)))


class _PlainMinorTicks(LogFormatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


def guide(ax: Axes, through: tuple[float, float], slope: float) -> None:
    """A dashed reference line that leaves the limits to the data."""
    left, right = ax.dataLim.intervalx
    x = np.array([left, right] if left < right else [left - 1, right + 1])
    line = Line2D(
        x, through[1] + slope * (x - through[0]), color=GUIDE, linestyle="--", linewidth=1, zorder=1
    )
    ax.add_artist(line)


def thinned(x: Array, y: Array, weights: Array | None) -> Array:
    """The points worth drawing: all, or for large data one of the lowest weight in each small cell.

    So every isolated point stays, and no low-weight point is hidden by points of higher weight.
    """
    if len(x) <= THIN_ABOVE:
        return np.arange(len(x))
    cell = np.zeros(len(x), np.intp)
    for values in (x, y):
        low = values.min()
        span = np.ptp(values) or 1.0
        cell = cell * _CELLS + ((values - low) / span * (_CELLS - 1)).astype(np.intp)
    rows = np.arange(len(x))
    if weights is not None:
        # Exact weights would pick each cell's edge, and open false gaps.
        shade = np.floor(weights * 20.5)
        least = np.full(_CELLS**2, np.inf)
        np.minimum.at(least, cell, shade)
        rows = np.flatnonzero(shade == least[cell])
    chosen = np.full(_CELLS**2, -1)
    chosen[cell[rows]] = rows
    return chosen[chosen >= 0]


def _area(weights: Any, count: int) -> Any:
    return (16 + 44 * (1 - weights)) * float(np.clip(math.sqrt(150 / max(count, 1)), 0.22, 1))


def scatter(
    ax: Axes, x: Array, y: Array, weights: Array | None = None, keep: Array | None = None, colour: Any = None
) -> Array:
    """Draw points that are small at weight 1 and large at 0, and without a ``colour`` from blue to red.

    Returns the points drawn, ``keep`` among them.
    """
    # A row of leverage 1 has no standardised residual.
    known = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    across = np.log(x[known]) if ax.get_xscale() == "log" else x[known]
    rows = known[thinned(across, y[known], None if weights is None else weights[known])]
    if keep is not None:
        rows = np.union1d(rows, keep)
    if weights is None:
        w = np.ones(len(rows))
    else:
        w = weights[rows]
    # Low weights on top.
    order = np.argsort(-w, kind="stable")
    points = np.column_stack([x[rows], y[rows]])[order]
    ax.scatter(
        points[:, 0],
        points[:, 1],
        s=_area(w[order], len(x)),
        c=_BY_WEIGHT(w[order]) if colour is None else [colour],
        edgecolors=[ax.get_facecolor()],
        linewidths=0.4 if len(x) < 1000 else 0,
        alpha=0.9 if colour is None else 0.7,
        zorder=2,
        rasterized=len(x) > THIN_ABOVE,
    )
    note_thinning(ax, len(rows), len(known))
    return points


def note_thinning(ax: Axes, drawn: int, count: int) -> None:
    """Say so beside the panel if only ``drawn`` of ``count`` points are there."""
    if drawn < count and not any(text.get_text() == _THINNED for text in ax.texts):
        style: dict[str, Any] = {"rotation": 90, "va": "center", "fontsize": "x-small", "color": GUIDE}
        ax.text(1.01, 0.5, _THINNED, transform=ax.transAxes, **style, **LITERAL)


def weight_key(colour: Any = None) -> list[Line2D]:
    return [
        Line2D(
            [],
            [],
            marker="o",
            linestyle="",
            color=colour or _BY_WEIGHT(w),
            markersize=_area(w, 1) ** 0.5,
            label=f"weight {w:g}",
        )
        for w in (1.0, 0.5, 0.0)
    ]
