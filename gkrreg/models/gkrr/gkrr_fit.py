"""The result of ``gkrr``."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ... import _checks as check
from ..._arrays import Array
from ..._spellings import KnowsRFields, knows_r
from ..._storage import stored
from ...algebra.basis import Basis
from ...checks.findings import DEFECTS, Finding
from ...errors import warn_if_idle
from ...estimators.gkr.equations import equations_of, error_scales, kernel_weights
from ...estimators.gkr.estimate import KernelRun
from ...estimators.gkr.widths import Auto
from ...inference import goodness
from ...inference.covariance import Covariance
from ...inference.wald import CoefficientTests, t_tests
from ...postfit.regression import ErrorScale, PanelInputs
from ...report import gkrr_text
from ...report.document import Block, Summary
from ...report.findings import FitWording, notes_of
from ...report.formats import note_lines
from ...rng import RRandom, fresh_seed
from ..base import summary_options
from ..linear.linear_fit import LinearFit
from . import notes
from .boot_warnings import warn_of_divergence
from .bootstrap import GKRRBoot, bootstrap_of, bootstrap_source, bootstrap_tests
from .resampling import boot_options, run_bootstrap
from .sandwich import Sandwich

_LEAST_P = 2e-16  # R's floor for the sandwich's p-values


@stored("gkrr summary")
@dataclass(frozen=True, repr=False, eq=False)
class GKRRSummary(Summary, KnowsRFields):
    """The summary of `gkrr`.

    Attributes
    ----------
    coefficients : DataFrame
        By term: the estimate, its standard error, interval and p-value.
    r_squared : Series
        ``r2`` counts all rows alike, so outliers can make it negative. ``r2_weighted`` uses the weights.
    notes : list of str
        The cautions that follow the table.

    Examples
    --------
    >>> from gkrreg import gkrr, load_dataset
    >>> summary = gkrr("calls ~ year", load_dataset("belgium_calls"), "s3").summary()
    >>> summary.coefficients["Std. Error"].round(4).to_dict()
    {'(Intercept)': 1.1145, 'year': 0.0203}
    """

    coefficients: pd.DataFrame
    r_squared: pd.Series
    notes: list[str] = field(kw_only=True)


@stored("gkrr")
@dataclass(eq=False, repr=False)
class GKRRFit(LinearFit):
    """The result of `gkrr`.

    Print `summary` for the table of coefficients. `outliers` lists the rows that the fit rejected, and `plot`
    and `plot_fit` draw it. `coefficients` go by term; `fitted_values`, `residuals` and `weights` have the
    data's index.

    Attributes
    ----------
    bootstrap : GKRRBoot or None
        The bootstrap that ``boot=True`` stored; R's ``fit$boot``.

    Examples
    --------
    >>> from gkrreg import gkrr, load_dataset
    >>> fit = gkrr("calls ~ year", load_dataset("belgium_calls"), "s3")
    >>> fit.sandwich.se.round(4).to_dict()
    {'(Intercept)': 1.1145, 'year': 0.0203}
    """

    _kernel: KernelRun
    _conf: float
    bootstrap: GKRRBoot | None = None

    @property
    def _weights(self) -> Array:
        """The kernel's weights of the rows used."""
        assert self._estimate.weights is not None
        return self._estimate.weights

    @property
    def _label(self) -> str:
        return f"gkrr, {self.sigma_method}"

    @property
    def gamma2(self) -> float:
        """The kernel's width: a residual e has weight exp(-e²/gamma2)."""
        return self._kernel.gamma2

    @property
    def weights(self) -> pd.Series:
        """Each row's final weight exp(-e²/gamma2), between 0 and 1, by the data's index."""
        return self._weights_by_row()

    @property
    def criterion(self) -> Array:
        """The objective S = sum(2 - 2 weights) at each iteration."""
        return self._kernel.criterion.copy()

    @property
    def sigma_method(self) -> str:
        """How the width was chosen, such as ``s3``, ``auto(s3)``, ``robust`` or ``fixed(12.5)``."""
        return self._kernel.method.width.label

    @property
    def auto_mse(self) -> pd.Series | None:
        """The mean out-of-bag squared errors of S1 to S4, if the width was ``"auto"``."""
        width = self._kernel.method.width
        if not isinstance(width, Auto):
            return None
        return pd.Series(width.errors, [rule.label for rule in width.candidates], name="auto_mse", copy=True)

    @property
    def sandwich(self) -> Sandwich:
        """Wald inference from the sandwich covariance, at the fit's ``conf``. As in R, it voids no test."""
        rows, kept = self._regression.assessed, self._estimate.kept
        tests = _with_floor(t_tests(rows.estimate, rows.se, rows.df, self._conf)).take(kept)
        return Sandwich(self._conf, self._term_index[kept], tests, self._estimate.covariance)

    def _tests(self, level: float) -> CoefficientTests:
        if self.bootstrap is None:
            return self._regression.tests(level)
        return self._bootstrap_tests(self.bootstrap, level)

    def _bootstrap_tests(self, boot: GKRRBoot, level: float) -> CoefficientTests:
        """What makes the sandwich's tests void, such as a level of one row, does so in every resample too."""
        return bootstrap_tests(boot, self._estimate.beta, level).with_status(self._regression.assessed.status)

    def _level(self, name: str, level: float | None) -> float:
        own = self._conf if self.bootstrap is None else self.bootstrap.conf
        return super()._level(name, own if level is None else level)

    def _text(self) -> list[Block]:
        boot = None if self.bootstrap is None else (self.bootstrap.B, self.bootstrap.type)
        return gkrr_text.fit_text(self._kernel, self._estimate, self._names, self._sample_lines(), boot)

    def _r_squared(self) -> list[float]:
        """The plain R², and the R² under the kernel's weights."""
        prior = self._regression.prior
        return [
            goodness.r_squared(goodness.sums_of_squares(self._design.target, self._residuals, weights))
            for weights in (prior.values, prior.times(self._regression.weights))
        ]

    def _glance(self) -> dict[str, Any]:
        plain, weighted = self._r_squared()
        return {
            "r_squared": plain,
            "weighted_r_squared": weighted,
            "gamma2": self.gamma2,
            "sigma_method": self.sigma_method,
            "iterations": self.iterations,
            "converged": self.converged,
            "sigma": self.scale,
        }

    def _error_scale(self) -> ErrorScale:
        [sigma], [df] = error_scales(
            self._estimate.residuals[None], self._regression.rank, np.array([self.nobs])
        )
        return ErrorScale(float(sigma), float(df))

    def _se_type(self) -> str:
        if self.bootstrap is None:
            return super()._se_type()
        return "Cluster bootstrap" if self._design.clusters else "Bootstrap"

    def _may_be_narrow(self) -> bool:
        return not self._kernel.method.width.resistant

    def _held_in_refits(self) -> dict[str, Any]:
        if self._kernel.method.width.resistant or self._estimate.exact:
            return {}
        return {"sigma_method": self.gamma2}

    def _own_covariance(self) -> Covariance:
        if self._design.absorbed:
            basis = self._regression.least_squares(self._regression.weights).basis
            return Covariance(basis.R_inv, np.eye(basis.p))
        if self._cov_type is None or self._estimate.exact:
            return self._estimate.covariance
        with np.errstate(over="ignore", invalid="ignore"):
            return self._kernel.method.width.chosen.covariance(
                self._basis(), equations_of(self._estimate)
            ).one(0)

    def _basis(self) -> Basis:
        return self._regression.factoring.basis(resistant=self._kernel.method.init == "s")

    def _panels(self) -> PanelInputs:
        return PanelInputs(
            weight_curve=lambda u: kernel_weights(u, 1.0), kernel_run=(self.gamma2, self._kernel.criterion)
        )

    @cached_property
    def _capture(self) -> tuple[list[Finding], list[str]]:
        if self._kernel.method.init != "ols" or self._estimate.exact:
            return [], []
        return notes.capture(self._regression)

    def _advice_of_r(self) -> list[str]:
        can_resample = not self._design.absorbed and len(self._design.clusters) < 2
        if self._estimate.exact or self._estimate.covariance.degrees is not None or not can_resample:
            return []
        return notes.sandwich_notes(self._weights)

    def _doubts(self, has_bootstrap: bool = False) -> list[str]:
        """Two checks take time, and so wait until now. The default width has a note of its own."""
        findings, late = self._findings, self._capture[0]
        if has_bootstrap or self.bootstrap is not None:
            findings = [one for one in findings if one.code not in DEFECTS]
        elif "sigma_method" in self._options and not (self._estimate.exact or self._advice_of_r()):
            late = [*late, *self._regression.narrowness]
        wording = FitWording("gkrr", self._design, self._estimate.kept, self._cov_type, {})
        return notes_of([*wording.in_order(late), *findings])

    def _advice(self, has_bootstrap: bool) -> list[str]:
        """The notes that the summary ends in, the gravest first."""
        advice = [] if has_bootstrap else self._advice_of_r()
        place = len(self._capture[0])
        doubts = self._doubts(has_bootstrap)
        if self._estimate.exact:
            doubts.append("this is an exact fit, so standard errors are 0 and the tests mean nothing.")
        advice = [*doubts[:place], *advice, *doubts[place:], *self._absorbed_notes(), *self._capture[1]]
        return advice if "sigma_method" in self._call.options else [*advice, notes.OF_THE_DEFAULT]

    def boot(
        self,
        B: int = 999,
        type: str = "bca",
        conf: float = 0.95,
        seed: int | RRandom | None = None,
        verbose: bool = False,
        *,
        n_jobs: int | None = None,
        executor: Executor | None = None,
    ) -> GKRRBoot:
        """Bootstrap this fit, which stays unchanged.

        Each replicate estimates the width afresh, except that "adaptive" keeps the fit's. The manual says
        when to use it, in :ref:`introduction:Standard errors: sandwich or bootstrap`.

        Parameters
        ----------
        B : int
            The number of resamples of the rows or clusters, from 10 to 10 million. B times the
            coefficients may be 300 million.
        type : {"bca", "percentile", "normal"}
            The kind of interval. "bca" corrects the percentile interval for bias and skew. Above 5,000 rows
            or clusters, its acceleration comes from the influence values in place of the jackknife.
        conf : float
            The level of the intervals.
        seed : int, RRandom or None
            A number gives R's result after ``set.seed(seed)``. None picks a fresh seed and records it.
        verbose : bool
            Show a progress bar.
        n_jobs : int, optional
            The number of threads; -1 for one on each processor. With ``executor``, how many workers it has.
        executor : concurrent.futures.Executor, optional
            Runs the replicates, for example on a Dask cluster. Results never depend on it, or on ``n_jobs``.

        Returns
        -------
        GKRRBoot
            Print its ``summary()``, or pass it to the fit's: ``fit.summary(boot=...)``.

        Raises
        ------
        ValueError
            If almost no replicate can be fitted, or if the fit is clustered two ways.

        Warns
        -----
        InferenceWarning
            If replicates were dropped, or if there are under 15 clusters.

        See Also
        --------
        gkrr_boot : The same, under R's name.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> fit = gkrr("log_brain ~ log_body", load_dataset("mammals"), "s2")
        >>> fit.boot(seed=1).ci["log_body"].round(2).to_dict()
        {'lower': 0.7, 'upper': 0.79}
        """
        options = boot_options(
            conf, fresh_seed() if seed is None else seed, B, type, verbose, n_jobs, executor
        )
        return run_bootstrap(self._design, self._basis(), self._estimate, self._kernel, options)

    def summary(  # type: ignore[override]
        self, boot: GKRRBoot | None = None, digits: int = 4, signif_stars: bool = True, se_tol: float = 0.25
    ) -> GKRRSummary:
        """The table of coefficients, by the bootstrap if there is one and else by the sandwich.

        Parameters
        ----------
        boot : GKRRBoot, optional
            A bootstrap of this fit. By default the stored one, if any.
        digits : int
            Decimals in the printed table.
        signif_stars : bool
            Whether to mark small p-values.
        se_tol : float
            Warn where the sandwich's standard error differs from the bootstrap's by more than this share.

        Returns
        -------
        GKRRSummary
            Print it to see the table. Its ``notes`` say, for example, if outliers may have captured the fit.

        Warns
        -----
        InferenceWarning
            If the standard errors of the sandwich and the bootstrap differ by more than ``se_tol``.

        See Also
        --------
        tidy : The same tests as a plain DataFrame.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> fit = gkrr("calls ~ year", load_dataset("belgium_calls"), "s3")
        >>> fit.summary().coefficients.round(4)
                     Estimate  Std. Error  CI 95% lower  CI 95% upper  p-value
        (Intercept)   -6.5764      1.1145       -8.7609       -4.3920      0.0
        year           0.1351      0.0203        0.0954        0.1748      0.0
        """
        digits, signif_stars = summary_options(digits, signif_stars)
        if se_tol != np.inf:
            se_tol = check.number("se_tol", se_tol, least=0)
        if boot is None:
            boot = self.bootstrap
        else:
            boot = bootstrap_of(boot, self._design, self._estimate, self.gamma2)
        warn_if_idle(boot is None, "without a bootstrap", se_tol=se_tol != 0.25)
        if boot is None:
            level = self._conf
            tests = _with_floor(self._regression.tests(level))
            [source] = self._covariance_lines() or [self._kernel.method.width.chosen.covariance_label]
        else:
            level = boot.conf
            tests = self._bootstrap_tests(boot, level)
            source = bootstrap_source(boot)
            if not self._estimate.exact:
                warn_of_divergence(
                    self._names,
                    self._estimate.covariance.se(),
                    tests.se,
                    se_tol,
                    self._kernel.method.width.resistant,
                )
        columns = {
            "Estimate": tests.estimate,
            "Std. Error": tests.se,
            f"CI {100 * level:g}% lower": tests.lower,
            f"CI {100 * level:g}% upper": tests.upper,
            "p-value": tests.p_value,
        }
        r_squared = self._r_squared()
        advice = self._advice(has_bootstrap=boot is not None)
        blocks: list[Block] = [
            "Call:",
            self.call,
            "",
            *gkrr_text.residual_lines(self._regression.prior.on_used(self._residuals), digits),
            "",
        ]
        blocks += [
            *gkrr_text.inference_lines(self._names, list(columns), tests, source, digits, signif_stars),
            "",
        ]
        blocks += gkrr_text.closing_lines(self._kernel, self._estimate, r_squared)
        blocks += [*self._sample_lines(), *note_lines(advice)]
        coefficients = pd.DataFrame(columns, self._names, copy=True)
        return GKRRSummary(blocks, coefficients, pd.Series(r_squared, ["r2", "r2_weighted"]), notes=advice)


def _with_floor(tests: CoefficientTests) -> CoefficientTests:
    """The sandwich's tests with R's floor on the p-values. `tidy` has none, to keep their order."""
    return replace(tests, p_value=np.maximum(tests.p_value, _LEAST_P))


@knows_r
def gkrr_boot(
    fit: GKRRFit,
    B: int = 999,
    type: str = "bca",
    conf: float = 0.95,
    seed: int | RRandom | None = None,
    verbose: bool = False,
    *,
    n_jobs: int | None = None,
    executor: Executor | None = None,
) -> GKRRBoot:
    """R's name for ``fit.boot()``, which bootstraps a `gkrr` fit by resampling its rows or clusters.

    Parameters
    ----------
    fit : GKRRFit
        The result of `gkrr`. It stays unchanged.
    B, type, conf, seed, verbose, n_jobs, executor
        As in `GKRRFit.boot`: by default 999 resamples, and BCa intervals at 0.95.

    Returns
    -------
    GKRRBoot
        Print its ``summary()``, or pass it to the fit's: ``fit.summary(boot=...)``.

    Examples
    --------
    >>> from gkrreg import gkrr, gkrr_boot, load_dataset
    >>> fit = gkrr("calls ~ year", load_dataset("belgium_calls"), "s2")
    >>> gkrr_boot(fit, seed=1).ci.round(4)
           (Intercept)    year
    lower     -73.1838  0.1041
    upper      -4.8866  1.3196
    """
    if not isinstance(fit, GKRRFit):
        raise TypeError(f"fit must be the result of gkrr(); got {fit.__class__.__name__}.")
    return fit.boot(B, type, conf, seed, verbose, n_jobs=n_jobs, executor=executor)
