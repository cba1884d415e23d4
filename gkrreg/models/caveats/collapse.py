"""The check and the words for a robust scale that has collapsed. inference/collapse.py has the signs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Array, spread_rows
from ...algebra.stack import Stack
from ...checks import collapse
from ...checks.collapse import ScaleSigns
from ...estimators.estimates import LinearEstimate
from ..linear.problem import RegressionProblem

_ROWS = 2_000  # large data are judged on this many
_LEAST_SQUARES = 'lm with cov_type="CR2"'
_DROP_THEM = (
    "Drop those rows: they say nothing about the other coefficients. Absorbing the factor, as in y ~ x | "
    "firm, does that."
)


class RobustScale(NamedTuple):
    """How a model's scale is to be checked."""

    per_sd: float = 1.0  # its size for errors of standard deviation 1
    rejects_rows: bool = True  # the model is meant for gross outliers in over a quarter of the rows
    counts_single_rows: bool = False  # it makes no allowance for rows that fit themselves

    def signs(
        self, stack: Stack, residuals: Array, scale: Array, roots: Array | None, rows: Array | None = None
    ) -> ScaleSigns:
        """Check the ``scale`` (m,) of fits with these ``residuals`` (m, n).

        ``roots``, (n,) or (m, n), are those of the prior weights. The observations are the stack's ``rows``,
        which may repeat; by default all, or a sample of large data.
        """
        scale = scale / self.per_sd
        no = np.zeros(len(scale), bool)
        single_rows = np.zeros(len(scale))
        if self.counts_single_rows:
            single_rows = collapse.share_of_single_rows(stack, residuals, scale)
        nears_exact_fit = is_below_quartile = no
        if not self.rejects_rows:
            nears_exact_fit = collapse.nears_exact_fit(stack, residuals, scale)
        if rows is None and stack.n > _ROWS:
            rows = spread_rows(stack.n, _ROWS)

        def on_rows(values: Array | float) -> Array:
            values = np.broadcast_to(values, (len(scale), stack.n))
            return values if rows is None else values[:, rows]

        present = on_rows(stack.ones()) > 0
        residuals = on_rows(residuals)
        roots = on_rows(1.0 if roots is None else roots)
        if not self.rejects_rows:
            is_below_quartile = collapse.is_below_quartile(residuals, scale, present)
        return ScaleSigns(
            follows_ties=collapse.follows_ties(on_rows(stack.y), residuals, scale, present, roots),
            nears_exact_fit=nears_exact_fit,
            is_below_quartile=is_below_quartile,
            has_single_rows=single_rows > collapse.MANY_SINGLE_ROWS,
            has_too_many_single_rows=single_rows > collapse.TOO_MANY_SINGLE_ROWS,
        )

    def signs_of(self, problem: RegressionProblem, estimate: LinearEstimate) -> ScaleSigns:
        """The `signs` of a single fit, on its rows used."""
        prior = problem.prior
        basis, residuals = problem.basis, estimate.residuals
        roots = prior.on_used(prior.roots)
        rows = None
        if prior.counts is not None:
            ends = np.cumsum(prior.on_used(prior.counts))
            rows = ends.searchsorted(spread_rows(int(ends[-1]), _ROWS), "right")
        with np.errstate(over="ignore", invalid="ignore"):
            return self.signs(basis, residuals[None], np.array([estimate.scale]), roots, rows)


def scale_caveats(signs: ScaleSigns, is_sandwich: bool) -> list[str]:
    """The caveat, if any, about a single fit's scale. A sandwich holds unless the scale has collapsed."""
    single_rows = "many rows are the single row of their level, and so have a residual of 0"
    if not signs.has_collapsed[0]:
        if signs.has_single_rows[0] and not is_sandwich:
            return [f"{single_rows}. That shrinks the scale, and the standard errors. {_DROP_THEM}"]
        return []
    verdict = "Standard errors are too small, and the tests mean nothing."
    if signs.has_single_rows[0]:
        return [f"the scale has collapsed, because {single_rows}. {verdict} {_DROP_THEM}"]
    if signs.follows_ties[0]:
        return [
            "the scale has collapsed, because many responses are tied: the fit follows the commonest values, "
            f"and takes the others for outliers. {verdict} Use {_LEAST_SQUARES}."
        ]
    if signs.nears_exact_fit[0]:
        return [
            "the scale has collapsed, because half of the rows can be fitted exactly, as when most pairs "
            f"differ by the same amount. {verdict} Use {_LEAST_SQUARES}."
        ]
    return [
        "the scale is tiny beside a quarter of the residuals, so the tests cannot be trusted. Either it has "
        "collapsed, because half of the rows can be fitted closely, or those others are gross "
        f'outliers. Use {_LEAST_SQUARES}; or if they are errors, gkrr with sigma_method="adaptive".'
    ]
