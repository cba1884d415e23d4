"""Bootstraps that lost replicates, have too few clusters, or disagree with the sandwich."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ... import _checks as check
from ..._arrays import Array
from ...errors import InferenceWarning, warn
from ...estimators.gkr.iteration import Status
from ...formula import Design
from ...formula.prior_weights import PriorWeights
from ...report import row_groups as groups
from ..linear.clusters import cluster_counts
from .notes import RESISTANT_WIDTHS

_LEAST_CLUSTERS = 15  # with 10, a 95% interval covers 0.83 to 0.88
_RARE = 12  # rows; a resample misses all of that many less than once in 100,000


def causes_of_failure(design: Design, status: Array) -> str:
    """A sentence that counts the failed replicates by cause, each with its remedy."""
    counts = Counter(status.tolist())
    causes = []
    if count := counts[Status.SINGULAR_SAMPLE] + counts[Status.SINGULAR_WEIGHTS]:
        if rare := _rare_levels(design):
            reason = (
                f"a resample can lose, or give no weight to, every row of {rare}; "
                "merge or drop what is that rare"
            )
        elif design.clusters:
            reason = (
                "a resample can lose every cluster in which a term varies; use fewer terms, or the sandwich"
            )
        else:
            reason = "too few distinct rows kept weight; use a wider sigma_method or fewer terms"
        causes.append(f"{count} had a singular design ({reason})")
    if count := counts[Status.UNCONVERGED]:
        causes.append(f"{count} did not converge (raise the fit's maxit)")
    if count := counts[Status.NO_WIDTH]:
        causes.append(f'{count} had a constant response, which gives no width (use sigma_method="s3")')
    return "; ".join(causes) + "."


def _rare_levels(design: Design) -> str:
    """Name the rare levels, or else the sparse columns, that a resample can lose; "" if there are none."""
    levels = groups.rare_levels(design.sample, _RARE)
    columns = groups.sparse_columns(PriorWeights(design).model_matrix(), design.coding.names, _RARE)
    for kind, small in (("rare", levels), ("sparse", columns)):
        if found := [group for group in small if 2 * group.size < design.n_rows]:
            return " or ".join(
                f"the {kind} {group.text}, which has {check.counted(group.size, 'row')}"
                for group in found[:3]
            )
    return ""


def warn_of_divergence(
    names: Sequence[str], sandwich: Array, boot: Array, tolerance: float, is_resistant: bool
) -> None:
    """Warn of the coefficients whose two standard errors differ by over ``tolerance`` of the bootstrap's."""
    apart = [
        f"{name} (sandwich {a:.4g}, {'smaller' if a < b else 'larger'} than bootstrap {b:.4g})"
        for name, a, b in zip(names, sandwich, boot)
        if abs(a - b) > tolerance * b
    ]
    if apart:
        remedy = "" if is_resistant else f"; if outliers take over some resamples, use {RESISTANT_WIDTHS}"
        warn(
            f"Sandwich and bootstrap standard errors differ by over {100 * tolerance:g}% for "
            f"{check.listing(apart, text=str)}. The table shows the bootstrap's. Plot it to see why{remedy}.",
            InferenceWarning,
        )


def warn_of_replicates(design: Design, status: Array) -> None:
    """Warn if any replicate failed, or if the clusters are few. ``status`` (B,) says how each ended."""
    if failed := np.count_nonzero(status != Status.CONVERGED):
        causes = causes_of_failure(design, status)
        warn(f"{failed} of {len(status)} bootstrap replicates were dropped: {causes}", InferenceWarning)
    for count in cluster_counts(design):
        if count < _LEAST_CLUSTERS:
            warn(
                f"A bootstrap of only {count} clusters gives intervals that are too short; it needs "
                f"{_LEAST_CLUSTERS} or more. Use the CR2 intervals of the fit without a bootstrap.",
                InferenceWarning,
            )
