"""Check the options of krls, one job at a time."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from ... import _checks as check
from ..._arrays import MAX_CELLS, Array
from ...errors import DataWarning, warn, warn_if_idle
from ...estimators.krls.ard import IMPORTANCES
from ...estimators.krls.kernel import Standardisation
from ...estimators.krls.nystrom import Landmarks
from ...estimators.krls.options import KRLSOptions, Seed
from ...estimators.krls.search import GOLDEN, LambdaSearch
from ...estimators.krls.tuning import Autotune
from ...formula import Design
from ...rng import RRandom
from ..call import is_given

EXACT_LIMIT = 10_000  # rows
_SEED_LIMIT = 2**31 - 1_000_000  # leaves room for the offsets of the jobs
_FLAGS = (
    "derivative",
    "binary",
    "vcov",
    "stratify",
    "cv_1se",
    "autotune",
    "autotune_warmstart",
    "r_compat",
    "robust",
)
_CHOICES = {"approx": ("exact", "nystrom"), "ard": ("none", "cheap"), "lambda_method": ("loo", "gcv", "cv")}
_NOT_WITH_NYSTROM = {"weights": None, "L": None, "U": None, "tol": None, "eigtrunc": None}
_NOT_WITH_ROBUST = {
    "weights": None,
    "eigtrunc": None,
    "approx": "exact",
    "ard": "none",
    "autotune": False,
    "n_boot": 0,
}
_MOST_BAGGED = 100_000


def write_out_choices(arguments: SimpleNamespace) -> None:
    """Replace abbreviated choices by their full names, in place, since several checks compare them."""
    for name, options in _CHOICES.items():
        setattr(arguments, name, check.choice(name, getattr(arguments, name), options))


def refuse_large(n: int, arguments: SimpleNamespace) -> None:
    if arguments.approx == "exact" and n > EXACT_LIMIT:
        raise ValueError(
            f"An exact krls fit takes time in the cube of the rows and is limited to {EXACT_LIMIT:,}; there "
            f'are {n:,}. Use approx="nystrom".'
        )


def trace_level(arguments: SimpleNamespace) -> int:
    for name in ("nthreads", "autotune_nthreads"):
        _optional(check.integer, arguments, name, least=0)
    return check.integer("trace", arguments.trace, 0)


def chosen_seeds(arguments: SimpleNamespace, drawn: Callable[[None], int]) -> tuple[Seed, Seed]:
    """The seeds of the folds and of the landmarks. One that is needed but None is drawn and recorded."""
    seed_cv = _seed(arguments, "seed_cv")
    landmark_seed = _seed(arguments, "landmark_seed")
    if seed_cv is None and (arguments.autotune or arguments.n_boot or arguments.lambda_method == "cv"):
        seed_cv = drawn(None) % _SEED_LIMIT
    # With autotune, landmarks without a seed continue the folds' stream.
    if landmark_seed is None and arguments.approx == "nystrom" and not arguments.autotune:
        landmark_seed = drawn(None) % _SEED_LIMIT
    return seed_cv, landmark_seed


def checked_options(
    arguments: SimpleNamespace, design: Design, trace: int, seeds: tuple[Seed, Seed]
) -> KRLSOptions:
    a = arguments
    n = design.n_rows
    flags = {name: check.flag(name, getattr(a, name)) for name in _FLAGS}
    if flags["derivative"] and not flags["vcov"]:
        raise ValueError("derivative=True needs vcov=True. Pass derivative=False too.")
    ard = a.ard == "cheap"
    nystrom = a.approx == "nystrom"
    if flags["robust"]:
        _refuse_changed(a, _NOT_WITH_ROBUST, "robust=True", "use robust=False")
    nfold = check.integer("nfold", a.nfold, 0, n)
    if nfold == 1:
        raise ValueError("nfold must be at least 2, or 0 for the default.")
    eigtrunc = _optional(check.number, a, "eigtrunc", least=0, most=1)
    options = KRLSOptions(
        sigma=_sigma(a, design.coding.names, scalar_only=ard or nystrom or flags["autotune"]),
        lambda_=_optional(check.number, a, "lambda_", above=0),
        weighted=a.weights is not None,
        search=_search(a, nystrom, trace),
        custom_search=any(getattr(a, name) is not None for name in ("L", "U", "tol")),
        eigtrunc=eigtrunc or 0.0,
        lambda_method=a.lambda_method,
        lambda_grid=_grid(a, "lambda_grid"),
        nfold=nfold,
        ncross=_optional(check.integer, a, "ncross", most=900),
        seed_cv=seeds[0],
        autotune_grid=_grid(a, "autotune_grid"),
        autotune_speed=check.choice("autotune_speed", a.autotune_speed, ("fast", "balanced", "quality")),
        n_boot=check.integer("n_boot", a.n_boot, 0, min(_MOST_BAGGED, MAX_CELLS // (2 * n))),
        landmarks=_landmarks(a, design),
        landmark_seed=seeds[1],
        ard=ard,
        ard_alpha=_optional(check.number, a, "ard_alpha", least=0),
        ard_imp=None if a.ard_imp is None else check.choice("ard_imp", a.ard_imp, IMPORTANCES),
        ard_cap=check.number("ard_cap", a.ard_cap, above=1),
        **flags,
    )
    if eigtrunc == 0:
        warn("eigtrunc=0 keeps every eigenpair; leave it out.", DataWarning)
    check.room(f"n_boot = {options.n_boot:,}", 2 * n * options.n_boot)
    if options.autotune or options.lambda_method == "cv":
        folds = (nfold or 10) * (options.ncross or 2)
        check.integer("nfold times ncross", folds, most=MAX_CELLS // n)
        check.room(f"nfold times ncross, {folds:,},", n * folds)
    return options


def _refuse_changed(arguments: SimpleNamespace, defaults: dict[str, Any], beside: str, remedy: str) -> None:
    for name, default in defaults.items():
        if is_given(getattr(arguments, name), default):
            raise ValueError(f"{name} is not available with {beside}. Leave it out, or {remedy}.")


def _optional(validate: Any, arguments: SimpleNamespace, name: str, **bounds: Any) -> Any:
    if getattr(arguments, name) is None:
        return None
    return validate(name, getattr(arguments, name), **bounds)


def _seed(arguments: SimpleNamespace, name: str) -> Seed:
    if isinstance(getattr(arguments, name), RRandom):
        return getattr(arguments, name)
    return _optional(check.integer, arguments, name, least=-_SEED_LIMIT, most=_SEED_LIMIT)


def _positive(name: str, values: Array) -> Array:
    if values.min() <= 0:
        raise ValueError(f"{name} must be positive; got {values.min():g}.")
    return values


def _grid(arguments: SimpleNamespace, name: str) -> Array | None:
    if getattr(arguments, name) is None:
        return None
    return _positive(name, np.unique(check.vector(name, getattr(arguments, name))))


def _sigma(arguments: SimpleNamespace, names: list[str], scalar_only: bool) -> Array | None:
    given = arguments.sigma
    if given is None:
        return None
    single = not isinstance(given, Mapping) and np.size(given) == 1
    if single:
        sigma = _positive("sigma", check.vector("sigma", given))
    else:
        sigma = _positive("sigma", check.named_vector("sigma", given, names))
    if len(sigma) > 1 and scalar_only:
        raise ValueError('sigma must be one number with autotune, ard or approx="nystrom".')
    if arguments.autotune and arguments.autotune_grid is None:
        warn("sigma has no effect with autotune=True, unless autotune_grid is given too.", DataWarning)
        return None
    return sigma


def _search(arguments: SimpleNamespace, nystrom: bool, trace: int) -> LambdaSearch:
    lower = _optional(check.number, arguments, "L", least=0)
    upper = _optional(check.number, arguments, "U", above=0)
    if lower is not None and upper is not None and lower >= upper:
        raise ValueError(f"L must be below U; got L={lower:g} and U={upper:g}.")

    def show(low: float, high: float, loss: float) -> None:
        print(f"L = {low:.7g}  U = {high:.7g}  loss = {loss:.10g}")

    tol = _optional(check.number, arguments, "tol", above=0) or LambdaSearch.tol
    return LambdaSearch(
        lower, upper, tol, GOLDEN if nystrom else LambdaSearch.ratio, on_step=show if trace >= 3 else None
    )


def _landmarks(arguments: SimpleNamespace, design: Design) -> Landmarks | None:
    a = arguments
    n, p = design.X.shape
    method = check.choice("landmark_method", a.landmark_method, ("random", "kmeans"))
    floor = check.number("nystrom_eps", a.nystrom_eps, above=0)
    if a.approx != "nystrom":
        return None
    plain = {**_NOT_WITH_NYSTROM, "ard": "none", "n_boot": 0, "lambda_method": "loo"}
    _refuse_changed(a, plain, 'approx="nystrom"', "fit exactly")
    points = indices = None
    if a.landmarks is not None:
        X = design.X
        if np.ndim(a.landmarks) == 1:
            indices = np.array(
                [check.integer("a row in landmarks", row, 0, n - 1) for row in a.landmarks], np.intp
            )
            given = X[indices]
            repeats = len(set(indices)) < len(indices)
        else:
            given = _landmark_points(a.landmarks, design.coding.names)
            repeats = len(np.unique(given, axis=0)) < len(given)
        if repeats or not len(given):
            raise ValueError(f"landmarks must be distinct row positions, or distinct points of {p} columns.")
        points = Standardisation.of(X, design.sample.y).z(given)
    landmarks = Landmarks(points, indices, _optional(check.integer, a, "nystrom_m", most=n), method, floor)
    if (m := landmarks.size(n)) > EXACT_LIMIT or n * m > MAX_CELLS:
        raise ValueError(
            f"{m:,} landmarks on {n:,} rows are past the limit of {EXACT_LIMIT:,} landmarks or {MAX_CELLS:,} "
            f"cells. Set nystrom_m to {min(EXACT_LIMIT, MAX_CELLS // n):,} or less."
        )
    return landmarks


def _landmark_points(given: Any, names: list[str]) -> Array:
    if hasattr(given, "columns") and set(given.columns) == set(names):
        given = given[names]
    if np.ndim(given) != 2 or np.shape(given)[1] != len(names):
        raise ValueError(
            f"landmarks must be row positions, or a matrix with the columns {check.listing(names)}."
        )
    return check.vector("landmarks", np.ravel(given)).reshape(-1, len(names))


def warn_of_idle(given: Callable[..., dict[str, bool]], options: KRLSOptions, tuned: Autotune | None) -> None:
    """Warn of the options that had no effect. ``given`` is `Model.given`.

    This runs after the fit, since autotune picks its route by the data.
    """
    by_ard = tuned is not None and tuned.ard_dispatched
    by_grid = tuned is not None and not by_ard
    searches_lambda = options.lambda_ is None
    by_cv = searches_lambda and options.lambda_method == "cv"
    has_folds = by_cv or options.autotune
    landmarks = options.landmarks

    warn_if_idle(True, "here; BLAS sets its own threads", **given("nthreads", "autotune_nthreads"))
    warn_if_idle(not options.derivative, "without derivative=True", **given("binary"))
    warn_if_idle(not searches_lambda, "when lambda_ is given", **given("lambda_method"))
    warn_if_idle(not by_cv, 'unless lambda is chosen by lambda_method="cv"', **given("lambda_grid", "cv_1se"))
    # Whose folds search for lambda themselves.
    if not by_grid:
        warn_if_idle(not searches_lambda, "when lambda_ is given", **given("L", "U", "tol"))
        warn_if_idle(by_cv, 'with lambda_method="cv"', **given("tol"))
        warn_if_idle(
            by_cv and options.lambda_grid is not None, "when lambda_grid is given", **given("L", "U")
        )
    warn_if_idle(
        not has_folds, 'without lambda_method="cv" or autotune=True', **given("nfold", "ncross", "stratify")
    )
    warn_if_idle(not (has_folds or options.n_boot), "without folds or bagging", **given("seed_cv"))

    of_autotune = given("autotune_grid", "autotune_speed", "autotune_warmstart")
    warn_if_idle(tuned is None, "without autotune=True", **of_autotune)
    advice = 'Pass autotune_speed="fast", without ard, to try the grid'
    warn_if_idle(by_ard, f"when autotune takes the ARD route, as it did. {advice}", **given("autotune_grid"))
    may_probe = options.autotune_speed == "balanced" and not options.ard and landmarks is None
    warn_if_idle(options.autotune and not may_probe, "when the route is fixed", **given("autotune_warmstart"))
    warn_if_idle(
        options.autotune and landmarks is not None, 'with approx="nystrom"', **given("autotune_speed")
    )
    of_ard = given("ard_alpha", "ard_imp", "ard_cap")
    warn_if_idle(not (options.ard or by_ard), 'without ard="cheap" or the ARD route of autotune', **of_ard)

    of_choice = given("nystrom_m", "landmark_method", "landmark_seed")
    warn_if_idle(
        landmarks is None, 'without approx="nystrom"', **of_choice, **given("landmarks", "nystrom_eps")
    )
    warn_if_idle(
        landmarks is not None and landmarks.points is not None, "when landmarks are given", **of_choice
    )
