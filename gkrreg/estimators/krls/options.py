"""The checked options of one krls fit."""

from __future__ import annotations

from dataclasses import dataclass

from ..._arrays import Array
from ...rng import RRandom, as_stream
from .ard import ARDSettings
from .nystrom import Landmarks
from .search import LambdaSearch

Seed = int | RRandom | None


def stream_at(seed: Seed, offset: int = 0) -> RRandom:
    """A new stream at ``seed + offset``, since each job has its own offset. An `RRandom` runs on."""
    return as_stream(seed + offset if isinstance(seed, int) else seed)


@dataclass(frozen=True)
class KRLSOptions:
    """The checked arguments of `krls`, whose docstring explains them."""

    sigma: Array | None
    lambda_: float | None
    derivative: bool
    binary: bool
    vcov: bool
    weighted: bool
    search: LambdaSearch
    custom_search: bool  # whether any of L, U and tol was given
    eigtrunc: float
    lambda_method: str
    lambda_grid: Array | None
    nfold: int
    ncross: int | None
    stratify: bool
    seed_cv: Seed
    cv_1se: bool
    autotune: bool
    autotune_grid: Array | None
    autotune_speed: str
    autotune_warmstart: bool
    n_boot: int
    landmarks: Landmarks | None  # None for an exact fit
    landmark_seed: Seed
    ard: bool
    ard_alpha: float | None
    ard_imp: str | None
    ard_cap: float
    r_compat: bool
    robust: bool

    @property
    def relevance(self) -> ARDSettings:
        return ARDSettings(1.0 if self.ard_alpha is None else self.ard_alpha, self.ard_imp or "avgderiv")
