"""What ``plot_fit`` shows. ``report.plots`` draws it, and is imported on first use."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ... import _checks as check
from ..._arrays import Array
from ..base import Fit, fit_labels, identity_of
from . import profiles

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNMOVED = 1e-10  # relatively; rounding moves a point this much


class FitPlotInputs(NamedTuple):
    """What ``plot_fit`` needs of the first fit besides its predictions. Arrays have the rows fitted."""

    residuals: Array
    weights: Array | None
    on_used: Callable[[Array], Array]  # picks the rows to draw
    limits: Callable[[Any, str, float], pd.DataFrame]  # lwr and upr, for new data, an interval and a level


def plot_fit(
    fits: Sequence[Fit],
    shown: FitPlotInputs,
    x: Any,
    interval: Any,
    level: Any,
    labels: Sequence[str] | None,
    ax: Any,
) -> Figure:
    """Draw the ``fits`` along one predictor. The first gives the points and the band."""
    from ...report.plots import curves

    sample = identity_of(fits[0]).sample
    response = sample.recipe.response
    _check_comparable(fits, response)
    interval = check.choice("interval", interval or "none", ("confidence", "prediction", "none"))
    level = check.probability("level", level)
    labels = fit_labels(labels, [identity_of(fit).label for fit in fits])

    name = profiles.chosen_input(sample, x)
    axis = profiles.predictor_axis(sample, name)
    strata = profiles.strata(sample, name)
    y = sample.y
    if len(sample.recipe.inputs) > 1:
        moved = profiles.typical_rows(sample, len(y)) | strata.columns(sample, strata.codes)
        moved[name] = profiles.column_of(sample, name)
        adjusted = fits[0].predict(moved).to_numpy() + shown.residuals
        if not np.allclose(adjusted, y, rtol=_UNMOVED, atol=_UNMOVED * np.median(np.abs(y))):
            y = adjusted
            response += ", adjusted"

    used = shown.on_used(np.arange(len(y)))
    # Finding typical values takes a pass over the data, and no group has a longer grid than the whole.
    typical = [profiles.typical_rows(identity_of(fit).sample, len(axis.grid)) for fit in fits]
    groups = []
    for code, label in enumerate(strata.labels):
        rows = used[strata.codes[used] == code]
        if not len(rows):
            continue
        part = axis.within(rows) if strata.inputs else axis
        count = len(part.grid)
        held = [{one: column[:count] for one, column in columns.items()} for columns in typical]
        along = held[0] | strata.columns(sample, np.full(count, code))
        along[name] = part.column
        band = None
        if interval != "none":
            limits = shown.limits(along, interval, level)
            band = (limits.lwr.to_numpy(), limits.upr.to_numpy())
        lines = [fit.predict(own | along) for fit, own in zip(fits, held)]
        weights = None if shown.weights is None else shown.weights[rows]
        values = [line.to_numpy() for line in lines]
        groups.append(curves.Stratum(axis.positions[rows], y[rows], weights, part.grid, band, values, label))

    kind = "band" if axis.levels is None else "interval"
    if interval == "prediction":
        kind = f"prediction {kind}"
    view = curves.Profile(name, groups, axis.levels, axis.is_log)
    return curves.draw([view], labels, response, f"{100 * level:g}% {kind}", ax)


def _check_comparable(fits: Sequence[Any], response: str) -> None:
    for other in fits:
        if not isinstance(other, Fit):
            raise TypeError(
                f"plot_fit takes other fits by position, and a column as x=; got {type(other).__name__}."
            )
        if (theirs := identity_of(other).sample.recipe.response) != response:
            raise ValueError(f"Cannot lay a fit of {theirs} over one of {response}.")
