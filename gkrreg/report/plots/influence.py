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
from .canvas import GUIDE, RED, dress, guide, legend, panels
from .diagnostics import normal_quantiles
from .labels import labelled_scatter

_CONTOURS: tuple[tuple[float, Any], ...] = ((0.5, "--"), (1.0, ":"))
_STANDARDISED = "Standardised residual"


@dataclass(frozen=True)
class Influence:
    fitted: Array
    residuals: Array
    standardised: Array
    leverages: Array
    cook: Array
    df: float
    marked: Callable[[Array], tuple[Array, list[str]]]  # the rows to label, given how extreme each is


def draw(fit: Influence, which: Sequence[int], ax: Any) -> Figure:
    figure, axes = panels(len(which), ax, columns=2, size=(4.6, 3.5))
    for number, panel in zip(which, axes):
        _panel(panel, number, fit)
    key = [Line2D([], [], color=RED, linewidth=1.3, label="lowess")] * bool({1, 3, 5, 6} & set(which))
    if 5 in which:
        key += [
            Line2D([], [], color=GUIDE, linestyle=s, label=f"Cook's distance {level:g}")
            for level, s in _CONTOURS
        ]
    if ax is None and key:
        legend(figure, None, key)
    return figure


def _panel(ax: Axes, number: int, fit: Influence) -> None:
    r = fit.standardised
    h = fit.leverages
    rows, labels = fit.marked(fit.cook if number >= 4 else np.abs(fit.residuals if number == 1 else r))
    if number == 2:
        normal_quantiles(ax, r, lambda x, y: labelled_scatter(ax, x, y, None, rows, labels), _STANDARDISED)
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
    labelled_scatter(ax, x, y, None, rows, labels)
    if number != 4:
        ax.plot(*lowess(x, y), color=RED, linewidth=1.3, zorder=3)
    if number == 1:
        guide(ax, (0, 0), 0)
    if number == 5:
        grid = np.linspace(max(h.min() / 2, 1e-6), min(1.1 * h.max(), 1 - 1e-9), 200)
        for level, style in _CONTOURS:
            height = np.sqrt(level * fit.df * (1 - grid) / grid)
            for side in (height, -height):  # as artists, so that the limits stay those of the data
                ax.add_artist(Line2D(grid, side, color=GUIDE, linestyle=style, linewidth=1))
    dress(ax, *texts)


def lowess(x: Array, y: Array, span: float = 2 / 3, rounds: int = 3) -> tuple[Array, Array]:
    """Cleveland's (1979) robust local lines, at 50 points and on 5,000 rows at most."""
    every = len(x) // 5000 + 1
    x = x[::every]
    y = y[::every]
    grid = np.unique(np.quantile(x, np.linspace(0, 1, 50), method="nearest"))
    d = x - grid[:, None]
    reach = np.quantile(np.abs(d), span, axis=1, keepdims=True) * 1.0001 + 1e-300
    tricube = (1 - np.minimum(np.abs(d) / reach, 1) ** 3) ** 3
    robustness = np.ones(len(x))
    for _ in range(rounds + 1):
        w = tricube * (robustness + 1e-12)
        w /= w.sum(axis=1, keepdims=True)
        centre = (w * d).sum(axis=1, keepdims=True)
        spread = (w * (d - centre) ** 2).sum(axis=1)
        slope = (w * (d - centre)) @ y / np.where(spread > 1e-6 * np.ptp(x) ** 2, spread, np.inf)
        curve = w @ y - slope * centre[:, 0]
        misses = np.abs(y - np.interp(x, grid, curve))
        robustness = (1 - np.minimum(misses / (6 * np.median(misses) or np.inf), 1) ** 2) ** 2
    return grid, curve
