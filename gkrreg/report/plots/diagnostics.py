"""The diagnostic panels of the linear models and of krls."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from ..._arrays import Array
from ..._checks import counted
from ...checks.rejected_rows import LOW_WEIGHT
from ...estimators.smoothing.lowess import lowess
from ...inference.influence import cook_contour, cooks_distances, standardised_residuals
from .canvas import BLUE, GUIDE, RED, corner_text, dress, guide, ink, panels, weight_key
from .labels import labelled_scatter
from .legends import legend

_QUARTERS = np.array([0.25, 0.75])
_CONTOURS: dict[float, Any] = {0.5: "--", 1.0: ":"}  # of Cook's distance
_OUTLYING_RESIDUAL = 2.5  # scales, as in robustbase


@dataclass(frozen=True)
class Diagnostics:
    """A fit as the panels see it. The last fields are given only for the panels that need them."""

    response: str
    y: Array
    fitted: Array
    residuals: Array
    weights: Array | None
    marked: Callable[[Array], tuple[Array, list[str]]]  # the rows to label, given how extreme each is
    sigma: float  # the errors' standard deviation
    residual_name: str = "Residual"
    weight_curve: Callable[[Array], Array] | None = None
    scale: float = 0.0  # the unit of the weight curve
    gamma2: float | None = None
    criterion: Array | None = None
    leverages: Array | None = None
    standardised: Array | None = None
    cooks: Array | None = None
    distances: Array | None = None
    farthest: float = 0.0  # the distances' cut-off
    # A smoother's degrees of freedom. Its panels are those of R's plot.lm, with their trends and contours.
    df: float | None = None

    def points(self, ax: Axes, x: Array, y: Array, extremeness: Array | None = None) -> None:
        """Draw the rows, and label those of greatest ``extremeness``.

        By default those have the largest residuals. Weights would rank them alike, but tie at 0.
        """
        if extremeness is None:
            extremeness = np.abs(self.residuals)
        labelled_scatter(ax, x, y, self.weights, *self.marked(np.nan_to_num(extremeness)))

    def trend(self, ax: Axes, x: Array, y: Array) -> None:
        """Draw lowess through the rows kept. It is not red in a robust fit, where red marks outliers."""
        rows = np.isfinite(y) & (self.df is None or self.weights is None or self.weights > 0)
        if rows.sum() > 2:
            colour = RED if self.weights is None else ink(ax)
            ax.plot(*lowess(x[rows], y[rows]), color=colour, linewidth=1.3, zorder=3, label="lowess")

    def in_sigmas(self) -> tuple[Array, str]:
        if self.df is not None and self.standardised is not None:
            return self.standardised, "Standardised residual"
        if self.sigma == 0:
            return self.residuals, self.residual_name
        return self.residuals / self.sigma, f"{self.residual_name} / scale"


def draw(fit: Diagnostics, names: Sequence[str], ax: Any) -> Figure:
    figure, axes = (
        panels(len(names), ax) if fit.df is None else panels(len(names), ax, columns=2, size=(4.6, 3.5))
    )
    for name, panel in zip(names, axes):
        _PANELS[name](panel, fit)
    key = [] if fit.weights is None or set(names) == {"convergence"} else weight_key()
    lines = {str(line.get_label()): line for panel in axes for line in panel.lines}
    key += [line for label, line in lines.items() if label.startswith(("lowess", "Cook"))]
    if ax is None and key:
        legend(figure, None, key)
    return figure


def _residuals(ax: Axes, fit: Diagnostics) -> None:
    fit.points(ax, fit.fitted, fit.residuals)
    if fit.df is not None:
        fit.trend(ax, fit.fitted, fit.residuals)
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


def _normal_quantiles(ax: Axes, fit: Diagnostics) -> None:
    """The normal Q-Q plot, with a line through the quartiles of the rows that the fit kept."""
    values, name = (fit.residuals, fit.residual_name) if fit.df is None else fit.in_sigmas()
    weights = fit.weights
    n = len(values)
    # R's ppoints.
    offset = 3 / 8 if n <= 10 else 0.5
    expected = np.empty(n)
    expected[np.argsort(values)] = ndtri((np.arange(1, n + 1) - offset) / (n + 1 - 2 * offset))
    fit.points(ax, expected, values, np.abs(values))
    is_kept = np.ones(n, bool) if weights is None else weights >= min(LOW_WEIGHT, weights.max())
    quartiles = np.quantile(values[is_kept], _QUARTERS)
    rejected_below = np.sum(values[~is_kept, None] < quartiles, axis=0)
    left, right = ndtri((rejected_below + _QUARTERS * is_kept.sum()) / n)
    guide(ax, (left, quartiles[0]), (quartiles[1] - quartiles[0]) / (right - left))
    dress(ax, "Normal Q-Q", "Normal quantile", name)


def _convergence(ax: Axes, fit: Diagnostics) -> None:
    assert fit.criterion is not None
    count = len(fit.criterion)
    ax.plot(np.arange(1, count + 1), fit.criterion, "o-", color=BLUE, markersize=3.5, linewidth=1.2)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    dress(ax, "Convergence", "Iteration", "Objective S")
    corner_text(ax, f"S = {fit.criterion[-1]:.6g}\nafter {counted(count, 'iteration')}")


def _leverage(ax: Axes, fit: Diagnostics) -> None:
    """It labels the rows by Cook's distance under these leverages, as R does."""
    h = fit.leverages
    assert h is not None
    values, name = fit.in_sigmas()
    cooks = cooks_distances(standardised_residuals(values, h, 1.0), h, 1) if fit.df is None else fit.cooks
    fit.points(ax, h, values, cooks)
    if fit.df is None:
        guide(ax, (0, 0), 0)
    else:
        fit.trend(ax, h, values)
        grid = np.linspace(max(h.min() / 2, 1e-6), min(1.1 * h.max(), 1 - 1e-9), 200)
        for (level, style), side in itertools.product(_CONTOURS.items(), (1, -1)):
            # As artists, so that the limits stay those of the data.
            look = {"color": GUIDE, "linestyle": style, "linewidth": 1, "label": f"Cook's distance {level:g}"}
            ax.add_artist(Line2D(grid, side * cook_contour(level, grid, fit.df), **look))
    dress(ax, "Residuals against leverage", "Leverage", name)


def _cooks_against_leverage(ax: Axes, fit: Diagnostics) -> None:
    assert fit.leverages is not None and fit.cooks is not None
    odds = fit.leverages / (1 - fit.leverages)
    fit.points(ax, odds, fit.cooks, fit.cooks)
    fit.trend(ax, odds, fit.cooks)
    dress(ax, "Cook's distance against leverage", "Leverage / (1 - leverage)", "Cook's distance")


def _scale_location(ax: Axes, fit: Diagnostics) -> None:
    assert fit.standardised is not None
    roots = np.sqrt(np.abs(fit.standardised))
    fit.points(ax, fit.fitted, roots, None if fit.df is None else roots)
    fit.trend(ax, fit.fitted, roots)
    dress(ax, "Scale and location", "Fitted value", "√|standardised residual|")


def _cooks(ax: Axes, fit: Diagnostics) -> None:
    assert fit.cooks is not None
    fit.points(ax, np.arange(len(fit.y)), fit.cooks, fit.cooks)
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
    "qq": _normal_quantiles,
    "convergence": _convergence,
    "leverage": _leverage,
    "scale-location": _scale_location,
    "cooks": _cooks,
    "cooks-leverage": _cooks_against_leverage,
    "outlier-map": _outlier_map,
}
