"""Results that rest on too little come with a warning, and options without effect too."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest

import gkrreg
from gkrreg import DataWarning, InferenceWarning, RRandom, gkrr, kreg, krls, lm, lmrob, rlm
from gkrreg.algebra.basis import orthonormalise
from gkrreg.checks import thin_support
from gkrreg.inference.covariance import SANDWICH, Covariance
from gkrreg.models.gkrr import notes
from tests.helpers import LINEAR, ONE_OF_EACH, described, each, messages, quietly, sample

DATA = sample(outliers=0)
ROW = np.arange(60)
SANDWICHES = {name: LINEAR[name] for name in ("s1", "s2", "robust", "lmrob")}
RESISTANT = {name: LINEAR[name] for name in ("robust", "lmrob", "rlm MM")}
CELLS = pd.DataFrame({"a": np.repeat(["p", "q"], 30), "b": np.resize(["u", "v", "w"], 60), "y": DATA.y})


@each(SANDWICHES)
@pytest.mark.parametrize(
    ("right", "column", "words"),
    [
        ("v", np.where(ROW == 9, "rare", "usual"), "level 'rare' of v has 1 row"),
        ("v", np.where(ROW < 3, "first", "usual"), "level 'first' of v has 3 rows"),
        ("v", 1 * (ROW == 9), "index 9 has leverage 1, and alone decides v"),
        ("v", 1 * (ROW > 1), "rows at index 0, 1 decide (Intercept), v"),
        ("v", 7 - 2 * np.isin(ROW, [8, 30]), "rows at index 8, 30 decide (Intercept), v"),
        ("C(v, contr.sum)", np.where(ROW < 2, "z", DATA.g), "level 'z' of C(v, contr.sum) has 2 rows"),
        ("v", 3 + 2 * (ROW == 9), "index 9 has leverage 1, and alone decides v"),
        (
            "g * v",
            np.where((ROW < 6) | ((ROW > 30) & (DATA.g != "a")), "p", "q"),
            "(g = 'a', v = 'p') has 2 rows",
        ),
    ],
)
def test_few_rows_under_a_sandwich(model, right, column, words):
    with pytest.warns(InferenceWarning) as caught:
        fit = model(f"y ~ x + z + {right}", DATA.assign(v=column))
    assert any(words in str(warning.message) for warning in caught) and caught[0].filename == __file__
    assert words in " ".join(pickle.loads(pickle.dumps(fit)).summary().notes)


@pytest.mark.parametrize("size", [3, 4])
def test_a_level_needs_four_rows(size):
    data = DATA.assign(v=size > ROW)
    assert bool(messages(lambda: lm("y ~ v", data, cov_type="HC1"))) == (size == 3)


def test_rejected_rows_do_not_count_as_support():
    data = DATA.assign(v=ROW < 7, y=DATA.y + np.pad([30, -40, 50, -60], (0, 56)))
    assert not messages(lambda: lm("y ~ x + z + v", data, cov_type="HC0"))
    assert "level 'TRUE' of v has 7 rows" in messages(lambda: gkrr("y ~ x + z + v", data, 9.0))


def test_the_remedies_for_thin_support_work():
    few, one = DATA.assign(v=ROW < 2), DATA.assign(v=ROW < 1)
    assert 'Use cov_type="CR2"' in messages(lambda: rlm("y ~ x + v", few, cov_type="HC3"))
    assert not messages(lambda: rlm("y ~ x + v", few, cov_type="CR2"))
    said = messages(lambda: rlm("y ~ x + v", one, cov_type="CR2"))
    assert "fits itself" in said and 'use cov_type="own"' in said
    assert not messages(
        lambda: (gkrr("y ~ x + v", one, "adaptive"), lmrob("y ~ x + v", one, setting="KS2014"))
    )


def test_the_worst_coefficient_comes_first():
    data = DATA.assign(v=np.select([ROW < 3, ROW > 57], ["b", "c"], "a"))
    said = messages(lambda: lm("y ~ v", data, cov_type="HC0"))
    assert 0 < said.index("'c' of v has 2 rows, and decides vc") < said.index("'b' of v has 3 rows")


def test_thin_support_is_found_in_large_data():
    data = sample(100_000, outliers=0)
    assert not messages(lambda: gkrr("y ~ x + z", data, "s2"))
    data["v"] = 3.0 + (data.index == 77_777)
    assert "index 77777" in messages(lambda: gkrr("y ~ x + z + v", data, "s2"))
    data["v"] = 3.0 + data.index.isin([5, 77_777])
    assert "index 5, 77777 decide" in messages(lambda: gkrr("y ~ x + z + v", data, "s2", subset="x > -2"))
    data["site"] = data.index // 4000
    by_site = {"cluster": "site", "cov_type": "HC1"}
    assert not messages(lambda: lm("y ~ x + I(site < 5)", data, **by_site))
    assert "clusters 23, 24 decide" in messages(lambda: lm("y ~ x + I(site > 22)", data, **by_site))


@each({name: LINEAR[name] for name in ("lm", "rlm", "KS2011")})
def test_a_pooled_variance_needs_no_warning(model):
    assert model("y ~ x + z + v", DATA.assign(v=ROW == 9)).tidy().std_error.iloc[-1] > 0.4


@quietly
@each(SANDWICHES)
def test_no_variance_is_negative(model):
    for seed in range(6):
        fit = model("y ~ 0 + v", sample(44, seed).assign(v=[*"abcd", *"mn" * 20]))
        assert not (np.diag(fit.vcov()) < 0).any()


@each(RESISTANT)
@pytest.mark.parametrize(
    ("formula", "words"),
    [("y ~ 0 + v + x + z", "local breakdown in 'v0'"), ("y ~ v + x + z", "level '0' of v")],
)
def test_local_breakdown(model, formula, words):
    data = DATA.assign(v=np.where(ROW < 4, "0", DATA.g))
    data.loc[:3, "y"] += [0, 15, 30, -20]
    assert words in messages(lambda: model(formula, data))


def test_the_s_estimate_of_clean_data_is_no_local_breakdown():
    for seed in range(10):
        assert not messages(partial(lmrob, "y ~ x + z + g", sample(seed=seed, outliers=0), method="S"))


@each(RESISTANT)
def test_a_sentinel_is_no_local_breakdown(model):
    assert not messages(lambda: model("y ~ x + z + g", DATA.assign(z=DATA.z.where(ROW != 5, 9.99e20))))


@each(ONE_OF_EACH)
@pytest.mark.parametrize(("a", "b"), [("q", "w"), ("p", "u")])
def test_an_empty_cell_is_called_that(model, a, b):
    data, words = CELLS[(CELLS.a != a) | (CELLS.b != b)], rf"row lies in the cell \(a = '{a}', b = '{b}'\)"
    if not described(model).allows_aliasing:
        with pytest.raises(ValueError, match=words):
            model("y ~ a * b", data)
        return
    with pytest.warns(DataWarning, match=words):
        fit = model("y ~ a * b", data)
    np.testing.assert_allclose(fit.predict(data), fit.fitted_values)
    with pytest.warns(InferenceWarning, match="cannot estimate the mean in 10 rows"):
        fit.predict(CELLS)


@quietly
def test_a_prediction_off_a_collinear_plane_warns():
    fit = lm("y ~ x + z + total", DATA.assign(total=DATA.x + DATA.z))
    assert not messages(lambda: fit.predict({"x": [100, np.nan], "z": [-3, 0], "total": [97, 0]}))
    assert "'total'" in messages(lambda: fit.predict({"x": [1], "z": [1], "total": [2.01]}))


@quietly
@quietly
@each(ONE_OF_EACH)
def test_type_3_of_a_term_inside_an_interaction(model):
    with pytest.warns(InferenceWarning, match="'a', 'b' depends on the baseline"):
        model("y ~ a * b", CELLS).anova(type=3)
    assert "baseline" not in messages(lambda: model("y ~ C(a, Sum) * C(b, Sum)", CELLS).anova(type=3))


def test_a_capture_check_without_a_verdict_says_so(monkeypatch):
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 52))).add_prefix("x")
    assert "skipped above 50" in gkrr("x0 ~ .", wide, 50.0).summary().notes[-1]
    monkeypatch.setattr(notes, "robust_disagreement", lambda *args: 1 / 0)
    assert "failed" in gkrr("y ~ x", DATA, "s2").summary().notes[-1]


@pytest.mark.parametrize(
    ("model", "idle", "others"),
    [
        (gkrr, {"alpha": 0.7}, {"sigma_method": "s2"}),
        (rlm, {"k2": 2}, {}),
        (rlm, {"scale_est": "Huber"}, {"method": "MM"}),
        (lmrob, {"k_m_s": 5}, {}),
        (lmrob, {"groups": 3}, {}),
        (lmrob, {"best_r_s": 3}, {"init": "M-S"}),
        (lmrob, {"max_it": 9}, {"method": "S"}),
        (krls, {"L": 0}, {"lambda_": 1}),
        (krls, {"lambda_method": "gcv"}, {"lambda_": 1}),
        (krls, {"nfold": 3}, {}),
        (krls, {"cv_1se": True}, {}),
        (krls, {"seed_cv": 1}, {}),
        (krls, {"tol": 0.1}, {"lambda_method": "cv"}),
        (krls, {"ard_cap": 5}, {}),
        (krls, {"binary": False}, {"derivative": False}),
        (krls, {"nthreads": 2}, {}),
        (krls, {"landmark_method": "kmeans"}, {}),
        (krls, {"nystrom_m": 5}, {"approx": "nystrom", "landmarks": [1, 2, 3]}),
        (krls, {"autotune_speed": "fast"}, {}),
        (krls, {"autotune_grid": [3, 7]}, {"autotune": True, "ard": "cheap", "nfold": 2}),
        (krls, {"ard_alpha": 2}, {"autotune": True, "nfold": 2}),
    ],
    ids=lambda value: next(iter(value), "") if isinstance(value, dict) else None,
)
def test_an_option_without_effect_warns(model, idle, others):
    fit = partial(model, "y ~ x + z + g", DATA, **others)
    assert f"{next(iter(idle))} has no effect" in messages(partial(fit, **idle))
    assert "no effect" not in messages(fit)


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda fit: fit.predict(level=0.9), "level"),
        (lambda fit: fit.tidy(conf_level=0.9), "conf_level"),
        (lambda fit: fit.summary(se_tol=1), "se_tol"),
        (lambda fit: fit.augment(DATA, DATA), "data"),
        (lambda fit: fit.plot(1, ask=True), "ask"),
        (lambda fit: kreg("y ~ g", DATA, kernel="epanechnikov"), "kernel"),
    ],
)
def test_an_argument_without_effect_warns(call, name):
    with pytest.warns(DataWarning, match=f"{name} has no effect"):
        call(gkrr("y ~ x", DATA, "s2"))


@pytest.mark.parametrize(
    "call",
    [
        lambda count: gkrr("y ~ x", DATA, "auto", auto_args={"B": count}),
        lambda count: gkrr("y ~ x", DATA).boot(count),
        lambda count: lmrob("y ~ x", DATA, n_resample=count),
        lambda count: lmrob("y ~ x", DATA, k_fast_s=count),
        lambda count: lmrob("y ~ x", DATA, best_r_s=count),
        lambda count: krls("y ~ x", DATA, n_boot=count),
        lambda count: krls("y ~ x", DATA, ncross=count),
        lambda count: RRandom(1).runif(count),
        lambda count: RRandom(1).rnorm(count),
        lambda count: gkrreg.RRandom(1).sample(count),
    ],
)
def test_every_count_has_a_cap(call):
    with pytest.raises(ValueError, match="at most"):
        call(10**9)


@pytest.mark.parametrize("size", [1, 3])
def test_the_leverages_rule_out_only_fits_that_have_no_thin_support(size, monkeypatch):
    rng = np.random.default_rng(0)
    n = 24
    clusters = [] if size == 1 else [np.arange(n) // size]
    sandwich = Covariance.filled(3, 1.0, np.inf, SANDWICH)
    sandwich.core[0] = np.eye(3)
    designs = [np.column_stack([np.ones(n), rng.standard_t(3, (n, 2))]) for _ in range(150)]
    fits = [
        (orthonormalise(X, np.zeros(n)), rng.uniform(0.3, 1, (1, n)), clusters, sandwich) for X in designs
    ]
    found = [thin_support.check_sandwich(*fit)[0] for fit in fits]
    monkeypatch.setattr(thin_support, "_could_be_thin", lambda leverages, least: np.ones(1, bool))
    assert found == [thin_support.check_sandwich(*fit)[0] for fit in fits]
    assert 10 < sum(map(bool, found)) < 140


@pytest.mark.parametrize(("far", "is_thin"), [(200, False), (600, True)])
def test_large_data_are_judged_as_if_on_all_rows(far, is_thin, monkeypatch):
    x, y = np.random.default_rng(0).normal(size=(2, 60_000))
    x[7] = far
    on_sample = messages(lambda: lm("y ~ x", {"x": x, "y": y}, cov_type="HC1"))
    monkeypatch.setattr(thin_support, "_SAMPLE_ROWS", 60_000)
    assert on_sample == messages(lambda: lm("y ~ x", {"x": x, "y": y}, cov_type="HC1"))
    assert ("index 7" in on_sample) == is_thin


def test_by_default_anova_does_not_depend_on_the_baseline():
    fit = lm("y ~ a * b", CELLS)
    other = lm("y ~ a * b", CELLS.assign(b=pd.Categorical(CELLS.b, sorted(set(CELLS.b))[::-1])))
    np.testing.assert_allclose(fit.anova(), other.anova())
    assert fit.anova().equals(fit.anova(type=2))
