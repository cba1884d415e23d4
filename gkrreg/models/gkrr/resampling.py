"""Run the bootstrap of a fit: its options, its progress bar, and its warning about dropped replicates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import _checks as check
from ..._arrays import MAX_CELLS, Array
from ..._parallel import Workers
from ..._progress import progress
from ...algebra.basis import Basis
from ...estimators.estimates import LinearEstimate
from ...estimators.gkr import intervals
from ...estimators.gkr.equations import influence
from ...estimators.gkr.estimate import KernelRun
from ...estimators.gkr.iteration import Status
from ...estimators.gkr.resample import ClusterResampler, Resampler
from ...formula import Design
from ...inference.clusters import FULL_LEVERAGE, cluster_sums
from ...inference.cr2 import CR2Degrees
from ...rng import RRandom, as_stream, seed_or_stream
from ..call import call_text
from ..linear.clusters import cluster_counts
from ..workers import chosen_workers
from .boot_warnings import causes_of_failure, warn_of_replicates
from .bootstrap import GKRRBoot, new_bootstrap

KEYS = ("B", "type", "conf", "seed", "verbose", "n_jobs", "executor")
JACKKNIFE_UP_TO = 5_000  # rows or clusters; above, BCa's acceleration comes from the influence values
_LEAST_KEPT = 10  # replicates, as in R
_MOST_REPLICATES = 10_000_000


@dataclass(frozen=True)
class BootOptions:
    """The checked arguments of `gkrr_boot`."""

    B: int
    type: str
    conf: float
    seed: int | RRandom | None  # None until the caller has chosen a stream to continue
    verbose: bool
    workers: Workers


def boot_options(
    conf: Any,
    seed: Any,
    B: Any = 999,
    type: Any = "bca",
    verbose: Any = False,
    n_jobs: Any = None,
    executor: Any = None,
) -> BootOptions:
    return BootOptions(
        B=check.integer("B", B, _LEAST_KEPT, _MOST_REPLICATES),
        type=check.choice("type", type, intervals.TYPES),
        conf=check.probability("conf", conf),
        seed=None if seed is None else seed_or_stream("seed", seed),
        verbose=check.flag("verbose", verbose),
        workers=chosen_workers(n_jobs, executor),
    )


def check_design(design: Design) -> None:
    """Refuse the designs that cannot be resampled."""
    if design.absorbed:
        raise ValueError(
            "The bootstrap is not available with absorbed effects, since a resample would have other levels. "
            "Use the fit's own intervals, which allow for clusters."
        )
    if len(design.clusters) > 1:
        raise ValueError(
            "The bootstrap cannot resample two cluster variables at once. Use the sandwich, or one cluster."
        )


def run_bootstrap(
    design: Design, basis: Basis, linear: LinearEstimate, kernel: KernelRun, options: BootOptions
) -> GKRRBoot:
    """Fit the replicates, and for BCa the jackknife, and warn of what went wrong."""
    check_design(design)
    if options.B * basis.p > MAX_CELLS:
        raise ValueError(f"With {basis.p} coefficients, the limit of B is {MAX_CELLS // basis.p:,}.")
    check.room(f"B = {options.B:,}", 3 * options.B * basis.p)
    needs_acceleration = options.type == "bca" and not linear.exact
    [units] = cluster_counts(design) or [basis.n]
    if design.clusters:
        _refuse_cluster_effects(basis, design.clusters[0], units)
    jackknife = needs_acceleration and units <= JACKKNIFE_UP_TO
    fits = options.B + units if jackknife else options.B
    with progress(options.verbose, fits, "Bootstrap", "fit") as advance:
        shared = (basis, kernel.method, as_stream(options.seed), options.workers, advance)
        resampler = ClusterResampler(*shared, design.clusters[0]) if design.clusters else Resampler(*shared)
        t, status = resampler.replicates(options.B)
        t = t[status == Status.CONVERGED]
        if len(t) < _LEAST_KEPT:
            raise ValueError(
                f"Only {len(t)} of {options.B} bootstrap replicates are usable: "
                + causes_of_failure(design, status)
            )
        acceleration = np.zeros(basis.p)
        if jackknife:
            refits, outcome = resampler.leave_one_out()
            # As in R, a refit that did not converge counts too.
            usable = (outcome == Status.CONVERGED) | (outcome == Status.UNCONVERGED)
            acceleration = intervals.acceleration(-refits[usable].T)
        elif needs_acceleration:
            on_width = kernel.method.width.chosen.influence(basis, kernel.method)
            values = influence(basis, linear, on_width)
            if design.clusters:
                [values] = cluster_sums(values, basis.ones(), design.clusters[0])
            acceleration = intervals.acceleration(values)
    if linear.exact:
        # They differ by rounding alone.
        t[:] = linear.beta
    warn_of_replicates(design, status)
    shown = {"B": options.B, "type": options.type, "conf": options.conf}
    seed = options.seed if isinstance(options.seed, int) else None
    if seed is not None:
        shown["seed"] = seed
    return new_bootstrap(
        design,
        linear,
        kernel.gamma2,
        t,
        acceleration,
        B_failed=options.B - len(t),
        conf=options.conf,
        type=options.type,
        seed=seed,
        call=call_text("gkrr_boot", ["fit"], shown),
    )


def _refuse_cluster_effects(basis: Basis, codes: Array, count: int) -> None:
    """Refuse a bootstrap in which most clusters have leverage 1, as they do with a dummy for each.

    A resample that lacks such a cluster is singular, so those that can be fitted would hardly vary.
    """
    h = basis.leverages(basis.ones())
    if 2 * np.count_nonzero(np.bincount(codes, h[0]) > FULL_LEVERAGE) <= count:
        return
    if 2 * CR2Degrees.of(basis, basis.ones(), h, codes).one(0).count_above(FULL_LEVERAGE) > count:
        raise ValueError(
            "Most clusters have a coefficient of their own, so a resample that lacks one is singular, "
            "and the bootstrap cannot vary. Use the fit's own intervals, or drop those terms."
        )
