"""A new width and two new linear models, made by the recipes of vignettes/contributing.md and nothing else.

Importing this file adds them to the package, so test_recipes.py loads it in a process of its own.
"""

import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest

from gkrreg import InferenceWarning, coef_table, fit_many
from gkrreg import _checks as check
from gkrreg._arrays import MAD_TO_SD, median_abs
from gkrreg._storage import stored
from gkrreg.estimators.estimates import StackEstimates
from gkrreg.estimators.gkr.width_rule import Width
from gkrreg.estimators.gkr.widths import WIDTHS
from gkrreg.estimators.least_squares import least_squares_estimates
from gkrreg.estimators.mm.m_s import LeastAbsolute
from gkrreg.inference.equations import EstimatingEquations, pooled_covariance
from gkrreg.inference.sandwich import SandwichRule, sandwich
from gkrreg.models.linear.linear_fit import LinearFit
from gkrreg.models.linear.linear_model import LinearModel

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
class LADFit(LinearFit):
    """The result of `lad`."""


def lad(formula, data=None, *, subset=None, na_action="omit", weights=None, cov_type=None, cluster=None):
    return LAD.fit_call(locals())


class LAD(LinearModel, function=lad):
    fit_class = LADFit

    def estimates(self, stack, inputs):
        return lad_estimates(stack)


# A model with an option and a sandwich of its own: expectile regression (Newey and Powell 1987)


def expectile_estimates(stack, tau):
    """Least squares in which the rows above the fit have weight tau, and those below 1 - tau."""
    least_squares = least_squares_estimates(stack)
    if least_squares.exact:
        return least_squares
    residuals = least_squares.residuals
    scale = least_squares.scale
    previous = None
    for iterations in range(1, 51):  # noqa: B007
        # A row that fits itself lies on neither side.
        is_above = (residuals / scale[:, None]).round(6) > 0
        weights = np.where(is_above, tau, 1 - tau) / max(tau, 1 - tau)
        theta, _ = stack.solve(weights)
        residuals = stack.residuals(theta)
        if converged := np.array_equal(weights, previous):
            break
        previous = weights
    scores = weights * residuals / scale[:, None]
    equations = EstimatingEquations(scale, scores, slopes=weights, weights=weights, df=stack.df_residual)
    return StackEstimates(
        beta=stack.beta(theta),
        residuals=residuals,
        weights=weights,
        scale=scale,
        equations=equations,
        take_covariance=lambda: sandwich(stack, equations, SandwichRule("HC3")),
        converged=np.array([converged]),
        iterations=np.array([iterations]),
    )


@stored("expectile")
@dataclass(eq=False, repr=False)
class ExpectileFit(LinearFit):
    """The result of `expectile`."""


def expectile(
    formula, data=None, *, tau=0.5, subset=None, na_action="omit", weights=None, cov_type=None, cluster=None
):
    return Expectile.fit_call(locals())


class Expectile(LinearModel, function=expectile):
    fit_class = ExpectileFit

    def check_options(self):
        super().check_options()
        self.tau = check.probability("tau", self.options.tau)

    def estimates(self, stack, inputs):
        return expectile_estimates(stack, self.tau)


def without_slopes(estimates):
    equations = estimates.equations
    return replace(estimates, equations=replace(equations, slopes=0 * equations.slopes))


def test_a_new_model_is_right_by_default(monkeypatch):
    """Its covariance says what kind it is, and the labels and warnings follow from that."""
    from tests.helpers import sample  # it lists the models, and so must be imported after these are made

    data = sample().assign(rare=np.arange(60) >= 58)
    with pytest.warns(InferenceWarning, match="level 'TRUE' of rare has 2 rows"):
        fit = expectile("y ~ x + rare", data, tau=0.7)
    for one in (fit, pickle.loads(pickle.dumps(fit))):
        assert coef_table(one, stats="se_type").to_frame().iloc[-1, 0] == "Sandwich"
        assert "Standard errors: sandwich" in str(one.summary()) and "has 2 rows" in one.summary().notes[0]
        assert one.scale == one.summary().scale == one.glance().sigma[0] > 0
    assert 0.7 * fit.residuals.clip(lower=0).sum() == pytest.approx(-0.3 * fit.residuals.clip(upper=0).sum())
    with pytest.warns(InferenceWarning, match="has 2 rows"):
        fit_many(expectile, "~ x + rare", data, responses=["y", "z"], tau=0.7, cov_type="own")
    pooled = lad("y ~ x + rare", data)
    assert coef_table(pooled, stats="se_type").to_frame().iloc[-1, 0] == "Classical"
    assert not pooled.summary().notes
    # A psi without any slope leaves the sandwich no bread.
    monkeypatch.setattr(LAD, "estimates", lambda self, stack, inputs: without_slopes(lad_estimates(stack)))
    with pytest.warns(InferenceWarning, match="covariance of lad is singular"):
        lad("y ~ x", data, cov_type="HC0")
