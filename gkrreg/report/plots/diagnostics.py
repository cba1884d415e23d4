"""The diagnostic panels of the linear models."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from ..._arrays import Array
from .canvas import BLUE, INK, dress, guide, legend, panels, weight_key
from .labels import labelled_scatter


@dataclass(frozen=True)
class Diagnostics:
    """A fit as the panels see it. Panel 6 shows ``criterion`` if there is one, and else ``leverages``."""

    response: str
    y: Array
    fitted: Array
    residuals: Array
    residual_name: str
    weights: Array | None
    marked: Array  # the rows to label
    labels: Sequence[str]
    weight_curve: Callable[[Array], Array] | None = None
    scale: float = 0.0
    criterion: Array | None = None
    leverages: Array | None = None

    def points(self, ax: Axes, x: Array, y: Array) -> None:
        labelled_scatter(ax, x, y, self.weights, self.marked, self.labels)


def draw(fit: Diagnostics, which: Sequence[int], ax: Any) -> Figure:
    figure, axes = panels(len(which), ax)
    for number, panel in zip(which, axes):
        _PANELS[number - 1](panel, fit)
    if ax is None and fit.weights is not None and (fit.criterion is None or set(which) != {6}):
        legend(figure, None, weight_key())
    return figure


def _residuals(ax: Axes, fit: Diagnostics) -> None:
    fit.points(ax, fit.fitted, fit.residuals)
    guide(ax, (0, 0), 0)
    dress(ax, "Residuals against fitted", "Fitted value", fit.residual_name)


def _observed(ax: Axes, fit: Diagnostics) -> None:
    fit.points(ax, fit.fitted, fit.y)
    guide(ax, (0, 0), 1)
    dress(ax, "Observed against fitted", "Fitted value", fit.response)


def _weight_function(ax: Axes, fit: Diagnostics) -> None:
    assert fit.weights is not None
    fit.points(ax, fit.residuals, fit.weights)
    if fit.weight_curve is not None and fit.scale > 0:
        low = min(fit.residuals.min(), -2 * fit.scale)
        high = max(fit.residuals.max(), 2 * fit.scale)
        grid = np.union1d(
            np.linspace(low, high, 200), np.clip(fit.scale * np.linspace(-8, 8, 201), low, high)
        )
        with np.errstate(over="ignore"):
            ax.plot(grid, fit.weight_curve(grid / fit.scale), color=INK, linewidth=1, zorder=1)
    dress(ax, "Weight against residual", fit.residual_name, "Weight")
    ax.set_ylim(-0.07, 1.07)


def _weight_by_row(ax: Axes, fit: Diagnostics) -> None:
    assert fit.weights is not None
    fit.points(ax, np.arange(len(fit.y)), fit.weights)
    guide(ax, (0, fit.weights.mean()), 0)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    dress(ax, f"Weight by observation (mean {fit.weights.mean():.2f})", "Row position", "Weight")
    ax.set_ylim(-0.07, 1.07)


def normal_quantiles(
    ax: Axes, values: Array, draw_points: Callable[[Array, Array], None], ylabel: str
) -> None:
    n = len(values)
    # R's ppoints.
    offset = 3 / 8 if n <= 10 else 0.5
    expected = np.empty(n)
    expected[np.argsort(values)] = ndtri((np.arange(1, n + 1) - offset) / (n + 1 - 2 * offset))
    draw_points(expected, values)
    low, high = np.quantile(values, [0.25, 0.75])
    guide(ax, (0, (low + high) / 2), (high - low) / (2 * ndtri(0.75)))
    dress(ax, "Normal Q-Q", "Normal quantile", ylabel)


def _sixth(ax: Axes, fit: Diagnostics) -> None:
    if fit.criterion is not None:
        ax.plot(
            np.arange(1, len(fit.criterion) + 1),
            fit.criterion,
            "o-",
            color=BLUE,
            markersize=3.5,
            linewidth=1.2,
        )
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
        dress(ax, "Convergence", "Iteration", "Objective S")
        return
    assert fit.leverages is not None
    fit.points(ax, fit.leverages, fit.residuals / (fit.scale or 1.0))
    guide(ax, (0, 0), 0)
    dress(
        ax,
        "Residuals against leverage",
        "Leverage",
        f"{fit.residual_name} / scale" if fit.scale else fit.residual_name,
    )


_PANELS: tuple[Callable[[Axes, Diagnostics], None], ...] = (
    _residuals,
    _observed,
    _weight_function,
    _weight_by_row,
    lambda ax, fit: normal_quantiles(ax, fit.residuals, partial(fit.points, ax), fit.residual_name),
    _sixth,
)
