"""The base of the linear fits. Most of its public methods are functions of postfit/, and are listed here."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self, TypeVar

import pandas as pd

from ... import _checks as check
from ..._arrays import Array
from ..._storage import TRANSIENT
from ...checks.findings import Finding
from ...checks.rejected_rows import LOW_WEIGHT
from ...errors import warn_if_idle
from ...estimators.estimates import LinearEstimate
from ...formula import Design, EstimationSample
from ...formula.deparse import unquoted
from ...formula.factoring import Factoring
from ...inference.covariance import Covariance
from ...inference.goodness import Likelihood
from ...inference.wald import CoefficientTests, JointTest
from ...postfit import (
    anova,
    delta,
    diagnostic_plots,
    diagnostics,
    effects,
    fit_plot,
    hypotheses,
    nested,
    prediction,
    row_tables,
    sensitivity,
    tables,
)
from ...postfit.checked_tests import checked_test
from ...postfit.nested import ComparedFit, nested_table
from ...postfit.regression import ErrorScale, FittedRegression, PanelInputs
from ...postfit.summary import LinearSummary, tests_frame
from ...postfit.table_columns import FROM_GLANCE, IN_MAKETABLES, STATISTICS, TableColumn, for_maketables
from ...report import lm_text
from ...report.document import Block
from ...report.findings import absorbed_notes, notes_of
from ...report.formats import absorbed_lines, covariance_line, dropped_rows, note_lines
from ..base import Fit, identity_of, summary_options
from ..call import Call
from ..refit import refit
from .clusters import cluster_counts, cluster_phrase
from .refits import Refits

F = TypeVar("F", bound="LinearFit")


@dataclass(eq=False, repr=False)
class LinearFit(Fit):
    """The base of the linear models' results. A subclass may add fields, and its own text and summary."""

    _design: Design
    _estimate: LinearEstimate
    _findings: list[Finding] = field(default_factory=list, kw_only=True)
    _cov_type: str | None = field(default=None, kw_only=True)  # None for the model's own covariance
    _made: FittedRegression | None = field(default=None, kw_only=True, metadata=TRANSIENT)  # spares a sweep

    _NESTED_TESTS: ClassVar[tuple[str, ...]] = ("Wald",)
    _HAS_STUDENT_RESID: ClassVar[bool] = False
    _HAS_SUMS_OF_SQUARES: ClassVar[bool] = False

    @cached_property
    def _regression(self) -> FittedRegression:
        made = self._made or FittedRegression(
            self._design, self._estimate, Factoring(self._design), self._cov_type
        )
        return replace(made, findings=self._findings, may_be_narrow=self._may_be_narrow())

    @cached_property
    def _term_index(self) -> pd.Index:
        return pd.Index(self._names)

    @property
    def _sample(self) -> EstimationSample:
        return self._design.sample

    @property
    def _options(self) -> dict[str, Any]:
        return self._call.options

    @property
    def _names(self) -> list[str]:
        return self._design.coding.names

    @property
    def _residuals(self) -> Array:
        return self._regression.residuals

    @property
    def _fitted(self) -> Array:
        return self._regression.fitted

    # What a subclass may change

    def _glance(self) -> dict[str, Any]:
        """The model's own columns of `glance`."""
        return {"sigma": self.scale, "converged": self.converged}

    def _warn_of_glance(self) -> None:
        """Warn of any test among them that is doubtful."""

    def _text(self) -> list[Block]:
        remarks = [*self._trouble()[:1], *self._sample_lines()]
        return lm_text.fit_text(self.call, self._names, self._regression.coefficients, 4, remarks)

    def _panels(self) -> PanelInputs:
        return PanelInputs()

    def _tests(self, level: float) -> CoefficientTests:
        """The inference that the summary shows."""
        return self._regression.tests(level)

    def _error_scale(self) -> ErrorScale:
        """The standard deviation of a new row's error, for prediction intervals and influence measures."""
        return ErrorScale(self._estimate.scale, math.inf)

    def _may_be_narrow(self) -> bool:
        """Whether it is a kernel fit whose width may be narrow beside the errors."""
        return False

    def _can_reject(self) -> bool:
        """Whether a row far off gets next to no weight."""
        return self._estimate.weights is not None

    def _held_in_refits(self) -> dict[str, Any]:
        """The options by which a refit on fewer rows keeps what this fit has drawn at random."""
        return {}

    def _own_covariance(self) -> Covariance:
        """The covariance that the fit would have without ``cov_type`` and ``cluster``."""
        return self._estimate.own_covariance or self._estimate.covariance

    def _nested_test(self, pair: nested.NestedPair, test: str | None) -> JointTest:
        """Test the next smaller of several nested fits against this one."""
        return checked_test(self._regression, *pair.restriction, pair.smaller.sample.recipe.formula).warned()

    def _covariance_lines(self) -> list[str]:
        """The summary's line that names the covariance, unless it is the model's own."""
        if self._cov_type is None:
            return []
        counts = cluster_counts(self._design)
        return [
            covariance_line(self._cov_type, counts, self._design.cluster_names, self._estimate.covariance.df)
        ]

    def _se_type(self) -> str:
        """The kind of standard errors in a word or two, for the foot of a table."""
        if self._cov_type is None:
            return "Sandwich" if self._estimate.covariance.is_sandwich else "Classical"
        return f"Clustered {self._cov_type}" if self._design.clusters else self._cov_type

    def _sample_lines(self) -> list[Block]:
        """The printed lines on the rows that were dropped, and on any absorbed effects."""
        levels = {term.label: len(term.levels) for term in self._design.absorbed}
        return [*dropped_rows(self._sample.n_dropped), *absorbed_lines(levels, self._sample.n_single)]

    def _absorbed_notes(self) -> list[str]:
        has_chosen = (
            bool(self._design.absorbed) and self._cov_type == "CR2" and "cluster" not in self._options
        )
        return absorbed_notes(self._design, has_chosen and not self._estimate.exact)

    def _doubts(self) -> list[str]:
        """The summary's notes on its findings."""
        return notes_of(self._findings)

    def _trouble(self) -> list[Block]:
        """The lines that say what went wrong with the fit."""
        if self._estimate.exact:
            return ["Exact fit detected", ""]
        return [] if self.converged else ["Algorithm did not converge", ""]

    def _scale_lines(self, digits: int) -> list[Block]:
        return [*lm_text.scale_lines(self.scale, self.df_residual, digits), *self._sample_lines()]

    def _summary(self, digits: int, signif_stars: bool) -> LinearSummary:
        tests = self._regression.tests()
        blocks = [*lm_text.opening(self.call, self._regression.scaled_residuals, digits), *self._trouble()]
        blocks += [*lm_text.t_table(self._names, tests, digits, signif_stars), *self._scale_lines(digits)]
        blocks += self._covariance_lines() or [f"Standard errors: {self._estimate.covariance.kind}"]
        return self._with_notes(blocks, tests, lm_text.T_HEADER)

    def _with_notes(
        self, blocks: list[Block], tests: CoefficientTests, header: Sequence[str], *statistics: Any
    ) -> LinearSummary:
        """The summary that prints the ``blocks`` and then the notes. ``statistics`` are its last fields."""
        table = tests_frame(tests, self._names, header)
        notes = [*self._doubts(), *self._absorbed_notes()]
        return LinearSummary([*blocks, *note_lines(notes)], table, self.scale, *statistics, notes=notes)

    def _remarks(self, statistics: Sequence[str]) -> list[str]:
        """What a table of coefficients must say of the fit besides its numbers, as clauses."""
        remarks = []
        if (kind := self._se_type()) not in ("Sandwich", "Classical"):
            remarks.append(f"{kind} standard errors{cluster_phrase(self._design)}")
        if not self._estimate.converged:
            remarks.append("did not converge")
        if of_likelihood := [STATISTICS[name] for name in statistics if self._is_not_robust(name)]:
            remarks.append(
                f"{', '.join(of_likelihood)} assumes normal errors and is not robust, so outliers decide it"
            )
        if self._doubts():
            remarks.append("see the notes in summary() before relying on it")
        return remarks

    def _is_not_robust(self, name: str) -> bool:
        """Whether this is a robust fit, and has that statistic from the likelihood of least squares."""
        return name in Likelihood._fields and self._estimate.weights is not None and name in self._glance()

    def _statistic(self, name: str) -> Any:
        """The value of one of the `STATISTICS`, or None if the fit lacks it."""
        if name == "n":
            return self.nobs
        if name == "se_type":
            return self._se_type()
        if name == "clusters":
            counts = cluster_counts(self._design)
            return counts[0] if len(counts) == 1 else " and ".join(f"{count:,}" for count in counts) or None
        if name == "rejected":
            return len(row_tables.rows_below(self._regression, LOW_WEIGHT)) if self._can_reject() else None
        value = self._glance().get("sigma" if name == "scale" else name)
        return None if value is None else float(value)

    def _row_results(self) -> dict[str, Array]:
        """The columns that `augment` adds."""
        results = {"fitted": self._fitted, "resid": self._residuals}
        if (weights := self._regression.weights) is not None:
            results["weight"] = weights
        results |= diagnostics.influence_columns(self._regression, self.scale, self._HAS_STUDENT_RESID)
        return {**results, "robust_distance": self._regression.robust_distances}

    def _weights_by_row(self) -> pd.Series:
        """The ``weights`` of a robust fit."""
        weights = self._regression.weights
        assert weights is not None
        return self._by_row(weights, "weights")

    def _level(self, name: str, level: float | None) -> float:
        """The argument of that ``name``, or the level of the summary."""
        return 0.95 if level is None else check.probability(name, level)

    @property
    def coefficients(self) -> pd.Series:
        """The estimates, by term."""
        return pd.Series(self._regression.coefficients, self._term_index.copy(), name="coefficients")

    @property
    def nobs(self) -> int:
        """The number of rows fitted, without those of prior weight 0."""
        return self._regression.n

    @property
    def df_residual(self) -> int:
        """The rows less the coefficients estimated."""
        return self._regression.df_residual

    @property
    def prior_weights(self) -> pd.Series | None:
        """The ``weights`` that the fit was given, by the data's index."""
        if self._design.weights is None:
            return None
        return self._by_row(self._design.weights, "prior_weights")

    @property
    def fixed_effects(self) -> dict[str, pd.Series]:
        """For each term after ``|``, the effects of its levels. Later terms have 0 at their first level."""
        return {
            term.label: pd.Series(values, term.levels.copy(), name=term.label, copy=True)
            for term, values in zip(self._design.absorbed, self._estimate.effects)
        }

    @property
    def scale(self) -> float:
        """The residual standard error, which is robust except for `lm`. It is 0 for an exact fit."""
        return self._error_scale().sigma

    @property
    def converged(self) -> bool:
        """Whether every stage met its stopping rule."""
        return self._estimate.converged

    @property
    def iterations(self) -> int:
        """The number of iterations of the last stage."""
        return self._estimate.iterations

    vcov = tables.vcov
    confint = tables.confint
    tidy = tables.tidy
    model_matrix = tables.model_matrix
    augment = row_tables.augment
    outliers = row_tables.outliers
    predict = prediction.predict
    wald_test = hypotheses.wald_test
    means = effects.means
    slopes = effects.slopes
    delta_method = delta.delta_method
    sensitivity = sensitivity.sensitivity
    dfbetas = diagnostics.dfbetas
    vif = diagnostics.vif
    plot = diagnostic_plots.plot
    plot_fit = fit_plot.plot_fit

    def summary(self, digits: int = 4, signif_stars: bool = True) -> LinearSummary:
        """The table of coefficients, as R's ``summary.lm`` or ``summary.lmrob``.

        Parameters
        ----------
        digits : int
            Significant digits in the printed table.
        signif_stars : bool
            Whether to mark small p-values.

        Returns
        -------
        LinearSummary
            With ``coefficients``, ``scale``, ``r_squared`` and ``adj_r_squared``; for `lm` also
            ``fstatistic``.

        Examples
        --------
        >>> from gkrreg import lmrob, load_dataset
        >>> lmrob("calls ~ year", load_dataset("belgium_calls")).summary().coefficients.shape
        (2, 4)
        """
        return self._summary(*summary_options(digits, signif_stars))

    def coef(self) -> pd.Series:
        """R's ``coef(fit)``: the same as `coefficients`.

        Returns
        -------
        Series
            The estimates, by term.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> gkrr("calls ~ year", load_dataset("belgium_calls"), "s3").coef().round(4).to_dict()
        {'(Intercept)': -6.5764, 'year': 0.1351}
        """
        return self.coefficients

    def anova(self, *others: LinearFit, type: int = 2, test: str | None = None) -> pd.DataFrame:
        """Test each term, or compare this fit with ``others`` that are nested with it.

        The manual says which distribution each fit uses, in :ref:`results:Tests`.

        Parameters
        ----------
        *others : fits
            Of the same function, rows and weights, in any order. Each is tested against the next larger.
            ``I(x + z)`` counts as nested in ``x + z``. If one was given ``cluster`` or ``cov_type``, all use
            it.
        type : {2, 3, 1}
            For terms. 2 tests each one given all terms that do not hold it, as car's ``Anova``. 3 tests it
            given every other term. 1 is R's sequential ``anova(lm)``, for least squares only.
        test : {"Wald", "Deviance", "F"}, optional
            For nested fits. "F" is for `lm`, and its default. "Deviance" is for `lmrob`.

        Returns
        -------
        DataFrame
            ``df``, ``statistic`` and ``p_value``, by term or formula. The statistic is chi-squared where
            `confint` uses the normal, and for nested `lmrob` fits without clusters or CR2; otherwise F.
            Under CR2 and ``"adaptive"``, a last column ``df_denominator`` has F's second degrees of freedom.

        Raises
        ------
        ValueError
            If the fits are not nested, or differ in their function, rows, weights, or given standard errors.

        Warns
        -----
        InferenceWarning
            If a test rejects too often because too few rows or clusters lie behind it. Under ``type=3``, also
            if a term lies inside an interaction, so that its test depends on the baseline. Under ``type=2``,
            if a sandwich other than CR2 makes a main effect's p-value too small.

        See Also
        --------
        wald_test : Test any linear hypotheses.

        Examples
        --------
        >>> from gkrreg import lm, load_dataset
        >>> lm("calls ~ poly(year, 2)", load_dataset("belgium_calls")).anova().round(3)
                       df  statistic  p_value
        poly(year, 2)   2      5.218    0.014
        """
        kind = check.integer("type", type, 1, 3)
        warn_if_idle(bool(others), "when fits are compared", type=kind != 2)
        if test is not None:
            test = check.choice(f"test for {self._call.function}", test, self._NESTED_TESTS)
        if others:
            for other in others:
                if not isinstance(other, Fit):
                    raise TypeError(
                        f"anova takes other fits by position, and type= and test= by name; got {other!r}."
                    )
                if (theirs := identity_of(other).function) != self._call.function:
                    raise ValueError(
                        f"anova compares fits of one function, not {self._call.function} with {theirs}. To "
                        "see them side by side, use coef_table."
                    )
            return nested_table([fit._compared() for fit in (self, *others)], test, self._HAS_SUMS_OF_SQUARES)
        if test == "Deviance":
            raise ValueError(
                'test="Deviance" compares fits. Pass the smaller one: fit.anova(smaller, test="Deviance").'
            )
        if kind > 1:
            return anova.term_tests(self._regression, marginal=kind == 2)
        if not self._HAS_SUMS_OF_SQUARES or self._cov_type is not None:
            raise ValueError(
                "type=1 is for lm with its own standard errors, and not a sandwich. Use type=2, or "
                "compare nested fits."
            )
        return anova.sequential_tests(self._regression)

    def _refitted(self, **changes: Any) -> Self:
        """As `update`, but without warnings or a bootstrap."""
        model, request = refit(self._call, self._sample, None, None, self._without_bootstrap() | changes)
        return model.fit_quietly(request)  # type: ignore[attr-defined]

    def _without_bootstrap(self) -> dict[str, Any]:
        return {"boot": False, "boot_args": None} if "boot" in self._options else {}

    def _refits(self) -> Refits:
        return Refits(self._call, self._regression, self._without_bootstrap() | self._held_in_refits())

    def _compared(self, **changes: Any) -> ComparedFit:
        """The fit as one of several nested ones, with any ``changes`` to its options."""
        fit = self._refitted(**changes) if changes else self
        return ComparedFit(fit._options, fit._regression, fit._nested_test, fit._compared)

    def glance(self) -> pd.DataFrame:
        """One row that describes the whole fit, as broom's ``glance``.

        Returns
        -------
        DataFrame
            ``sigma``, the residual scale; ``nobs``; ``df_residual``; and what the model has besides, such as
            ``r_squared``, ``aic``, ``gamma2`` or ``converged``. As in R, the ``aic`` of `rlm` is not robust.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> fit = gkrr("calls ~ year", load_dataset("belgium_calls"), "s3")
        >>> fit.glance()[["gamma2", "nobs"]].round(2)
           gamma2  nobs
        0   31.61    24
        """
        self._warn_of_glance()
        return pd.DataFrame([{**self._glance(), "df_residual": self.df_residual, "nobs": self.nobs}])

    def _plot_inputs(self) -> fit_plot.FitPlotInputs:
        regression = self._regression
        return fit_plot.FitPlotInputs(
            regression.residuals,
            regression.weights,
            partial(prediction.plotted, regression, is_curve=False),
            partial(prediction.plotted_margins, self),
            regression.prior.precisions is not None,
            regression.prior.on_used,
        )

    def _plotted(self, newdata: Any) -> Array:
        return prediction.plotted(self._regression, newdata)

    # The plug-in format of the package maketables

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return for_maketables(self._names, self._tests(0.95), self._tests(0.9))

    @property
    def __maketables_depvar__(self) -> str:
        return unquoted(self._sample.recipe.response)

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {name: STATISTICS[name] for name in ("weighted_r_squared", "scale", "rejected")}

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(self._sample.recipe.absorbed_names) or None

    def __maketables_stat__(self, key: str) -> Any:
        if key in FROM_GLANCE:
            glance = self.glance()
            return glance[FROM_GLANCE[key]].item() if FROM_GLANCE[key] in glance else None
        name = IN_MAKETABLES.get(key, key)
        # It has no place for a remark.
        return self._statistic(name) if name in STATISTICS and not self._is_not_robust(name) else None


def new_fit(kind: type[F], call: Call, regression: FittedRegression, *own: Any) -> F:
    """Make the result of a fit, of the class ``kind``. ``own`` are the values of the fields that it adds."""
    design, estimate, findings = regression.design, regression.estimate, list(regression.findings)
    return kind(
        call, design, estimate, *own, _findings=findings, _cov_type=regression.cov_type, _made=regression
    )


def findings_of(fit: LinearFit) -> list[Finding]:
    return fit._findings


def table_column(fit: LinearFit, level: float, statistics: Sequence[str]) -> TableColumn:
    """The fit as `coef_table` shows it."""
    return TableColumn(
        fit._sample.recipe, fit._design.coding, fit._tests(level), fit._statistic, fit._remarks(statistics)
    )
