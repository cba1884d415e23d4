"""Data and models that several test modules use."""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gkrreg
import gkrreg._on_first_use  # which adds the smoothers to MODELS
from gkrreg.estimators.gkr.widths import WIDTHS
from gkrreg.models.linear.linear_model import LinearModel
from gkrreg.models.model import MODELS

ROOT = Path(__file__).resolve().parent.parent
EXAMPLE_WIDTH = 88  # the characters of a line that the site shows in a window of 1280 px
REFERENCE = ROOT / "tests" / "reference"
# The shared tests find every model and width that the package describes.
EVERY_KIND = {name: model.function for name, model in MODELS.items()}
EVERY_KIND["gkrr"] = partial(gkrreg.gkrr, sigma_method="s3")
ONE_OF_EACH = {name: model for name, model in EVERY_KIND.items() if issubclass(MODELS[name], LinearModel)}
LINEAR = {
    **{width: partial(gkrreg.gkrr, sigma_method=width) for width in WIDTHS},
    **{name: model for name, model in ONE_OF_EACH.items() if name != "gkrr"},
    "KS2011": partial(gkrreg.lmrob, setting="KS2011"),
    "rlm MM": partial(gkrreg.rlm, method="MM"),
}
# The widths that every resample takes afresh, as a fit to it would.
FROM_LEAST_SQUARES = [name for name, width in WIDTHS.items() if not width.resistant and name != "auto"]

quietly = pytest.mark.filterwarnings("ignore::gkrreg.GKRRWarning")


def each(models):
    return pytest.mark.parametrize("model", models.values(), ids=models)


def messages(action):
    with warnings.catch_warnings(record=True, action="always") as caught:
        action()
    return " ".join(str(warning.message) for warning in caught)


def described(model):
    """The description of a function, which may have some options filled in."""
    return MODELS[getattr(model, "func", model).__name__]


def taken(model, **options):
    """Those of the options that the model has."""
    return {name: value for name, value in options.items() if name in described(model).defaults}


def read(file):
    """A reference input. The six example data sets have their one copy in data/."""
    path = REFERENCE / "data" / file
    return pd.read_csv(path) if path.exists() else gkrreg.load_dataset(path.stem)


def sample(n=60, seed=0, outliers=0.1):
    """y = 1 + 2x - z + (g == "b") + noise, with a share of the rows shifted by 10."""
    rng = np.random.default_rng(seed)
    x, z, g = rng.uniform(-1, 1, n), rng.normal(size=n), np.resize(["a", "b", "c"], n)
    y = 1 + 2 * x - z + (g == "b") + rng.normal(0, 0.5, n) + 10 * (np.arange(n) < outliers * n)
    return pd.DataFrame({"y": y, "x": x, "z": z, "g": g})


def se(fit):
    return np.sqrt(np.diag(fit.vcov()))


def pairs(count, seed=0):
    """Pairs of a control and a treated row, t = 0 and 1, whose y is pure noise."""
    rows = np.arange(2 * count)
    return pd.DataFrame(
        {"pair": rows // 2, "t": rows % 2, "y": np.random.default_rng(seed).normal(size=2 * count)}
    )


def panel(firms=40, years=6):
    """y = x + noise with heavy tails."""
    rng = np.random.default_rng(0)
    rows = np.arange(firms * years)
    x = rng.normal(size=len(rows))
    return pd.DataFrame({"firm": rows // years, "x": x, "y": x + rng.standard_t(3, len(rows))})
