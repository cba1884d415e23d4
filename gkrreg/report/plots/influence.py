"""The six diagnostic panels of krls, which are those of R's ``plot.lm``."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..._arrays import Array
from ...estimators.smoothing.lowess import lowess
from ...inference.influence import cook_contour
from .canvas import GUIDE, RED, dress, guide, ink, panels, weight_key
from .diagnostics import normal_quantiles
from .labels import labelled_scatter
from .legends import legend

_CONTOURS: tuple[tuple[float, Any], ...] = ((0.5, "--"), (1.0, ":"))
_STANDARDISED = "Standardised residual"


@dataclass(frozen=True)
class Influence:
    """What the panels show of a krls fit, with an entry for each row."""

    fitted: Array
    residuals: Array
    standardised: Array
    leverages: Array
    cook: Array
    df: float
    marked: Callable[[Array], tuple[Array, list[str]]]  # the rows to label, given how extreme each is
    weights: Array | None  # of a robust fit


def draw(fit: Influence, which: Sequence[int], ax: Any) -> Figure:
    figure, axes = panels(len(which), ax, columns=2, size=(4.6, 3.5))
    for number, panel in zip(which, axes):
        _panel(panel, number, fit)
    key = [] if fit.weights is None else weight_key()
    if {1, 3, 5, 6} & set(which):
        key.append(Line2D([], [], color=_trend_colour(axes[0], fit), linewidth=1.3, label="lowess"))
    if 5 in which:
        key += [
            Line2D([], [], color=GUIDE, linestyle=s, label=f"Cook's distance {level:g}")
            for level, s in _CONTOURS
        ]
    if ax is None and key:
        legend(figure, None, key)
    return figure


def _trend_colour(ax: Axes, fit: Influence) -> Any:
    """The colour of the trend line. It is not red in a robust fit, where red marks outliers."""
    return RED if fit.weights is None else ink(ax)


def _panel(ax: Axes, number: int, fit: Influence) -> None:
    r = fit.standardised
    h = fit.leverages
    extremeness = {1: np.abs(fit.residuals), 2: np.abs(r), 3: np.abs(r)}.get(number, fit.cook)
    rows, labels = fit.marked(extremeness)
    if number == 2:
        normal_quantiles(
            ax,
            r,
            fit.weights,
            lambda x, y: labelled_scatter(ax, x, y, fit.weights, rows, labels),
            _STANDARDISED,
        )
        return
    x, y, texts = {
        1: (fit.fitted, fit.residuals, ("Residuals against fitted", "Fitted value", "Residual")),
        3: (
            fit.fitted,
            np.sqrt(np.abs(r)),
            ("Scale and location", "Fitted value", "√|standardised residual|"),
        ),
        4: (np.arange(len(r)), fit.cook, ("Cook's distance", "Row position", "Cook's distance")),
        5: (h, r, ("Residuals against leverage", "Leverage", _STANDARDISED)),
        6: (
            h / (1 - h),
            fit.cook,
            ("Cook's distance against leverage", "Leverage / (1 - leverage)", "Cook's distance"),
        ),
    }[number]
    labelled_scatter(ax, x, y, fit.weights, rows, labels)
    if number != 4:
        kept = slice(None) if fit.weights is None else fit.weights > 0
        ax.plot(*lowess(x[kept], y[kept]), color=_trend_colour(ax, fit), linewidth=1.3, zorder=3)
    if number == 1:
        guide(ax, (0, 0), 0)
    if number == 5:
        grid = np.linspace(max(h.min() / 2, 1e-6), min(1.1 * h.max(), 1 - 1e-9), 200)
        for level, style in _CONTOURS:
            height = cook_contour(level, grid, fit.df)
            # As artists, so that the limits stay those of the data.
            for side in (height, -height):
                ax.add_artist(Line2D(grid, side, color=GUIDE, linestyle=style, linewidth=1))
    dress(ax, *texts)
