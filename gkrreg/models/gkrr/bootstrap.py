"""The result of a bootstrap."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ... import _checks as check
from ..._arrays import Array
from ..._storage import Storable, stored
from ...errors import DataWarning, warn, warn_if_idle
from ...estimators.estimates import LinearEstimate
from ...estimators.gkr import intervals
from ...formula import Design
from ...inference.wald import CoefficientTests, ratio
from ...postfit.diagnostic_plots import panel_numbers
from ...report import gkrr_text
from ...report.document import Block, Summary, as_text
from ..base import summary_options
from ..linear.clusters import cluster_counts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS = ("Estimate", "Boot bias", "Boot SE", "lower", "upper", "p-value")
_QUANTILES = (0, 2.5, 25, 50, 75, 97.5, 100)
_MOST_TERMS = {1: 24, 2: 8}  # that each plot can show legibly
_SAME_FIT = 1e-6  # standard errors; a fit repeated on another machine differs by less


@stored("bootstrap summary")
@dataclass(frozen=True, repr=False, eq=False)
class BootSummary(Summary):
    """The summary of `gkrr_boot`.

    Attributes
    ----------
    coefficients : DataFrame
        By term: the estimate, and the bootstrap's bias, standard error, interval and p-value.
    quantiles : DataFrame
        Seven quantiles of the replicates, with a column for each term.

    Examples
    --------
    >>> from gkrreg import gkrr, load_dataset
    >>> boot = gkrr("log_brain ~ log_body", load_dataset("mammals"), "s2").boot(seed=1)
    >>> boot.summary().quantiles.loc["50%"].round(2).to_dict()
    {'(Intercept)': 2.11, 'log_body': 0.75}
    """

    coefficients: pd.DataFrame
    quantiles: pd.DataFrame


@stored("gkrr bootstrap")
@dataclass(eq=False, repr=False)
class GKRRBoot(Storable):
    """The result of `gkrr_boot`.

    `se`, `ci` and `pval` hold the inference, by term, and `t` the coefficients of every replicate.

    Attributes
    ----------
    B_failed : int
        The number of replicates that were dropped.
    conf : float
        The level of the intervals.
    type : str
        Their kind: "bca", "percentile" or "normal".
    seed : int or None
        The seed that repeats this bootstrap; None if it continued a stream.
    call : str
        The call that made it, as Python.

    Examples
    --------
    >>> from gkrreg import gkrr, load_dataset
    >>> boot = gkrr("log_brain ~ log_body", load_dataset("mammals"), "s2").boot(seed=1)
    >>> boot.se.round(3).to_dict()
    {'(Intercept)': 0.088, 'log_body': 0.022}
    """

    _names: list[str]
    _t0: Array
    _t: Array
    _acceleration: Array
    _of: tuple[int, float]  # the fit's rows and width, which with t0 tell it from other fits
    B_failed: int
    conf: float
    type: str
    seed: int | None
    call: str
    _clusters: tuple[int, ...] = ()  # how many were resampled; empty if rows were

    def _by_term(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, self._names, name=name, copy=True)

    def _limits(self, level: float) -> Array:
        return intervals.interval(self.type, self._t0, self._t, self._acceleration, level)

    @property
    def t0(self) -> pd.Series:
        """The fit's own coefficients."""
        return self._by_term(self._t0, "t0")

    @property
    def t(self) -> pd.DataFrame:
        """The replicates kept, one row each."""
        return pd.DataFrame(self._t, columns=self._names, copy=True)

    @property
    def B(self) -> int:
        """The number of replicates kept."""
        return len(self._t)

    @property
    def se(self) -> pd.Series:
        """The replicates' standard deviation."""
        return self._by_term(intervals.standard_errors(self._t), "se")

    @property
    def bias(self) -> pd.Series:
        """The replicates' mean less `t0`."""
        return self._by_term((self._t - self._t0).mean(axis=0), "bias")

    @property
    def pval(self) -> pd.Series:
        """The share of replicates at least ``|t0|`` away from `t0`, and at least 1/B."""
        return self._by_term(intervals.p_values(self._t0, self._t), "pval")

    @property
    def ci(self) -> pd.DataFrame:
        """The limits at level ``conf``, in the rows ``lower`` and ``upper``."""
        return pd.DataFrame(self._limits(self.conf), ["lower", "upper"], self._names)

    def _table(self) -> Array:
        return np.vstack([self._t0, self.bias, self.se, self._limits(self.conf), self.pval])

    def _text(self, digits: int) -> list[Block]:
        grid = gkrr_text.by_term(self._names, _ROWS, self._table(), self.se.to_numpy(), digits)
        grid = gkrr_text.with_p_values(grid, self.pval.to_numpy(), digits)
        return gkrr_text.bootstrap_text(self.B, self.B_failed, self.conf, self.type, grid)

    def __repr__(self) -> str:
        return as_text(self._text(4))

    def summary(self, digits: int = 4) -> BootSummary:
        """The bootstrap's table, and the quantiles of the replicates.

        Parameters
        ----------
        digits : int
            Decimals in the printed tables.

        Returns
        -------
        BootSummary
            With the DataFrames ``coefficients`` and ``quantiles``.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> boot = gkrr("log_brain ~ log_body", load_dataset("mammals"), "s2").boot(seed=1)
        >>> boot.summary().quantiles.index.tolist()
        ['0%', '2.5%', '25%', '50%', '75%', '97.5%', '100%']
        """
        digits = summary_options(digits)[0]
        labels = [f"{q:g}%" for q in _QUANTILES]
        quantiles = np.percentile(self._t, _QUANTILES, axis=0)
        blocks = ["Call:", self.call, "", *self._text(digits), "", "Quantiles of the replicates:"]
        blocks.append(gkrr_text.by_term(self._names, labels, quantiles, self.se.to_numpy(), digits))
        table = pd.DataFrame(self._table().T, self._names, list(_ROWS))
        return BootSummary(blocks, table, pd.DataFrame(quantiles, labels, self._names))

    def plot(
        self, which: Any = (1, 2), ask: Any = None, ax: Any = None, terms: Sequence[str] | None = None
    ) -> Figure:
        """Plot the replicates.

        Parameters
        ----------
        which : int or sequence of int
            1 for each term a histogram with density, estimate and shaded interval; 2 a scatter
            matrix with 95% ellipses and correlations. Together, the histograms are its diagonal.
        ask : optional
            Accepted for R's sake. All panels share one figure, so ``ask=True`` only warns.
        ax : sequence of Axes, optional
            Where to draw, one for each panel, row by row of the lower triangle.
        terms : sequence of str, optional
            The coefficients to show. By default all, up to 24 histograms or a matrix of 8.

        Returns
        -------
        matplotlib.figure.Figure
            Call its ``savefig()``, or ``matplotlib.pyplot.show()``.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> boot = gkrr("log_brain ~ log_body", load_dataset("mammals"), "s2").boot(seed=1)
        >>> figure = boot.plot()
        """
        from ...report.plots import replicates

        warn_if_idle(True, "here: all panels share one figure", ask=bool(ask))
        numbers = panel_numbers(which, (1, 2))
        if terms is None:
            shown = list(range(min(len(self._names), _MOST_TERMS[max(numbers)])))
            if len(shown) < len(self._names):
                warn(
                    f"Only the first {len(shown)} coefficients are plotted. Choose others with terms=.",
                    DataWarning,
                )
        else:
            shown = check.positions("terms", terms if len(terms) else "", self._names)
        if len(shown) == 1 and 2 in numbers:
            warn("The scatter matrix needs two coefficients, so only the histogram is drawn.", DataWarning)
            numbers = [1]
        names = [self._names[j] for j in shown]
        tests = bootstrap_tests(self, self._t0, self.conf).take(shown)
        interval = f"{100 * self.conf:g}% {self.type.replace('bca', 'BCa')} interval"
        return replicates.draw(names, tests, self._t[:, shown], interval, numbers, ax)


def new_bootstrap(
    design: Design, estimate: LinearEstimate, gamma2: float, t: Array, acceleration: Array, **public: Any
) -> GKRRBoot:
    """The bootstrap result for the replicates ``t`` (B, p). It records what identifies its fit."""
    of = (len(estimate.residuals), gamma2)
    clusters = cluster_counts(design)
    return GKRRBoot(design.coding.names, estimate.beta, t, acceleration, of, _clusters=clusters, **public)


def bootstrap_of(boot: Any, design: Design, estimate: LinearEstimate, gamma2: float) -> GKRRBoot:
    """Check that ``boot`` is a bootstrap of this fit, and return it."""
    if not isinstance(boot, GKRRBoot):
        raise TypeError(f"boot must be the GKRRBoot that fit.boot() returns; got {type(boot).__name__}.")
    if not (
        boot._names == design.coding.names
        and boot._clusters == cluster_counts(design)
        and np.allclose(boot._of, (len(estimate.residuals), gamma2), rtol=1e-7, atol=0)
        and np.allclose(boot._t0, estimate.beta, rtol=1e-9, atol=_SAME_FIT * estimate.covariance.se())
    ):
        raise ValueError(
            "boot is the bootstrap of another model, other data, clusters or another width. Use this "
            "fit's boot()."
        )
    return boot


def bootstrap_tests(boot: GKRRBoot, beta: Array, level: float) -> CoefficientTests:
    """The bootstrap's tests and intervals of the coefficients ``beta``, in place of the sandwich's."""
    se = intervals.standard_errors(boot._t)
    lower, upper = boot._limits(level)
    return CoefficientTests(beta, se, ratio(beta, se), intervals.p_values(boot._t0, boot._t), lower, upper)


def bootstrap_source(boot: GKRRBoot) -> str:
    """The summary's line that says which bootstrap its tests come from."""
    source = f"Bootstrap p-values: centred-t, B = {boot.B}, {boot.type.upper()} CI"
    if boot._clusters:
        source += f", resampling {boot._clusters[0]:,} clusters"
    return source
