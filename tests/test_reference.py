"""Every stored result of R's. reference/README.md gives the format."""

import json
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest

import gkrreg
from tests.helpers import REFERENCE, quietly, read

CASES = [
    pytest.param(case, id=f"{name}-{case['id']}")
    for name in (
        "gkrr",
        "bootstrap",
        "formulas",
        "lmrob",
        "robust",
        "kreg",
        "krls",
        "weights",
        "inference",
        "adaptive",
        "cr2",
        "absorbed",
        "effects",
    )
    for case in json.loads((REFERENCE / f"{name}.json").read_text(encoding="utf-8"))["cases"]
]


def trimmed(text):
    return "\n".join(line.rstrip() for line in str(text).strip("\n").split("\n"))


def assert_agrees(result, step, case):
    tolerance = {"rtol": 1e-8, "atol": 0.0, **case, **step}
    for path, want in step.get("expect", {}).items():
        got = result
        for key in [] if path in ("", "str") else path.split("."):
            got = getattr(got, key) if hasattr(got, key) else got[key]
        if isinstance(want, str):
            assert trimmed(got) == trimmed(want), path
        elif isinstance(want, bool):
            assert got is want, path
        elif isinstance(want, list) and isinstance(want[0], str):
            # A table may have further columns after R's.
            assert list(got)[: len(want) if path.endswith("columns") else None] == want, path
        else:
            got, want = np.array(got, dtype=float).squeeze(), np.array(want, dtype=float).squeeze()
            floor = 1e-3 * tolerance["rtol"] * np.abs(want[np.isfinite(want)]).max(initial=0)
            assert got.shape == want.shape, path
            np.testing.assert_allclose(got, want, tolerance["rtol"], tolerance["atol"] + floor, err_msg=path)
    assert trimmed(step.get("prints", "")) in trimmed(result)


def fitted(case):
    return getattr(gkrreg, case["call"])(case["formula"], data=read(case["data"]), **case.get("args", {}))


def called(fit, step, case):
    positional = [
        fitted({**case, **value["fit"]}) if isinstance(value, dict) and "fit" in value else value
        for value in step.get("positional", [])
    ]
    args = {
        key: pd.DataFrame(value) if key == "newdata" else value for key, value in step.get("args", {}).items()
    }
    return getattr(fit, step["method"])(*positional, **args)


def checked(action, step, case):
    if "raises" in step:
        with pytest.raises(ValueError) as caught:
            action()
        assert all(word in str(caught.value) for word in step["raises"])
        return None
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", gkrreg.GKRRWarning)
        result = action()
    for words, wanted in step.get("warns", {}).items():
        assert any(words in str(warning.message) for warning in heard) == wanted, words
    assert_agrees(result, step, case)
    return result


@quietly
@pytest.mark.parametrize("case", CASES)
def test_equals_r(case):
    fit = checked(partial(fitted, case), case, case)
    for step in case.get("then", []):
        checked(partial(called, fit, step, case), step, case)
