"""A new width and a new linear model, made by the recipes of vignettes/contributing.md and nothing else.

Importing this file adds both to the package, so test_recipes.py loads it in a process of its own.
"""

from dataclasses import dataclass

import numpy as np

from gkrreg._arrays import MAD_TO_SD, median_abs
from gkrreg._storage import stored
from gkrreg.estimators.estimates import StackEstimates
from gkrreg.estimators.gkr.width_rule import Width
from gkrreg.estimators.gkr.widths import WIDTHS
from gkrreg.estimators.least_squares import least_squares_estimates
from gkrreg.estimators.mm.m_s import LeastAbsolute
from gkrreg.inference.equations import EstimatingEquations, pooled_covariance
from gkrreg.models.linear.linear_fit import ReweightedFit, new_fit
from gkrreg.models.linear.linear_model import LinearModel
from gkrreg.models.postfit.summary import LinearSummary, tests_frame
from gkrreg.report import lm_text
from gkrreg.report.formats import dropped_rows, note_lines

# A width


@stored("width nmad")
@dataclass(frozen=True)
class NormalisedMad(Width):
    """gamma² = 8 (1.4826 median |e|)², which reads each sample's own rows."""

    name = "nmad"

    def gamma2(self, pilots):
        return 8 * (MAD_TO_SD * median_abs(pilots.drawn_residuals())) ** 2


WIDTHS[NormalisedMad.name] = NormalisedMad

# A model: least absolute deviations


def lad_estimates(stack):
    """psi(u) = sign(u), whose slope is smoothed over |u| < 1 (Powell 1991). For one fit at a time."""
    least_squares = least_squares_estimates(stack)
    if least_squares.exact:
        return least_squares
    theta = LeastAbsolute(stack.Q.T).coefficients(stack.y[None])
    residuals = stack.residuals(theta)
    scale = MAD_TO_SD * median_abs(residuals)
    u = residuals / scale[:, None]
    weights = 1 / np.maximum(np.abs(u), 1.0)
    # The rows that the fit passes through have no sign.
    scores = np.sign(u.round(6))
    equations = EstimatingEquations(
        scale, scores, (np.abs(u) < 1).astype(float), weights, df=stack.df_residual
    )
    return StackEstimates(
        beta=stack.beta(theta),
        residuals=residuals,
        weights=weights,
        scale=scale,
        equations=equations,
        take_covariance=lambda: pooled_covariance(
            stack, equations, factor=stack.mean(equations.slopes) ** -2
        ),
        converged=np.ones(1, bool),
        iterations=np.ones(1, int),
    )


@stored("lad")
@dataclass(eq=False, repr=False)
class LADFit(ReweightedFit):
    @property
    def scale(self):
        return self._estimate.scale

    def _text(self):
        remarks = dropped_rows(self._sample.n_dropped)
        return lm_text.fit_text(self.call, self._names, self._regression.coefficients, 4, remarks)

    def _glance(self):
        return {"sigma": self.scale}

    def summary(self):
        tests = self._regression.tests()
        blocks = lm_text.opening(self.call, self._residuals, 4)
        blocks += lm_text.t_table(self._names, tests, 4, signif_stars=True)
        blocks += lm_text.scale_lines(self.scale, self.df_residual, self._sample.n_dropped, 4)
        blocks += [*self._covariance_lines(), *note_lines(self._caveats)]
        table = tests_frame(tests, self._names, lm_text.T_HEADER)
        return LinearSummary(blocks, table, self.scale, notes=list(self._caveats))


def lad(formula, data=None, *, subset=None, na_action="omit", weights=None, cov_type=None, cluster=None):
    return LAD.fit_call(locals())


class LAD(LinearModel, function=lad):
    def estimates(self, stack):
        return lad_estimates(stack)

    def result(self, problem, estimate, caveats, details):
        return new_fit(LADFit, problem, estimate, caveats)
