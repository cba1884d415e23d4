import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import gkrreg
from gkrreg.sklearn import GKRRegressor
from tests.helpers import quietly, sample


@quietly
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("width", ["s1", "s3", "robust"])
def test_passes_check_estimator(width):
    results = check_estimator(GKRRegressor(width))
    assert sum(result["status"] == "passed" for result in results) > 40


@pytest.mark.parametrize("intercept", [True, False])
def test_equals_gkrr(intercept):
    data = sample()
    model = GKRRegressor("s2", fit_intercept=intercept).fit(data[["x", "z"]], data.y)
    fit = gkrreg.gkrr(f"y ~ {int(intercept)} + x + z", data, "s2")
    np.testing.assert_allclose(model.predict(data[["x", "z"]]), fit.fitted_values)
    np.testing.assert_allclose(model.weights_, fit.weights)


@quietly
def test_grid_search_prefers_the_robust_width():
    data, grid = sample(120).sample(frac=1, random_state=0), {"gkrregressor__sigma_method": [1e9, "robust"]}
    search = GridSearchCV(
        make_pipeline(StandardScaler(), GKRRegressor()), grid, scoring="neg_median_absolute_error"
    )
    assert search.fit(data[["x", "z"]], data.y).best_params_ == {"gkrregressor__sigma_method": "robust"}


def test_full_one_hot_encoding_warns_and_fits():
    data = sample()
    with pytest.warns(gkrreg.DataWarning, match="collinear"):
        model = make_pipeline(OneHotEncoder(sparse_output=False), GKRRegressor("s3")).fit(data[["g"]], data.y)
    np.testing.assert_allclose(model.predict(data[["g"]]), gkrreg.gkrr("y ~ g", data, "s3").fitted_values)


def test_init_goes_by_feature_name():
    data, start = sample(), {"z": -1.0, "(Intercept)": 1.0, "x": 2.0}
    want = gkrreg.gkrr("y ~ x + z", data, "s2", init=start).fitted_values
    for init in (start, [1.0, 2.0, -1.0]):
        model = GKRRegressor("s2", init=init).fit(data[["x", "z"]], data.y)
        np.testing.assert_allclose(model.predict(data[["x", "z"]]), want)
    with pytest.raises(ValueError, match=r"init must name '\(Intercept\)', 'x'"):
        GKRRegressor("s2", init=start).fit(data[["x"]], data.y)


def test_a_mask_is_not_dropped():
    data = sample()
    with pytest.raises(ValueError, match="y has masked"):
        GKRRegressor().fit(data[["x"]], np.ma.masked_greater(data.y.to_numpy(), 8))


@quietly
def test_the_sparse_output_of_a_default_one_hot_encoder():
    data = sample()
    models = [make_pipeline(OneHotEncoder(sparse_output=flag), GKRRegressor("s2")) for flag in (True, False)]
    ours, dense = (model.fit(data[["g"]], data.y).predict(data[["g"]]) for model in models)
    np.testing.assert_allclose(ours, dense)
    with pytest.raises(ValueError, match="limit of 5,000 columns"):
        models[0].fit(np.arange(200_000)[:, None], np.zeros(200_000))
