"""One combination of the coefficients has the same numbers and status, whichever method is asked."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gkrreg import DataWarning, InferenceWarning, coef_table, fit_many, gkrr, kreg, krls, lm, lmrob, rlm
from tests.helpers import messages, quietly, sample

NUMBERS = ["estimate", "std_error", "statistic", "p_value"]
CALLS = [
    (lm, {"cov_type": "own"}),
    (lm, {"cov_type": "CR2"}),
    (lm, {"cov_type": "HC1"}),
    (lm, {"cov_type": "CR2", "cluster": "firm"}),
    (rlm, {"cov_type": "CR2"}),
    (lmrob, {"cov_type": "CR2"}),
]


def cells(sizes, seed):
    """Two factors of 2 and 3 levels, with that many rows in each cell."""
    rng = np.random.default_rng(seed)
    cell = np.repeat(np.arange(6), sizes)
    x, noise = rng.normal(size=(2, len(cell)))
    columns = {"a": np.array(["p", "q"])[cell % 2], "b": np.array(["u", "v", "w"])[cell // 2], "x": x}
    return pd.DataFrame({**columns, "firm": rng.permutation(len(cell)) % 7, "y": x + cell + noise})


def numbers(table, row=0):
    return table[NUMBERS].iloc[row].to_numpy(float)


def close(found, expected):
    assert_allclose(np.asarray(found, float), expected, rtol=1e-6, atol=1e-8)


@quietly
@settings(max_examples=80, deadline=None, derandomize=True)
@given(
    sizes=st.lists(st.sampled_from([0, 1, 2, 9, 9, 14]), min_size=6, max_size=6),
    call=st.sampled_from(CALLS),
    absorbs=st.booleans(),
    b=st.sampled_from("uvw"),
    seed=st.integers(0, 99),
)
def test_every_route_agrees(sizes, call, absorbs, b, seed):
    model, options = call
    data = cells(sizes, seed)
    assume(len(data) > 25 and data.a.nunique() == 2 and data.b.nunique() == 3)
    assume(not (absorbs and model is lmrob) and (all(sizes) or model is not rlm))
    # With more empty cells the interaction can be aliased whole, and then the names are those of a + b.
    assume(sizes.count(0) < 2)
    right = "~ a * b + x" + " | firm" * absorbs
    fit = model("y " + right, data, **options)
    text = "aq" if b == "u" else f"aq + aq:b{b}"
    is_estimable = data[data.b == b].a.nunique() == 2
    new = {"a": ["p", "q"], "b": [b, b], "x": [0.0, 0.0], "firm": [0, 0]}

    expected = numbers(fit.means("a", at={"b": b, "x": 0}, compare="first", adjust="none").table)
    assert np.isfinite(expected[:2]).all() == is_estimable
    close(fit.predict(new).diff().iloc[1], expected[0])
    close(numbers(fit.slopes("a", at={"b": b}).table), expected)
    screens = [
        fit_many(model, right, data, responses=["y"], hypotheses={"h": text}, **options),
        fit_many(model, "y " + right, data.assign(all=1), by="all", hypotheses={"h": text}, **options),
    ]
    if not is_estimable:
        assert all(fits.wald_tests().p_value.isna().all() for fits in screens)
        return
    test = pickle.loads(pickle.dumps(fit)).wald_test(text)
    close(numbers(test.contrasts), expected)
    if fit.coefficients.notna().all():
        close(numbers(fit.delta_method(text).table), expected)
    close(test.p_value, expected[3])
    for fits in screens:
        close(fits.wald_tests()[["estimate", "std_error", "p_value"]].iloc[0], expected[[0, 1, 3]])
        close(fits.tidy()[["estimate", "p_value"]], fit.tidy()[["estimate", "p_value"]].to_numpy())
    if b == "u":
        close(numbers(fit.tidy().set_index("term").loc[["aq"]]), expected)
    if not absorbs:
        mean = fit.means("a", at={"b": b, "x": 0}).table[["estimate", "std_error", "conf_low", "conf_high"]]
        close(fit.predict(new, interval="confidence"), mean.to_numpy())


def firms(count=30, years=8):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"firm": np.arange(count * years) // years, "year": np.arange(count * years) % years})
    data = data.assign(
        x=rng.normal(size=len(data)), age=20 + data.firm % 7 + data.year, size=data.firm % 5 + 1.0
    )
    data = data.assign(
        treated=data.firm % 2, post=(data.year > 3) * 1, sector=np.array([*"abc"])[data.firm % 3]
    )
    return data.assign(y=data.x + data.firm / 10 + data.treated * data.post + rng.normal(size=len(data)))


@quietly
@pytest.mark.parametrize("model", [lm, rlm])
@pytest.mark.parametrize(
    ("terms", "variable"),
    [
        ("I(age^2)", "age"),
        ("x:size", "size"),
        ("treated * post", "treated"),
        ("treated:post", "post"),
        ("x:sector", "sector"),
    ],
)
def test_what_the_effects_explain_has_no_slope_and_no_prediction(model, terms, variable):
    data = firms()
    fit = pickle.loads(pickle.dumps(model(f"y ~ x + {terms} | firm + year", data)))
    assert "cannot estimate" in messages(lambda: fit.slopes(variable))
    assert fit.slopes(variable).table[NUMBERS].isna().all(axis=None)
    assert fit.slopes("x").table[NUMBERS].notna().all(axis=None)
    assert messages(lambda: fit.predict(data)) == ""
    assert_allclose(fit.predict(data), fit.fitted_values, atol=1e-7)
    moved = data.assign(**{variable: np.roll(data[variable], 9)})
    assert fit.predict(moved).isna().equals(moved[variable] != data[variable])


@quietly
def test_a_difference_in_differences_is_estimable_though_its_parts_are_not():
    fit = lm("y ~ treated * post | firm + year", firms())
    found = fit.slopes("treated", by="post", compare="pairs").table
    close(numbers(found), numbers(fit.tidy()))


@quietly
def test_a_curve_that_the_effects_leave_undetermined_is_not_drawn():
    fit = lm("y ~ x + I(age^2) | firm + year", firms())
    assert "cannot estimate the effect of age" in messages(lambda: fit.plot_fit(x="age"))
    assert messages(lambda: fit.plot_fit(x="x")) == ""


@pytest.mark.parametrize("model", [lm, rlm])
def test_a_float32_column_that_the_effects_explain_up_to_its_rounding(model):
    data = firms(60)
    assets = np.random.default_rng(1).lognormal(10, 1, 60)[data.firm]
    data["real"] = np.log(assets / (1 + 0.03 * data.year)).astype("float32")
    with (
        pytest.warns(DataWarning, match="sum of effects")
        if model is lm
        else pytest.raises(ValueError, match="'real'")
    ):
        assert np.isnan(model("y ~ x + real | firm + year", data).coefficients["real"])
    # A large constant alone is no reason to drop a column.
    assert model("y ~ I(x + 1e8) | firm + year", data).coefficients.iloc[0] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("model", [lm, rlm, gkrr, lmrob, kreg, krls])
def test_predict_takes_the_table_that_was_fitted_though_a_level_was_left_out(model):
    data = sample()
    fit = model("y ~ x + g", data, subset="g != 'b'")
    with pytest.warns(InferenceWarning, match="g has the level 'b' in newdata") as heard:
        found = fit.predict(data)
    assert len(heard) == 1 and found.isna().equals(data.g == "b")
    assert_allclose(found.dropna(), fit.fitted_values, atol=1e-6)
    with pytest.raises(ValueError, match="has not seen"):
        fit.predict(data.assign(g="typo"))


@quietly
@pytest.mark.parametrize("model", [lm, rlm, lmrob])
@pytest.mark.parametrize("term", ["g", "C(g, contr.sum)", "x * g"])
def test_a_fit_of_many_that_lacks_a_level_keeps_only_its_own_contrasts(model, term):
    data = sample(90)
    responses = pd.DataFrame({"whole": data.y, "no a": data.y.where(data.g != "a")})
    tests = {"c - b": "gc - gb", "c - a": "gc"} if term != "C(g, contr.sum)" else None
    fits = fit_many(model, f"~ z + {term}", data, responses=responses, hypotheses=tests)
    own = fits.tidy().set_index(["response", "term"]).loc["no a"]
    single = fits["no a"]
    assert own[NUMBERS].dropna(how="all").index.tolist() == ["z"]
    close(numbers(own.loc[["z"]]), numbers(single.tidy(), 1))
    if tests:
        found = fits.wald_tests().set_index(["response", "hypothesis"]).loc["no a"]
        close(found.loc["c - b", ["estimate", "p_value"]], numbers(single.wald_test("gc").contrasts)[[0, 3]])
        assert found.loc["c - a", ["estimate", "std_error", "p_value"]].isna().all()


@quietly
def test_a_table_and_a_screen_show_what_the_summary_finds():
    narrow = gkrr("y ~ x + g", sample(outliers=0), 0.7, cov_type="CR2")
    shifted = sample(100, outliers=0).assign(z=lambda d: d.z + 8 * (d.index < 12))
    region = lmrob("y ~ x + z + g", shifted, cov_type="CR2")
    screens = [
        lambda: fit_many(gkrr, "~ x + g", sample(outliers=0), responses=["y"], sigma_method=0.7),
        lambda: fit_many(lmrob, "~ x + z + g", shifted, responses=["y"]),
    ]
    for fit, screen, words in zip([narrow, region], screens, ["are too short", "where z is high"]):
        [note] = fit.summary().notes
        assert words in note and "See the notes in summary()" in str(coef_table(fit))
        assert screen().glance().message["y"][1:] == note[1:] and screen().tidy().doubtful.all()
        assert messages(screen) == ""  # a note is no warning


def test_the_effects_of_three_factors_are_those_of_their_dummies():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({name: rng.permutation(300) % size for name, size in (("a", 6), ("b", 3), ("c", 20))})
    data = data.assign(x=rng.normal(size=300), y=data.a - 2 * data.b + np.sin(data.c) + rng.normal(size=300))
    fit = lm("y ~ x | a + b + c", data)
    dummies = lm("y ~ 0 + factor(a) + factor(b) + factor(c) + x", data).coefficients
    assert {name: len(one) for name, one in fit.fixed_effects.items()} == {"a": 6, "b": 3, "c": 20}
    for name, effects in fit.fixed_effects.items():
        close(effects, [dummies.get(f"factor({name}){level}", 0.0) for level in effects.index])
    close(fit.predict(data), fit.fitted_values)


@quietly
def test_a_column_that_chooses_the_absorbed_level_has_no_slope():
    fit = lm("y ~ x + z | cut(z, 4)", sample())
    assert fit.slopes().table.estimate.isna().tolist() == [False, True]
    assert fit.means("z", at={"z": [0, 1]}, compare="first").table.estimate.isna().all()


@quietly
def test_a_fit_of_many_that_lacks_a_level_voids_what_one_row_decides():
    data = sample(90).assign(g=lambda d: d.g.mask(d.index == 1, "ab"))
    responses = pd.DataFrame({"no a": data.y.where(data.g != "a")})
    fits = fit_many(
        lm, "~ g + x", data, responses=responses, hypotheses={"one": "gb - gab", "many": "gc - gb"}
    )
    assert fits.wald_tests().p_value.isna().tolist() == [True, False]
    assert fits.tidy("x").p_value.notna().all()


@quietly
def test_a_float32_column_that_the_effects_explain_together_with_another():
    data = firms(60)
    data["near"] = (data.x + 1000 + np.random.default_rng(1).normal(size=60)[data.firm]).astype("float32")
    assert lm("y ~ x + near | firm", data).coefficients.isna().tolist() == [False, True]
