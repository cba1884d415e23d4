"""The effects of krls are those of its own predictions."""

import numpy as np
import pytest

from gkrreg import DataWarning, krls
from tests.helpers import quietly, sample

DATA = sample(90, outliers=0).assign(
    k=np.arange(90) % 4 // 3, dose=np.arange(90) % 5, size=lambda d: np.exp(3 * d.z)
)
FITS = [{}, {"approx": "nystrom", "landmark_seed": 1}, {"weights": np.arange(1, 91)}]


def difference(fit, name, low, high):
    return fit.predict(DATA.assign(**{name: high})) - fit.predict(DATA.assign(**{name: low}))


@quietly
@pytest.mark.parametrize("options", FITS, ids=["exact", "nystrom", "weighted"])
@pytest.mark.parametrize(
    ("right", "entries"),
    [
        ("x + g", "x gb gc"),
        ("g * x", "gb gc x"),
        ("x + I(x^3) + k + k:z", "x k z"),
        ("bs(x, 4) + log(size) + sqrt(size)", "x size"),
        ("z + I(x * z) + I(x - mean(size))", "z x"),
        ("C(g, Sum) + x", "C(g,Sum)b C(g,Sum)c x"),
        ("factor(dose) + x", "factor(dose)1 factor(dose)2 factor(dose)3 factor(dose)4 x"),
        ('g + I(x * (g == "a"))', "gb gc x"),
    ],
)
def test_effects_are_differences_of_predictions(right, entries, options):
    fit = krls(f"y ~ {right}", DATA, **options)
    assert [name.replace(" ", "") for name in fit.summary().avg_eff.index] == entries.split()
    for name, effects in fit.derivatives.items():
        if name in ("x", "z", "size"):
            step = 1e-6 * (DATA[name] if name == "size" else 1)
            want = difference(fit, name, DATA[name] - step, DATA[name] + step) / (2 * step)
        elif name == "k":
            want = difference(fit, "k", 0, 1)
        elif "dose" in name:
            want = difference(fit, "dose", 0, int(name[-1]))
        else:
            want = difference(fit, "g", "a", name[-1])
        np.testing.assert_allclose(effects, want, rtol=1e-5, atol=1e-6 * np.abs(want).max(), err_msg=name)
        assert fit.avgderivatives[name] == pytest.approx(np.average(effects, weights=fit.weights))


def test_the_variance_of_an_effect_is_that_of_the_mean_difference():
    fit = krls("y ~ x * g", DATA)
    z = (fit.X - fit.X.mean()) / fit.X.std()

    def mean_kernel(level):
        X = fit.X.assign(gb=1.0 * (level == "b"), gc=0.0, **{"x:gb": DATA.x * (level == "b"), "x:gc": 0.0})
        moved = ((X - fit.X.mean()) / fit.X.std()).to_numpy()
        return np.exp(-((moved[:, None] - z.to_numpy()) ** 2).sum(axis=2) / fit.sigma).mean(axis=0)

    a = mean_kernel("b") - mean_kernel("a")
    assert fit.var_avgderivatives["gb"] == pytest.approx(a @ fit.vcov_c @ a)


def test_a_factors_effects_are_near_the_truth():
    data = sample(240, outliers=0).assign(g=np.resize(list("abcd"), 240))
    data["y"] = 5 * data.g.isin(["c", "d"]) + data.x + np.random.default_rng(1).normal(0, 0.3, 240)
    np.testing.assert_allclose(krls("y ~ x + g", data).avgderivatives[1:], [0, 5, 5], atol=0.25)


@pytest.mark.parametrize(
    "term", ["I(dose > 2)", "cut(dose, 2)", "I(x * (dose > 2))", "sqrt(dose)", "floor(dose / 2)"]
)
def test_an_effect_that_does_not_exist_is_nan(term):
    with pytest.warns(DataWarning, match="effect of dose is NaN"):
        fit = krls(f"y ~ dose + z + {term}", DATA)
    assert fit.avgderivatives.isna().sum() == 1 and "dose is NaN" in " ".join(fit.summary().notes)
    assert "NA" in str(fit.summary())


@quietly
def test_effects_with_imputed_values():
    data = DATA.assign(z=DATA.z.where(DATA.dose > 0))
    fit = krls("y ~ x * z", data, na_action="impute")
    want = (fit.predict(data.assign(x=data.x + 1e-6)) - fit.predict(data.assign(x=data.x - 1e-6))) / 2e-6
    np.testing.assert_allclose(fit.derivatives.x, want, atol=1e-6)
    assert fit.derivatives.notna().all(axis=None)


def test_a_matrix_is_a_variable_for_each_column():
    data = {**DATA, "M": DATA[["x", "z"]].to_numpy()}
    for matrix, columns in (("M", "x + z"), ("M * k", "(x + z) * k")):
        np.testing.assert_allclose(
            krls(f"y ~ {matrix}", data).derivatives, krls(f"y ~ {columns}", DATA).derivatives, atol=1e-8
        )


def test_a_narrow_kernel_still_has_first_differences():
    fit = krls("y ~ x + k", DATA, sigma=0.01)
    np.testing.assert_allclose(fit.derivatives.k, difference(fit, "k", 0, 1), atol=1e-10)


@quietly
def test_without_imputation_a_missing_predictor_gives_nan():
    data = DATA.assign(x=DATA.x.where(DATA.index != 3), g=DATA.g.where(DATA.index != 5))
    found = krls("y ~ x + g", data, na_action="omit", n_boot=2).predict(data, se_fit=True)
    assert np.flatnonzero(found.isna().all(axis=1)).tolist() == [3, 5] and found.notna().sum().sum() == 176


def test_an_imputed_prediction_is_not_called_nan():
    with pytest.warns(DataWarning) as caught:
        assert krls("y ~ log(size)", DATA, na_action="impute").predict({"size": [-1]}).notna().all()
    assert len(caught) == 1 and "median stands in" in str(caught[0].message)


def test_an_identifier_warns_or_is_refused():
    with pytest.warns(DataWarning, match="id has 300 levels in 300 rows"):
        assert (
            len(krls("y ~ x + id", sample(300).assign(id=[f"r{i}" for i in range(300)])).avgderivatives)
            == 300
        )
    with pytest.raises(ValueError, match="id has 2,000 levels"):
        krls("y ~ x + id", sample(2000).assign(id=[f"r{i}" for i in range(2000)]))
