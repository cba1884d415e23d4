"""fit_many against single calls."""

import pickle
import re
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.stats import false_discovery_control

from gkrreg import DataWarning, GKRRWarning, RRandom, fit_many, gkrr, kreg, lm, lmrob, rlm
from gkrreg._parallel import Workers
from gkrreg.many import batches, scheduler, singles
from gkrreg.models.linear.linear_model import LinearModel
from tests.helpers import LINEAR, ONE_OF_EACH, WIDTHS, described, each, pairs, quietly, sample, taken

CR2 = {"cov_type": "CR2"}  # the default of fit_many
CALLS = [
    *((described(model).function, {}) for model in ONE_OF_EACH.values()),
    *((gkrr, {"sigma_method": width, "na_action": "omit"}) for width in WIDTHS if width != "auto"),
    (lm, {"cov_type": "HC3", "weights": "w"}),
    (lm, {"cluster": "site"}),
    *((described(model).function, {"cov_type": "own"}) for model in ONE_OF_EACH.values()),
    (gkrr, {"sigma_method": "adaptive", "na_action": "omit", "cov_type": "own"}),
    (rlm, {"cov_type": "CR2", "psi": "bisquare", "weights": "w", "maxit": 100}),
    (rlm, {"maxit": 5, "cov_type": "HC1", "na_action": "fail"}),
    (rlm, {"psi": "hampel", "scale_est": "Huber", "weights": "w", "subset": "x > -0.9"}),
    (rlm, {"psi": "bisquare", "cov_type": "HC2", "maxit": 100}),
    (rlm, {"method": "MM", "maxit": 50}),
    (gkrr, {"seed": 7, "na_action": "omit"}),
    (gkrr, {"sigma_method": "s2", "na_action": "exclude", "cov_type": "HC2", "conf": 0.9}),
    (gkrr, {"sigma_method": "s2", "na_action": "omit", "weights": "w"}),
    (gkrr, {"sigma_method": "s3", "maxit": 12, "alpha": 0.3}),
    (gkrr, {"sigma_method": 2.0, "weights": "w", "na_action": "omit"}),
    (gkrr, {"sigma_method": "adaptive", "na_action": "omit", "weights": "w", "cov_type": "HC1"}),
    (gkrr, {"init": "s", "na_action": "omit"}),
    (lmrob, {"setting": "KS2014", "n_resample": 50}),
]
every_call = pytest.mark.parametrize(
    ("model", "options"), CALLS, ids=lambda value: getattr(value, "__name__", str(value))
)
RIGHT = "~ scale(x) + g + offset(z)"


def table(n=60, seed=0):
    return sample(n, seed).assign(w=np.linspace(1, 3, n), site=np.arange(n) // 5)


def awkward_responses():
    Y = pd.DataFrame({f"y{k}": sample(seed=k).y for k in range(12)})
    data = table()
    Y.loc[[3, 40], "y1"] = np.nan
    Y["y2"] = 4.0 + data.z
    Y.loc[data.g == "a", "y3"] = np.nan
    Y.loc[(data.g == "c") & (data.index > 6), "y4"] = np.nan
    Y.loc[3:, "y5"] = np.nan
    Y.loc[9, "y6"] = np.inf
    Y.loc[9, "y7"] = 9.99e20
    Y["y8"] = np.nan
    return data, Y


def awkward_groups():
    parts = [table(40 + k, k).assign(firm=f"f{k:02}") for k in range(12)]
    parts[1].loc[4, "x"] = np.nan
    parts[2]["y"] = parts[2].z
    parts[3] = parts[3].query("g != 'a'")
    parts[4] = parts[4].query("g != 'c'")
    parts[5] = parts[5].head(3)
    parts[6].loc[9, "y"] = np.inf
    parts[7] = parts[7].query("g != 'c' or index < 7")
    parts[8]["x"] = 0.5
    return pd.concat(parts).sample(frac=1, random_state=1).reset_index(drop=True)


def count_single_fits(monkeypatch):
    """A list that gains the number of fits whenever fit_many makes some one by one."""
    counts = []
    single_fits = scheduler.single_fits
    monkeypatch.setattr(
        scheduler, "single_fits", lambda *args: counts.append(len(args[2])) or single_fits(*args)
    )
    return counts


def assert_same(fits, key, single):
    tidy = fits.tidy(conf_int=True)
    ours = tidy[tidy.iloc[:, 0] == key].set_index("term")
    glance = fits.glance().loc[key]
    with warnings.catch_warnings(record=True, action="always") as heard:
        try:
            fit = single()
        except ValueError as error:
            assert glance.message == str(error), key
            assert ours.estimate.isna().all()
            return
    theirs = fit.tidy(conf_int=True).set_index("term")
    if "another baseline" in glance.message:
        assert ours.loc[["(Intercept)", "gb", "gc"], "estimate":"p_adjusted"].isna().all(axis=None)
        theirs = theirs.loc[["scale(x)"]]
    # A test is NaN where its standard error is rounding error, which differs between the two.
    theirs["std_error"] = theirs.std_error.where(theirs.p_value.notna(), ours.std_error)
    assert_allclose(ours.loc[theirs.index, theirs.columns], theirs, rtol=1e-7, atol=1e-9, err_msg=key)
    assert ours.drop(theirs.index).estimate.isna().all()
    said = re.sub("No row has the level.*?are NaN.", "", glance.message)
    for text in [str(warning.message) for warning in heard]:
        assert text in said, key
        said = said.replace(text, "")
    for note in fit.summary().notes:
        said = said.replace(note[0].upper() + note[1:], "")
    # R's advice to take the bootstrap stands in for the note on a narrow width.
    assert not said.strip() or (
        "So narrow" in said and "consider the bootstrap" in str(fit.summary().notes)
    ), key
    assert (glance.nobs, glance.converged) == (fit.nobs, getattr(fit, "converged", True))
    assert glance.iloc[1] == pytest.approx(fit.gamma2 if hasattr(fit, "gamma2") else fit.scale, rel=1e-7)
    assert glance.low_weight_share == len(fit.outliers(0.1)) / fit.nobs
    assert_allclose(fits[key].coefficients, fit.coefficients)


@quietly
@every_call
def test_each_response_has_the_single_calls_result(model, options):
    data, Y = awkward_responses()
    fits = fit_many(model, RIGHT, data, responses=Y, **options)
    assert list(fits) == list(Y)
    for key in Y:
        assert_same(fits, key, lambda: model(f"{key} {RIGHT}", data.join(Y), **CR2 | options))  # noqa: B023


@quietly
@every_call
def test_each_group_has_the_single_calls_result(model, options):
    data = awkward_groups()
    fits = fit_many(model, f"y {RIGHT}", data, by="firm", **options)
    assert "another baseline" in fits.glance().message["f03"]
    assert "baseline" not in fits.glance().message["f04"]
    for key in sorted(set(data.firm)):
        own = {**CR2, **options, "subset": f"firm == '{key}' & " + options.get("subset", "TRUE")}
        assert_same(fits, key, lambda: model(f"y {RIGHT}", data, **own))  # noqa: B023


@quietly
@pytest.mark.parametrize("model", [lm, rlm, gkrr, lmrob])
def test_a_row_that_fits_itself_in_one_fit_only_is_told_of(model):
    """No level is rare: v has another value in rows 9 and 40, and one of them is lost or elsewhere."""
    data = table().assign(v=3 + 2 * np.isin(np.arange(60), [9, 40]), half=np.arange(60) // 30)
    options = {"cov_type": "HC0", "na_action": "omit"}
    Y = pd.DataFrame({"whole": data.y, "gap": data.y.mask(data.index == 40)})
    messages = fit_many(model, "~ x + z + v", data, responses=Y, **options).glance().message
    assert "index 9 has leverage 1" in messages["gap"]
    messages = fit_many(model, "y ~ x + z + v", data, by="half", **options).glance().message
    assert "index 9 has leverage 1" in messages[0]
    assert "index 40 has leverage 1" in messages[1]


@pytest.mark.parametrize("model", [lm, rlm, gkrr])
def test_ordinary_fits_run_as_batches(model, monkeypatch):
    counts = count_single_fits(monkeypatch)
    Y = np.random.default_rng(0).normal(size=(200, 300)).astype(np.float32)
    Y[0, ::2] = np.nan
    data = table(200)
    options = taken(model, na_action="omit", maxit=1000)
    fit_many(model, "~ x + g", data, responses=Y, **options)
    fit_many(model, "y ~ x", table(6000).assign(firm=np.arange(6000) % 70), by="firm", **options)
    assert sum(counts) < 20


@quietly
@each({name: LINEAR[name] for name in ("robust", "adaptive", "lmrob", "KS2011")})
def test_resistant_fits_go_through_their_estimator_together(model, monkeypatch):
    description, sizes = described(model), []
    estimates = description.estimates
    monkeypatch.setattr(
        description,
        "estimates",
        lambda self, stack, inputs: sizes.append(stack.m) or estimates(self, stack, inputs),
    )
    options = getattr(model, "keywords", {})
    Y = np.column_stack([sample(seed=k).y for k in range(20)])
    fit_many(description.function, "~ x + g", table(), responses=Y, **options)
    fit_many(
        description.function, "y ~ x", table(1010).assign(firm=np.arange(1010) % 20), by="firm", **options
    )
    assert sizes.count(20) == 2
    assert len(sizes) <= 6


@quietly
@pytest.mark.parametrize("width", ["s3", "robust"])
def test_results_depend_on_neither_batches_nor_workers(width, monkeypatch):
    data, Y = awkward_responses()
    options = {"responses": Y, "sigma_method": width, "na_action": "omit"}
    formula = "~ own(x) + g"
    own = lambda x: x + 1  # noqa: E731, F841
    whole = fit_many(gkrr, formula, data, **options)
    monkeypatch.setattr(batches, "BATCH_CELLS", 200)
    alone = fit_many(gkrr, formula, data, **options).tidy()
    pd.testing.assert_frame_equal(alone, whole.tidy(), rtol=1e-9)
    assert fit_many(gkrr, formula, data, n_jobs=2, **options).tidy().equals(alone)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        remote = fit_many(gkrr, formula, data, executor=pool, **options)
    pd.testing.assert_frame_equal(remote.tidy(), alone, rtol=1e-9)


def test_one_warning_counts_the_doubtful_fits():
    data, Y = awkward_responses()
    with pytest.warns(GKRRWarning, match="Of 12 fits, 3 failed and 2 had warnings") as heard:
        fits = fit_many(lm, RIGHT, data, responses=Y)
    assert [warning.filename for warning in heard] == [__file__]
    assert "for 12 responses" in repr(fits)
    tidy = fits.tidy("gb").dropna()
    assert_allclose(tidy.p_adjusted, false_discovery_control(tidy.p_value))


def test_keys_are_sorted_as_by_groupby_and_survive_a_pickle():
    data = table(120).assign(
        term=np.resize([2, 1], 120), g=lambda d: pd.Categorical(d.g, ["c", "b", "a", "d"])
    )
    data.loc[0, "g"] = np.nan
    with pytest.warns(DataWarning, match="by is missing in 1 row"):
        fits = fit_many(lm, "y ~ .", data[["y", "x", "g", "term"]], by=["g", "term"])
    stored = pickle.loads(pickle.dumps(fits))
    assert list(stored) == list(data.groupby(["g", "term"], observed=True).size().index)
    assert stored.tidy().equals(fits.tidy())
    assert list(fits.tidy().columns[:3]) == ["g", "term_", "term"]
    assert_allclose(stored["b", 1].coefficients, fits.coefficients.loc[("b", 1)])
    with pytest.raises(KeyError, match="no fit"):
        fits["b"]


def test_the_kinds_of_responses_agree(tmp_path):
    data = table()[["y", "z", "x"]].astype(np.float32)
    mapped = np.memmap(tmp_path / "y", np.float32, "w+", shape=(60, 2))
    mapped[:] = data[["y", "z"]]
    fits = fit_many(lm, "~ .", data, responses=["y", "z"])
    for responses in (mapped, data[["y", "z"]].astype("Float32"), pl.DataFrame(np.array(mapped))):
        assert_allclose(fit_many(lm, "~ x", data, responses=responses).coefficients, fits.coefficients)
    stored = pickle.loads(pickle.dumps(fits))
    assert stored.glance().equals(fits.glance())
    with pytest.raises(ValueError, match="does not hold the responses"):
        stored["y"]


def test_few_fits_are_plotted_by_name_and_many_as_a_volcano():
    Y = np.random.default_rng(0).normal(size=(60, 1000))
    few = fit_many(lm, "~ x", table(), responses=Y[:, :5])
    labels = [label.get_text() for label in few.plot("x").axes[0].get_yticklabels()]
    assert labels == [str(key) for key in few.coefficients.x.sort_values().index]
    assert "log" in fit_many(lm, "~ x", table(), responses=Y).plot("x").axes[0].get_ylabel()


@pytest.mark.parametrize(
    ("model", "formula", "options", "message"),
    [
        (kreg, "y ~ x", {"by": "g"}, "model"),
        (lm, "y ~ x", {}, "exactly one"),
        (lm, "y ~ x", {"responses": ["z"]}, "no left side"),
        (lm, "~ x", {"responses": ["zz"]}, "zz"),
        (lm, "~ x", {"responses": ["g"]}, "numbers"),
        (lm, "~ x", {"responses": []}, "responses"),
        (lm, "~ x", {"responses": ["y", "y"]}, "repeats"),
        (lm, "~ x", {"responses": np.ones((3, 60))}, "Transpose"),
        (lm, "~ x", {"responses": table()[["y"]][::-1]}, "another index"),
        (lm, "y ~ x", {"by": "firm"}, "firm"),
        (lm, "y ~ x", {"by": np.ones(60)}, "by"),
        (lm, "y ~ x", {"by": "g", "maxit": 3}, "maxit"),
        (rlm, "y ~ x", {"by": "g", "psi": "none"}, "psi"),
        (gkrr, "y ~ x", {"by": "g", "boot": True}, "boot"),
        (gkrr, "y ~ x", {"by": "g", "auto_args": 3}, "auto_args"),
        (gkrr, "y ~ x", {"by": "g", "seed": RRandom(1)}, "RRandom"),
    ],
)
def test_bad_calls_are_refused_at_once(model, formula, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit_many(model, formula, table(), **options)


@quietly
@pytest.mark.parametrize(
    ("model", "options"),
    [(gkrr, {"sigma_method": "adaptive"}), (lmrob, {"setting": "KS2014", "method": "MM"})],
)
def test_a_fit_does_not_depend_on_the_others_in_its_batch(model, options):
    """One group is crowded with outliers, and the others have fewer rows and a narrow core of errors."""
    rng = np.random.default_rng(0)
    errors = [rng.normal(size=90) + 20 * (np.arange(90) < 35)]
    errors += [rng.laplace(size=70 + k) * rng.exponential(size=70 + k) for k in range(5)]
    parts = [pd.DataFrame({"x": rng.normal(size=len(e)), "y": e, "firm": k}) for k, e in enumerate(errors)]
    fits = fit_many(model, "y ~ x", pd.concat(parts, ignore_index=True), by="firm", **options)
    for key, part in enumerate(parts):
        assert_same(fits, key, lambda: model("y ~ x", part, **CR2 | options))  # noqa: B023


@quietly
@pytest.mark.parametrize("model", [rlm, gkrr])
def test_fits_with_thin_support_stay_in_their_batch(model, monkeypatch):
    counts = count_single_fits(monkeypatch)
    options = {"cov_type": "HC0", "na_action": "omit", "maxit": 500}
    data = table().assign(v=np.where(np.arange(60) % 15 == 7, "rare", "usual")).set_axis(np.arange(60) + 100)
    Y = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 12)), data.index).add_prefix("y")
    Y.iloc[[2, 22], :4] = np.nan
    by_response = fit_many(model, "~ x + v", data, responses=Y, **options)
    long = data.join(Y).melt(["x", "v"], list(Y), "key", "r").sort_values("x", kind="stable")
    by_group = fit_many(model, "r ~ x + v", long, by="key", **options)
    assert sum(counts) <= 4
    for key in Y:
        assert_same(by_response, key, lambda: model(f"{key} ~ x + v", data.join(Y), **CR2 | options))  # noqa: B023
        assert_same(by_group, key, lambda: model("r ~ x + v", long[long.key == key], **options))  # noqa: B023
    assert by_response.glance().message.str.contains("has 3 rows").sum() == 4


FROM_LEAST_SQUARES = {
    "s1": (gkrr, {}),
    "s2": (gkrr, {"sigma_method": "s2"}),
    "s3": (gkrr, {"sigma_method": "s3"}),
    "bisquare": (rlm, {"psi": "bisquare", "maxit": 100}),
    "hampel": (rlm, {"psi": "hampel", "a": 1, "b": 2, "c": 5, "maxit": 100, "acc": 1e-9}),
}


def responses_with_a_split_level(gaps):
    """The level c has two rows, whose responses lie the ``gaps`` apart. Least squares passes between them."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=30), "g": np.repeat(["a", "b", "c"], [14, 14, 2])})
    Y = pd.DataFrame(rng.normal(size=(30, len(gaps)))).add_prefix("y")
    data.iloc[-1] = data.iloc[-2]
    Y.iloc[-1] = Y.iloc[-2] + gaps
    return data, Y


@quietly
@pytest.mark.parametrize(("model", "options"), FROM_LEAST_SQUARES.values(), ids=FROM_LEAST_SQUARES)
def test_a_fit_that_rounding_tips_off_a_saddle_is_the_single_calls(model, options):
    """Which of the two rows it follows differs between processors, but not between the two calls."""
    data, Y = responses_with_a_split_level(np.linspace(5, 12, 20))
    Y.iloc[3, ::2] = np.nan
    fits = fit_many(model, "~ x + g", data, responses=Y, na_action="omit", **options)
    for key in Y:
        assert_same(fits, key, lambda: fits[key])  # noqa: B023


@quietly
@pytest.mark.parametrize("cov_type", ["CR2", "HC1"])
def test_pairs_stay_in_their_batch_and_get_the_single_calls_results(cov_type, monkeypatch):
    counts = count_single_fits(monkeypatch)
    Y = pd.DataFrame(np.random.default_rng(0).standard_t(3, (20, 40))).add_prefix("y")
    Y.iloc[4, 1::3] = np.nan
    fits = fit_many(rlm, "~ factor(pair) + t", pairs(10), responses=Y, cov_type=cov_type, maxit=100)
    assert sum(counts) <= 2
    for key in Y:
        assert_same(fits, key, lambda: fits[key])  # noqa: B023


@quietly
def test_mirrored_s_estimates_keep_pairs_in_their_batch(monkeypatch):
    batches_made = []
    estimates = singles.batch_estimates
    monkeypatch.setattr(
        singles, "batch_estimates", lambda *args: batches_made.append(args[1]) or estimates(*args)
    )
    Y = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 12))).add_prefix("y")
    fits = fit_many(gkrr, "~ factor(pair) + t", pairs(10), responses=Y, sigma_method="adaptive")
    assert batches_made[0].is_deferred.sum() <= 1
    for key in Y:
        assert_same(fits, key, lambda: fits[key])  # noqa: B023


@quietly
def test_symmetry_alone_keeps_a_fit_in_its_batch(monkeypatch):
    """Two rows that lie close are no saddle, and nor are tied residuals that mirror each other by chance."""
    counts = count_single_fits(monkeypatch)
    data, Y = responses_with_a_split_level(np.linspace(0.1, 0.5, 20))
    fit_many(gkrr, "~ x + g", data, responses=Y, sigma_method="s2", maxit=1000)
    scores = np.tile([0, 0, 0, 1, 1, 1, 1, 1, 2, 3], 2)  # their mean is 1, so 0 and 2 mirror each other
    Y = np.column_stack([np.roll(scores, k) for k in range(10)])
    fit_many(gkrr, "~ t", {"t": np.arange(20) // 10}, responses=Y, sigma_method=3.0)
    assert not counts


@quietly
@pytest.mark.parametrize("options", [{"sigma_method": "robust"}, {"init": "s"}], ids=str)
@pytest.mark.parametrize("design", ["pairs", "scores", "counts"])
def test_tied_s_estimates_are_chosen_as_in_the_single_call(design, options):
    """Either row of a pair may be the outlier, and tied responses make several fits equally good."""
    rng = np.random.default_rng(0)
    parts = []
    for k in range(30):
        n = 24 + 2 * (k % 3)
        y = {"pairs": rng.standard_t(3, n), "scores": rng.integers(0, 3, n), "counts": rng.poisson(3, n)}
        g = np.arange(n) // 2 if design == "pairs" else np.minimum(np.arange(n) // 11, 2)
        parts.append(pd.DataFrame({"y": y[design], "t": np.arange(n) % 2, "g": g, "firm": k}))
    formula = "y ~ t" if design == "scores" else "y ~ t + factor(g)"
    fits = fit_many(gkrr, formula, pd.concat(parts, ignore_index=True), by="firm", **options)
    for key in fits.coefficients.dropna(how="all").index:
        assert_allclose(fits.coefficients.loc[key].dropna(), fits[key].coefficients, atol=1e-7, err_msg=key)


@quietly
def test_a_fit_whose_last_change_equals_tol_is_left_to_the_single_call(monkeypatch):
    """Rounding error decides whether it takes one more step."""
    counts = count_single_fits(monkeypatch)
    data = table().assign(other=sample(seed=1).y)
    criterion = gkrr("y ~ x", data, "s3").criterion
    fit_many(gkrr, "~ x", data, responses=["y", "other"], sigma_method="s3", tol=criterion[2] - criterion[3])
    assert counts == [1]


@quietly
def test_a_residual_that_is_zero_up_to_rounding_leaves_s1_to_the_single_call(monkeypatch):
    """The S-estimate of symmetric scores is their middle one. S1 drops such residuals only if they are 0."""
    deferred = []
    estimates = batches.batch_estimates

    def watched(model, batch):
        found = estimates(model, batch)
        deferred.extend(batch.is_deferred.tolist())
        return found

    monkeypatch.setattr(singles, "batch_estimates", watched)
    scores = np.resize([-2.0, -1, 0, 1, 2, -1, 0, 1], 40)
    Y = np.column_stack([scores + 5, sample(40, outliers=0).y])
    fit_many(gkrr, "~ 1", {"x": scores}, responses=Y, init="s", alpha=1)
    assert deferred == [True, False]


@pytest.mark.parametrize("has_own_pool", [False, True])
def test_an_abandoned_thread_stops_between_fits(has_own_pool, monkeypatch):
    """One thread fails, as the caller does on Ctrl-C, while another is in the first fit of its task."""
    has_begun, has_failed, begun = threading.Event(), threading.Event(), []
    set_up = LinearModel.set_up

    def held(model, call, frame):
        begun.append(threading.current_thread())
        if frame.recipe.response == "0":
            assert has_begun.wait(20)
            raise KeyboardInterrupt
        has_begun.set()
        assert has_failed.wait(20)
        return set_up(model, call, frame)

    monkeypatch.setattr(LinearModel, "set_up", held)
    responses = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 512))).rename(columns=str)
    with ThreadPoolExecutor(2) as pool:
        workers = {"executor": pool} if has_own_pool else {"n_jobs": 2}
        with pytest.raises(KeyboardInterrupt):
            fit_many(lmrob, "~ x", sample(), responses=responses, **workers)
        has_failed.set()
    if not has_own_pool:
        for thread in set(begun):
            thread.join()
    assert len(begun) == 2


def test_an_abandoned_thread_stops_within_a_fit():
    has_begun, is_closed, fits = threading.Event(), threading.Event(), []

    def late():
        has_begun.set()
        assert is_closed.wait(20)
        fits.append(rlm("y ~ x", sample()))

    with ThreadPoolExecutor(2) as pool:
        run = Workers(2, pool).run([lambda: has_begun.wait(20), late], 1)
        assert next(run)
        run.close()
        is_closed.set()
    assert not fits
