import collections
import copy
import enum
import ipaddress
import pathlib
import pickle
import pickletools
import subprocess
import sys
import uuid
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pytest

import gkrreg
from gkrreg import _storage
from gkrreg.estimators.gkr.width_rule import Width
from gkrreg.estimators.gkr.widths import S3, WIDTHS
from tests.helpers import EVERY_KIND, LINEAR, ROOT, each, quietly, sample
from tests.pickles import exchange

STATEFUL = "y ~ poly(x, k) + center(z) + C(g, Sum) + I(np.abs(z - np.mean(z))) + offset(z / 2)"


@quietly
@each({**EVERY_KIND, **LINEAR})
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


def test_sets_bound_methods_and_partials_are_kept():
    exchange.check(pickle.loads(pickle.dumps({name: fit for name, (fit, _) in exchange.fits().items()})))


@pytest.mark.parametrize("parent", [Width, S3])
def test_a_width_without_a_stored_name_of_its_own_is_refused(parent, monkeypatch):
    class Doubled(parent):
        def gamma2(self, samples):
            return 2 * samples.variances()

        name = "doubled"

    monkeypatch.setitem(WIDTHS, "doubled", Doubled)
    with pytest.raises(TypeError, match=r"Doubled.*@stored"):
        pickle.dumps(gkrreg.gkrr("y ~ x", sample(), "doubled"))


@pytest.mark.parametrize("parent", [gkrreg.LMFit, _storage.Storable])
def test_a_result_without_a_stored_name_of_its_own_is_refused(parent):
    with pytest.raises(TypeError, match=r"Child.*@stored"):
        pickle.dumps(object.__new__(dataclass(type("Child", (parent,), {}), init=False)))


def test_a_stored_name_is_given_once():
    with pytest.raises(ValueError, match="S3 is stored as 'width s3' already"):
        _storage.stored("width s3")(type("Copied", (S3,), {}))


def test_a_later_format_is_refused_with_advice():
    with pytest.raises(ValueError, match="Upgrade"):
        _storage.restore(_storage.FORMAT + 1, {})


@each(EVERY_KIND)
def test_summaries_hold_plain_state_too(model):
    summary = model("y ~ x + g", sample()).summary()
    stored = pickle.dumps(summary)
    assert b"pandas" not in stored and b"gkrreg.models" not in stored and b"gkrreg.report" not in stored
    for name, value in vars(pickle.loads(stored)).items():
        if isinstance(value, pd.DataFrame | pd.Series):
            assert value.equals(getattr(summary, name))


class Colour(enum.IntEnum):
    RED = 1


Pair = collections.namedtuple("Pair", "left right")
LABELS = {
    "uuid": lambda k: uuid.UUID(int=k),
    "path": lambda k: pathlib.PurePosixPath(f"/data/{k}"),
    "address": ipaddress.ip_address,
    "set": lambda k: frozenset([k, -1]),
    "within a tuple": lambda k: (uuid.UUID(int=k), pd.Timestamp(2020, 1, 1)),
    "named tuple": lambda k: Pair(k, Colour.RED),
}


@pytest.mark.parametrize("label", LABELS.values(), ids=LABELS)
def test_labels_of_any_kind_survive(label):
    labels = pd.Index([label(k) for k in range(60)], dtype=object, tupleize_cols=False)
    for index in (labels, pd.MultiIndex.from_arrays([np.arange(60), labels])):
        fit = gkrreg.lm("y ~ x", sample().set_axis(index))
        back = pickle.loads(pickle.dumps(fit)).residuals.index
        assert back.tolist() == index.tolist() and repr(back[0]) == repr(index[0])


def test_so_do_the_keys_of_groups():
    keys = [uuid.UUID(int=k) for k in range(3)]
    fits = pickle.loads(
        pickle.dumps(gkrreg.fit_many(gkrreg.lm, "y ~ x", sample().assign(k=keys * 20), by="k"))
    )
    assert list(fits) == keys and fits[keys[1]].nobs == 20


def test_a_label_that_cannot_be_made_again_becomes_its_text(monkeypatch):
    class Local:
        def __str__(self):
            return "local"

    labels = pd.Index([Local(), Pair(1, 2), *range(58)], dtype=object, tupleize_cols=False)
    stored = pickle.dumps(gkrreg.lm("y ~ x", sample().set_axis(labels)))
    monkeypatch.delitem(globals(), "Pair")
    assert pickle.loads(stored).residuals.index[:3].tolist() == ["local", "Pair(left=1, right=2)", 0]


@quietly
@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_every_protocol_writes_arrays_as_numpy_1_reads_them(protocol):
    fit = gkrreg.gkrr("y ~ x", sample(), "s2")
    stream = gkrreg.RRandom(1)
    stream.runif(3)
    for result in (fit, fit.summary(), fit.sandwich, fit.boot(B=20, seed=1), stream):
        stored = pickle.dumps(result, protocol)
        assert b"_frombuffer" not in stored and repr(pickle.loads(stored)) == repr(result)


@quietly
@pytest.mark.parametrize("options", [{}, {"cov_type": "CR2"}, {"cluster": "g"}], ids=str)
@pytest.mark.parametrize("formula", ["y ~ x", "I(2 * x) ~ x"])
@each(
    {
        **{name: LINEAR[name] for name in ("lm", "rlm", "lmrob", "KS2011", "s3", "adaptive")},
        "MM under a setting": partial(gkrreg.lmrob, setting="KS2011", method="MM"),
        "a given start": partial(gkrreg.lmrob, init={"coefficients": [1, 2], "scale": 1}),
        "unconverged": partial(gkrreg.lmrob, setting="KS2011", max_it=2),
    }
)
def test_a_covariances_kind_follows_from_the_options_in_a_pickle_that_lacks_it(model, formula, options):
    fit = model(formula, sample(), **options)
    restore, (_, state) = fit.__reduce__()
    covariance = state["fields"]["estimate"]["fields"]["covariance"]["fields"]
    del covariance["kind"]
    covariance["shares"] = covariance["degrees"]
    assert restore(2, state)._estimate.covariance.kind == fit._estimate.covariance.kind
