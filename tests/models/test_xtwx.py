"""rlm's covariance "XtWX", against MASS's summary and sfsmisc's f.robftest."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gkrreg import coef_table, fit_many, lm, rlm
from tests.helpers import quietly, sample

DATA = pd.DataFrame(
    {
        "x": range(1, 11),
        "y": [1.2, 1.9, 3.4, 3.8, 5.3, 5.7, 7.4, 7.9, 9.1, 20],
        "z": [2, 1, 4, 3, 1, 5, 2, 4, 3, 1],
        "w": [1, 2, 1, 3, 2, 1, 4, 1, 2, 3],
    }
)


@quietly
@pytest.mark.parametrize(
    ("options", "se", "p_value"),
    [
        ({}, [0.2673200192, 0.04721553024], 2.006392973e-08),
        ({"psi": "bisquare"}, [0.2176617372, 0.03860668609], 5.662097751e-09),
        ({"weights": "w"}, [0.3445457663, 0.05874066847], 6.827887249e-08),
        ({"weights": "w", "wt_method": "case"}, [0.2816906337, 0.04811363411], 8.714941538e-15),
    ],
)
def test_against_r(options, se, p_value):
    fit = pickle.loads(pickle.dumps(rlm("y ~ x", DATA, cov_type="XtWX", maxit=100, **options)))
    assert_allclose(fit.tidy().std_error, se, rtol=1e-6)
    assert_allclose(fit.tidy().p_value[1], p_value, rtol=1e-5)


def test_a_joint_test_is_an_f_test():
    test = rlm("y ~ x + z", DATA, cov_type="XtWX", maxit=100).wald_test("x = 0, z = 0")
    assert_allclose([test.statistic, test.p_value], [222.1970860, 4.644054673e-07], rtol=1e-6)


def test_tables_name_it():
    fit = rlm("y ~ x", DATA, cov_type="XtWX")
    assert "\nCovariance XtWX; t tests on 8 degrees of freedom" in str(fit.summary())
    assert "XtWX standard errors" in str(coef_table(fit))


@quietly
@pytest.mark.parametrize("options", [{}, {"weights": "1 + z^2"}, {"psi": "hampel"}])
def test_batches_give_the_single_fits(options):
    data = sample(100).assign(k=np.arange(100) % 3, v=lambda d: d.y.mask(d.index % 9 == 0))
    options |= {"cov_type": "XtWX", "maxit": 100}
    for fits in (
        fit_many(rlm, "y ~ x", data, by="k", **options),
        fit_many(rlm, "~ x", data, responses=["y", "v"], **options),
    ):
        assert_allclose(fits.tidy("x").p_value, [fits[key].tidy().p_value[1] for key in fits], rtol=1e-6)


def test_it_is_refused_with_clusters_and_in_other_models():
    data = sample().eval("site = index // 3")
    with pytest.raises(ValueError, match=r"ignores clusters. Leave it out"):
        rlm("y ~ x", data, cov_type="XtWX", cluster="site")
    assert rlm("y ~ x", data, cov_type="CR2", cluster="site").converged
    with pytest.raises(ValueError, match="cov_type"):
        lm("y ~ x", data, cov_type="XtWX")
