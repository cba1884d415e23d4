"""What the plots of a linear fit show. ``report.plots`` draws it, and is imported on first use."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._arrays import Array
from ..base import Fit, marked_rows
from . import prediction, profiles
from .solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def diagnostics(
    solution: Solution,
    numbers: list[int],
    n_id: Any,
    weight_curve: Callable[[Array], Array] | None,
    objective: Array | None,
    ax: Any,
) -> Figure:
    from ...report.plots import diagnostics

    used = solution.design.on_used
    residuals = used(solution.scaled_residuals)
    # Weights fall with |e|, but tie at 0.
    marked, labels = marked_rows(np.abs(residuals), used(solution.sample.index), n_id, "n_id")
    needs_leverages = 6 in numbers and objective is None
    is_scaled = solution.design.weights is not None and not solution.design.are_counts
    view = diagnostics.Diagnostics(
        response=solution.sample.recipe.response,
        y=used(solution.sample.y),
        fitted=used(solution.fitted),
        residuals=residuals,
        residual_name="Weighted residual" if is_scaled else "Residual",
        weights=None if solution.weights is None else used(solution.weights),
        marked=marked,
        labels=labels,
        weight_curve=weight_curve,
        scale=solution.estimate.scale,
        criterion=objective,
        leverages=used(solution.leverages()) if needs_leverages else None,
    )
    return diagnostics.draw(view, numbers, ax)


def profile(
    fits: Sequence[Fit], solution: Solution, x: Any, level: Any, labels: Sequence[str] | None, ax: Any
) -> Figure:
    """The ``fits`` along one predictor.

    The first, whose ``solution`` this is, gives the points and the band.
    """
    from ...report.plots import curves

    sample = solution.sample
    response = sample.recipe.response
    _check_comparable(fits, response)
    if labels is None:
        labels = [fit._label for fit in fits]
    elif isinstance(labels, str) or len(labels) != len(fits):
        raise ValueError(f"labels must be a list of {len(fits)} texts, one for each fit.")

    name = profiles.chosen_input(sample, x)
    axis = profiles.sweep(sample, name)
    along = {**profiles.held(sample, len(axis.grid)), name: axis.column}
    band = prediction.predict(solution, along, True, "confidence", level)
    lines = [band.fit.to_numpy()]
    for other in fits[1:]:
        lines.append(other.predict({**profiles.held(other._sample, len(axis.grid)), **along}).to_numpy())

    y = sample.y
    if len(along) > 1:
        moved = {**profiles.held(sample, len(y)), name: profiles.column_of(sample, name)}
        y = fits[0].predict(moved).to_numpy() + solution.residuals
        response += ", adjusted"
    used = solution.design.on_used
    view = curves.Profile(
        name=name,
        x=used(axis.positions),
        y=used(y),
        grid=axis.grid,
        band=(band.lwr.to_numpy(), band.upr.to_numpy()),
        curves=[(str(label), line) for label, line in zip(labels, lines)],
        levels=axis.levels,
    )
    weights = None if solution.weights is None else used(solution.weights)
    return curves.draw([view], response, f"{100 * level:g}% band", weights, ax)


def _check_comparable(fits: Sequence[Any], response: str) -> None:
    for other in fits:
        if not isinstance(other, Fit):
            raise TypeError(
                f"plot_fit takes other fits by position, and a column as x=; got {type(other).__name__}."
            )
        if other._sample.recipe.response != response:
            raise ValueError(f"Cannot lay a fit of {other._sample.recipe.response} over one of {response}.")
