"""``fit_many(hypotheses=)`` and ``wald_tests()``."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from gkrreg import GKRRWarning, InferenceWarning, fit_many, gkrr, lm, rlm
from gkrreg.many import scheduler
from tests.helpers import LINEAR, each, quietly, sample

DATA = sample(90).assign(site=np.arange(90) % 4 // 2, block=np.arange(90) // 6)
RESPONSES = pd.DataFrame(np.random.default_rng(0).standard_t(4, (90, 3)), columns=list("uvw")).add(
    DATA.x, axis=0
)
RESPONSES.loc[:6, "v"] = np.nan
HYPOTHESES = {"any": "g", "c - b": "gc - gb = 0.1", "pairs": ["gb", "gc", "gc = gb"]}
TEXTS = {**HYPOTHESES, "any": "gb, gc"}
TEST = ["statistic", "df", "df_denominator", "p_value"]


def assert_equals_single_fits(fits):
    for _, row in fits.wald_tests().iterrows():
        test = fits[row.iloc[0]].wald_test(TEXTS[row.hypothesis])
        np.testing.assert_allclose(row[TEST].astype(float), [getattr(test, name) for name in TEST], rtol=1e-6)
        numbers = test.contrasts[["estimate", "std_error"]].iloc[0] if test.df == 1 else np.nan
        np.testing.assert_allclose(row[["estimate", "std_error"]].astype(float), numbers, rtol=1e-6)


@quietly
@pytest.mark.parametrize("options", [{}, {"cov_type": "HC3"}, {"cov_type": "CR2"}], ids=["own", "HC3", "CR2"])
@each({name: LINEAR[name] for name in ("lm", "rlm")})
def test_batches_give_the_tests_of_single_fits(model, options):
    options = {"hypotheses": HYPOTHESES, **options}
    assert_equals_single_fits(fit_many(model, "~ g + x", DATA, responses=RESPONSES, **options))
    assert_equals_single_fits(fit_many(model, "y ~ g + x", DATA, by="site", **options))


@quietly
@pytest.mark.parametrize(
    "options", [{"sigma_method": "s3"}, {"sigma_method": "adaptive"}, {"cluster": "block", "cov_type": "CR2"}]
)
def test_kernel_fits_give_the_tests_of_single_fits(options):
    assert_equals_single_fits(
        fit_many(gkrr, "~ g + x", DATA, responses=RESPONSES[["u", "w"]], hypotheses=HYPOTHESES, **options)
    )


@quietly
def test_a_term_of_many_columns_has_the_test_of_anova():
    options = {"responses": RESPONSES[["u", "w"]], "cov_type": "CR2", "hypotheses": {"h": "factor( block )"}}
    fits = fit_many(rlm, "~ factor(block) + x", DATA, **options)
    expected = [fit.anova(type=3).loc["factor(block)", TEST] for fit in fits.values()]
    np.testing.assert_allclose(fits.wald_tests()[TEST], expected, rtol=1e-6)


def test_the_tests_are_taken_in_the_batches(monkeypatch):
    counts, single_fits = [], scheduler.single_fits
    monkeypatch.setattr(
        scheduler, "single_fits", lambda *args: counts.append(len(args[2])) or single_fits(*args)
    )
    fit_many(rlm, "~ g + x", DATA, responses=RESPONSES[["u", "w"]], hypotheses=HYPOTHESES, cov_type="CR2")
    fit_many(lm, "~ g * x", DATA, responses=RESPONSES[["u", "w"]], hypotheses={"main effect": "g"})
    assert not counts


def test_p_values_are_adjusted_within_each_name_and_void_ones_are_not():
    with pytest.warns(GKRRWarning):
        fits = fit_many(lm, "~ g + x", DATA, responses=RESPONSES.assign(exact=DATA.x), hypotheses=HYPOTHESES)
    table = pickle.loads(pickle.dumps(fits)).wald_tests()
    assert list(table)[:4] == ["response", "hypothesis", "estimate", "std_error"]
    is_exact = table.response == "exact"
    assert table.p_adjusted[is_exact].isna().all() and table.doubtful[is_exact].all()
    for _, own in table[~is_exact].groupby("hypothesis"):
        np.testing.assert_allclose(own.p_adjusted, stats.false_discovery_control(own.p_value))


def test_a_group_that_lacks_a_level_keeps_the_tests_that_it_can_make():
    data = DATA[(DATA.site == 0) | (DATA.g != "c")]
    with pytest.warns(InferenceWarning, match="no test of 'c - b'"):
        fits = fit_many(lm, "y ~ g + x", data, by="site", hypotheses=HYPOTHESES)
    own = fits.wald_tests().set_index(["site", "hypothesis"]).loc[1]
    assert (
        own.p_value.isna().tolist() == [False, True, True]
        and own.df["any"] == 1
        and own.estimate.isna().all()
    )
    assert own.p_value["any"] == pytest.approx(fits[1].anova(type=3).p_value["g"])
    assert fits.coefficients.x.notna().all()


def test_a_screen_with_few_rows_warns_unless_it_has_cr2():
    responses = np.random.default_rng(0).normal(size=(18, 300))
    options = {"responses": responses, "hypotheses": {"any": "g"}, "maxit": 200}
    with pytest.warns(InferenceWarning, match="false discoveries for 'any'"):
        fit_many(rlm, "~ g", DATA[:18], cov_type="own", **options).wald_tests()
    assert fit_many(rlm, "~ g", DATA[:18], **options).wald_tests().p_adjusted.min() > 0.05


@quietly
def test_only_hypotheses_on_a_void_coefficient_lose_their_adjusted_p_value():
    data = DATA[(DATA.g != "c") | (DATA.index < 3)]
    fits = fit_many(lm, "~ g", data, responses=["x", "z"], cov_type="HC1", hypotheses={"b": "gb", "any": "g"})
    assert fits.wald_tests().p_adjusted.isna().tolist() == [False, True] * 2


def test_the_warning_of_a_screen_names_only_the_hypotheses_with_few_rows():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(size=900), "rare": np.arange(900) < 12})
    hypotheses = {"few": "rare", "many": "x"}
    fits = fit_many(
        rlm, "~ x + rare", data, responses=rng.normal(size=(900, 100)), hypotheses=hypotheses, cov_type="own"
    )
    with pytest.warns(InferenceWarning, match="false discoveries for 'few':"):
        fits.wald_tests()


@quietly
@pytest.mark.parametrize("cov_type", ["CR2", "own", "HC3"])
@pytest.mark.parametrize("model", [lm, rlm])
def test_a_term_inside_an_interaction_has_the_test_of_anova(model, cov_type):
    options = {"responses": RESPONSES, "hypotheses": {"g": "g", "x": "x"}, "cov_type": cov_type}
    fits = fit_many(model, "~ g * x", DATA, **options)
    found = fits.wald_tests().set_index(["response", "hypothesis"]).p_value
    for key in list(fits)[:3]:
        assert_allclose(found[key], fits[key].anova().p_value[:2])


@pytest.mark.parametrize(
    ("hypotheses", "message"),
    [
        ("g", "must be a dict"),
        ({}, "is empty"),
        ({"a": 1}, "must be a term"),
        ({"a": "gd = 0"}, r"hypotheses\['a'\]: .*'gd' is not a coefficient.* named too: 'g'"),
        ({"a": "gb = 0, gb = 1"}, "contradict"),
        (None, "No hypotheses were tested"),
    ],
)
def test_bad_hypotheses(hypotheses, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit_many(lm, "~ g + x", DATA, responses=["y"], hypotheses=hypotheses).wald_tests()
