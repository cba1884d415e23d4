"""``rlm``: M and MM regression."""

from __future__ import annotations

import math
from dataclasses import astuple, dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array
from .._numbers import r_number
from .._spellings import knows_r
from .._storage import stored
from ..algebra.stack import Stack
from ..checks.collapse import RobustScale
from ..checks.findings import Code
from ..estimators.estimates import LinearEstimate, StackEstimates
from ..estimators.mm import rlm as estimator
from ..estimators.mm.psi import Bisquare, Hampel, Huber, Psi, checked_psi
from ..inference.sandwich import SandwichRule
from ..postfit.regression import ErrorScale, PanelInputs
from ..postfit.summary import LinearSummary
from ..report import lm_text
from ..report.document import Block
from ..rng import RRandom
from .base import summary_options
from .call import UnsetNumber
from .linear.linear_fit import LinearFit
from .linear.linear_model import LinearModel
from .linear.problem import EstimatorInputs, RegressionProblem
from .model import absorbing_error

_PSI: dict[str, tuple[type[Psi], dict[str, float]]] = {
    "huber": (Huber, {"k": 1.345}),
    "hampel": (Hampel, {"a": 2.0, "b": 4.0, "c": 8.0}),
    "bisquare": (Bisquare, {"c": 4.685}),
}


@stored("rlm")
@dataclass(eq=False, repr=False)
class RLMFit(LinearFit):
    """The result of `rlm`.

    `summary` prints R's table, and `tidy` adds p-values. As in R, `weights` and `scale` are those that
    entered the last iteration.

    Attributes
    ----------
    method : str
        "M" or "MM".
    psi : str
        As used, so always "bisquare" for "MM".

    Examples
    --------
    >>> from gkrreg import rlm, load_dataset
    >>> round(rlm("calls ~ year", load_dataset("belgium_calls")).scale, 4)
    0.9032
    """

    method: str
    psi: str
    _tuning: tuple[float, ...]

    _HAS_STUDENT_RESID: ClassVar[bool] = True

    @property
    def weights(self) -> pd.Series:
        """Each row's robustness weight in the last iteration, between 0 and 1, by the data's index."""
        return self._weights_by_row()

    def _can_reject(self) -> bool:
        return self.psi != "huber"

    def _panels(self) -> PanelInputs:
        return PanelInputs(weight_curve=_PSI[self.psi][0](*self._tuning).weight)

    def _text(self) -> list[Block]:
        remarks = [
            "",
            f"{'Converged in' if self.converged else 'Did not converge in'} {self.iterations} iterations",
            f"Degrees of freedom: {self.df_residual + self._regression.rank} total; "
            f"{self.df_residual} residual",
            *self._sample_lines(),
            f"Scale estimate: {r_number(self.scale, 3)}",
        ]
        return lm_text.fit_text(self.call, self._names, self._regression.coefficients, 7, remarks)

    def _glance(self) -> dict[str, Any]:
        return {**super()._glance(), **self._regression.likelihood()._asdict()}

    def _error_scale(self) -> ErrorScale:
        """The scale for prediction intervals. As in R, they take the mean's variance from least squares."""
        if self._cov_type is not None:
            return super()._error_scale()
        return ErrorScale(self._estimate.scale, math.inf, mean_by_least_squares=True)

    def summary(self, digits: int = 4) -> LinearSummary:  # type: ignore[override]
        """R's ``summary.rlm``, which has no p-values; `tidy` gives them from the normal.

        Parameters
        ----------
        digits : int
            Decimals in the printed table.

        Returns
        -------
        LinearSummary
            With ``coefficients`` and ``scale``.

        Examples
        --------
        >>> from gkrreg import rlm, load_dataset
        >>> fit = rlm("calls ~ year", load_dataset("belgium_calls"))
        >>> fit.summary().coefficients.round(4)
                       Value  Std. Error  t value
        (Intercept) -10.2622      2.6608  -3.8568
        year          0.2041      0.0430   4.7480
        """
        digits, _ = summary_options(digits)
        tests = self._regression.tests()
        blocks = [*lm_text.opening(self.call, self._regression.scaled_residuals, digits), *self._trouble()]
        blocks += lm_text.rlm_table(self._names, tests, digits)
        blocks += [*self._scale_lines(digits), *self._covariance_lines()]
        return self._with_notes(blocks, tests, lm_text.RLM_HEADER)


@knows_r
def rlm(
    formula: str,
    data: Any = None,
    *,
    method: str = "M",
    psi: str = "huber",
    scale_est: str = "MAD",
    k: float | None = None,
    a: float | None = None,
    b: float | None = None,
    c: float | None = None,
    k2: float = 1.345,
    init: Any = "ls",
    maxit: int = 500,
    acc: float = UnsetNumber(1e-4),
    seed: int | RRandom | None = 1,
    subset: Any = None,
    na_action: str = "omit",
    weights: Any = None,
    wt_method: str = "inv.var",
    cov_type: str | None = None,
    cluster: Any = None,
) -> RLMFit:
    """M or MM regression, as R's ``MASS::rlm``.

    By default it is Huber's M-estimate, which limits the pull of a large residual but rejects no row. With
    ``cov_type="CR2"``, it is the choice for skewed data and pairs. The manual says why, in :doc:`/methods`.

    Parameters
    ----------
    formula : str
        An R formula, such as ``"y ~ x + factor(g)"``. It is code: never build it from untrusted text. Factors
        after ``|`` are absorbed, as in ``"y ~ x | firm + year"``. See :doc:`/formulas` and :doc:`/panels` in
        the manual.
    data : DataFrame, dict of columns, or None
        None takes the variables from the caller's scope.
    method : {"M", "MM"}
        "M" starts from least squares, so leverage points can capture it. "MM" starts from an
        S-estimate, holds its scale, and uses the bisquare whatever ``psi`` is.
    psi : {"huber", "hampel", "bisquare"}
        How a weight falls with the residual. Under the last two, it reaches 0.
    scale_est : {"MAD", "Huber", "proposal 2"}
        How "M" updates the scale: by the median absolute residual, or by Huber's proposal 2,
        which has two names.
    k, a, b, c : float, optional
        Tuning: ``k`` = 1.345 for huber; ``a``, ``b``, ``c`` = 2, 4, 8 for hampel; ``c`` = 4.685 for bisquare.
    k2 : float
        The tuning of proposal 2.
    init : "ls" or coefficients
        Where "M" starts: at least squares, or at these values (a Series or dict goes by term).
    maxit : int
        Stop, with a warning, after this many iterations. R stops at 20, which leaves some fits unconverged.
    acc : float
        The relative change in the residuals that ends the iteration. Absorbed effects have a rule of their
        own, unless this is given.
    seed : int, RRandom or None
        For the subsets of "MM". A number gives R's result after ``set.seed(seed)``. None is random.
    subset : mask, row positions, Index of labels or str, optional
        The rows to fit, such as ``"year < 64"``.
    na_action : {"omit", "exclude", "fail"}
        Drop rows with a missing value; drop them but keep their places in the results; or refuse them.
    weights : str or array_like, optional
        Precision weights, as for `gkrr`: 1 over each row's variance, up to a constant.
    cov_type : {"CR2", "own", "HC0", "HC1", "HC2", "HC3", "XtWX"}, optional
        The standard errors. They are the model's own by default, and "CR2" with one ``cluster`` variable or
        with ``|``. "CR2" is a sandwich that holds its level with few rows or clusters. "own" takes the rows
        to be independent, beside ``|`` too. With two cluster variables, the default is "HC0". "XtWX" is R's
        ``summary(fit, method = "XtWX")``, which assumes equal variances.
    cluster : str, list of one or two str, or array_like, optional
        Rows with the same value may be correlated. Give the level at which a treatment was assigned. With
        ``|``, the default is one of the absorbed factors. See :ref:`weights:Clusters, and CR2`.
    wt_method : {"inv.var", "case"}
        Whether ``weights`` are precisions, or count each row that many times.

    Returns
    -------
    RLMFit
        Print its ``summary()``. P-values are in its ``tidy()``.

    Raises
    ------
    ValueError
        If columns are collinear, or if ``wt_method="case"`` comes with a sandwich or ``cluster``.

    Warns
    -----
    ConvergenceWarning
        If the iteration reaches ``maxit``.
    InferenceWarning
        If too few rows or clusters decide a coefficient for a sandwich standard error to be trusted. With
        "MM", also if the rows that were rejected may be no outliers.

    See Also
    --------
    gkrr, lmrob : Fits that can resist leverage points.
    fit_many : One fit for each of many responses or groups.

    Notes
    -----
    The main differences from R are in :ref:`porting:lm, lmrob and rlm`. These are small or rare:

    - ``scale`` is the robust ``fit$s``. R's ``sigma()`` is the ordinary standard deviation of the residuals.
    - ``confint()`` is R's ``confint.default``, and ``augment()`` has the influence measures that are NA in R.
    - The stopping rule does not depend on the response's units, and one huge value does not end the
      iteration at once, as it does in R.
    - "MM" compares its random subsets on 20,000 rows at most, and R on all. If every subset is singular, R
      stops, and we draw nonsingular ones.
    - Under case weights, the fit's ``weights`` are the robustness weights alone. R's ``w`` includes the
      counts.

    Examples
    --------
    >>> from gkrreg import rlm, load_dataset
    >>> fit = rlm("calls ~ year", load_dataset("belgium_calls"), method="MM")
    >>> fit.coefficients.round(2).to_dict()
    {'(Intercept)': -5.24, 'year': 0.11}
    """
    return RLM.fit_call(locals())


class RLM(LinearModel, function=rlm):
    fit_class = RLMFit
    two_way_rule = SandwichRule("HC0", as_in_r=True)
    absorbed_rule = SandwichRule("HC2", as_in_r=True)
    other_cov_types = ("XtWX",)

    def check_options(self) -> None:
        super().check_options()
        options = self.options
        self.method = check.choice("method", options.method, ("M", "MM"))
        is_mm = self.method == "MM"
        by_mad = check.choice("scale_est", options.scale_est, ("MAD", "Huber", "proposal 2")) == "MAD"
        self.has_start = not isinstance(options.init, str | None)
        if isinstance(options.init, str):
            check.exact_choice("init, if not coefficients,", options.init, ("ls",))
        if self.has_start and is_mm:
            raise ValueError('method="MM" always starts from an S-estimate. Drop init, or use method="M".')
        self.resistant = is_mm or self.has_start
        self.rejects_rows = is_mm

        self.psi = check.choice("psi", options.psi, _PSI)
        constants = {"k": options.k, "a": options.a, "b": options.b, "c": options.c}
        if is_mm:
            if self.psi == "hampel":
                self.idle.append('method="MM" always uses the bisquare; psi="hampel" has no effect.')
                constants = {"k": options.k}
            self.psi = "bisquare"
        function = _psi(self.psi, constants)
        self.robust_scale = RobustScale(
            rejects_rows=self.psi != "huber", counts_single_rows=by_mad and not is_mm
        )
        k2 = check.number("k2", options.k2, above=0)
        acc = check.number("acc", options.acc, least=0)
        maxit = check.integer("maxit", options.maxit)
        is_xtwx = self.cov_type == "XtWX"
        scale_rule = "MAD" if by_mad else "Huber"
        self.settings = estimator.RLMSettings(
            function, "fixed" if is_mm else scale_rule, k2, maxit, acc, is_xtwx
        )
        self.note_if_idle(is_mm, 'with method="MM"', "scale_est", "k2")
        self.note_if_idle(by_mad and not is_mm, 'without scale_est="Huber"', "k2")

        by_case = check.choice("wt_method", options.wt_method, ("inv.var", "case")) == "case"
        self.note_if_idle(by_case and options.weights is None, "without weights", "wt_method")
        self.weights_are_counts = by_case and options.weights is not None
        if self.weights_are_counts and self.rule is not None:
            raise ValueError(
                'A sandwich cov_type and cluster are not available with wt_method="case". Repeat each row by '
                "its count instead."
            )
        if self.cov_type == "CR2" and not is_mm:
            self.tail_df_factor = np.inf
        needs_prior_weights = self.weights_are_counts or (is_xtwx and options.weights is not None)
        self.takes_batches = not (self.resistant or needs_prior_weights)

    def check_absorbed(self) -> None:
        if self.method == "MM":
            raise absorbing_error('rlm with method="MM"')
        obstacles = {
            "init": self.has_start,
            'wt_method="case"': self.weights_are_counts,
            'cov_type="XtWX"': self.settings.is_xtwx,
        }
        for option in (option for option, is_given in obstacles.items() if is_given):
            raise ValueError(f"{option} is not available with absorbed effects. Leave it out, or the '|'.")

    def start(self, problem: RegressionProblem) -> Array | None:
        """The coefficients given as ``init``, if any."""
        _check_weights(problem)
        if not self.has_start:
            return None
        return check.named_vector("init", self.options.init, problem.design.coding.names)

    def estimates(self, stack: Stack, inputs: EstimatorInputs) -> StackEstimates:
        if self.method == "MM":
            start = estimator.s_start(stack.bases[0], inputs.stream)
        else:
            start = estimator.m_start(stack, inputs.start, inputs.counts)
        settings = self.settings
        if stack.has_effects and not self.given("acc")["acc"]:
            settings = settings._replace(acc=None)
        return estimator.rlm_estimates(stack, start, settings, inputs.counts, inputs.precisions)

    def sentences(self, cov_type: str | None) -> dict[str, str]:
        remedy = "Merge rare levels, or use fewer terms" if cov_type == "CR2" else "Use {cr2}"
        of_defect = (
            "the sandwich is singular: too few rows lie where psi has a slope, as when both rows of a pair "
            f"are far from the fit. {remedy}."
        )
        return {Code.SINGULAR: of_defect, Code.INDEFINITE: of_defect}

    def own_fields(
        self, problem: RegressionProblem, estimate: LinearEstimate, details: None
    ) -> tuple[Any, ...]:
        return self.method, self.psi, astuple(self.settings.psi)  # type: ignore[call-overload]


def _check_weights(problem: RegressionProblem) -> None:
    """Refuse case weights that count too few rows."""
    prior = problem.prior
    if prior.counts is not None and prior.counts.sum() <= max(problem.basis.rank, 1):
        raise ValueError(
            f'With wt_method="case" the weights count rows, but add up to only {prior.counts.sum():.4g}, '
            f"for {problem.basis.p} coefficients. Give counts, or leave wt_method out."
        )


def _psi(name: str, given: dict[str, float | None]) -> Psi:
    kind, constants = _PSI[name]
    chosen = {key: check.number(key, value, above=0) for key, value in given.items() if value is not None}
    if foreign := chosen.keys() - constants.keys():
        raise ValueError(
            f"{min(foreign)} does not tune psi={name!r}, which takes {check.listing(constants)}."
        )
    return checked_psi(kind, ", ".join(constants), list({**constants, **chosen}.values()))
