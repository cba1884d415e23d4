"""The fits that need the steps of a single call: a design, and messages, of their own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ...errors import DataWarning, GKRRWarning, Warned, recorded
from ...estimators.many import estimates
from ...formula import Design, Frame
from ..call import Call
from ..linear import LinearFit, LinearModel


class Single(NamedTuple):
    """The result of one fit, by the coefficients of the whole design. It has no numbers if the fit raised."""

    warned: list[Warned]
    table: Array | None = None  # (3, p): estimates, standard errors and degrees of freedom
    nobs: int = 0
    scale: float = np.nan
    converged: bool = False
    low_share: float = np.nan


def single_fits(
    model: LinearModel,
    call: Call,
    samples: Sequence[Frame],
    names: list[str],
    levels: dict[str, tuple[str, ...]],
) -> list[Single]:
    """The single call on each sample. ``names`` and ``levels`` are those of the whole design."""
    results = []
    for sample in samples:
        with recorded() as record:
            try:
                own = type(model)(vars(model.options), model.drawn_seed)
                fit = own.fit_frame(call, sample.screened(own.on_missing))
            except (ValueError, np.linalg.LinAlgError) as error:
                results.append(Single([(str(error), GKRRWarning)]))
                continue
        results.append(_numbers(fit, names, [*record, *_other_baselines(fit._design, levels)]))
    return results


def _other_baselines(design: Design, levels: dict[str, tuple[str, ...]]) -> list[Warned]:
    """A factor that lacks its first level, or under other contrasts any, is compared with something else."""
    warned: list[Warned] = []
    for label, contrast in design.coding.contrasts.items():
        own = design.sample.recipe.levels[label]
        absent = [level for level in levels.get(label, ()) if level not in own]
        if absent and (contrast is not None or absent[0] == levels[label][0]):
            text = (
                f"No row has the level {absent[0]!r} of {label}, so the coefficients have another baseline, "
                "and cannot be compared with those of the other fits."
            )
            warned.append((text, DataWarning))
    return warned


def _numbers(fit: LinearFit, names: list[str], warned: list[Warned]) -> Single:
    estimate = fit._estimate
    covariance = estimate.covariance
    values = np.array(np.broadcast_arrays(estimate.beta, covariance.se(), covariance.df_of()))
    table = np.full((3, len(names)), np.nan)
    places = {name: j for j, name in enumerate(names)}
    for column, j in zip(values.T, estimate.kept):
        if fit._names[j] in places:
            table[:, places[fit._names[j]]] = column
    low = 0.0
    if estimate.weights is not None:
        low = np.count_nonzero(estimate.weights < estimates.LOW_WEIGHT) / fit.nobs
    return Single(warned, table, fit.nobs, getattr(fit, "gamma2", estimate.scale), estimate.converged, low)
