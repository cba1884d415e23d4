"""What the plots of a linear fit show. ``report.plots`` draws it, and is imported on first use."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import pandas as pd

from .. import _checks as check
from .._arrays import Array, largest
from ..errors import warn_if_idle
from ..formula.deparse import unquoted
from ..inference.distances import cut_off
from ..report.formats import row_name
from .diagnostics import influence_columns
from .regression import LinearResult, PanelInputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_NUMBERED = ("residuals", "observed", "weight-function", "weights", "qq")
_FOR_ALL = ("leverage", "scale-location", "cooks", "outlier-map")


def _panel_names(which: Any, panels: PanelInputs) -> list[str]:
    by_number = dict(enumerate([*_NUMBERED, "leverage" if panels.kernel_run is None else "convergence"], 1))
    names = list(dict.fromkeys([*(by_number[number] for number in panels.numbers), *_FOR_ALL]))
    if which is None:
        which = panels.numbers[:5]
    elif isinstance(which, str) or not isinstance(which, Collection) or not len(which):
        which = [which]
    return [
        check.choice("which", one, names)
        if isinstance(one, str)
        else by_number[panel_numbers([one], panels.numbers)[0]]
        for one in which
    ]


def plot(self: LinearResult, which: Any = None, n_id: int = 3, ask: Any = None, ax: Any = None) -> Figure:
    """Diagnostic panels. Points run from small and blue (weight 1) to large and red (weight 0).

    The manual says what to look for in each, in :ref:`results:Plots`.

    Parameters
    ----------
    which : int, str or a sequence of them, optional
        1 "residuals" against fitted; 2 "observed" against fitted; 3 "weight-function"; 4 "weights" by
        observation; 5 "qq"; 6 "convergence" for `gkrr` and "leverage" for the others. By name only:
        "scale-location", "cooks", "outlier-map", and "leverage" for `gkrr`. By default 1 to 5; `lm` has
        no weights, and shows 1, 2, 5 and 6.
    n_id : int
        How many rows to label by the data's index: those of lowest weight, or largest residual.
    ask : optional
        Accepted for R's sake. All panels share one figure, so ``ask=True`` only warns.
    ax : Axes or sequence of Axes, optional
        Where to draw, one for each panel.

    Returns
    -------
    matplotlib.figure.Figure
        Call its ``savefig()``, or ``matplotlib.pyplot.show()``.

    See Also
    --------
    plot_fit : The fitted line over the data.

    Examples
    --------
    >>> from gkrreg import gkrr, load_dataset
    >>> fit = gkrr("calls ~ year", load_dataset("belgium_calls"), "adaptive")
    >>> figure = fit.plot(which=["residuals", "qq"])
    """
    from ..report.plots import diagnostics

    warn_if_idle(True, "here: all panels share one figure", ask=bool(ask))
    regression, panels, sigma = self._regression, self._panels(), self._error_scale().sigma
    names = _panel_names(which, panels)
    count = check.integer("n_id", n_id, 0)
    used = regression.prior.on_used
    index = used(regression.sample.index)
    # What takes time is computed only for the panels that show it.
    extra: dict[str, Any] = {}
    if "leverage" in names:
        extra["leverages"] = used(regression.leverages())
    if {"scale-location", "cooks"} & set(names):
        columns = influence_columns(regression, sigma, with_student=False)
        extra.update(standardised=used(columns["std_resid"]), cooks=used(columns["cooksd"]))
    if "outlier-map" in names:
        if not len(regression.numeric_columns):
            raise ValueError(
                'which="outlier-map" needs a numeric predictor of over two values. Use "leverage".'
            )
        extra.update(
            distances=used(regression.robust_distances), farthest=cut_off(len(regression.numeric_columns))
        )
    if panels.kernel_run is not None:
        extra["gamma2"], extra["criterion"] = panels.kernel_run
    view = diagnostics.Diagnostics(
        response=unquoted(regression.sample.recipe.response),
        y=used(regression.sample.y),
        fitted=used(regression.fitted),
        residuals=used(regression.scaled_residuals),
        residual_name="Residual" if regression.prior.precisions is None else "Weighted residual",
        weights=None if regression.weights is None else used(regression.weights),
        marked=lambda badness: marked_rows(badness, index, count, "n_id"),
        weight_curve=panels.weight_curve,
        scale=regression.estimate.scale,
        sigma=sigma,
        **extra,
    )
    return diagnostics.draw(view, names, ax)


def marked_rows(badness: Array, index: pd.Index, count: Any, name: str) -> tuple[Array, list[str]]:
    """The ``count`` rows of greatest ``badness``, for a plot to label, and their labels.

    ``name`` is the argument that gave the count.
    """
    rows = largest(badness, check.integer(name, count, 0))
    return rows, [row_name(label) for label in index[rows]]


def panel_numbers(which: Any, allowed: Collection[int]) -> list[int]:
    numbers = check.as_list(which)
    if not numbers or not all(check.is_number(number) and number in allowed for number in numbers):
        raise ValueError(f"which must be one or more of {check.listing(allowed)}; got {which!r}.")
    return [int(number) for number in numbers]
