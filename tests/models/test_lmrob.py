"""lm, lmrob, rlm and compare, beyond R's stored values."""

import json

import numpy as np
import pytest

import gkrreg
from benchmarks.adaptive import cluster, datasets
from gkrreg import compare, lm, lmrob, load_dataset, rlm
from gkrreg.estimators.mm.m_s import LeastAbsolute
from gkrreg.estimators.mm.psi import S_BISQUARE
from tests.helpers import REFERENCE, quietly, read, sample

CALLS = load_dataset("belgium_calls")

LMROB_TEXT = """
Residuals:
     Min       1Q   Median       3Q      Max
-0.17445 -0.04544  0.02146  3.90079 18.84575

Coefficients:
             Estimate Std. Error t value Pr(>|t|)
(Intercept) -5.242350   0.248081  -21.13  4.2e-16 ***
year         0.110096   0.004307   25.56  < 2e-16 ***
---
Signif. codes:  0 ‘***’ 0.001 ‘**’ 0.01 ‘*’ 0.05 ‘.’ 0.1 ‘ ’ 1

Robust residual standard error: 0.2129
Multiple R-squared:  0.9692,\tAdjusted R-squared:  0.9678
Convergence in 6 IRWLS iterations

Robustness weights:
 7 observations c(15,16,17,18,19,20,21)
\t are outliers with |weight| = 0 ( < 0.0042);
 5 weights are ~= 1. The remaining 12 ones are summarized as
   Min. 1st Qu.  Median    Mean 3rd Qu.    Max.
 0.6680  0.9500  0.9794  0.9495  0.9882  0.9986
"""
RLM_TEXT = """
            Value    Std. Error t value
(Intercept) -10.2622   2.6608    -3.8568
year          0.2041   0.0430     4.7480

Residual standard error: 0.9032 on 22 degrees of freedom"""
LM_TEXT = """
   Min     1Q Median     3Q    Max
-3.867 -2.147 -1.444 -0.072 14.738

Coefficients: (1 not defined because of singularities)
            Estimate Std. Error t value Pr(>|t|)
(Intercept)   3.3036     0.7660   4.313 0.000137 ***
x1           -1.4606     0.7355  -1.986 0.055410 .
x2            2.7819     0.8389   3.316 0.002229 **
total             NA         NA      NA       NA
x3           -3.5106     0.9003  -3.899 0.000448 ***
---
Signif. codes:  0 ‘***’ 0.001 ‘**’ 0.01 ‘*’ 0.05 ‘.’ 0.1 ‘ ’ 1

Residual standard error: 4.639 on 33 degrees of freedom
  (3 observations deleted due to missingness)
Multiple R-squared:  0.5111,\tAdjusted R-squared:  0.4666
F-statistic:  11.5 on 3 and 33 DF,  p-value: 2.567e-05"""


def test_summaries_print_as_in_r():
    assert LMROB_TEXT in str(lmrob("calls ~ year", CALLS).summary())
    assert RLM_TEXT in str(rlm("calls ~ year", CALLS, maxit=50).summary())
    with pytest.warns(gkrreg.DataWarning, match="'total' is collinear"):
        assert LM_TEXT in str(lm("y ~ x1 + x2 + total + x3", read("lmrob_messy.csv")).summary())
    kootenay = str(lmrob("newgate ~ libby", load_dataset("kootenay")).summary())
    assert (
        " observation 4 is an outlier with |weight| = 0 ( < 0.0077);\n one weight is ~= 1. The rem"
        in kootenay
    )


@pytest.mark.parametrize(("options", "stage"), [({"k_max": 1}, "S step"), ({"max_it": 2}, "M step")])
def test_an_unconverged_stage_is_returned_without_covariance(options, stage):
    with pytest.warns(gkrreg.ConvergenceWarning, match=stage):
        fit = lmrob("y ~ x + z", sample(), **options)
    text = str(fit.summary())
    assert not fit.converged and fit.vcov().isna().all(axis=None) and fit.anova().statistic.isna().all()
    assert "Algorithm did not converge" in text and "R-squared" not in text


def test_the_large_search_finds_the_minimum_of_the_full_one():
    data = sample(3000, outliers=0.3)
    blocks, whole = (
        lmrob("y ~ x + z + g", data, method="S", fast_s_large_n=limit) for limit in (2000, np.inf)
    )
    np.testing.assert_allclose(blocks.coefficients, whole.coefficients, atol=1e-5)
    assert S_BISQUARE.chi(blocks.residuals.to_numpy() / blocks.scale).sum() == pytest.approx(
        (3000 - 5) / 2, rel=1e-6
    )


@pytest.mark.parametrize("n", [2500, 25_000])
@pytest.mark.parametrize("model", [lmrob, lambda *args: rlm(*args, method="MM")], ids=["lmrob", "rlm"])
@pytest.mark.filterwarnings("ignore:Sandwich standard errors are too small")
def test_a_rare_level_in_large_data(n, model):
    data = sample(n)
    data.loc[n - 3 :, "g"] = "rare"
    fit = model("y ~ x + z + g", data)
    assert (
        fit.converged
        and fit.coefficients.x == pytest.approx(2, abs=0.1)
        and abs(fit.coefficients.grare) < 1.5
    )


def test_m_s_with_two_factors():
    data = sample(90).assign(h=np.arange(90) % 2 == 0)
    fit = lmrob("y ~ g + h + x + z", data, init="M-S", n_resample=30)
    np.testing.assert_allclose(fit.coefficients, lmrob("y ~ g + h + x + z", data).coefficients, atol=0.05)


def test_the_linear_programme_finds_the_medians():
    X, values = np.column_stack([np.ones(10), np.arange(10) < 5]), np.random.default_rng(0).normal(size=10)
    solver = LeastAbsolute(X)
    np.testing.assert_allclose(solver._linear_programme(values), solver.coefficients(values[None])[0])


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ g"])
def test_m_s_needs_both_kinds_of_term(formula):
    with pytest.warns(gkrreg.DataWarning, match="M-S"):
        assert lmrob(formula, sample(), init="M-S").coefficients.equals(lmrob(formula, sample()).coefficients)


@pytest.mark.parametrize(
    ("model", "options", "word"),
    [
        (lmrob, {"psi": "huber"}, "psi"),
        (lmrob, {"setting": "KS"}, "setting"),
        (lmrob, {"method": "M"}, "method"),
        (lmrob, {"init": "ols"}, "init"),
        (lmrob, {"method": "SMDM", "tuning_psi": [1, 1, 1.5]}, "tuning_psi"),
        (lmrob, {"psi": "hampel", "tuning_psi": [3, 2, 1]}, "tuning_psi"),
        (lmrob, {"psi": "lqq", "tuning_chi": [1, 1, 1]}, "tuning_chi"),
        (lmrob, {"psi": "ggw", "tuning_chi": [-0.5, 1.5, 0.95, np.nan]}, "tuning_chi"),
        (lmrob, {"tuning_chi": 0}, "tuning_chi"),
        (lmrob, {"n_resample": 0}, "n_resample"),
        (lmrob, {"rel_tol": 0}, "rel_tol"),
        (rlm, {"psi": "bisquare", "k": 2}, "k does not tune"),
        (rlm, {"psi": "hampel", "a": 9}, "must rise"),
        (rlm, {"scale_est": "mad"}, "scale_est"),
        (rlm, {"maxit": 0}, "maxit"),
    ],
)
def test_bad_options(model, options, word):
    with pytest.raises(ValueError, match=word):
        model("calls ~ year", CALLS, **options)


@quietly
def test_compare_has_each_methods_own_coefficients():
    data = sample()
    data.loc[30, "x"] = np.nan
    with pytest.warns(gkrreg.DataWarning, match="1 row"):
        table = compare("y ~ x + g", data)
    kernel = gkrreg.gkrr("y ~ x + g", data.dropna())
    fits = [lm("y ~ x + g", data), kernel, kernel.update(sigma_method="robust")]
    fits += [rlm("y ~ x + g", data), lmrob("y ~ x + g", data), kernel.update(sigma_method="adaptive")]
    assert table.index.tolist() == ["OLS", "GKRR", "robust GKRR", "M", "MM", "adaptive GKRR"]
    np.testing.assert_allclose(table, [fit.coefficients for fit in fits])


@quietly
@pytest.mark.parametrize("name", ["lmrob-m-s", "lmrob-ggw", "lmrob-s", "rlm-mm"])
def test_seed_1_follows_r_closely(name):
    """The cases' own tolerances allow for any random stream. With R's, the same subsets are visited."""
    cases = json.loads((REFERENCE / "lmrob.json").read_text(encoding="utf-8"))["cases"]
    [case] = [case for case in cases if case["id"] == name]
    fit = getattr(gkrreg, case["call"])(case["formula"], read(case["data"]), **case["args"])
    np.testing.assert_allclose(fit.coefficients, case["expect"]["coefficients"], rtol=1e-6)
    assert fit.scale == pytest.approx(case["expect"]["scale"], rel=2e-6)


@quietly
def test_the_m_s_start_descends_as_in_r():
    """R 4.2.2, robustbase 0.95-0: fit$init after set.seed(1)."""
    start = lmrob("y ~ g + x1 + x2", read("lmrob_groups.csv"), init="M-S", method="S")
    np.testing.assert_allclose(
        [start.scale, *start.coefficients[-2:]], [1.13721, -0.7908349, 2.100724], rtol=1e-6
    )


@pytest.mark.parametrize(
    ("x", "y", "want"),
    [
        ([14, 15, 17, 19, 6, 11], [16, 2, -3, 1, 0, 0], [[2.028725, -0.141709], [-0.141709, 0.009898556]]),
        ([15, 8, 1, 0, 14, 3, 14], [-5, -1, 8, 0, -3, -11, -5], [[0, 0], [0, 0.006417165]]),
    ],
)
def test_an_indefinite_covariance_is_repaired_as_in_r(x, y, want):
    """R 4.2.2, robustbase 0.95-0: vcov after set.seed(1)."""
    with pytest.warns(gkrreg.InferenceWarning) as caught:
        fit = lmrob("y ~ x", {"x": x, "y": y})
    assert "indefinite" in str(caught[0].message)
    np.testing.assert_allclose(fit.vcov(), want, rtol=1e-5)


@quietly
@pytest.mark.parametrize("draw", [8, 33, 39])
def test_of_two_candidates_at_one_minimum_the_converged_one_wins(draw):
    """The first candidate reaches k_max just short of the minimum, at which a later one settles."""
    data = datasets(cluster, draw + 1)[draw]
    fit = lmrob("y ~ .", data)
    assert fit.converged
    np.testing.assert_allclose(fit.confint(), fit.update(k_max=2_000).confint(), atol=1e-4)
