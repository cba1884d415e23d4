import copy
import json
import pickle
import pickletools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import gkrreg
from gkrreg import _storage
from tests.helpers import EVERY_KIND, ROOT, each, quietly, sample
from tests.pickles import exchange

FROZEN = ROOT / "tests" / "pickles"
STATEFUL = "y ~ poly(x, k) + center(z) + C(g, Sum) + I(np.abs(z - np.mean(z))) + offset(z / 2)"


@each(EVERY_KIND)
def test_round_trip_and_copies(model):
    data = sample().set_axis([f"r{i}" for i in range(60)])
    fit = model("y ~ scale(x) + g", data)
    for twin in (pickle.loads(pickle.dumps(fit)), copy.deepcopy(fit), copy.copy(fit)):
        assert str(twin.summary()) == str(fit.summary())
        pd.testing.assert_series_equal(twin.residuals, fit.residuals)
        pd.testing.assert_series_equal(twin.predict(data[:3]), fit.predict(data[:3]))
        pd.testing.assert_series_equal(twin.update().fitted_values, fit.fitted_values)


@each(EVERY_KIND)
def test_pickles_hold_plain_state_of_used_columns_only(model):
    data = sample().assign(secret="do not store me")
    stored = pickle.dumps(model("y ~ x + g", data), protocol=2)
    modules = {
        argument.split()[0] for code, argument, _ in pickletools.genops(stored) if code.name == "GLOBAL"
    }
    assert {module for module in modules if not module.startswith(("numpy", "_codecs", "__builtin__"))} == {
        "gkrreg._storage"
    }
    assert b"secret" not in stored and b"do not store" not in stored


def test_predicts_in_a_new_process():
    k, data = 2, sample()  # noqa: F841
    fit = gkrreg.gkrr(STATEFUL, data, "s2")
    code = (
        "import pickle, sys; print(pickle.load(sys.stdin.buffer).predict(dict(x=[0.5], z=[1], g=['b']))[0])"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(fit), cwd=ROOT)
    assert float(printed) == pytest.approx(fit.predict({"x": [0.5], "z": [1], "g": ["b"]})[0], rel=1e-12)


def test_a_local_function_is_held_by_name():
    def bend(values):
        return values**3

    data = sample()
    fit = gkrreg.lm("y ~ bend(x)", data)
    assert copy.deepcopy(fit).predict(data).equals(fit.predict(data))
    loaded = pickle.loads(pickle.dumps(fit))
    assert str(loaded.summary()) == str(fit.summary())
    with pytest.raises(ValueError, match=r"bend.*top level"):
        loaded.predict(data)


@pytest.mark.parametrize("index", exchange.INDEXES.values(), ids=exchange.INDEXES)
def test_any_index_survives_as_plain_state(index):
    stored = pickle.dumps(gkrreg.lm("y ~ x", sample().set_axis(index)))
    pd.testing.assert_index_equal(pickle.loads(stored).residuals.index, index)
    assert b"pandas" not in stored


@pytest.mark.parametrize(("old", "new"), [("A-DEC", "Y-DEC"), ("H", "h"), ("S", "s")])
def test_periods_open_under_either_spelling(old, new):
    index = exchange.INDEXES[{"A-DEC": "years", "H": "hours", "S": "seconds"}[old]]
    stored = pickle.dumps(gkrreg.lm("y ~ x", sample().set_axis(index)))
    for spelling in (old, new):
        changed = stored.replace(str(index.dtype).encode(), f"period[{spelling}]".encode())
        assert pickle.loads(changed).residuals.index.equals(index)


def test_sets_and_bound_methods_are_kept():
    exchange.check(pickle.loads(pickle.dumps({name: fit for name, (fit, _) in exchange.fits().items()})))


def test_a_later_format_is_refused_with_advice():
    with pytest.raises(ValueError, match="Upgrade"):
        _storage.restore(_storage.FORMAT + 1, {})


@quietly
@pytest.mark.parametrize("number", range(1, _storage.FORMAT + 1))
def test_frozen_pickles_open_whole(number):
    """These files were written by the release that introduced each format. Never write them again."""
    fits = pickle.loads((FROZEN / f"format-{number}.pickle").read_bytes())
    expected = json.loads((FROZEN / f"format-{number}.json").read_text())
    assert fits.keys() == expected["predictions"].keys()
    for name, fit in fits.items():
        np.testing.assert_allclose(fit.predict(expected["newdata"]), expected["predictions"][name], rtol=1e-9)
        np.testing.assert_allclose(fit.update().fitted_values, fit.fitted_values, rtol=1e-3, atol=1e-3)
        assert str(fit.summary()) and fit.plot().axes
    again = fits["gkrr robust"].boot(B=30, seed=2)
    np.testing.assert_allclose(again.ci, fits["gkrr robust"].bootstrap.ci, rtol=1e-5)
