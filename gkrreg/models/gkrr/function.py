"""``gkrr`` itself."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ... import _checks as check
from ..._arrays import Array
from ..._spellings import knows_r
from ...algebra.stack import Stack
from ...checks.collapse import RobustScale
from ...checks.findings import DEFECTS, Code, Finding, Findings
from ...checks.levels import check_width, narrow_widths
from ...estimators.estimates import LinearEstimate, StackEstimates
from ...estimators.gkr.estimate import KernelRun, kernel_estimates
from ...estimators.gkr.width_rule import KernelSettings, Width, WidthOptions
from ...estimators.gkr.widths import WIDTHS, Adaptive, Fixed
from ...estimators.gkr.widths.auto import Auto
from ...estimators.gkr.widths.robust import ROBUST_WIDTH
from ...inference.sandwich import SandwichRule
from ...rng import RRandom, seed_or_stream
from ..call import UnsetCount, UnsetNumber, UnsetText
from ..linear.linear_model import LinearModel, refuse_stream
from ..linear.problem import EstimatorInputs, RegressionProblem, Solved
from ..model import absorbing_error
from . import resampling
from .bootstrap import GKRRBoot, bootstrap_of
from .gkrr_fit import GKRRFit

_MOST_AUTO_RESAMPLES = 1_000_000
_NARROW_TAIL_DF_FACTOR = 0.1  # R's widths are narrow where there is neither an effect nor an outlier


@knows_r
def gkrr(
    formula: str,
    data: Any = None,
    sigma_method: str | float = UnsetText("s1"),
    alpha: float = 0.5,
    tol: float = UnsetNumber(1e-10),
    maxit: int = UnsetCount(100),
    boot: bool | GKRRBoot = False,
    boot_args: Mapping[str, Any] | None = None,
    auto_args: Mapping[str, Any] | None = None,
    conf: float = 0.95,
    *,
    seed: int | RRandom | None = 1,
    init: Any = None,
    subset: Any = None,
    na_action: str = "fail",
    weights: Any = None,
    cov_type: str | None = None,
    cluster: Any = None,
) -> GKRRFit:
    """Gaussian kernel robust regression.

    Least squares is repeated with the weights exp(-e²/gamma²) until they settle, so that rows with
    large residuals e stop pulling on the fit. The defaults give the numbers of the R package gkrreg.
    For a new analysis, use ``sigma_method="adaptive"``. The manual has first analyses in
    :doc:`/introduction`, and other cases in :doc:`/methods`.

    Parameters
    ----------
    formula : str
        An R formula, such as ``"y ~ x + I(x^2) + factor(g)"``. It is code: never build it from
        untrusted text. "adaptive" and "robust" absorb factors after ``|``, as in ``"y ~ x | firm + year"``.
        See :doc:`/formulas` and :doc:`/panels` in the manual.
    data : DataFrame, dict of columns, or None
        pandas or polars. None takes the variables from the caller's scope.
    sigma_method : {"s1", "s2", "s3", "s4", "auto", "robust", "adaptive"} or float
        How to choose the width gamma², or gamma² itself. "s1" to "s4" are `sigma2_s1` to `sigma2_s4`;
        "auto" takes the one of least out-of-bag error. All five start from least squares, as in R, and
        leverage points can capture them. "robust" starts from an S-estimate. "adaptive", which we
        recommend, checks that start too, and widens the kernel as far as the errors allow. The manual
        compares them, in :ref:`methods:Choosing a width`.
    alpha : float
        The share of the rows from which "s1" estimates the width.
    tol : float
        Stop when the objective moves by no more than this, or than its own rounding error.
    maxit : int
        Stop, with a warning, at this iteration. The start counts as the first. "adaptive" has rules of
        its own, unless ``tol`` or ``maxit`` is given.
    boot : bool or GKRRBoot
        Run and store a bootstrap, or store this one. The summary then uses it.
    boot_args : dict, optional
        Arguments of `gkrr_boot`. Without a ``seed`` or ``conf`` of its own, it takes the fit's random
        numbers from where the fit left off, and the fit's ``conf``.
    auto_args : dict, optional
        For "auto": ``B`` resamples (99; a million at most), and a ``seed`` for them.
    conf : float
        The level of the confidence intervals.
    seed : int, RRandom or None
        A number gives R's result after ``set.seed(seed)``. An `RRandom` is advanced. None is random.
    init : {"ols", "s"} or coefficients, optional
        Start from least squares (the default), an S-estimate, or these values (a Series or dict goes
        by term). The width is estimated from that start's fitted values. With any start but least
        squares, bootstrap refits begin at the fit to all rows.
    subset : mask, row positions, Index of labels or str, optional
        The rows to fit. Text is a condition written as in a formula, such as ``"year < 64"``.
    na_action : {"fail", "omit", "exclude"}
        Refuse missing values, or drop their rows and count them in the summary. "exclude" drops them
        too, but residuals and other results by row keep their places, as NaN.
    weights : str or array_like, optional
        A column, an expression such as ``"1/x^2"``, or one number for each row of the data. They are
        precisions, 1 over each row's variance up to a constant, and not survey weights. 0 leaves a row out.
    cov_type : {"CR2", "own", "HC0", "HC1", "HC2", "HC3"}, optional
        The standard errors. They are the model's own by default, and "CR2" with one ``cluster`` variable or
        with ``|``. "CR2" is a sandwich that holds its level with few rows or clusters. "own" takes the rows
        to be independent, beside ``|`` too. With two cluster variables, the default is "HC3".
    cluster : str, list of one or two str, or array_like, optional
        Rows with the same value may be correlated. Give the level at which a treatment was assigned. With
        ``|``, the default is one of the absorbed factors. See :ref:`weights:Clusters, and CR2`.
        The bootstrap resamples whole clusters.

    Returns
    -------
    GKRRFit
        Print its ``summary()``.

    Raises
    ------
    ValueError
        If a value is missing, under the default ``na_action``; if columns are collinear; or if the width
        is so small that too few rows keep any weight.

    Warns
    -----
    ConvergenceWarning
        If the iteration reaches ``maxit``.
    ExactFitWarning
        If the rows that keep any weight lie exactly on the fit.
    InferenceWarning
        If the standard errors are doubtful, as when very few rows decide a coefficient. With "adaptive"
        and "robust", also if the rows that were rejected may be no outliers.

    See Also
    --------
    gkrr_boot : Bootstrap standard errors and intervals.
    compare : The coefficients of six methods side by side.
    fit_many : One fit for each of many responses or groups.
    lmrob, rlm : The robust regressions of R's robustbase and MASS.

    Notes
    -----
    The main differences from R are in :ref:`porting:Deliberate differences`. These are small or rare:

    - Coefficients in small units print in significant digits, and not as 0.0000. Wide tables do not wrap.
    - "auto" prints its choice with the fit, and not in a message.
    - A bootstrap's summary has a column for each term, and then the replicates' quantiles.
    - A ``tol`` below the rounding error of the objective is raised to that error.
    - A width so tiny that the fit passes through as many rows as there are coefficients is an error.
    - R lowers the lowest bin edge of S4 by 1e-5, and stops for responses above 1.4e11. We do not lower it
      when the response's whole range is under 1e-5, and do not stop.

    References
    ----------
    De Carvalho, Lima Neto and Ferreira (2017), Neurocomputing 234, 58-74,
    doi:10.1016/j.neucom.2016.12.035.

    Examples
    --------
    >>> from gkrreg import gkrr, load_dataset
    >>> stars = load_dataset("stars_cyg")
    >>> fit = gkrr("log_light ~ log_temp", data=stars, sigma_method="adaptive")
    >>> fit.coefficients.round(2).to_dict()
    {'(Intercept)': -4.59, 'log_temp': 2.17}
    >>> sorted(fit.outliers().index)
    [10, 19, 29, 33]

    Those four rows are giant stars. With R's width "s3", they turn the slope negative, as they do in R:

    >>> fit.update(sigma_method="s3").coefficients.round(2).to_dict()
    {'(Intercept)': 8.29, 'log_temp': -0.7}
    """
    return GKRR.fit_call(locals())


class GKRR(LinearModel, function=gkrr):
    fit_class = GKRRFit
    absorbed_rule = SandwichRule("HC2")
    stores_own_covariance = False  # that of "adaptive" would cost as much as the chosen one
    scale_name = "gamma2"
    robust_scale = RobustScale(per_sd=ROBUST_WIDTH**0.5)

    def check_options(self) -> None:
        super().check_options()
        options = self.options
        self.auto_args = check.option_dict("auto_args", options.auto_args, ("B", "seed"))
        tol = check.number("tol", options.tol, least=0)
        maxit = check.integer("maxit", options.maxit)
        width = self._width(tol, maxit)
        self.method = KernelSettings(width, tol, maxit, _kind_of_start(options.init, width))
        self.resistant = self.method.init == "s"
        self.takes_batches = width.takes_batches and self.method.init != "given"
        self.rejects_rows = width.resistant
        if not width.resistant:
            self.tail_df_factor = _NARROW_TAIL_DF_FACTOR
            self.suits_screens = isinstance(width, Fixed)
        self.level = check.probability("conf", options.conf)
        if "auto_args" in width.options and self.auto_args.get("seed") is not None:
            self.fit_seed = seed_or_stream("seed in auto_args", self.auto_args["seed"])
        self.boot_options = _boot_options(options.boot, options.boot_args, self.level)
        self.note_if_idle(
            self.boot_options is None and bool(options.boot_args), "unless boot=True", "boot_args"
        )

    def _width(self, tol: float, maxit: int) -> Width:
        is_given = self.given("tol", "maxit", "alpha")
        settings = WidthOptions(
            tol=tol if is_given["tol"] else None,
            maxit=maxit if is_given["maxit"] else None,
            alpha=check.number("alpha", self.options.alpha, above=0, most=1),
            auto_resamples=check.integer(
                "B in auto_args", self.auto_args.get("B", 99), most=_MOST_AUTO_RESAMPLES
            ),
        )
        name = self.options.sigma_method
        width: Width
        if check.is_number(name):
            width = Fixed(check.number("sigma_method, as the width gamma^2,", name, above=0))
        else:
            name = check.choice("sigma_method, if not a positive number,", name, WIDTHS)
            width = WIDTHS[name].configured(settings)
        for option, is_set in {"alpha": is_given["alpha"], "auto_args": bool(self.auto_args)}.items():
            if is_set and option not in width.options:
                users = " or ".join(f'"{name}"' for name, rule in WIDTHS.items() if option in rule.options)
                self.idle.append(f"{option} has no effect unless sigma_method is {users}.")
        return width

    def check_for_many(self) -> None:
        super().check_for_many()
        refuse_stream(self.auto_args.get("seed"))
        if self.options.boot is not False:
            raise ValueError(
                "fit_many has no bootstrap. Leave boot out, and call fits[key].boot() where needed."
            )

    def check_absorbed(self) -> None:
        if not self.method.width.resistant:
            raise absorbing_error(f'gkrr with the width "{self.method.width.label}"')

    def start(self, problem: RegressionProblem) -> Array | None:
        """The coefficients given as ``init``, if any."""
        if self.boot_options is not None:
            resampling.check_design(problem.design)
        if self.method.init != "given":
            return None
        return check.named_vector("init", self.options.init, problem.design.coding.names)

    def estimates(self, stack: Stack, inputs: EstimatorInputs) -> StackEstimates:
        method = replace(self.method, pilot=inputs.start, start=inputs.start)
        return kernel_estimates(stack, method, inputs.stream)

    def failures(self, solved: Solved) -> Findings:
        """Also what went wrong in choosing the width. A batch has deferred the fits that met any of that."""
        kernel: KernelRun = solved.estimates.details
        width = kernel.method.width
        found = []
        if isinstance(width, Auto) and width.errors is not None and np.isinf(width.errors).all():
            found.append(
                Finding(
                    Code.UNCONVERGED,
                    text='No width converged on any resample, so "auto" took s1. Raise maxit.',
                )
            )
        if kernel.fell_back:
            text = f"The width {width.chosen.label} was not a positive number, so s3 was used."
            found.append(Finding(Code.UNUSED_INPUT, text=text))
        if kernel.collapsed:
            found.append(Finding(Code.EXACT_WHERE_WEIGHTED))
        if isinstance(width, Adaptive) and width.scale_from == "ties":
            found.append(Finding(Code.SCALE_WITHOUT_TIES))
        return {one: [0] for one in found} | super().failures(solved)

    def check_summary(self, solved: Solved) -> Findings:
        """A narrow width, unless it is the default, of which the summary has a warning of its own."""
        stack, estimates = solved.stack, solved.estimates
        if estimates.exact or self.method.width.resistant or not self.given("sigma_method")["sigma_method"]:
            return {}
        assert estimates.weights is not None
        widths = narrow_widths(estimates.residuals, estimates.scale, stack.rank, stack.nobs)
        return check_width(stack, estimates.weights, solved.clusters, widths, solved.covariance)

    def sentences(self, cov_type: str | None) -> dict[str, str]:
        remedy = 'Use a wider sigma_method, "adaptive", or the bootstrap'
        if self.method.width.resistant:
            remedy = "Merge rare levels, or use fewer terms"
        of_defect = (
            "the sandwich's matrix A is {code}: the fit is not at a clear minimum, so its standard errors "
            f"are unreliable. {remedy}."
        )
        unconverged = "gkrr did not converge in {0} iterations. Raise maxit."
        return {**dict.fromkeys(DEFECTS, of_defect), Code.UNCONVERGED: unconverged}

    def own_fields(
        self, problem: RegressionProblem, estimate: LinearEstimate, kernel: KernelRun
    ) -> tuple[Any, ...]:
        boot = None
        if isinstance(self.options.boot, GKRRBoot):
            boot = bootstrap_of(self.options.boot, problem.design, estimate, kernel.gamma2)
            # It would not belong to an updated fit.
            del problem.call.options["boot"]
        elif self.boot_options is not None:
            options = self.boot_options
            if options.seed is None:
                options = replace(options, seed=problem.inputs.stream)
            boot = resampling.run_bootstrap(problem.design, problem.basis, estimate, kernel, options)
        return kernel, self.level, boot


def _kind_of_start(init: Any, width: Width) -> str:
    if init is None:
        return "s" if width.resistant else "ols"
    kind = check.choice("init", init, ("ols", "s")) if isinstance(init, str) else "given"
    if width.resistant and kind != "s":
        raise ValueError(
            f'sigma_method="{width.name}" always starts from the S-estimate. Drop init, or choose another '
            "width."
        )
    return kind


def _boot_options(boot: Any, boot_args: Any, conf: float) -> resampling.BootOptions | None:
    given = check.option_dict("boot_args", boot_args, resampling.KEYS)
    if not isinstance(boot, bool | np.bool_ | GKRRBoot):
        raise TypeError(
            f'boot must be True, False or a GKRRBoot; got {boot!r}. Set options in boot_args={{"B": 999}}.'
        )
    if isinstance(boot, GKRRBoot) or not boot:
        return None
    return resampling.boot_options(given.pop("conf", conf), given.pop("seed", None), **given)
