"""The result of ``gkrr``."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ... import _checks as check
from ..._arrays import Array
from ..._numbers import r_number
from ..._storage import stored
from ...errors import warn_if_idle
from ...estimators.basis import orthonormalise, resistant_basis
from ...estimators.gkr.estimate import KernelEstimate
from ...estimators.gkr.resample import WIDTHS
from ...estimators.gkr.sandwich import kernel_weights
from ...estimators.linear import LinearEstimate, explained, ratio, sums_of_squares
from ...report import gkrr_text
from ...report.document import Block, Summary
from ...rng import RRandom
from ..base import summary_options
from ..call import Request
from ..linear import ReweightedFit
from . import notes
from .bootstrap import GKRRBoot
from .resampling import boot_options, run_bootstrap
from .sandwich import Sandwich

_LEAST_P = 2e-16


@dataclass(frozen=True, repr=False, eq=False)
class GKRRSummary(Summary):
    coefficients: pd.DataFrame
    r_squared: pd.Series


@stored("gkrr")
@dataclass(eq=False, repr=False)
class GKRRFit(ReweightedFit):
    """The result of `gkrr`.

    Attributes
    ----------
    coefficients : Series
        By term.
    fitted_values, residuals, weights : Series
        By the data's index.
    gamma2 : float
        The kernel's width.
    sigma_method : str
        Such as ``s3``, ``auto(s3)``, ``robust`` or ``fixed(12.5)``.
    criterion : ndarray
        The objective S at each iteration.
    iterations : int
    converged : bool
    sandwich
        With ``vcov``, ``se``, ``tval``, ``pval``, ``ci_lo``, ``ci_hi`` and ``conf``.
    bootstrap : GKRRBoot or None
        R's ``fit$boot``.
    auto_mse : Series or None
        The out-of-bag errors of S1 to S4, if the width was ``"auto"``.
    call, formula, terms, model, nobs, df_residual

    Examples
    --------
    >>> from gkrreg import gkrr, load_dataset
    >>> fit = gkrr("calls ~ year", load_dataset("belgium_calls"), "s3")
    >>> fit.sandwich.se.round(4).to_dict()
    {'(Intercept)': 1.1145, 'year': 0.0203}
    """

    _estimate: KernelEstimate
    _conf: float
    _start: str  # "ols", "s" or "given"
    _auto_mse: Array | None
    bootstrap: GKRRBoot | None = None

    _USES_T: ClassVar[bool] = False

    @property
    def _linear(self) -> LinearEstimate:
        return self._estimate.linear

    def _refit(self, request: Request, options: dict[str, Any]) -> GKRRFit:
        from .function import GKRRArguments, fit_gkrr, gkrr  # which imports this class

        return fit_gkrr(request, GKRRArguments.of(gkrr, options))

    @property
    def _label(self) -> str:
        return f"gkrr, {self.sigma_method}"

    @property
    def gamma2(self) -> float:
        """The kernel's width: a residual e has weight exp(-e²/gamma2)."""
        return self._estimate.gamma2

    @property
    def criterion(self) -> Array:
        """The objective S = sum(2 - 2 weights) at each iteration."""
        return self._estimate.criterion.copy()

    @property
    def sigma_method(self) -> str:
        """How the width was chosen."""
        width = self._estimate.method.width
        if isinstance(width, str):
            if self._auto_mse is None:
                return width
            return f"auto({width})"
        return f"fixed({r_number(round(width, 4)) if round(width, 4) else r_number(width, 4)})"

    @property
    def auto_mse(self) -> pd.Series | None:
        """The mean out-of-bag squared errors of S1 to S4, if the width was ``"auto"``."""
        if self._auto_mse is None:
            return None
        return pd.Series(self._auto_mse, WIDTHS, name="auto_mse", copy=True)

    @property
    def sandwich(self) -> Sandwich:
        """Wald inference from the sandwich covariance, at the fit's ``conf``."""
        return Sandwich(
            self._conf, self._term_index, self._inference(None, self._conf), self._linear.covariance
        )

    def _inference(self, boot: GKRRBoot | None, level: float) -> Array:
        """The columns of `_wald`, from a bootstrap or else the sandwich."""
        if boot is None:
            table = self._wald(level)
            table[:, 3] = np.maximum(table[:, 3], _LEAST_P)
            return table
        beta = self._linear.beta
        se = boot.se.to_numpy()
        return np.column_stack([beta, se, ratio(beta, se), boot.pval, boot._limits(level).T])

    def _table(self, level: float) -> Array:
        return self._inference(self.bootstrap, level)

    def _level(self, name: str, level: float | None) -> float:
        if self.bootstrap is None:
            own = self._conf
        else:
            own = self.bootstrap.conf
        return super()._level(name, own if level is None else level)

    def _run(self) -> gkrr_text.Run:
        if self._auto_mse is None:
            errors = None
        else:
            errors = dict(zip(WIDTHS, self._auto_mse))
        return gkrr_text.Run(
            self.gamma2, self.sigma_method, self.iterations, self.converged, errors, self._sample.n_dropped
        )

    def _text(self) -> list[Block]:
        if self.bootstrap is None:
            boot = None
        else:
            boot = (self.bootstrap.B, self.bootstrap.type)
        return gkrr_text.fit_text(self._run(), self._names, self._linear.beta, boot)

    def _r_squared(self) -> list[float]:
        y = self._design.target
        return [explained(*sums_of_squares(y, self._residuals, w)) for w in (None, self._linear.weights)]

    def _glance(self) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in ("gamma2", "sigma_method", "iterations", "converged")}
        return {**dict(zip(("r_squared", "weighted_r_squared"), self._r_squared())), **fields}

    def _weight_curve(self) -> Callable[[Array], Array]:
        return lambda u: kernel_weights(u, 1.0)

    def _sixth_panel(self) -> dict[str, Any]:
        return {"criterion": self._estimate.criterion}

    @cached_property
    def _capture(self) -> notes.Capture:
        if self._start == "ols":
            return notes.capture(self._design, self._estimate)
        return notes.Capture([], [])

    def _own(self, boot: Any) -> GKRRBoot:
        if not isinstance(boot, GKRRBoot):
            raise TypeError(f"boot must be the GKRRBoot that fit.boot() returns; got {type(boot).__name__}.")
        tolerance = 1e-6 * self._linear.covariance.se()
        if not (
            boot._names == self._names
            and np.allclose(boot._of, (self.nobs, self.gamma2), rtol=1e-7, atol=0)
            and np.allclose(boot._t0, self._linear.beta, rtol=1e-9, atol=tolerance)
        ):
            raise ValueError(
                "boot is the bootstrap of another model, other data or another width. Use this fit's boot()."
            )
        return boot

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
        """The same as `gkrr_boot` of this fit, which stays unchanged.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> gkrr("log_brain ~ log_body", load_dataset("mammals"), "s2").boot(B=199, seed=1).B
        199
        """
        options = boot_options(conf, seed, B, type, verbose, n_jobs, executor)
        basis = (resistant_basis if self._start == "s" else orthonormalise)(
            self._design.X, self._design.target
        )
        return run_bootstrap(self._design, basis, self._estimate, options)

    def summary(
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
        Summary
            With ``coefficients`` (DataFrame), ``r_squared`` (Series of ``r2`` and ``r2_weighted``)
            and ``notes`` (list of str). Nothing is printed until it is.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> gkrr("calls ~ year", load_dataset("belgium_calls"), "s3").summary().coefficients.round(4)
                     Estimate  Std. Error  CI 95% lower  CI 95% upper  p-value
        (Intercept)   -6.5764      1.1145       -8.7609       -4.3920      0.0
        year           0.1351      0.0203        0.0954        0.1748      0.0
        """
        digits, signif_stars = summary_options(digits, signif_stars)
        if se_tol == np.inf:
            se_tol = np.inf
        else:
            se_tol = check.number("se_tol", se_tol, least=0)
        boot = self.bootstrap if boot is None else self._own(boot)
        level = self._conf if boot is None else boot.conf
        weights = self._weights
        table = self._inference(boot, level)[:, [0, 1, 4, 5, 3]]
        advice = list(self._capture.found)
        if self._linear.exact:
            advice.append("this is an exact fit, so standard errors are 0 and the tests mean nothing.")
        elif boot is None:
            if problem := self._estimate.sandwich_problem:
                advice.append(f"the sandwich's matrix A is {problem}, so do not trust these standard errors.")
            advice += notes.sandwich_notes(weights)
        else:
            notes.warn_of_divergence(self._names, self._linear.covariance.se(), table[:, 1], se_tol)
        advice += [*self._caveats, *self._capture.unchecked]
        warn_if_idle(boot is None, "without a bootstrap", se_tol=se_tol != 0.25)
        if boot is not None:
            source = f"Bootstrap p-values: centred-t, B = {boot.B}, {boot.type.upper()} CI"
        else:
            if self.sigma_method == "robust":
                corrected = ", leverage-corrected"
            else:
                corrected = ""
            source = f"Sandwich SE{corrected} (asymptotic Wald z-test)"
        header = [
            "Estimate",
            "Std. Error",
            f"CI {100 * level:g}% lower",
            f"CI {100 * level:g}% upper",
            "p-value",
        ]
        r_squared = self._r_squared()
        blocks: list[Block] = ["Call:", self.call, "", *gkrr_text.residual_lines(self._residuals, digits), ""]
        blocks += [*gkrr_text.inference_lines(self._names, header, table, source, digits, signif_stars), ""]
        blocks += gkrr_text.closing_lines(self._run(), r_squared, weights, advice)
        coefficients = pd.DataFrame(table, self._names, header)
        return GKRRSummary(blocks, coefficients, pd.Series(r_squared, ["r2", "r2_weighted"]), notes=advice)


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
    """Bootstrap a `gkrr` fit by resampling its rows, estimating the width afresh each time.

    Replicates that fail or do not converge are dropped and counted, with one warning.

    Parameters
    ----------
    fit : GKRRFit
    B : int
        The number of resamples, from 10 to 10 million.
    type : {"bca", "percentile", "normal"}
        The kind of interval. Above 5,000 rows, BCa's acceleration comes from the empirical influence
        values in place of the jackknife.
    conf : float
        Its level.
    seed : int, RRandom or None
        A number gives R's result after ``set.seed(seed)``. None picks a fresh seed and records it.
    verbose : bool
        Show a progress bar.
    n_jobs : int, optional
        Threads to spread the batches over; -1 for one on each processor. With ``executor``, how many
        workers it has. Results never depend on it.
    executor : concurrent.futures.Executor, optional
        Runs the batches, for example a Dask cluster's ``client.get_executor()``. It is left open.

    Returns
    -------
    GKRRBoot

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
