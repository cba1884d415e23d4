"""What ``plot_fit`` shows. ``report.plots`` draws it, and is imported on first use."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array
from ..errors import DataWarning, warn
from ..formula.values import UnseenLevelError
from ..models.base import Fit, fit_labels, identity_of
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
    has_prior_weights: bool


class PlotOptions(NamedTuple):
    """The arguments of ``plot_fit``, as the user gave them."""

    x: Any
    level: Any
    labels: Sequence[str] | None
    ax: Any
    interval: Any
    points: Any
    color: Any
    linestyle: Any
    label: Any


def plot_fit(fits: Sequence[Fit], shown: FitPlotInputs, options: PlotOptions) -> Figure:
    """Draw the ``fits`` along one predictor. The first gives the points and the band."""
    from ..report.plots import curves

    sample = identity_of(fits[0]).sample
    response = sample.recipe.response
    _check_comparable(fits, response)
    interval = check.choice("interval", options.interval or "none", ("confidence", "prediction", "none"))
    level = check.probability("level", options.level)
    if sample.recipe.absorbed and interval == "confidence":
        interval = "none"
    labels = _labels(fits, options)
    look = curves.Look(check.flag("points", options.points), options.color, options.linestyle)
    look.check()

    name = profiles.chosen_input(sample, options.x)
    axis = profiles.predictor_axis(sample, name)
    strata = profiles.strata(sample, name)
    y = sample.y
    if len(sample.recipe.inputs) > 1 or sample.recipe.absorbed:
        moved = profiles.typical_rows(sample, len(y)) | strata.columns(sample, strata.codes)
        moved[name] = profiles.column_of(sample, name)
        adjusted = identity_of(fits[0]).curve(moved) + shown.residuals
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
        values = [_curve(fit, own | along, axis.levels is not None) for fit, own in zip(fits, held)]
        weights = None if shown.weights is None else shown.weights[rows]
        groups.append(curves.Stratum(axis.positions[rows], y[rows], weights, part.grid, band, values, label))

    held_at: dict[str, Any] = {}
    for columns in typical:
        held_at |= {one: column for one, column in columns.items() if one not in held_at}
    held_text = profiles.held_text(
        {one: held_at[one] for one in held_at if one not in (name, *strata.inputs)}
    )
    if absorbed := dict.fromkeys(
        ":".join(term) for fit in fits for term in identity_of(fit).sample.recipe.absorbed
    ):
        held_text += (
            f"{'; e' if held_text else 'E'}ffects of {check.listing(absorbed, text=str)} at their median"
        )
    for k, label in enumerate(labels):
        if all(np.isnan(group.curves[k]).all() for group in groups):
            warn(
                f"{label} is not drawn, since it has seen none of the levels shown. {held_text}".strip(),
                DataWarning,
            )
    kind = "band" if axis.levels is None else "interval"
    if interval == "prediction":
        kind = f"prediction {kind}{', prior weight 1' if shown.has_prior_weights else ''}"
    view = curves.Profile(name, groups, axis.levels, axis.is_log)
    wording = curves.Wording(labels, response, f"{100 * level:g}% {kind}", held_text)
    return curves.draw([view], wording, look, options.ax)


def _labels(fits: Sequence[Fit], options: PlotOptions) -> list[str]:
    labels = fit_labels(options.labels, [identity_of(fit).label for fit in fits])
    if options.label is None:
        return labels
    if options.labels is not None:
        raise ValueError("Give label for this fit, or labels for all of them, but not both.")
    return [str(options.label), *labels[1:]]


def _curve(fit: Fit, along: dict[str, Any], is_by_level: bool) -> Array:
    """The fit's predictions along the axis, with NaN wherever it has not seen a level."""
    try:
        return identity_of(fit).curve(along)
    except ValueError as error:
        if not any(isinstance(one, UnseenLevelError) for one in (error, error.__cause__)):
            raise
    count = len(next(iter(along.values())))
    if not is_by_level:
        return np.full(count, np.nan)
    levels = ({one: rows[k : k + 1] for one, rows in along.items()} for k in range(count))
    return np.concatenate([_curve(fit, level, is_by_level=False) for level in levels])


def _check_comparable(fits: Sequence[Any], response: str) -> None:
    for other in fits:
        if not isinstance(other, Fit):
            raise TypeError(
                f"plot_fit takes other fits by position, and a column as x=; got {type(other).__name__}."
            )
        if (theirs := identity_of(other).sample.recipe.response) != response:
            raise ValueError(f"Cannot lay a fit of {theirs} over one of {response}.")
