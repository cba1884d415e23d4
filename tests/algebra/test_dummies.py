"""The short cuts for many dummies give what the dense arithmetic gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gkrreg import RRandom, lm
from gkrreg.algebra.basis import orthonormalise
from gkrreg.algebra.dummies import FactorDummies
from gkrreg.estimators.mm import subsets
from tests.helpers import sample


@pytest.fixture(params=["y ~ x + g + site + z", "y ~ 0 + site + x"])
def basis(request):
    data = sample(400).assign(
        site=np.append(np.arange(40), np.random.default_rng(0).geometric(0.1, 360) % 40).astype(str)
    )
    X = lm(request.param.replace("site", "factor(site)"), data).model_matrix().to_numpy()
    return orthonormalise(X, data.y.to_numpy())


def test_sparse_gram_matrices(basis):
    assert basis._sparse is not None
    weights = np.random.default_rng(1).normal(size=basis.n)
    assert_allclose(basis.gram(weights, with_y=True), (basis.Z[:-1] * weights) @ basis.Z.T, atol=1e-11)


def test_subsets_by_cell_are_the_same_subsets(basis, monkeypatch):
    assert FactorDummies.of(basis.X) is not None
    streams = RRandom(1), RRandom(1)
    by_cell = subsets.random_fits([basis], 30, streams[0], 1e-7)
    monkeypatch.setattr(FactorDummies, "of", lambda X: None)
    assert_allclose(by_cell, subsets.random_fits([basis], 30, streams[1], 1e-7), rtol=1e-6, atol=1e-6)
    assert streams[0].runif(1) == streams[1].runif(1)
