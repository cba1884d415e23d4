"""Rows, names and groups keep their identity, and each of many fits is the single call."""

import os
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from gkrreg import DataWarning, GKRRWarning, coef_table, fit_many, gkrr, krls, lm, lmrob, rlm
from gkrreg.models.workers import chosen_workers
from tests.helpers import messages, quietly, sample

DATA = sample(120, outliers=0).eval("w = 1 + index % 5").eval("k = index % 3").eval("site = index // 4")
DATA = DATA.rename(index="s{}".format)
MIXED = DATA.sample(frac=1, random_state=0)
Y = DATA[["y", "z"]]


# Labelled rows

PAIRED = {
    "weights": lambda other: lm("y ~ x", DATA, weights=other.w).vcov(),
    "weights of krls": lambda other: krls("y ~ x", DATA, weights=other[["w"]]).fitted_values,
    "cluster": lambda other: lm("y ~ x", DATA, cluster=[DATA.site, other.w]).vcov(),
    "table of clusters": lambda other: lm("y ~ x", DATA, cluster=other[["site"]]).vcov(),
    "table of responses": lambda other: fit_many(lm, "~ x", DATA, responses=other[["y"]]).coefficients,
    "dict of responses": lambda other: fit_many(lm, "~ x", DATA, responses={"y": other.y}).coefficients,
    "prediction": lambda other: lm("y ~ x", DATA).predict(DATA, interval="prediction", weights=other.w),
    "stored fit": lambda other: pickle.loads(pickle.dumps(lm("y ~ x", DATA))).update(weights=other.w).vcov(),
}


@quietly
@pytest.mark.parametrize("call", PAIRED.values(), ids=PAIRED)
def test_labels_in_another_order_are_refused_with_a_remedy_that_works(call):
    with pytest.raises(ValueError, match=r"\.loc\[data\.index\]"):
        call(MIXED)
    assert_allclose(call(MIXED.loc[DATA.index]), call(DATA))


@quietly
def test_a_new_series_goes_by_position_but_a_table_of_responses_does_not():
    numbered = DATA.reset_index(drop=True)
    for name in ("weights", "cluster", "dict of responses"):
        assert_allclose(PAIRED[name](numbered), PAIRED[name](DATA))
    with pytest.raises(ValueError, match="to_numpy"):
        PAIRED["table of responses"](numbered)


def test_a_stored_fit_knows_that_its_rows_were_numbered():
    data = DATA.reset_index(drop=True)
    with pytest.raises(ValueError, match="another index"):
        pickle.loads(pickle.dumps(lm("y ~ x", data))).update(weights=data.w[::-1])


def test_keys_in_a_dict_must_have_the_labels_of_the_other_columns():
    with pytest.raises(ValueError, match="another index"):
        fit_many(lm, "y ~ x", {"y": DATA.y, "x": DATA.x, "k": MIXED.k}, by="k")
    with pytest.raises(ValueError, match="one value per row"):
        fit_many(lm, "y ~ x", {"y": DATA.y, "x": DATA.x, "k": [1, 2]}, by="k")


@pytest.mark.parametrize("library", ["dask.dataframe", "xarray"])
def test_the_labels_of_other_libraries_count(library):
    module = pytest.importorskip(library)

    def converted(table):
        if library == "xarray":
            return module.DataArray(table)
        return module.from_pandas(table, 2, sort=False)

    with pytest.raises(ValueError, match="another index"):
        fit_many(lm, "~ x", DATA, responses=converted(Y[::-1]))
    fits = fit_many(lm, "~ x", DATA, responses=converted(Y))
    assert fits.coefficients.equals(fit_many(lm, "~ x", DATA, responses=Y).coefficients)


@pytest.mark.parametrize("count", [2, 120])
def test_a_transposed_table_is_told_to_transpose(count):
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(count, 120)), columns=DATA.index)
    with pytest.raises(ValueError, match="Transpose"):
        fit_many(lm, "~ x", DATA, responses=wide)
    assert len(fit_many(lm, "~ x", DATA, responses=wide.T)) == count


@pytest.mark.parametrize("kind", [np.array, pd.Series, pd.Index, tuple, list])
@pytest.mark.parametrize("names", [["y", "z"], np.arange(2), [0.5, 1.5]])
def test_responses_may_be_named_in_any_flat_container(kind, names):
    data = DATA.rename(columns=dict(zip(["y", "z"], names)))
    assert list(fit_many(lm, "~ x", data, responses=kind(names))) == list(names)


def test_two_cluster_variables_keep_their_own_dtypes():
    fit = lm("y ~ x", DATA, cluster=[10**17 + 4 * DATA.site, 2000.0 + np.arange(120) % 10])
    for same in (fit, pickle.loads(pickle.dumps(fit))):
        assert_allclose(same.update().vcov(), fit.vcov())


@pytest.mark.parametrize("typo", ["North ", "north"])
def test_clusters_and_keys_that_look_alike_are_warned_of(typo):
    sites = np.repeat([typo, "North", *"abcdefghij"], 10)
    with pytest.warns(DataWarning, match="cluster has the levels.*look alike"):
        lm("y ~ x", DATA, cluster=sites)
    with pytest.warns(DataWarning, match="place, in by, has the levels"):
        fit_many(lm, "y ~ x", DATA.assign(place=sites), by=["place"])
    with pytest.warns(DataWarning, match="look alike"):
        fit_many(lm, "y ~ x", DATA.assign(place=pd.Categorical(sites), one=1), by=["one", "place"])


# Two coefficients of one name

SURVEY = pd.DataFrame({"Q1": pd.Categorical(DATA.k + 1), "Q12": DATA.x, "y": DATA.y + 5 * (DATA.k == 1)})


@pytest.mark.parametrize("model", [lm, lmrob])
def test_many_fits_keep_both(model):
    single = model("y ~ Q1 + Q12", SURVEY).coefficients
    fits = fit_many(model, "~ Q1 + Q12", SURVEY, responses=["y"])
    assert_allclose(fits.tidy().estimate, single)
    assert_allclose(fits.tidy("Q12").estimate, single["Q12"])
    with pytest.raises(ValueError, match="2 coefficients have that name"):
        fits.plot("Q12")


def test_a_table_of_fits_gives_each_its_row():
    both, column = lm("y ~ Q1 + Q12", SURVEY), lm("y ~ Q12", SURVEY)
    lines = [
        line.split()[1:]
        for line in str(coef_table(both, column, signif_stars=False)).splitlines()
        if "Q12" in line
    ]
    level, slope = (f"{value:.3f}" for value in both.coefficients["Q12"])
    assert lines == [[level], [slope, f"{column.coefficients['Q12']:.3f}"]]


def test_a_name_that_two_share_is_no_hypothesis():
    fit = lm("y ~ Q1 + Q12", SURVEY)
    for hypothesis in ("Q12 = 0", {"Q12": 1, "Q13": 0, "(Intercept)": 0}):
        with pytest.raises(ValueError, match="2 coefficients have that name"):
            fit.wald_test(hypothesis)
    in_order = pd.Series([0, 0, 0, 1], fit.coefficients.index)
    assert fit.wald_test(in_order).p_value == pytest.approx(fit.tidy().p_value[3])
    assert fit.wald_test("Q13").p_value == pytest.approx(fit.tidy().p_value[2])


# Groups


@pytest.mark.parametrize("container", [pd.DataFrame, lambda table: table.to_dict("list")])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"subset": "z < 1"},
        {"subset": np.arange(5, 120)},
        {"weights": DATA.w, "cluster": [DATA.site, "w"]},
    ],
)
@quietly
def test_a_groups_fit_is_updated_within_the_group(container, options):
    fits = fit_many(lm, "y ~ x", container(DATA), by="k", **options)
    fit = fits[1]
    assert_allclose(fit.coefficients, fits.coefficients.loc[1])
    for same in (fit, pickle.loads(pickle.dumps(fit))):
        assert_allclose(same.update().vcov(), fit.vcov())
    assert fit.update(subset="z > 0").nobs == len(DATA.query("k == 1 and z > 0"))
    assert fit.update(". ~ . + z", subset=None).nobs == 40


def test_a_groups_fit_has_the_terms_and_the_seed_of_its_table():
    fits = fit_many(gkrr, "y ~ scale(x) + poly(z, 2)", DATA, by="k", seed=None, alpha=0.9)
    assert_allclose(fits[2].coefficients, fits.coefficients.loc[2])
    assert_allclose(fits[2].predict(DATA[DATA.k == 2]), fits[2].fitted_values)


@quietly
def test_a_groups_fit_holds_nothing_of_the_others():
    data = DATA.assign(store=[f"store {i // 6}" for i in range(120)], firm=np.arange(120) // 30)
    fit = fit_many(lm, "y ~ x + store", data, by="firm", weights=data.z**2)[0]
    stored = pickle.dumps(fit)
    for secret in (
        b"store 19",
        b"s119",
        data.y.to_numpy()[-1].tobytes(),
        (data.z.to_numpy()[-1] ** 2).tobytes(),
    ):
        assert secret not in stored
    assert b"store 4" in stored and data.y.to_numpy()[0].tobytes() in stored


@pytest.mark.parametrize("order", [["k", "site"], ["site", "k"]])
@pytest.mark.parametrize("formula", ["y ~ y.shift(1)", "y.diff() ~ x", "y ~ np.cumsum(x)"])
def test_a_term_that_runs_on_into_other_groups_is_refused(order, formula):
    data = DATA.sort_values(order)
    with pytest.raises(ValueError, match="another group of by"):
        fit_many(lm, formula, data, by="k")
    assert "rows of other groups" in messages(lambda: fit_many(lm, "y ~ x.rank()", data, by="k"))


def test_a_term_that_stays_in_its_group_is_not():
    def lag(values, by):
        return values.groupby(by).shift(1).fillna(0)

    fit_many(lm, "y ~ lag(y, k) + x.clip(0, 1) + center(z) + np.log(w)", DATA, by="k")
    lagged = DATA.assign(before=DATA.groupby("k")["y"].shift(1))
    assert fit_many(lm, "y ~ before", lagged, by="k").glance().nobs.tolist() == [39] * 3


@pytest.mark.parametrize("model", [lm, lmrob])
def test_one_bad_weight_stops_its_own_group_only(model):
    with pytest.warns(GKRRWarning, match="1 failed.*weights is negative"):
        fits = fit_many(model, "y ~ x", DATA, by="k", weights=DATA.w.mask(DATA.index == "s4", -1))
    assert fits.glance().nobs.tolist() == [40, 0, 40]


@quietly
@pytest.mark.parametrize("order", [1, -1])
def test_each_response_has_its_own_message(order):
    data = DATA.assign(z=np.exp(DATA.z), gap=DATA.y, huge=DATA.y, late=DATA.y)
    data.loc["s0", ["z", "gap"]] = [-1, np.nan]
    data.loc["s1", ["x", "huge", "late"]] = [np.nan, np.inf, np.nan]
    found = (
        fit_many(lm, "~ log(z) + x", data, responses=["gap", "y", "huge", "late"][::order]).glance().message
    )
    for name in ("gap", "y", "late"):
        assert found[name] == messages(lambda: lm(f"{name} ~ log(z) + x", data))  # noqa: B023
    assert "infinite" in found["huge"] and found["y"] and not found["gap"]


@quietly
def test_levels_nested_in_the_groups_are_refused_with_a_remedy_that_works():
    data = sample(1700 * 12).eval("firm = index // 12").assign(g=[f"s{i // 4}" for i in range(1700 * 12)])
    with pytest.raises(ValueError, match="levels of all groups"):
        fit_many(lm, "y ~ x + g", data, by="firm")
    data["g"] = data.groupby("firm")["g"].transform(lambda g: g.factorize()[0])
    assert fit_many(lm, "y ~ x + factor(g)", data, by="firm").coefficients.notna().all(axis=None)


# Responses that are read in pieces


class Lazy:
    """As an array of h5py or zarr is. It records how many columns were asked for."""

    def __init__(self, values):
        self.values, self.shape, self.dtype, self.widths = values, values.shape, values.dtype, []

    def __getitem__(self, where):
        self.widths.append(self.values[where].shape[1])
        return self.values[where]


@quietly
@pytest.mark.parametrize("options", [{}, {"cluster": "site"}])
def test_a_lazy_array_is_read_in_pieces(options, monkeypatch):
    monkeypatch.setattr("gkrreg.many.batches.BATCH_CELLS", 240)
    values = np.random.default_rng(0).normal(size=(120, 41))
    lazy = Lazy(values)
    fits = fit_many(lm, "~ x", DATA, responses=lazy, **options)
    assert max(lazy.widths) <= 16 and len(lazy.widths) < 30
    assert_allclose(fits.coefficients, fit_many(lm, "~ x", DATA, responses=values).coefficients)
    assert_allclose(fits[40].coefficients, fits.coefficients.loc[40])


@quietly
@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.coo_array, sparse.csc_array])
def test_a_sparse_matrix_is_never_made_dense_as_a_whole(kind):
    values = sparse.random(120, 60_000, 0.05, format="csc", random_state=np.random.default_rng(0))
    given = kind(values)
    tracemalloc.start()
    fits = fit_many(lm, "~ x", DATA, responses=given)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.75 * 8 * 120 * 60_000
    assert_allclose(
        fits.coefficients[:9], fit_many(lm, "~ x", DATA, responses=values[:, :9].toarray()).coefficients
    )


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_responses_of_polars_and_arrow(library):
    module = pytest.importorskip(library)
    columns = {"x": DATA.x.tolist(), "y": DATA.y.tolist(), "k": [None, *DATA.k.tolist()[1:]]}
    table = module.DataFrame(columns) if library == "polars" else module.table(columns)
    right = fit_many(rlm, "~ x", pd.DataFrame(columns), responses=["y", "k"]).coefficients
    for responses in (["y", "k"], table.select(["y", "k"])):
        assert fit_many(rlm, "~ x", table, responses=responses).coefficients.equals(right)


@quietly
def test_tidy_has_no_floor_on_p_values():
    fit = gkrr("y ~ x + z", DATA, "robust")
    many = fit_many(gkrr, "~ x + z", DATA, responses=["y"], sigma_method="robust", cov_type="own")
    assert 0 < fit.tidy().p_value.min() < 1e-30
    assert_allclose(many.tidy().p_value, fit.tidy().p_value, rtol=1e-4)
    assert fit.sandwich.pval.min() == fit.summary().coefficients["p-value"].min() == 2e-16


def test_all_jobs_are_the_processors_that_the_process_may_use(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 5, 9}, raising=False)
    assert chosen_workers(-1, None) == chosen_workers(3, None)


def test_one_responses_values_are_not_taken_for_names():
    for values in (DATA.y, DATA.y.to_numpy()):
        with pytest.raises(ValueError, match="2-D array"):
            fit_many(lm, "~ x", DATA, responses=values)


@quietly
@pytest.mark.parametrize(
    "container", [pd.DataFrame, lambda table: table.to_dict("list"), lambda table: table.to_records()]
)
def test_a_groups_fit_takes_values_for_the_whole_table_or_for_its_own_rows(container):
    own = DATA[DATA.k == 1]
    fit = fit_many(rlm, "y ~ x", container(DATA), by="k")[1]
    right = rlm("y ~ x", own, weights="w", cluster=["site", "w"], subset="z < 1")
    for table in (DATA, own):
        mask = table.z < 1 if container is pd.DataFrame else list(table.z < 1)
        weights = table.w if container is pd.DataFrame else table.w.to_numpy()
        for same in (fit, fit.update(), pickle.loads(pickle.dumps(fit))):
            updated = same.update(
                weights=weights, cluster=[table.site.to_numpy(), list(table.w)], subset=mask
            )
            assert_allclose(updated.vcov(), right.vcov())
            assert same.augment(container(table)).site.tolist() == own.site.tolist()


def test_a_group_that_subset_leaves_out_has_no_key():
    fits = fit_many(lm, "y ~ x", DATA, by="k", subset="k != 0")
    assert list(fits) == [1, 2]
    for key in fits:
        right = lm("y ~ x", DATA[DATA.k == key]).coefficients
        assert_allclose([fits.coefficients.loc[key], fits[key].coefficients], [right, right])


def test_two_columns_of_one_term_may_share_a_name():
    data = DATA.assign(a=np.resize(["1", "1:b2"], 120), b=np.repeat(["3", "2:b3"], 60))
    single = lmrob("y ~ 0 + a:b", data).coefficients
    assert not single.index.is_unique
    assert_allclose(fit_many(lmrob, "~ 0 + a:b", data, responses="y").coefficients.iloc[0], single)


def test_a_groups_fit_keeps_the_order_of_levels_that_it_lacks():
    grade = pd.Categorical.from_codes(DATA.k + DATA.site % 2, list("abcd"), ordered=True)
    fit = fit_many(lm, "y ~ as.numeric(grade)", DATA.assign(grade=grade), by="k")[2]
    assert_allclose(fit.update().coefficients, fit.coefficients)
