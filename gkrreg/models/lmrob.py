"""``lmrob``: MM regression."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass, fields
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import MAX_CELLS, Array
from .._numbers import r_number
from .._spellings import knows_r
from .._storage import stored
from ..algebra.basis import Basis
from ..algebra.batch import RESISTANT_ROWS
from ..algebra.stack import Stack
from ..checks.collapse import RobustScale
from ..checks.findings import Code, Finding, Findings
from ..checks.rejected_rows import rejection_limit
from ..errors import InferenceWarning, idle_options, warn
from ..estimators.estimates import LinearEstimate, StackEstimates
from ..estimators.mm.control import Control
from ..estimators.mm.lmrob import STEPS, deviance_statistic, lmrob_estimates
from ..estimators.mm.m_s import m_s_estimate
from ..estimators.mm.psi import FAMILIES, PsiFamily, Redescending, checked_psi, r2_factor
from ..estimators.mm.s_estimate import s_estimate
from ..estimators.mm.stage import StageResult
from ..formula import Design
from ..inference.covariance import CLASSICAL, SANDWICH
from ..inference.goodness import sums_of_squares
from ..inference.wald import JointTest, joint_test
from ..postfit.nested import NestedPair
from ..postfit.regression import FittedRegression, PanelInputs
from ..postfit.summary import LinearSummary
from ..report import lm_text
from ..report.formats import dropped_rows
from ..rng import RRandom
from .linear.linear_fit import LinearFit
from .linear.linear_model import LinearModel
from .linear.problem import EstimatorInputs, RegressionProblem, Solved

_SETTINGS: dict[str | None, dict[str, int]] = {
    None: {},
    "KS2011": {"k_max": 2000},
    "KS2014": {"k_max": 2000, "n_resample": 1000, "k_fast_s": 2, "best_r_s": 20},
}
# Far beyond any use, and still within minutes.
_MOST = {"n_resample": 1_000_000, "k_fast_s": 10_000, "best_r_s": 1_000_000}
_MOST_IN_BATCHES = 2_000  # subsets; a batch holds those of all its fits at once


@stored("lmrob")
@dataclass(eq=False, repr=False)
class LMRobFit(LinearFit):
    """The result of `lmrob`.

    Print `summary` for the table of coefficients. `coefficients` go by term, with NaN for an aliased column.
    `weights` says how much each row counted, and `outliers` lists those that were rejected.

    Attributes
    ----------
    method : str
        As used, after ``setting`` was applied.
    psi : str
        Likewise.

    Examples
    --------
    >>> from gkrreg import lmrob, load_dataset
    >>> round(lmrob("calls ~ year", load_dataset("belgium_calls")).scale, 4)
    0.2129
    """

    method: str
    psi: str
    _tuning: tuple[float, ...]  # of the psi that gave the weights
    _r2_factor: float

    _NESTED_TESTS: ClassVar[tuple[str, ...]] = ("Wald", "Deviance")

    @property
    def _psi(self) -> Redescending:
        return type(FAMILIES[self.psi].m)(*self._tuning)

    @property
    def weights(self) -> pd.Series:
        """Each row's final robustness weight, between 0 and 1, by the data's index."""
        return self._weights_by_row()

    def _panels(self) -> PanelInputs:
        return PanelInputs(weight_curve=self._psi.weight)

    def _r_squared(self) -> tuple[float, float]:
        design = self._design
        squares = sums_of_squares(
            design.target, self._residuals, self._regression.weights, design.coding.intercept
        )
        return self._regression.r_squared(squares, self._r2_factor)

    def _nested_test(self, pair: NestedPair, test: str | None) -> JointTest:
        if test == "Deviance":
            return self._deviance_test(pair.smaller)
        wald = super()._nested_test(pair, test)
        if self._design.clusters or self._cov_type == "CR2":
            return wald
        return joint_test(wald.statistic * wald.df, wald.df, math.inf)

    def _deviance_test(self, smaller: FittedRegression) -> JointTest:
        if self.method == "S" or self._cov_type is not None or not self.converged:
            raise ValueError(
                'test="Deviance" needs a fit that converged after an M step, without cov_type or cluster. '
                'Use test="Wald".'
            )
        basis = smaller.basis()
        statistic, converged = deviance_statistic(self._estimate, basis, smaller.estimate.beta, self._psi)
        if not converged or statistic < 0:
            warn(
                "The deviance test is unreliable, because one of its fits is not at its minimum. Use "
                'test="Wald".',
                InferenceWarning,
            )
        return joint_test(max(statistic, 0.0), self._regression.rank - basis.rank, math.inf)

    def _glance(self) -> dict[str, Any]:
        plain, adjusted = self._r_squared()
        return {"r_squared": plain, "adj_r_squared": adjusted, **super()._glance()}

    def _summary(self, digits: int, signif_stars: bool) -> LinearSummary:
        tests = self._regression.tests()
        r_squared = self._r_squared()
        k = self._estimate.weights
        assert k is not None
        dropped = dropped_rows(self._sample.n_dropped)
        weights = self._regression.prior.nan_if_unused(self._regression.prior.on_design_rows(k))
        blocks = lm_text.opening(self.call, self._residuals, digits)
        blocks += self._trouble()
        blocks += lm_text.t_table(self._names, tests, digits, signif_stars)
        if self.converged:
            blocks += [f"Robust residual standard error: {r_number(self.scale, digits)}", *dropped]
            if any(r_squared):
                blocks.append(lm_text.r_squared_line(*r_squared, digits))
            if self.method != "S":
                blocks.append(f"Convergence in {self.iterations} IRWLS iterations")
            blocks += [*self._covariance_lines(), ""]
        elif dropped:
            blocks += [*dropped, ""]
        blocks += lm_text.weight_lines(weights, rejection_limit(self.nobs), digits)
        if np.nanmin(weights) < rejection_limit(self.nobs):
            blocks += ["(Observations are counted from 1 here; outliers() lists them by the data's index.)"]
        return self._with_notes(blocks, tests, lm_text.T_HEADER, *r_squared)


@knows_r
def lmrob(
    formula: str,
    data: Any = None,
    *,
    setting: str | None = None,
    method: str | None = None,
    psi: str | None = None,
    init: str | Mapping[str, Any] | None = None,
    tuning_chi: Any = None,
    tuning_psi: Any = None,
    seed: int | RRandom | None = 1,
    subset: Any = None,
    na_action: str = "omit",
    n_resample: int | None = None,
    k_fast_s: int | None = None,
    best_r_s: int | None = None,
    max_it: int | None = None,
    k_max: int | None = None,
    k_m_s: int = 20,
    refine_tol: float = 1e-7,
    rel_tol: float = 1e-7,
    solve_tol: float = 1e-7,
    scale_tol: float = 1e-10,
    fast_s_large_n: float = 2000,
    groups: int = 5,
    n_group: int = 400,
    bb: float = 0.5,
    maxit_scale: int = 200,
    weights: Any = None,
    cov_type: str | None = None,
    cluster: Any = None,
) -> LMRobFit:
    """MM regression, as R's ``robustbase::lmrob``.

    It resists up to half of the rows being outliers, and with normal errors it is 95% as efficient as
    least squares. The S step finds a resistant start and the residual scale, and the M step refines it.
    The manual compares it with the other models, in :doc:`/methods`.

    Parameters
    ----------
    formula : str
        An R formula, such as ``"y ~ x + factor(g)"``. It is code: never build it from untrusted text.
        See :doc:`/formulas` in the manual.
    data : DataFrame, dict of columns, or None
        None takes the variables from the caller's scope.
    setting : {None, "KS2011", "KS2014"}
        Koller and Stahel's defaults for small samples: ``method="SMDM"``, ``psi="lqq"`` and more
        iterations; "KS2014" also searches harder. An explicit argument beats the setting.
    method : {"MM", "S", "SMDM", "M"}, optional
        "S" is the start alone; "MM" adds an M step; "SMDM" then a D step and a second M step. "M" is the
        M step from a start given in ``init``.
    psi : {"bisquare", "welsh", "optimal", "hampel", "lqq", "ggw"}, optional
        "bisquare" by default; "lqq" with a setting or ``method="SMDM"``.
    init : {"S", "M-S"} or dict, optional
        "M-S" fits the factor columns by least absolute deviations, for designs with many levels.
        ``{"coefficients": ..., "scale": ...}`` is a start of your own.
    tuning_chi, tuning_psi : float or three floats, optional
        The constants of the S and M steps: c; (a, b, c) for hampel and ggw; (b, c, k) for lqq.
    seed : int, RRandom or None
        For the random subsets. A number gives R's result after ``set.seed(seed)``. None is random.
    subset : mask, row positions, Index of labels or str, optional
        The rows to fit, such as ``"year < 64"``.
    na_action : {"omit", "exclude", "fail"}
        Drop rows with a missing value; drop them but keep their places in the results; or refuse them.
    weights : str or array_like, optional
        Precision weights, as for `gkrr`: 1 over each row's variance, up to a constant.
    cov_type : {"CR2", "own", "HC0", "HC1", "HC2", "HC3"}, optional
        The standard errors. They are the model's own by default, "CR2" with one ``cluster`` variable, and
        "HC3" with two. "CR2" is a sandwich that holds its level with few rows or clusters.
    cluster : str, list of one or two str, or array_like, optional
        Rows with the same value may be correlated. Give the level at which a treatment was assigned. See
        :ref:`weights:Clusters, and CR2`.
    n_resample, k_fast_s, best_r_s : int, optional
        Random subsets, refinement steps for each, and candidates refined fully: 500, 1 and 2, or
        1000, 2 and 20 under "KS2014". At most a million, 10,000 and a million.
    max_it, k_max : int, optional
        Iteration limits of the M step, and of the S and D steps: 500 each, where R has 50 and 200.
        Under a setting, ``k_max`` is 2000.
    k_m_s : int
        Steps without progress that end the M-S descent.
    refine_tol, rel_tol, solve_tol, scale_tol : float
        Tolerances of the S refinement, the M and D steps, the subsets' rank, and the M-scale.
    fast_s_large_n, groups, n_group : int
        Above ``fast_s_large_n`` rows, candidates are sought in ``groups`` blocks of ``n_group`` rows.
    bb : float
        The breakdown point of the S step, up to 0.5. As in R, set ``tuning_chi`` to match.
    maxit_scale : int
        The iteration limit of the M-scale. Less than 200 counts as 200.

    Returns
    -------
    LMRobFit
        Print its ``summary()``.

    Warns
    -----
    ConvergenceWarning
        If a step reaches its iteration limit. The fit then has no standard errors.
    DataWarning
        If a column is collinear with those before it. Its coefficient is NaN, as in R.
    ExactFitWarning
        If over half of the rows lie exactly on the fit.
    InferenceWarning
        If very few rows decide a coefficient, or if the rows that were rejected may be no outliers.

    See Also
    --------
    gkrr : With ``sigma_method="adaptive"``, it is as resistant and suits small samples better.
    rlm : M and MM regression as in MASS.

    Notes
    -----
    The main differences from R are in :ref:`porting:lm, lmrob and rlm`. These are small or rare:

    - Without new data, R's ``predict`` of a weighted fit multiplies by the roots of the weights. We do not.
    - ``anova`` judges nesting by the columns' span, and takes fits in any order. R goes by the terms' names,
      ignores weights and offsets in the deviance, and is wrong from the third fit on.
    - A singular candidate fit is dropped, where R stops.
    - R also stops if a block of large data lacks a rare level. We then search all rows; or above 10,000
      rows, add rows to the block.
    - An exact fit is judged by 1e-12 of the response, and not by an absolute 1e-10. Nor do the stopping
      rules depend on units.
    - Local breakdown is checked after any start, and in baseline levels too.
    - ``tuning_psi`` for lqq and ggw is their three constants, and not R's specification. It cannot be
      changed for "SMDM".
    - Without numeric terms, ``init="M-S"`` warns and uses "S", where R takes an L1 fit. With them, results
      vary with the L1 solver.
    - The summary lists the first 50 outliers, counted from 1 as in R, and no control settings.

    References
    ----------
    Yohai (1987); Salibian-Barrera and Yohai (2006); Koller and Stahel (2011).

    Examples
    --------
    >>> from gkrreg import lmrob, load_dataset
    >>> fit = lmrob("log_light ~ log_temp", load_dataset("stars_cyg"))
    >>> fit.coefficients.round(2).to_dict()
    {'(Intercept)': -4.97, 'log_temp': 2.25}
    """
    return LMRob.fit_call(locals())


class LMRob(LinearModel, function=lmrob):
    fit_class = LMRobFit
    allows_aliasing = True
    resistant = True
    rejects_rows = True
    robust_scale = RobustScale()

    def check_options(self) -> None:
        super().check_options()
        options = self.options
        self.setting = check.choice("setting", options.setting, _SETTINGS)
        self.method = "SMDM" if self.setting else "MM"
        if options.method is not None:
            # No abbreviations: to R, "SM" and "SMD" are methods of their own.
            self.method = check.exact_choice("method", options.method, [*STEPS, "SM"])
            if self.method == "SM":
                self.method = "MM"
        self.psi = "lqq" if self.setting or self.method == "SMDM" else "bisquare"
        if options.psi is not None:
            self.psi = check.choice("psi", options.psi, FAMILIES)
        self.init = _kind_of_start(options.init, self.method)
        self.family = _family(self.psi, self.method, options.tuning_chi, options.tuning_psi)
        self.control = _control(self.setting, options)
        self.remedy = "use fewer terms" if self.setting == "KS2014" else 'use setting="KS2014"'
        self.takes_batches = (
            self.init == "S"
            and self.control.fast_s_large_n >= RESISTANT_ROWS
            and self.control.n_resample <= _MOST_IN_BATCHES
        )

    def start(self, problem: RegressionProblem) -> StageResult | Array | None:
        """The user's own start; or for "M-S", marks (p,) of the factor columns; or None for an S-estimate."""
        design, basis = problem.design, problem.basis
        is_factor = None
        if self.init == "M-S":
            is_factor = design.is_factor_column()[basis.kept]
            if is_factor.all() or is_factor.sum() == int(design.coding.intercept):
                is_factor = None
        if self.control.n_resample * basis.p > MAX_CELLS:
            raise ValueError(
                f"With {basis.p} coefficients, the limit of n_resample is {MAX_CELLS // basis.p:,}."
            )
        if self.init == "given":
            return self._given_start(design, basis)
        return is_factor

    def estimates(self, stack: Stack, inputs: EstimatorInputs) -> StackEstimates:
        kind = CLASSICAL
        if inputs.start is None:
            start = s_estimate(stack, self.family.s, self.control, inputs.stream)
            # As in robustbase, only the plain MM-estimate has a sandwich.
            if self.method == "MM" and self.setting is None:
                kind = SANDWICH
        elif self.init == "M-S":
            with np.errstate(over="ignore"):
                start = m_s_estimate(stack.bases[0], inputs.start, self.family.s, self.control, inputs.stream)
        else:
            start = inputs.start
        return lmrob_estimates(stack, start, self.method, self.family, self.control, kind)

    def failures(self, solved: Solved) -> Findings:
        """A step that did not converge ends a single fit. Its name, "S", "M" or "D", is in the details."""
        estimates = solved.estimates
        findings = {
            one: fits for one, fits in super().failures(solved).items() if one.code != Code.UNCONVERGED
        }
        if estimates.converged.all() or estimates.exact:
            return findings
        text = (
            f"lmrob's {estimates.details} step did not converge, so the fit is that step's last estimate and "
            f"has no standard errors. Raise {'max_it' if estimates.details == 'M' else 'k_max'}, or "
            f"{self.remedy}."
        )
        return findings | {Finding(Code.UNCONVERGED, text=text): [0]}

    def sentences(self, cov_type: str | None) -> dict[str, str]:
        of_defect = (
            f"the covariance of lmrob is {{code}}, so its standard errors are unreliable. To mend that, "
            f"{self.remedy}."
        )
        advice = (
            "Look at outliers()."
            if self.setting == "KS2014"
            else 'Look at outliers(), and try setting="KS2014".'
        )
        return {Code.SINGULAR: of_defect, Code.INDEFINITE: of_defect, Code.BREAKDOWN: advice}

    def rejection_weights(self, estimate: LinearEstimate, last_step: str) -> Array:
        if last_step != "S":
            return super().rejection_weights(estimate, last_step)
        # The S tuning gives clean data a mean weight near 1/2, which would fail the checks by chance.
        with np.errstate(over="ignore"):
            return self.family.m.weight(estimate.residuals / estimate.scale)

    def own_fields(
        self, problem: RegressionProblem, estimate: LinearEstimate, last_step: str
    ) -> tuple[Any, ...]:
        tuning = astuple(self.family.s if last_step == "S" else self.family.m)  # type: ignore[call-overload]
        return self.method, self.psi, tuning, self.family.r2_factor

    def _given_start(self, design: Design, basis: Basis) -> StageResult:
        names = [design.coding.names[j] for j in basis.kept]
        beta = check.named_vector("coefficients in init", self.options.init["coefficients"], names)
        return StageResult.at(
            basis.theta(beta), check.number("scale in init", self.options.init["scale"], above=0)
        )

    def idle_for(self, problem: RegressionProblem) -> list[str]:
        is_m_s = isinstance(problem.inputs.start, np.ndarray)
        is_small = problem.basis.n <= self.control.fast_s_large_n
        of_search = "tuning_chi bb n_resample k_fast_s best_r_s refine_tol scale_tol"
        cases = [
            (not is_m_s, 'without init="M-S"', "k_m_s"),
            (is_m_s, 'with init="M-S"', "k_fast_s best_r_s refine_tol fast_s_large_n groups n_group"),
            (is_small and not is_m_s, "up to fast_s_large_n rows", "groups n_group"),
            (self.method == "S", 'with method="S"', "max_it" if is_m_s else "max_it rel_tol"),
            (self.method == "S", 'with method="S", except on R-squared', "tuning_psi"),
            (self.init == "given", "with a start of your own", of_search),
        ]
        texts = []
        if self.init == "M-S" and not is_m_s:
            texts.append('init="M-S" needs both factor and numeric terms, so init="S" is used.')
        for is_idle, circumstance, names in cases:
            texts += idle_options(is_idle, circumstance, **self.given(*names.split()))
        return texts


def _kind_of_start(init: Any, method: str) -> str:
    example = 'init={"coefficients": [...], "scale": ...}'
    if init is None:
        if method == "M":
            raise ValueError(f'method="M" needs a start: init="S", or {example}. Or use method="MM".')
        return "S"
    if not isinstance(init, Mapping):
        return str(check.choice("init, if not a dict of coefficients and scale,", init, ("S", "M-S")))
    if method == "S":
        raise ValueError('A start in init takes the place of the S step. Drop init, or method="S".')
    if set(init) != {"coefficients", "scale"}:
        raise ValueError(f"Write the start as {example}; got the keys {check.listing(init)}.")
    return "given"


def _family(psi: str, method: str, tuning_chi: Any, tuning_psi: Any) -> PsiFamily:
    family = FAMILIES[psi]
    if tuning_chi is not None:
        family = family._replace(s=checked_psi(type(family.s), "tuning_chi", tuning_chi))
    if tuning_psi is None:
        return family
    if method == "SMDM":
        raise ValueError(
            'tuning_psi cannot be changed with method="SMDM", whose constants belong to it. Use "MM".'
        )
    m = checked_psi(type(family.m), "tuning_psi", tuning_psi)
    if m == family.m:
        return family
    return family._replace(m=m, r2_factor=r2_factor(m))


def _control(setting: str | None, options: SimpleNamespace) -> Control:
    values: dict[str, Any] = dict(_SETTINGS[setting])
    for name in (field.name for field in fields(Control)):
        if (value := getattr(options, name)) is None:
            continue
        if name.endswith("_tol"):
            values[name] = check.number(name, value, above=0, below=1)
        elif name == "bb":
            values[name] = check.number(name, value, above=0, most=0.5)
        elif name == "fast_s_large_n" and value == math.inf:
            values[name] = value
        else:
            values[name] = check.integer(name, value, 0 if name == "k_fast_s" else 1, _MOST.get(name))
    return Control(**values)
