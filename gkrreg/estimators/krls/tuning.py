"""Autotune: choose sigma, or the ARD settings, by repeated cross-validation."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._storage import Storable, stored
from ...rng import RRandom
from .ard import IMPORTANCES, ARDPilot, ARDSettings, KernelExpansion, default_fit
from .folds import Fold, make_folds, within_one_se
from .kernel import StandardisedData
from .nystrom import NystromSpectrum
from .options import KRLSOptions, stream_at
from .search import GOLDEN, LambdaSearch
from .spectrum import ExactSpectrum, Spectrum

Progress = Callable[[int, str], AbstractContextManager[Callable[[int], object]]]  # given a total and a title

# These are R's, and its choice depends on each.
_FOLD_SEED = 7919  # this and the next are offsets from seed_cv
_PROBE_SEED = 503
_MANY_COLUMNS = 20
_ROWS_PER_COLUMN = 10  # with no more, columns count as many too
_PROBED_FROM = 200  # rows
_PROBE_SHARE = 0.15  # of the rows, but within _PROBE_ROWS
_PROBE_ROWS = (100, 200)
_PROBE_TRAINING = 0.8
_PROBE_GAIN = 0.98  # ARD's error must be at most this share of the pilot's
_ALPHAS = (0.5, 1.0, 2.0)
_SIGMA_FACTORS = 2.0 ** np.arange(-3, 6)
_PRUNE_ABOVE = 1.5  # times the best mean score so far


@stored("krls autotune")
@dataclass(frozen=True)
class Autotune(Storable):
    """What autotune tried and chose. The candidates in ``grid`` are sigmas, or ARD's (alpha, importance)."""

    grid: Any
    mse: Array
    ard_dispatched: bool
    winner: float | None = None
    winner_alpha: float | None = None
    winner_imp: str | None = None


def autotune(
    rows: StandardisedData, y: Array, sigma: float, options: KRLSOptions, progress: Progress
) -> tuple[Autotune, RRandom]:
    """Cross-validate the candidates. Also returns the folds' stream, which the landmarks may continue."""
    stream = stream_at(options.seed_cv, _FOLD_SEED)
    folds = make_folds(y, options.nfold or 10, options.ncross or 2, options.stratify, stream)
    with progress(len(folds), "Autotune") as advance:
        if _takes_ard_route(rows, sigma, options):
            return _ard_route(rows, sigma, folds, options, advance), stream
        return _scalar_route(rows, sigma, folds, options, stream, advance), stream


def _takes_ard_route(rows: StandardisedData, sigma: float, options: KRLSOptions) -> bool:
    """Whether to tune ARD's settings, and not a single sigma.

    Under "balanced", ARD is for many columns, and on larger data only if it wins on a subsample.
    """
    n, p = rows.z.shape
    if options.landmarks is not None:
        return False
    if options.ard or options.autotune_speed != "balanced":
        return options.ard or options.autotune_speed == "quality"
    if p < _MANY_COLUMNS and p < n / _ROWS_PER_COLUMN:
        return False
    if n < _PROBED_FROM or not options.autotune_warmstart:
        return True
    size = int(np.clip(round(_PROBE_SHARE * n), *_PROBE_ROWS))
    probe = stream_at(options.seed_cv, _PROBE_SEED).sample(n, size)
    cut = round(_PROBE_TRAINING * size)
    train = rows.take(probe[:cut], rescale=True)
    test = rows.take(probe[cut:])
    pilot = ARDPilot(train, sigma)
    adapted = default_fit(train, pilot.sigmas(options.relevance, options.ard_cap))
    with_ard, without = (np.mean((fit.at(test.z) - test.t) ** 2) for fit in (adapted, pilot.fit))
    return bool(with_ard <= _PROBE_GAIN * without)


def _ard_route(
    rows: StandardisedData,
    sigma: float,
    folds: list[Fold],
    options: KRLSOptions,
    advance: Callable[[int], object],
) -> Autotune:
    """Score each (alpha, importance) by a pilot and an ARD fit in every fold. The least mean wins."""
    grid = [options.relevance]
    if options.autotune_speed == "quality":
        alphas = _ALPHAS if options.ard_alpha is None else [options.ard_alpha]
        kinds = IMPORTANCES if options.ard_imp is None else [options.ard_imp]
        grid = [ARDSettings(alpha, kind) for kind in kinds for alpha in alphas]
    scores = []
    for fold in folds:
        if fold.usable:
            train = rows.take(fold.train, rescale=True)
            test = rows.take(fold.test)
            pilot = ARDPilot(train, sigma)
            fits = (default_fit(train, pilot.sigmas(one, options.ard_cap)) for one in grid)
            scores.append([test.error(fit.at(test.z)) for fit in fits])
        advance(1)
    mse = np.mean(scores, axis=0)
    return Autotune([tuple(one) for one in grid], mse, True, None, *grid[int(np.argmin(mse))])


def _scalar_route(
    rows: StandardisedData,
    sigma: float,
    folds: list[Fold],
    options: KRLSOptions,
    stream: RRandom,
    advance: Callable[[int], object],
) -> Autotune:
    """Score each sigma in every fold, dropping hopeless ones early. The largest within one se wins."""
    if options.autotune_grid is None:
        grid = sigma * _SIGMA_FACTORS
    else:
        grid = options.autotune_grid
    landmarks = options.landmarks
    seed = options.landmark_seed
    prune = landmarks is None and not (options.weighted or options.custom_search)
    if prune:
        search = LambdaSearch(ratio=GOLDEN, midpoint=True)
    else:
        search = replace(options.search, on_step=None)
    scores = np.full((len(folds), len(grid)), np.nan)
    live = np.ones(len(grid), bool)
    spectrum: Spectrum
    for k, fold in enumerate(folds):
        if fold.usable:
            train = rows.take(fold.train)
            test = rows.take(fold.test)
            if landmarks is not None:
                if seed is None:
                    own = stream
                else:
                    own = stream_at(seed, 1000 * fold.partition + fold.number)
                centres = landmarks.choose(train.z, own)[0]
            for j in np.flatnonzero(live):
                if landmarks is None:
                    spectrum = ExactSpectrum(train, grid[j])
                else:
                    spectrum = NystromSpectrum(train, grid[j], centres, landmarks.floor)
                scores[k, j] = test.error(KernelExpansion.searched(spectrum, grid[j], search).at(test.z))
        if prune and k and not np.isnan(scores).all():
            means = np.where(live, np.nanmean(scores, axis=0), np.inf)
            is_beside_best = np.abs(np.arange(len(grid)) - np.argmin(means)) <= 1
            live &= (means <= _PRUNE_ABOVE * means.min()) | is_beside_best
        advance(1)
    winner = grid[within_one_se(scores, live | options.r_compat)]
    return Autotune(grid, np.nanmean(scores, axis=0), False, float(winner))
