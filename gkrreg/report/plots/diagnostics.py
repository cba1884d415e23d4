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
from ..._checks import counted
from ...checks.rejected_rows import LOW_WEIGHT
from ...estimators.smoothing.lowess import lowess
from .canvas import BLUE, GUIDE, corner_text, dress, guide, ink, panels, weight_key
from .labels import labelled_scatter
from .legends import legend

_QUARTERS = np.array([0.25, 0.75])
_OUTLYING_RESIDUAL = 2.5  # scales, as in robustbase


@dataclass(frozen=True)
class Diagnostics:
    """A fit as the panels see it. The last fields are given only for the panels that need them."""

    response: str
    y: Array
    fitted: Array
    residuals: Array
    residual_name: str
    weights: Array | None
    marked: Callable[[Array], tuple[Array, list[str]]]  # the rows to label, given how extreme each is
    weight_curve: Callable[[Array], Array] | None
    scale: float  # the unit of the weight curve
    sigma: float  # the errors' standard deviation
    gamma2: float | None = None
    criterion: Array | None = None
    leverages: Array | None = None
    standardised: Array | None = None
    cooks: Array | None = None
    distances: Array | None = None
    farthest: float = 0.0  # the distances' cut-off

    def points(self, ax: Axes, x: Array, y: Array, extremeness: Array | None = None) -> None:
        """Draw the rows, and label those of greatest ``extremeness``.

        By default those have the largest residuals. Weights would rank them alike, but tie at 0.
        """
        if extremeness is None:
            extremeness = np.abs(self.residuals)
        labelled_scatter(ax, x, y, self.weights, *self.marked(extremeness))

    def in_sigmas(self) -> tuple[Array, str]:
        if self.sigma == 0:
            return self.residuals, self.residual_name
        return self.residuals / self.sigma, f"{self.residual_name} / scale"


def draw(fit: Diagnostics, names: Sequence[str], ax: Any) -> Figure:
    figure, axes = panels(len(names), ax)
    for name, panel in zip(names, axes):
        _PANELS[name](panel, fit)
    if ax is None and fit.weights is not None and set(names) != {"convergence"}:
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
            ax.plot(grid, fit.weight_curve(grid / fit.scale), color=ink(ax), linewidth=1, zorder=1)
    title = "Weight against residual"
    if fit.gamma2 is not None:
        title += f" (γ² = {fit.gamma2:.4g})"
    dress(ax, title, fit.residual_name, "Weight")
    ax.set_ylim(-0.07, 1.07)


def _weight_by_row(ax: Axes, fit: Diagnostics) -> None:
    assert fit.weights is not None
    fit.points(ax, np.arange(len(fit.y)), fit.weights)
    guide(ax, (0, fit.weights.mean()), 0)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    dress(ax, f"Weight by observation (mean {fit.weights.mean():.2f})", "Row position", "Weight")
    ax.set_ylim(-0.07, 1.07)


def normal_quantiles(
    ax: Axes, values: Array, weights: Array | None, draw_points: Callable[[Array, Array], None], ylabel: str
) -> None:
    """The normal Q-Q plot, with a line through the quartiles of the rows that the fit kept."""
    n = len(values)
    # R's ppoints.
    offset = 3 / 8 if n <= 10 else 0.5
    expected = np.empty(n)
    expected[np.argsort(values)] = ndtri((np.arange(1, n + 1) - offset) / (n + 1 - 2 * offset))
    draw_points(expected, values)
    is_kept = np.ones(n, bool) if weights is None else weights >= min(LOW_WEIGHT, weights.max())
    quartiles = np.quantile(values[is_kept], _QUARTERS)
    rejected_below = np.sum(values[~is_kept, None] < quartiles, axis=0)
    left, right = ndtri((rejected_below + _QUARTERS * is_kept.sum()) / n)
    guide(ax, (left, quartiles[0]), (quartiles[1] - quartiles[0]) / (right - left))
    dress(ax, "Normal Q-Q", "Normal quantile", ylabel)


def _convergence(ax: Axes, fit: Diagnostics) -> None:
    assert fit.criterion is not None
    count = len(fit.criterion)
    ax.plot(np.arange(1, count + 1), fit.criterion, "o-", color=BLUE, markersize=3.5, linewidth=1.2)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    dress(ax, "Convergence", "Iteration", "Objective S")
    corner_text(ax, f"S = {fit.criterion[-1]:.6g}\nafter {counted(count, 'iteration')}")


def _leverage(ax: Axes, fit: Diagnostics) -> None:
    assert fit.leverages is not None
    values, name = fit.in_sigmas()
    fit.points(ax, fit.leverages, values)
    guide(ax, (0, 0), 0)
    dress(ax, "Residuals against leverage", "Leverage", name)


def _scale_location(ax: Axes, fit: Diagnostics) -> None:
    assert fit.standardised is not None
    roots = np.sqrt(np.abs(fit.standardised))
    fit.points(ax, fit.fitted, roots)
    if (known := np.isfinite(roots)).sum() > 2:
        ax.plot(*lowess(fit.fitted[known], roots[known]), color=ink(ax), linewidth=1.2, zorder=3)
    dress(ax, "Scale and location", "Fitted value", "√|standardised residual|")


def _cooks(ax: Axes, fit: Diagnostics) -> None:
    assert fit.cooks is not None
    fit.points(ax, np.arange(len(fit.y)), fit.cooks, np.nan_to_num(fit.cooks))
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    dress(ax, "Cook's distance", "Row position", "Cook's distance")


def _outlier_map(ax: Axes, fit: Diagnostics) -> None:
    """Standardised residuals against robust distances (Rousseeuw and van Zomeren 1990).

    Leverage points lie right of the line, and the good ones among them within the band.
    """
    assert fit.distances is not None
    values, name = fit.in_sigmas()
    extremeness = np.hypot(values / _OUTLYING_RESIDUAL, fit.distances / fit.farthest)
    fit.points(ax, fit.distances, values, extremeness)
    style: dict[str, Any] = {"color": GUIDE, "linestyle": "--", "linewidth": 1, "zorder": 1}
    ax.axvline(fit.farthest, **style)
    for height in (-_OUTLYING_RESIDUAL, _OUTLYING_RESIDUAL):
        ax.axhline(height, **style)
    dress(ax, "Outlier map", "Robust distance", name)


_PANELS: dict[str, Callable[[Axes, Diagnostics], None]] = {
    "residuals": _residuals,
    "observed": _observed,
    "weight-function": _weight_function,
    "weights": _weight_by_row,
    "qq": lambda ax, fit: normal_quantiles(
        ax, fit.residuals, fit.weights, partial(fit.points, ax), fit.residual_name
    ),
    "convergence": _convergence,
    "leverage": _leverage,
    "scale-location": _scale_location,
    "cooks": _cooks,
    "outlier-map": _outlier_map,
}
