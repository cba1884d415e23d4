"""Every method of a fit works on an absorbed one, or says why not."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gkrreg import InferenceWarning, coef_table, fit_many, gkrr, lm, rlm
from tests.helpers import described, each, pairs, quietly
from tests.models.absorbed.panels import ABSORBING, FORMULA, firms

DATA = firms().eval("y = y + 12 * (index == 20)")
ARGUMENTS = {
    "wald_test": {"hypotheses": "x = 2, z = -1"},
    "means": {"variable": "x", "at": {"x": [0, 1]}, "compare": "first"},
    "delta_method": {"expressions": "x / z"},
    "plot_fit": {"x": "x"},
    "sensitivity": {"terms": "x", "most": 0.01},
    "predict": {"newdata": DATA},
}
REFUSED = {"boot": "bootstrap is not available with absorbed effects"}


def readings(fit):
    """The value of every public attribute and method."""
    found = {}
    for name in dir(fit):
        if name in REFUSED:
            with pytest.raises(ValueError, match=REFUSED[name]):
                getattr(fit, name)()
        elif not name.startswith("_"):
            value = getattr(fit, name)
            found[name] = value(**ARGUMENTS.get(name, {})) if callable(value) else value
    return found


@each(ABSORBING)
@pytest.mark.parametrize("options", [{}, {"weights": "w", "cluster": "firm", "cov_type": "CR2"}])
def test_every_method_works_before_and_after_a_pickle(model, options):
    fit = model(FORMULA, DATA, **options)
    before, after = readings(fit), readings(pickle.loads(pickle.dumps(fit)))
    for name, value in before.items():
        if isinstance(value, pd.DataFrame | pd.Series):
            numbers = pd.DataFrame(value).select_dtypes("number")
            assert np.isfinite(numbers.to_numpy()).all(), name
            assert_allclose(
                pd.DataFrame(after[name]).select_dtypes("number"), numbers, rtol=1e-6, err_msg=name
            )
    assert str(before["summary"]) == str(after["summary"])
    assert str(before["sensitivity"]) == str(after["sensitivity"])
    assert before["fixed_effects"]["year"].equals(after["fixed_effects"]["year"])
    assert before["df_residual"] == 240 - 45 - 2
    assert ("chose the levels of firm" in " ".join(before["summary"].notes)) == (not options)
    assert fit.plot(["leverage", "cooks", "scale-location", "outlier-map"]).axes


@each(ABSORBING)
@pytest.mark.parametrize(
    "options", [{"se_fit": True}, {"interval": "confidence"}, {"interval": "prediction"}]
)
def test_predictions_have_no_intervals(model, options):
    with pytest.raises(ValueError, match="no standard error or interval"):
        model(FORMULA, DATA).predict(**options)


@each(ABSORBING)
def test_the_own_errors_of_robust_fits_are_hc2_and_all_refer_to_t(model):
    fit = model(FORMULA, DATA, cov_type="own")
    expected = fit if model is lm else model(FORMULA, DATA, cov_type="HC2")
    assert fit.tidy().equals(expected.tidy())
    assert fit.wald_test("x = 2").df_denominator == fit.df_residual


@quietly
def test_lm_has_the_tests_and_r_squared_of_its_dummies():
    fit, smaller = (lm(one, DATA, weights="w", cov_type="own") for one in (FORMULA, "y ~ x | year + firm"))
    effects = lm("y ~ factor(firm) + factor(year)", DATA, weights="w")
    full = effects.update(". ~ . + x + z")
    glance = fit.glance().iloc[0]
    assert_allclose(glance[["r_squared", "adj_r_squared"]], full.glance().iloc[0, :2])
    assert glance.within_r_squared == pytest.approx(1 - glance.deviance / effects.glance().deviance[0])
    assert glance.statistic == pytest.approx(effects.anova(full).statistic.iloc[1])
    assert f"Within R-squared:  {glance.within_r_squared:.4g}" in str(fit.summary())
    assert_allclose(fit.anova(type=1), full.anova(type=1)[2:])
    assert_allclose(smaller.anova(fit), full.update(". ~ . - z").anova(full))


@each(ABSORBING)
def test_nested_fits_need_the_same_effects(model):
    fit = model(FORMULA, DATA, cluster="firm")
    tied = fit.update("y ~ I(x - z / 2 + size)")
    assert tied.anova(fit).statistic.iloc[1] == pytest.approx(
        fit.wald_test("x + 2 * z = 0").statistic, rel=1e-5
    )
    with pytest.raises(ValueError, match="absorb different terms"):
        fit.anova(fit.update(". ~ x | firm"))


def test_distances_are_taken_within_the_levels():
    data = DATA.eval("x = x + 30 * firm + 8 * (index == 100)")
    assert ABSORBING["adaptive"](FORMULA, data).augment().robust_distance.idxmax() == 100


@each(ABSORBING)
def test_plot_fit_takes_the_effects_out_of_the_points(model):
    fit = model(FORMULA, DATA)
    figure = fit.plot_fit(lm("y ~ x | firm", DATA), x="x")
    [points] = figure.axes[0].collections
    x, y = points.get_offsets().data.T
    line = np.polyfit(*figure.axes[0].lines[0].get_data(), 1)
    assert_allclose(np.sort(y - np.polyval(line, x)), np.sort(fit.residuals), atol=1e-9)
    assert "effects of firm, year at their median" in " ".join(
        figure.legends[0].get_title().get_text().split()
    )


def test_tables_say_which_effects_each_fit_has():
    fits = [lm(f"y ~ x{bar}", DATA) for bar in ("", " | region:year", " | firm + year:region")]
    frame = coef_table(*fits, rename={"firm effects": "Firms"}, stats="within_r_squared").to_frame()
    assert frame.loc[["region:year effects", "Firms"]].to_numpy().tolist() == [
        ["No", "Yes", "Yes"],
        ["No", "No", "Yes"],
    ]
    assert frame.loc["Within R²"].iloc[0] == ""
    assert [fit.__maketables_fixef_string__ for fit in fits] == [None, "region:year", "firm+region:year"]


@quietly
@each(ABSORBING)
def test_fit_many_gives_the_single_fits(model):
    function, options = described(model).function, getattr(model, "keywords", {}) | {"cluster": "firm"}
    data = DATA.assign(v=DATA.y.mask(DATA.index % 6 > 0, DATA.w).mask(DATA.index < 5), half=DATA.firm // 20)
    right = "x + treated * post | firm + year"
    by_response = fit_many(function, f"~ {right}", data, responses=["y", "v"], **options)
    by_group = fit_many(function, f"y ~ {right}", data, by="half", **options)
    for fits, key, single in [
        (by_response, "v", function(f"v ~ {right}", data, **options)),
        (by_group, 1, function(f"y ~ {right}", data[data.half == 1], **options)),
    ]:
        columns = ["estimate", "std_error", "p_value"]
        assert_allclose(pickle.loads(pickle.dumps(fits)).tidy()[columns][2:], single.tidy()[columns])
        assert_allclose(fits[key].tidy()[columns], single.tidy()[columns])
        assert fits.glance().nobs.iloc[1] == single.nobs


def test_a_resistant_fit_of_few_pairs_warns():
    with pytest.warns(InferenceWarning, match="leave 9 degrees of freedom"):
        gkrr("y ~ t | pair", pairs(10), "adaptive")
    assert gkrr("y ~ t | pair", pairs(16), "adaptive").df_residual == 15
    assert rlm("y ~ t | pair", pairs(10)).df_residual == 9
