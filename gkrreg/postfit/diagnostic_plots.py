"""What the plots of a linear fit show. ``report.plots`` draws it, and is imported on first use."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any, NamedTuple

from .. import _checks as check
from .._arrays import Array
from ..inference.distances import cut_off
from ..models.base import marked_rows, panel_numbers
from .diagnostics import influence_columns
from .regression import FittedRegression

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_NUMBERED = ("residuals", "observed", "weight-function", "weights", "qq")
_FOR_ALL = ("leverage", "scale-location", "cooks", "outlier-map")


class PanelInputs(NamedTuple):
    """What the diagnostic panels need of a fit besides its `FittedRegression`."""

    numbers: tuple[int, ...]  # of the panels that it has
    sigma: float
    weight_curve: Callable[[Array], Array] | None
    kernel_run: tuple[float, Array] | None  # gamma², and the objective by iteration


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


def diagnostics(regression: FittedRegression, panels: PanelInputs, which: Any, n_id: Any, ax: Any) -> Figure:
    from ..report.plots import diagnostics

    names = _panel_names(which, panels)
    count = check.integer("n_id", n_id, 0)
    used = regression.prior.on_used
    index = used(regression.sample.index)
    # What takes time is computed only for the panels that show it.
    extra: dict[str, Any] = {}
    if "leverage" in names:
        extra["leverages"] = used(regression.leverages())
    if {"scale-location", "cooks"} & set(names):
        columns = influence_columns(regression, panels.sigma, with_student=False)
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
        response=regression.sample.recipe.response,
        y=used(regression.sample.y),
        fitted=used(regression.fitted),
        residuals=used(regression.scaled_residuals),
        residual_name="Residual" if regression.prior.precisions is None else "Weighted residual",
        weights=None if regression.weights is None else used(regression.weights),
        marked=lambda badness: marked_rows(badness, index, count, "n_id"),
        weight_curve=panels.weight_curve,
        scale=regression.estimate.scale,
        sigma=panels.sigma,
        **extra,
    )
    return diagnostics.draw(view, names, ax)
