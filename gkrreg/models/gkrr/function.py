"""``gkrr`` itself."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ... import _checks as check
from ..._arrays import Array
from ...errors import ConvergenceWarning, DataWarning, ExactFitWarning, InferenceWarning, warn, warn_if_idle
from ...estimators.basis import Basis
from ...estimators.gkr.estimate import KernelEstimate, exact_fit, kernel_estimate, with_s_start
from ...estimators.gkr.fit import Method
from ...estimators.gkr.resample import WIDTHS, out_of_bag_errors
from ...estimators.linear import LinearEstimate, ordinary_least_squares
from ...formula import build_design
from ...rng import RRandom, as_stream
from ..call import Arguments, Request, open_call
from ..linear import basis_of, caveats, warn_if_exact
from . import resampling
from .bootstrap import GKRRBoot
from .fit import GKRRFit

_METHODS = (*WIDTHS, "auto", "robust")
_MOST_AUTO_RESAMPLES = 1_000_000


@dataclass(frozen=True)
class GKRRArguments(Arguments):
    """The options of `gkrr`, where they are explained."""

    sigma_method: str | float
    alpha: float
    tol: float
    maxit: int
    boot: bool | GKRRBoot
    boot_args: Mapping[str, Any] | None
    auto_args: Mapping[str, Any] | None
    conf: float
    seed: int | RRandom | None
    init: Any


def gkrr(
    formula: str,
    data: Any = None,
    sigma_method: str | float = "s1",
    alpha: float = 0.5,
    tol: float = 1e-10,
    maxit: int = 100,
    boot: bool | GKRRBoot = False,
    boot_args: Mapping[str, Any] | None = None,
    auto_args: Mapping[str, Any] | None = None,
    conf: float = 0.95,
    *,
    seed: int | RRandom | None = 1,
    init: Any = None,
    subset: Any = None,
    na_action: str = "fail",
) -> GKRRFit:
    """Gaussian kernel robust regression.

    Least squares is repeated with the weights exp(-e²/gamma²) until they settle, so that rows with
    large residuals e lose their say.

    Parameters
    ----------
    formula : str
        An R formula, such as ``"y ~ x + I(x^2) + factor(g)"``. It is code: never build it from
        untrusted text.
    data : DataFrame, dict of columns, or None
        pandas or polars. None takes the variables from the caller's scope.
    sigma_method : {"s1", "s2", "s3", "s4", "auto", "robust"} or float
        How to choose the width gamma², or gamma² itself. "s1" to "s4" are `sigma2_s1` to `sigma2_s4`;
        "auto" takes the one of least out-of-bag error. All five start from least squares, as in R, and
        leverage points can capture them. "robust" starts from an S-estimate, and they cannot.
    alpha : float
        The share of rows that S1 draws.
    tol : float
        Stop when the objective moves by no more than this, or than its own rounding error.
    maxit : int
        Stop, with a warning, at this iteration. The start counts as the first.
    boot : bool or GKRRBoot
        Run and store a bootstrap, or store this one. The summary then uses it.
    boot_args : dict, optional
        Arguments of `gkrr_boot`. Without a ``seed`` the fit's stream runs on; ``conf`` is the fit's.
    auto_args : dict, optional
        For "auto": ``B`` resamples (99; a million at most), and a ``seed`` that restarts the stream.
    conf : float
        The level of the confidence intervals.
    seed : int, RRandom or None
        A number gives R's result after ``set.seed(seed)``. An `RRandom` is advanced. None is random.
    init : {"ols", "s"} or coefficients, optional
        Start from least squares (the default), an S-estimate, or these values (a Series or dict goes
        by term). The width is estimated from that start's fitted values.
    subset : mask, row positions or str, optional
        The rows to fit. Text is a condition written as in a formula, such as ``"year < 64"``.
    na_action : {"fail", "omit"}
        Refuse missing values, as R does, or drop their rows and count them in the summary.

    Returns
    -------
    GKRRFit

    References
    ----------
    De Carvalho, Lima Neto and Ferreira (2017), Neurocomputing 234, 58-74,
    doi:10.1016/j.neucom.2016.12.035.

    Examples
    --------
    >>> from gkrreg import gkrr, load_dataset
    >>> gkrr("calls ~ year", data=load_dataset("belgium_calls"), sigma_method="s3")
    GKRReg -- Gaussian Kernel Robust Regression
    --------------------------------------------
    gamma^2 : 31.61  (method: s3)
    Iterations: 9  [converged]
    <BLANKLINE>
    Coefficients:
    (Intercept)        year
        -6.5764      0.1351
    <BLANKLINE>
    (Sandwich inference available -- use summary() for the full table)
    """
    arguments = GKRRArguments(
        sigma_method=sigma_method,
        alpha=alpha,
        tol=tol,
        maxit=maxit,
        boot=boot,
        boot_args=boot_args,
        auto_args=auto_args,
        conf=conf,
        seed=seed,
        init=init,
        subset=subset,
        na_action=na_action,
    )
    return fit_gkrr(Request(formula, data), arguments)


def fit_gkrr(request: Request, arguments: GKRRArguments) -> GKRRFit:
    method = Method(
        width=_width(arguments.sigma_method),
        alpha=check.number("alpha", arguments.alpha, above=0, most=1),
        tol=check.number("tol", arguments.tol, least=0),
        maxit=check.integer("maxit", arguments.maxit),
    )
    conf = check.probability("conf", arguments.conf)
    start = _start(arguments.init, method.width)
    stream = as_stream(request.seed(arguments.seed))
    resamples, stream = _auto_options(arguments.auto_args, method.width, stream)
    draws_rows = method.width in ("s1", "auto")
    warn_if_idle(not draws_rows, 'unless sigma_method is "s1" or "auto"', **arguments.given(gkrr, "alpha"))
    boot = arguments.boot
    options = _boot_options(boot, arguments.boot_args, conf, stream)

    frame, call = open_call(gkrr, request, arguments)
    design = build_design(frame)
    basis = basis_of(frame, design, resistant=start == "s", aliasing=False)
    exact = None
    if start == "s":
        method, exact = with_s_start(basis, method, stream)
    elif start == "given":
        beta = check.named_vector("init", arguments.init, design.coding.names)
        method = replace(method, pilot=beta, start=beta)
        exact = _exact(basis)
    errors = None
    if method.width == "auto":
        errors = out_of_bag_errors(basis, method, stream, resamples)
        method = replace(method, width=WIDTHS[int(np.argmin(errors))])
    if exact is None:
        estimate = kernel_estimate(basis, method, stream)
    else:
        estimate = exact_fit(exact, method)
    _warn_about(estimate, errors)

    doubts = []
    if not estimate.linear.exact:
        weights = estimate.linear.weights
        assert weights is not None
        if method.width == "robust":
            doubts += caveats.local_breakdown(
                frame, design, basis, weights, ', and try lmrob with setting="KS2014"'
            )
        if request.shows_errors:
            doubts += caveats.thin_support(frame, design, basis, weights)
    fit = GKRRFit(call, design, estimate, conf, start, errors, _caveats=caveats.issue(doubts))
    if isinstance(boot, GKRRBoot):
        fit.bootstrap = fit._own(boot)
        del call.options["boot"]  # it would not belong to an updated fit
    elif options is not None:
        fit.bootstrap = resampling.run_bootstrap(design, basis, estimate, options)
    return fit


def _width(sigma_method: Any) -> str | float:
    if check.is_number(sigma_method):
        return check.number("sigma_method, as the width gamma^2,", sigma_method, above=0)
    if not isinstance(sigma_method, str) or sigma_method not in _METHODS:
        raise ValueError(
            f"sigma_method must be one of {check.listing(_METHODS)} or a positive number; "
            f"got {sigma_method!r}."
        )
    return sigma_method


def _start(init: Any, width: str | float) -> str:
    if init is None:
        start = None
    else:
        if isinstance(init, str):
            start = check.choice("init", init, ("ols", "s"))
        else:
            start = "given"
    if width != "robust":
        return start or "ols"
    if start not in (None, "s"):
        raise ValueError(
            'sigma_method="robust" always starts from the S-estimate. Drop init, or choose another width.'
        )
    return "s"


def _exact(basis: Basis) -> LinearEstimate | None:
    estimate = ordinary_least_squares(basis)
    return estimate if estimate.exact else None


def _auto_options(auto_args: Any, width: str | float, stream: RRandom) -> tuple[int, RRandom]:
    given = check.option_dict("auto_args", auto_args, ("B", "seed"))
    resamples = check.integer("B in auto_args", given.get("B", 99), most=_MOST_AUTO_RESAMPLES)
    if width != "auto":
        if given:
            warn('auto_args has no effect unless sigma_method="auto".', DataWarning)
    elif given.get("seed") is not None:
        stream = as_stream(given["seed"], "seed in auto_args")
    return resamples, stream


def _boot_options(boot: Any, boot_args: Any, conf: float, stream: RRandom) -> resampling.BootOptions | None:
    given = check.option_dict("boot_args", boot_args, resampling.KEYS)
    if not isinstance(boot, bool | np.bool_ | GKRRBoot):
        raise TypeError(
            f'boot must be True, False or a GKRRBoot; got {boot!r}. Set options in boot_args={{"B": 999}}.'
        )
    if isinstance(boot, GKRRBoot) or not boot:
        if given:
            warn("boot_args has no effect unless boot=True.", DataWarning)
        return None
    seed = given.pop("seed", None)
    return resampling.boot_options(given.pop("conf", conf), stream if seed is None else seed, **given)


def _warn_about(estimate: KernelEstimate, auto_errors: Array | None) -> None:
    warn_if_exact(estimate.linear)
    if auto_errors is not None and np.isinf(auto_errors).all():
        warn('No width converged on any resample, so "auto" took s1. Raise maxit.', ConvergenceWarning)
    if estimate.collapsed:
        warn(
            "Every row that keeps any weight lies exactly on the fit, so its standard errors are rounding "
            "error. Check the rows that outliers() lists.",
            ExactFitWarning,
        )
    if estimate.fell_back:
        warn(f"The width {estimate.method.width} was not a positive number, so s3 was used.", DataWarning)
    if not estimate.linear.converged:
        warn(
            f"gkrr did not converge in {estimate.linear.iterations} iterations. Raise maxit.",
            ConvergenceWarning,
        )
    if estimate.sandwich_problem:
        warn(
            f"The sandwich's matrix A is {estimate.sandwich_problem}: the fit is not at a clear minimum, so "
            'its standard errors are unreliable. Use a wider sigma_method, "robust", or the bootstrap.',
            InferenceWarning,
        )
