"""Sandwiches of fits in which a pair or block has no curvature, because all its rows are far from the fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from gkrreg import InferenceWarning, fit_many, gkrr, rlm
from gkrreg.algebra.basis import orthonormalise
from gkrreg.inference.equations import EstimatingEquations, definite_bread
from tests.helpers import messages, pairs, panel, quietly


def mended_inverse(X, slopes, weights):
    values, vectors = linalg.eigh(X.T @ (X * slopes[:, None]), X.T @ (X * weights[:, None]))
    assert values[0] < 1e-8 < values[-1]
    return vectors / np.where(values < 1e-8, 1, values) @ vectors.T


def with_wild_firm():
    """Two more rows, of one firm and with the same x, which say nothing about the slope."""
    wild = pd.DataFrame({"firm": 99, "x": 0.0, "y": [-20.0, 20.0]})
    return pd.concat([panel(), wild], ignore_index=True)


def test_only_the_open_directions_take_the_curvature_of_the_weights():
    data = pairs(10).assign(x=np.random.default_rng(1).normal(size=20))
    data.loc[0, "y"] += 9
    fit = rlm("y ~ factor(pair) + t + x", data, cov_type="CR2", maxit=500, acc=1e-12)
    X, e, w = fit.model_matrix().to_numpy(), fit.residuals.to_numpy(), fit.weights.to_numpy()
    slopes = (w == 1) * 1.0
    inverse = mended_inverse(X, slopes, w)
    h = (np.linalg.qr(X * np.sqrt(slopes + 1e-6 * w)[:, None])[0] ** 2).sum(axis=1)
    meat = X.T @ (X * ((w * e) ** 2 / (1 - h))[:, None])
    assert_allclose(fit.vcov(), inverse @ meat @ inverse, rtol=1e-6, atol=1e-9)


@quietly
def test_a_direction_of_negative_curvature_is_open_too():
    data = pairs(10)
    data.loc[0, "y"] += 4
    fit = gkrr("y ~ factor(pair) + t", data, 6.0, cov_type="CR2", maxit=3)
    X, e, w = fit.model_matrix().to_numpy(), fit.residuals.to_numpy(), fit.weights.to_numpy()
    slopes = w * (1 - 2 * e**2 / 6)
    assert slopes.min() < 0
    inverse = mended_inverse(X, slopes, w)
    h = (np.linalg.qr(X * np.sqrt(slopes.clip(0) + 1e-6 * w)[:, None])[0] ** 2).sum(axis=1)
    meat = X.T @ (X * ((w * e) ** 2 / (1 - h))[:, None])
    assert_allclose(fit.vcov(), inverse @ meat @ inverse, rtol=1e-6, atol=1e-9)


@quietly
@pytest.mark.parametrize("cluster", [None, "firm"])
def test_one_wild_firm_does_not_shrink_the_other_standard_errors(cluster):
    before, after = (
        rlm("y ~ x + factor(firm)", data, cluster=cluster, cov_type="CR2", maxit=200).tidy().std_error[1]
        for data in (panel(), with_wild_firm())
    )
    assert after == pytest.approx(before, rel=0.03)


def test_huber_with_cr2_holds_its_level_on_pairs():
    Y = np.random.default_rng(2).normal(size=(20, 4000))
    fits = fit_many(rlm, "~ factor(pair) + t", pairs(10), responses=Y, cov_type="CR2", maxit=100)
    assert 0.04 < (fits.tidy("t").p_value < 0.05).mean() < 0.07


def test_another_sandwich_of_such_a_fit_names_cr2_and_that_works():
    def fit(**options):
        return rlm("y ~ x + factor(firm)", with_wild_firm(), cluster="firm", maxit=200, **options)

    with pytest.warns(InferenceWarning) as caught:
        fit(cov_type="HC0")
    assert any('pair are far from the fit. Use cov_type="CR2"' in str(one.message) for one in caught)
    assert "singular" not in messages(lambda: fit(cov_type="CR2"))


def test_a_direction_without_any_weight_cannot_be_mended():
    X = np.column_stack([np.ones(8), np.arange(8) < 2])
    weights = np.array([[0.0, 0, 1, 1, 1, 1, 1, 1]])
    equations = EstimatingEquations(np.ones(1), 0 * weights, weights, weights, df=6)
    bread, _ = definite_bread(orthonormalise(X, np.zeros(8)), equations)
    assert bread.defect.tolist() == ["singular"] and np.isfinite(bread.inverse).all()
