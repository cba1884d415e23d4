"""What ``plot_fit`` shows. ``report.plots`` draws it, and is imported on first use."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from .. import _checks as check
from .._arrays import Array
from ..errors import DataWarning, warn, warn_if_idle
from ..formula import EstimationSample
from ..formula.deparse import unquoted
from ..formula.values import UnseenLevelError
from . import profiles
from .diagnostic_plots import marked_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNMOVED = 1e-10  # relatively; rounding moves a point this much


class FitIdentity(NamedTuple):
    """A fit's function, label and data, for code that shows several fits side by side."""

    function: str
    label: str
    arguments: list[str]  # of its call, as text
    sample: EstimationSample
    curve: Callable[[Any], Array]  # its predictions for a plot


class FitPlotInputs(NamedTuple):
    """What ``plot_fit`` needs of the first fit besides its predictions. Arrays have the rows fitted."""

    residuals: Array
    weights: Array | None
    predict: Callable[[Any], Array]  # by which its points are moved
    margins: Callable[[Any, str, float], Array]  # of the band, for new data, an interval and a level
    has_prior_weights: bool
    on_used: Callable[[Array], Array] = np.asarray  # picks the rows to draw


class Plottable(Protocol):
    """A fit that has `plot_fit` as its method."""

    @property
    def _identity(self) -> FitIdentity: ...

    def _plot_inputs(self) -> FitPlotInputs: ...


def plot_fit(
    self: Plottable,
    *others: Any,
    x: str | None = None,
    level: float = 0.95,
    labels: Sequence[str] | None = None,
    ax: Any = None,
    interval: str | None = "confidence",
    points: bool = True,
    color: Any = None,
    linestyle: Any = None,
    label: str | None = None,
    n_id: int = 0,
) -> Figure:
    """The data, the fitted curve and its band along one predictor.

    A predictor that enters as a logarithm gets a logarithmic axis, and a factor shows each level's mean
    and interval. A factor that interacts with it gets a curve and a colour for each level: up to 10 have
    a label and a band, and over 50 count as one more predictor.

    Other predictors are held at their middle value or commonest level, and the points are moved
    there along the fit (partial residuals). Absorbed effects are held at their median, and leave no band.
    The band of `krls` needs ``vcov``. It ignores shrinkage, and so is too narrow where the fit is pulled
    flat.

    Parameters
    ----------
    *others : fits
        Fits of the same response to lay over it, as with R's ``abline``.
    x : str, optional
        The column on the x axis; needed when several are numeric.
    level : float
        The band's pointwise coverage.
    labels : sequence of str, optional
        Legend entries for this fit and the others.
    ax : Axes, optional
        Where to draw. On axes that hold a fit, this one takes the next colour and joins the legend.
    interval : {"confidence", "prediction", "none"}
        A band for the mean, or for a new row of prior weight 1 that is no outlier.
    points : bool
        Whether to draw the rows.
    color, linestyle : optional
        Of this fit's line, as matplotlib takes them: ``"red"``, ``"--"``.
    label : str, optional
        This fit's entry in the legend.
    n_id : int
        How many rows to name by the data's index: those that lie farthest off this fit.

    Returns
    -------
    matplotlib.figure.Figure
        Call its ``savefig()``, or ``matplotlib.pyplot.show()``.

    See Also
    --------
    plot : Diagnostic panels.

    Examples
    --------
    >>> from gkrreg import gkrr, lm, load_dataset
    >>> calls = load_dataset("belgium_calls")
    >>> figure = gkrr("calls ~ year", calls, "adaptive").plot_fit(lm("calls ~ year", calls))
    """
    from ..report.plots import curves

    for other in others:
        if not isinstance(getattr(other, "_identity", None), FitIdentity):
            raise TypeError(
                f"plot_fit takes other fits by position, and a column as x=; got {type(other).__name__}."
            )
    fits = [fit._identity for fit in (self, *others)]
    shown, sample = self._plot_inputs(), fits[0].sample
    response = sample.recipe.response
    for fit in fits:
        if (theirs := fit.sample.recipe.response) != response:
            raise ValueError(f"Cannot lay a fit of {theirs} over one of {response}.")
    interval = check.choice("interval", interval or "none", ("confidence", "prediction", "none"))
    level = check.probability("level", level)
    if sample.recipe.absorbed and interval == "prediction":
        raise ValueError("A fit with absorbed effects has no band. Leave out interval.")
    has_band = interval != "none" and not sample.recipe.absorbed
    labels = _labels(fits, labels, label)
    look = curves.Look(check.flag("points", points), color, linestyle)
    look.check()
    warn_if_idle(not points, "with points=False", n_id=n_id != 0)

    name = profiles.chosen_input(sample, x)
    axis = profiles.predictor_axis(sample, name)
    strata = profiles.strata(sample, name)
    y = _moved_points(sample, shown, name, strata)
    used = shown.on_used(np.arange(len(y)))
    farthest, texts = marked_rows(np.abs(shown.residuals[used]), sample.index[used], n_id, "n_id")
    named = dict(zip(used[farthest].tolist(), texts))
    # Finding typical values takes a pass over the data, and no group has a longer grid than the whole.
    typical = [profiles.typical_rows(fit.sample, len(axis.grid)) for fit in fits]
    groups = []
    for code in np.unique(strata.codes[used]):
        rows = used[strata.codes[used] == code]
        part = axis.within(rows) if strata.inputs else axis
        count = len(part.grid)
        held = [{one: column[:count] for one, column in columns.items()} for columns in typical]
        along = held[0] | strata.columns(sample, np.full(count, code)) | {name: part.column}
        values = [_curve(fit, own | along, axis.levels is not None) for fit, own in zip(fits, held)]
        band = None
        if has_band:
            margins = shown.margins(along, interval, level)
            band = (values[0] - margins, values[0] + margins)
        weights = None if shown.weights is None else shown.weights[rows]
        names = {
            int(rows.searchsorted(row)): text for row, text in named.items() if strata.codes[row] == code
        }
        groups.append(
            curves.Stratum(
                axis.positions[rows], y[rows], weights, part.grid, band, values, strata.labels[code], names
            )
        )

    held_text = _held_text(fits, typical, [name, *strata.inputs])
    for k, own in enumerate(labels):
        if all(np.isnan(group.curves[k]).all() for group in groups):
            problem = "it has seen none of the levels shown, or cannot estimate their effect"
            if axis.levels is None:
                problem = f"it has not seen a level that is held, or cannot estimate the effect of {name}"
            warn(f"{own} is not drawn, since {problem}. {held_text}".strip(), DataWarning)
    kind = "band" if axis.levels is None else "interval"
    if interval == "prediction":
        kind = f"prediction {kind}{', prior weight 1' if shown.has_prior_weights else ''}"
    if y is not sample.y:
        response += ", adjusted"
    wording = curves.Wording(labels, unquoted(response), f"{100 * level:g}% {kind}", held_text)
    return curves.draw([curves.Profile(name, groups, axis.levels, axis.is_log)], wording, look, ax)


def _moved_points(
    sample: EstimationSample, shown: FitPlotInputs, name: str, strata: profiles.Strata
) -> Array:
    """The partial residuals for the predictor ``name``; or the response itself, if they equal it."""
    y = sample.y
    if len(sample.recipe.inputs) < 2 and not sample.recipe.absorbed:
        return y
    rows = profiles.typical_rows(sample, len(y)) | strata.columns(sample, strata.codes)
    moved = shown.predict(rows | {name: profiles.column_of(sample, name)}) + shown.residuals
    return y if np.allclose(moved, y, rtol=_UNMOVED, atol=_UNMOVED * np.median(np.abs(y))) else moved


def _held_text(fits: Sequence[FitIdentity], typical: list[dict[str, Any]], varied: list[str]) -> str:
    """Say where the columns that are not ``varied`` are held: at the ``typical`` value of their first fit."""
    held: dict[str, Any] = {}
    for columns in typical:
        held |= {one: column for one, column in columns.items() if one not in [*held, *varied]}
    text = profiles.held_text(held)
    if absorbed := dict.fromkeys(":".join(term) for fit in fits for term in fit.sample.recipe.absorbed):
        text += f"{'; e' if text else 'E'}ffects of {check.listing(absorbed, text=str)} at their median"
    return text


def fit_labels(labels: Sequence[str] | None, defaults: list[str]) -> list[str]:
    """The user's ``labels`` for some fits, or else the ``defaults``."""
    if labels is None:
        return defaults
    if isinstance(labels, str) or len(labels) != len(defaults):
        raise ValueError(f"labels must be a list of {len(defaults)} texts, one for each fit.")
    return [str(label) for label in labels]


def _labels(fits: Sequence[FitIdentity], labels: Sequence[str] | None, label: str | None) -> list[str]:
    if label is not None and labels is not None:
        raise ValueError("Give label for this fit, or labels for all of them, but not both.")
    first, *others = fit_labels(labels, _told_apart(fits))
    return [first if label is None else str(label), *others]


def _told_apart(fits: Sequence[FitIdentity]) -> list[str]:
    """The fits' labels. Those that are the same gain the arguments in which their calls differ."""
    labels = []
    for fit in fits:
        alike = [other for other in fits if other.label == fit.label]
        own = [text for text in fit.arguments if any(text not in other.arguments for other in alike)]
        labels.append(unquoted(", ".join([fit.label, *own])))
    counts = [labels[: k + 1].count(label) for k, label in enumerate(labels)]
    return [label if count == 1 else f"{label} ({count})" for label, count in zip(labels, counts)]


def _curve(fit: FitIdentity, along: dict[str, Any], is_by_level: bool) -> Array:
    """The fit's predictions along the axis, with NaN wherever it has not seen a level."""
    try:
        return fit.curve(along)
    except ValueError as error:
        if not any(isinstance(one, UnseenLevelError) for one in (error, error.__cause__)):
            raise
    count = len(next(iter(along.values())))
    if not is_by_level:
        return np.full(count, np.nan)
    levels = ({one: rows[k : k + 1] for one, rows in along.items()} for k in range(count))
    return np.concatenate([_curve(fit, level, is_by_level=False) for level in levels])
