"""A fit is as it was made, whatever is edited afterwards, and update() repeats it."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.preprocessing import StandardScaler

from gkrreg import DataWarning, RRandom, gkrr, kreg, krls, lm, lmrob
from gkrreg.formula import table
from tests.helpers import EVERY_KIND, ONE_OF_EACH, each, quietly, sample


def arrays():
    return {name: column.to_numpy(copy=True) for name, column in sample().items()}


@each(EVERY_KIND)
@pytest.mark.parametrize("kind", [dict, pd.DataFrame])
def test_editing_the_data_changes_no_update(model, kind):
    data = kind(arrays())
    fit, want = model("y ~ x", data), model("y ~ x + z", sample())
    for name in "xyz":
        if kind is dict:
            data[name][:30] = 1.0
        else:
            data.loc[:29, name] = 1.0
    np.testing.assert_array_equal(fit.update().residuals, fit.residuals)
    np.testing.assert_array_equal(fit.update(". ~ . + z").residuals, want.residuals)


def test_a_table_too_large_to_copy_is_checked(monkeypatch):
    monkeypatch.setattr(table, "_COPIED_CELLS", 0)
    data = arrays()
    fit = lm("y ~ x", data)
    data["y"].sort()
    assert fit.update().coefficients.equals(fit.coefficients)
    with pytest.raises(ValueError, match="'y' changed in the data"):
        fit.update(". ~ . + z")


def test_editing_a_constant_changes_nothing():
    data = sample()
    scores, keep, knots = {"a": 1, "b": 2, "c": 5}, {"a"}, [0.1]
    scaler = StandardScaler().fit(data[["x", "z"]].to_numpy())
    columns = {**data, "X": data[["x", "z"]].to_numpy()}
    terms = (
        "g.map(scores)",
        "g.map(scores.get)",
        "g.isin(keep)",
        "bs(x, knots = knots)",
        "scaler.transform(X)",
    )
    fits = [lm(f"y ~ {term}", columns) for term in terms]
    scores["a"] = 100
    keep.add("b")
    knots[0] = 0.7
    scaler.mean_ += 5
    for fit in fits:
        np.testing.assert_allclose(fit.predict(columns), fit.fitted_values, err_msg=fit.formula)
        np.testing.assert_allclose(fit.update().coefficients, fit.coefficients, err_msg=fit.formula)


def test_the_constant_of_a_subset_is_kept():
    cutoff = 0
    fit = lm("y ~ x", sample(), subset="z > cutoff")
    cutoff = 1  # noqa: F841
    assert fit.update(data=sample()).nobs == fit.nobs > fit.update(subset="z > cutoff").nobs


@each(EVERY_KIND)
def test_editing_a_result_changes_neither_the_fit_nor_the_data(model):
    data = sample().set_axis(range(100, 160)).rename_axis("row")
    fit = model("y ~ x + z", data)
    names = (
        "coefficients",
        "residuals",
        "fitted_values",
        "weights",
        "se",
        "gradients",
        "derivatives",
        "model",
    )

    def results():
        found = [getattr(fit, name, None) for name in names]
        return [result for result in (*found, fit.predict(), fit.predict(data)) if result is not None]

    before = [result.copy(deep=True).rename_axis(result.index.name) for result in results()]
    for result in results():
        result *= 100
        result.index.name = "edited"
    assert data.index.name == "row"
    data.index.name = "renamed"
    for result, old in zip(results()[:-1], before):
        assert result.equals(old) and result.index.name == old.index.name


def test_the_matrices_of_krls_are_copies():
    fit = krls("y ~ x", sample())
    fit.K[:] = 0
    assert fit.K[0, 0] == 1


@quietly
def test_update_repeats_random_draws():
    data, stream = sample(), RRandom(3)
    fits = [
        gkrr("y ~ x", data, seed=stream),
        gkrr("y ~ x", data, seed=None),
        gkrr("y ~ x", data, "auto", auto_args={"B": 5, "seed": stream}),
        gkrr("y ~ x", data, seed=stream, boot=True, boot_args={"B": 20, "seed": stream}),
        lmrob("y ~ x + z", data, seed=stream, n_resample=2),
        krls("y ~ x", data, n_boot=3),
        krls("y ~ x", data, approx="nystrom", nystrom_m=4),
        krls("y ~ x", data, approx="nystrom", nystrom_m=4, landmark_seed=stream),
    ]
    for fit in fits:
        for twin in (fit.update(), fit.update(), pickle.loads(pickle.dumps(fit)).update()):
            assert str(twin.summary()) == str(fit.summary()) and twin.predict().equals(fit.predict())
    assert len({fits[1].update(seed=None).gamma2 for _ in range(4)}) > 1


def test_labelled_options_stay_labelled():
    fit = kreg("y ~ x + z", sample(), bandwidth=pd.Series({"z": 2.0, "x": 0.3}))
    assert pickle.loads(pickle.dumps(fit)).update().bandwidth.to_dict() == {"x": 0.3, "z": 2.0}


def test_weights_by_row_are_not_carried_to_other_data():
    fit = krls("y ~ x", sample(), weights=np.arange(1, 61))
    with pytest.raises(ValueError, match="Pass weights= again"):
        fit.update(data=sample()[::-1])


TABLES = {
    "pandas": pd.DataFrame,
    "polars": lambda data: pl.DataFrame(data.to_dict("list")),
    "dict": lambda data: data.to_dict("list"),
    "records": lambda data: data.to_records(index=False),
}


@each(ONE_OF_EACH)
@pytest.mark.parametrize("kind", TABLES.values(), ids=TABLES)
def test_augment_takes_the_table_fitted_and_no_other(model, kind):
    data = sample().assign(id=range(60))
    data.loc[9, "x"] = np.nan
    fit = model("y ~ x + g", kind(data), na_action="omit")
    found = fit.augment(kind(data))
    assert found.id.tolist() == fit.residuals.index.tolist() and found.resid.equals(fit.residuals)
    assert fit.augment(newdata=kind(data)).id.tolist() == list(range(60))
    shuffled = kind(data.sort_values("z").reset_index(drop=True))
    for method in (fit.augment, fit.outliers):
        with pytest.raises(ValueError, match="differ from those fitted"):
            method(data=shuffled)


def test_augment_says_when_it_cannot_check():
    data = sample()
    with pytest.warns(DataWarning, match="lacks 'y', 'x'"):
        assert "g" in lm("y ~ x", data).augment(data[["g"]])
