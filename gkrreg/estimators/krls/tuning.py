"""Autotune: choose sigma, or the ARD settings, by repeated cross-validation."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._storage import stored
from ...rng import RRandom
from .ard import IMPORTANCES, Expansion, Pilot, Relevance, default_fit
from .folds import Fold, make_folds, within_one_se
from .kernel import Rows
from .nystrom import NystromSpectrum
from .options import Options, stream_at
from .search import GOLDEN, LambdaSearch
from .spectrum import ExactSpectrum

Progress = Callable[[int, str], AbstractContextManager[Callable[[int], object]]]  # given a total and a title

_FOLD_SEED, _PROBE_SEED = 7919, 503  # R's offsets from seed_cv
_PRUNE_ABOVE = 1.5


@stored("krls autotune")
@dataclass(frozen=True)
class Autotune:
    """The candidates in ``grid`` are sigmas, or (alpha, importance) pairs on the ARD route."""

    grid: Any
    mse: Array
    ard_dispatched: bool
    winner: float | None = None
    winner_alpha: float | None = None
    winner_imp: str | None = None


def autotune(
    rows: Rows, y: Array, sigma: float, options: Options, progress: Progress
) -> tuple[Autotune, RRandom]:
    """The outcome, and the folds' stream, which the landmarks may continue."""
    stream = stream_at(options.seed_cv, _FOLD_SEED)
    folds = make_folds(y, options.nfold or 10, options.ncross or 2, options.stratify, stream)
    with progress(len(folds), "Autotune") as advance:
        if _takes_ard_route(rows, sigma, options):
            return _ard_route(rows, sigma, folds, options, advance), stream
        return _scalar_route(rows, sigma, folds, options, stream, advance), stream


def _takes_ard_route(rows: Rows, sigma: float, options: Options) -> bool:
    n, p = rows.z.shape
    if options.landmarks is not None:
        return False
    if options.ard or options.autotune_speed != "balanced":
        return options.ard or options.autotune_speed == "quality"
    if p < 20 and p < n / 10:
        return False
    if n < 200 or not options.autotune_warmstart:
        return True
    probe = stream_at(options.seed_cv, _PROBE_SEED).sample(n, min(200, max(100, round(0.15 * n))))
    cut = round(0.8 * len(probe))
    train = rows.take(probe[:cut], rescale=True)
    test = rows.take(probe[cut:])
    pilot = Pilot(train, sigma)
    adapted = default_fit(train, pilot.sigmas(options.relevance, options.ard_cap))
    with_ard, without = (np.mean((fit.at(test.z) - test.t) ** 2) for fit in (adapted, pilot.fit))
    return bool(with_ard <= 0.98 * without)


def _ard_route(
    rows: Rows, sigma: float, folds: list[Fold], options: Options, advance: Callable[[int], object]
) -> Autotune:
    grid = [options.relevance]
    if options.autotune_speed == "quality":
        if options.ard_alpha is None:
            alphas = (0.5, 1.0, 2.0)
        else:
            alphas = (options.ard_alpha,)
        grid = [
            Relevance(a, kind)
            for kind in ((options.ard_imp,) if options.ard_imp else IMPORTANCES)
            for a in alphas
        ]
    scores = []
    for fold in folds:
        if fold.usable:
            train = rows.take(fold.train, rescale=True)
            test = rows.take(fold.test)
            pilot = Pilot(train, sigma)
            scores.append(
                [
                    test.error(default_fit(train, pilot.sigmas(one, options.ard_cap)).at(test.z))
                    for one in grid
                ]
            )
        advance(1)
    mse = np.mean(scores, axis=0)
    return Autotune([tuple(one) for one in grid], mse, True, None, *grid[int(np.argmin(mse))])


def _scalar_route(
    rows: Rows,
    sigma: float,
    folds: list[Fold],
    options: Options,
    stream: RRandom,
    advance: Callable[[int], object],
) -> Autotune:
    if options.autotune_grid is None:
        grid = sigma * 2.0 ** np.arange(-3, 6)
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
                scores[k, j] = test.error(Expansion.searched(spectrum, grid[j], search).at(test.z))
        if prune and k and not np.isnan(scores).all():
            means = np.where(live, np.nanmean(scores, axis=0), np.inf)
            live &= (means <= _PRUNE_ABOVE * means.min()) | (
                np.abs(np.arange(len(grid)) - np.argmin(means)) <= 1
            )
        advance(1)
    winner = grid[within_one_se(scores, live | options.r_compat)]
    return Autotune(grid, np.nanmean(scores, axis=0), False, float(winner))
