"""One krls fit: choose sigma, then lambda, then solve and take the effects."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._arrays import EPS, Array
from ..._storage import Storable, stored
from ...rng import RRandom
from ..smoothing.neighbours import Neighbours
from ..smoothing.rejection import robustness_weights
from . import robust
from .ard import ARDPilot, ARDSettings
from .bagging import BAG_SEED, BaggedFit, bag
from .debiased import DebiasedEffects, debiased
from .effects import (
    ColumnTarget,
    FittedSurface,
    MarginalEffects,
    Target,
    column_effects,
    on_columns,
    target_effects,
)
from .folds import lambda_scores, make_folds, within_one_se
from .kernel import Standardisation, StandardisedData, default_sigma, kernel_blocks, kernel_times
from .nystrom import NystromSpectrum
from .options import KRLSOptions, stream_at
from .spectrum import ExactSpectrum, Spectrum
from .tuning import Autotune, Progress, autotune

_MOST_ROUNDING = 0.1  # of Kc, in standard deviations of y
_GRID = 30  # lambdas that cross-validation tries, as in R


@stored("krls cv")
@dataclass(frozen=True)
class CrossValidation(Storable):
    """The lambdas that cross-validation tried, and the mean squared error of each."""

    lambda_grid: Array
    mean_mse: Array
    nfold: int
    ncross: int


@stored("krls nystrom")
@dataclass(frozen=True)
class NystromDiagnostics(Storable):
    """How many eigenvalues a Nystrom fit raised to the floor, and which rows are its landmarks."""

    floored_count: int
    landmark_indices: Array | None


@stored("krls estimate")
@dataclass(frozen=True)
class KRLSEstimate:
    """The numbers of one krls fit.

    ``c``, ``centres`` and ``sigma`` are in standard units, and the rest in those of the data.
    """

    units: Standardisation
    centres: Array
    sigma: Array
    lam: float
    bracket: tuple[float, float] | None
    c: Array
    root: Array | None  # the covariance of s_y c is root root'
    residuals: Array
    leverages: Array
    df: float
    looe: float
    effects: MarginalEffects | None
    cv: CrossValidation | None
    autotune: Autotune | None
    ard: tuple[float, str] | None
    nystrom: NystromDiagnostics | None
    members: list[BaggedFit]
    rho: Array | None = None  # the robustness weights

    def predict(self, X: Array, training: Array) -> Array:
        """The predictions (m,) at X (m, p), averaged with the bagged fits'. ``training`` is the X fitted."""
        units = self.units
        total = units.y_mean + units.y_sd * kernel_times(units.z(X), self.centres, self.sigma, self.c)
        for member in self.members:
            total += member.predict(X, training, self.sigma)
        return total / (1 + len(self.members))

    def standard_errors(self, X: Array) -> Array:
        """The standard errors (m,) of the main fit at X: s_y sqrt(k' C k).

        k is the kernel between a row of X and the centres.
        """
        se = np.empty(len(X))
        for part, K in kernel_blocks(self.units.z(X), self.centres, self.sigma):
            se[part] = np.linalg.norm(K @ self.root, axis=1)
        return se

    def debiased_effects(self, y: Array, weights: Array | None) -> DebiasedEffects:
        """The `debiased` average effects and their standard errors, in the data's units."""
        effects = self.effects
        assert effects is not None and effects.loadings is not None and effects.on_columns is not None
        if self.rho is not None:
            weights = self.rho
        elif weights is None:
            weights = np.ones(len(y))
        units, rows = robust.weighted_rows(self.units, self.centres, y, weights)
        found = debiased(rows, self.sigma, self.lam, effects.loadings[weights > 0], effects.on_columns)
        factor = 1.0 if self.rho is None else np.sqrt(robust.COVARIANCE_FACTOR)
        return DebiasedEffects(units.y_sd * found.estimate, factor * units.y_sd * found.se, found.df)


def krls_estimate(
    X: Array, y: Array, w: Array, options: KRLSOptions, targets: list[Target] | None, progress: Progress
) -> KRLSEstimate:
    """Fit X (n, p) to y under the weights w.

    Effects are those of the ``targets``, or for None of the columns.
    """
    units = Standardisation.of(X, y)
    rows = units.rows(X, y, w)
    sigma, tuned, relevance, fold_stream = _sigma(rows, y, units, options, progress)
    if options.robust:
        return _robust_estimate(units, rows.z, y, sigma, options, targets)
    spectrum: Spectrum
    nystrom = None
    if options.landmarks is None:
        spectrum = ExactSpectrum(rows, sigma, options.eigtrunc, always_stable=options.r_compat)
    else:
        seed = options.landmark_seed
        if seed is None:
            seed = fold_stream
        centres, indices = options.landmarks.choose(rows.z, stream_at(seed))
        spectrum = NystromSpectrum(rows, sigma, centres, options.landmarks.floor)
        nystrom = NystromDiagnostics(spectrum.floored, indices)
    if options.lambda_:
        lam = options.lambda_
        cv = None
    else:
        lam, cv = _lambda(spectrum, rows, y, sigma, options)
    c = _coefficients(spectrum, lam)
    errors = rows.t - kernel_times(rows.z, spectrum.centres, sigma, c)
    root = effects = None
    if options.vcov:
        root = spectrum.covariance_root(lam)
        root *= units.y_sd * np.sqrt(rows.w @ errors**2 / len(y))
        if options.derivative:
            effects = _effects(rows, spectrum.centres, sigma, c, root, units, options, targets)
    members = []
    if options.n_boot:
        with progress(options.n_boot, "Bagging") as advance:
            members = bag(X, y, w, sigma, lam, options.n_boot, stream_at(options.seed_cv, BAG_SEED), advance)
    return KRLSEstimate(
        units=units,
        centres=spectrum.centres,
        sigma=sigma,
        lam=lam,
        bracket=None if options.lambda_ else options.search.bracket(spectrum),
        c=c,
        root=root,
        residuals=units.y_sd * errors,
        leverages=spectrum.leverages(lam),
        df=spectrum.df(lam),
        looe=units.y_sd * spectrum.loo(lam),
        effects=effects,
        cv=cv,
        autotune=tuned,
        ard=None if relevance is None else (relevance.alpha, relevance.importance),
        nystrom=nystrom,
        members=members,
    )


def _coefficients(spectrum: Spectrum, lam: float) -> Array:
    c = spectrum.coefficients(lam)
    if not EPS * spectrum.d[0] * np.abs(c).max() < _MOST_ROUNDING:
        raise robust.too_small(lam)
    return c


def _robust_estimate(
    units: Standardisation,
    z: Array,
    y: Array,
    sigma: Array,
    options: KRLSOptions,
    targets: list[Target] | None,
) -> KRLSEstimate:
    """The weighted fit to the kept rows. Rejected rows have c = 0, and effects average over all rows."""

    def tuned(kept: Array) -> tuple[float, CrossValidation | None, tuple[float, float] | None]:
        if options.lambda_:
            return options.lambda_, None, None
        plain = robust.weighted_rows(units, z, y, kept.astype(float))[1]
        spectrum = ExactSpectrum(plain, sigma)
        return *_lambda(spectrum, plain, y[kept], sigma, options), options.search.bracket(spectrum)

    near = Neighbours.of_numbers(z, reused=True)
    rho = robustness_weights(
        y, near, lambda kept: partial(robust.left_out_residuals, units, z, y, sigma, tuned(kept)[0])
    )
    kept = rho > 0
    lam, cv, bracket = tuned(kept)
    units, rows = robust.weighted_rows(units, z, y, rho)
    spectrum = ExactSpectrum(rows, sigma)
    c, leverages = np.zeros((2, len(y)))
    c[kept] = _coefficients(spectrum, lam)
    leverages[kept] = spectrum.leverages(lam)
    residuals = y - units.y_mean - units.y_sd * kernel_times(z, z, sigma, c)
    root = effects = None
    if options.vcov:
        root = np.zeros((len(y), len(rows)))
        root[kept] = spectrum.covariance_root(lam)
        root *= np.sqrt(robust.COVARIANCE_FACTOR * rows.w @ residuals[kept] ** 2 / len(rows))
        if options.derivative:
            effects = _effects(
                StandardisedData(z, y, np.ones(len(y))), z, sigma, c, root, units, options, targets
            )
    return KRLSEstimate(
        units=units,
        centres=z,
        sigma=sigma,
        lam=lam,
        bracket=bracket,
        c=c,
        root=root,
        residuals=residuals,
        leverages=leverages,
        df=spectrum.df(lam),
        looe=units.y_sd * spectrum.loo(lam),
        effects=effects,
        cv=cv,
        autotune=None,
        ard=None,
        nystrom=None,
        members=[],
        rho=rho,
    )


def _sigma(
    rows: StandardisedData, y: Array, units: Standardisation, options: KRLSOptions, progress: Progress
) -> tuple[Array, Autotune | None, ARDSettings | None, RRandom | None]:
    """Each column's sigma, with what autotune found, the ARD settings used, and the folds' stream."""
    if options.sigma is not None and len(options.sigma) > 1:
        return options.sigma, None, None, None
    if options.sigma is None:
        scalar = default_sigma(rows.z)
    else:
        scalar = float(options.sigma[0])
    tuned = None
    stream = None
    relevance = options.relevance if options.ard else None
    if options.autotune:
        tuned, stream = autotune(rows, y, scalar, options, progress)
        scalar = tuned.winner or scalar
        if tuned.winner_alpha is not None and tuned.winner_imp is not None:
            relevance = ARDSettings(tuned.winner_alpha, tuned.winner_imp)
    if relevance is None:
        return np.full(rows.z.shape[1], scalar), tuned, None, stream
    pilot = ARDPilot(rows, scalar, units.y_sd / units.sd if options.r_compat else 1.0)
    return pilot.sigmas(relevance, options.ard_cap), tuned, relevance, stream


def _lambda(
    spectrum: Spectrum, rows: StandardisedData, y: Array, sigma: Array, options: KRLSOptions
) -> tuple[float, CrossValidation | None]:
    """The lambda of least leave-one-out, GCV or cross-validated error, and the record of the last."""
    if options.lambda_method != "cv":
        return options.search.best(spectrum, getattr(spectrum, options.lambda_method)), None
    lower, upper = options.search.bracket(spectrum)
    if options.lambda_grid is None:
        grid = np.geomspace(max(lower, EPS), upper, _GRID)
    else:
        grid = options.lambda_grid
    nfold = options.nfold or 5
    ncross = options.ncross or 1
    folds = make_folds(y, nfold, ncross, options.stratify, stream_at(options.seed_cv))
    scores = lambda_scores(rows, sigma, grid, folds)
    means = scores.mean(axis=0)
    best = within_one_se(scores) if options.cv_1se else np.argmin(means)
    return float(grid[best]), CrossValidation(grid, means, nfold, ncross)


def _effects(
    rows: StandardisedData,
    centres: Array,
    sigma: Array,
    c: Array,
    root: Array,
    units: Standardisation,
    options: KRLSOptions,
    targets: list[Target] | None,
) -> MarginalEffects:
    """The pointwise effects Gc, their averages a'c and the variances a'Ca, with C = root root'.

    With ``r_compat``, R's variances take a unweighted and C without D for derivatives, and are doubled for
    differences.
    """
    z = rows.z
    as_r = options.r_compat
    w = np.ones(len(z)) if as_r else rows.w
    surface = FittedSurface(z, centres, sigma, c, w)
    if targets is None:
        (pointwise, a), is_difference = column_effects(surface, units, options.binary)
    else:
        (pointwise, a), is_difference = target_effects(surface, units, options.binary, targets)
    pointwise *= units.y_sd
    average = np.where(is_difference, w @ pointwise, rows.w @ pointwise) / len(z)
    if as_r and options.weighted:
        a[:, ~is_difference] /= np.sqrt(rows.w)[:, None]
    variance = np.sum((a.T @ root) ** 2, axis=1)
    if as_r:
        variance[is_difference] *= 2
    effects = MarginalEffects(pointwise, average, variance, is_difference)
    if options.landmarks is not None or (as_r and options.weighted):
        return effects
    targets = targets or [ColumnTarget(k) for k in range(z.shape[1])]
    return replace(effects, loadings=a, on_columns=on_columns(z, w, units, targets, is_difference))
