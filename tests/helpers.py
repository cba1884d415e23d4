"""Data and models that several test modules use."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gkrreg

ROOT = Path(__file__).resolve().parent.parent
REFERENCE = ROOT / "tests" / "reference"
WIDTHS = ("s1", "s2", "s3", "s4", "auto", "robust", "adaptive")
LINEAR = {
    **{width: partial(gkrreg.gkrr, sigma_method=width) for width in WIDTHS},
    "lm": gkrreg.lm,
    "lmrob": gkrreg.lmrob,
    "KS2011": partial(gkrreg.lmrob, setting="KS2011"),
    "rlm": partial(gkrreg.rlm, maxit=100),
    "rlm MM": partial(gkrreg.rlm, method="MM", maxit=100),
}
ONE_OF_EACH = {name: LINEAR[name] for name in ("s3", "lm", "lmrob", "rlm")}
EVERY_KIND = {**ONE_OF_EACH, "kreg": gkrreg.kreg, "krls": gkrreg.krls}

quietly = pytest.mark.filterwarnings("ignore::gkrreg.GKRRWarning")


def each(models):
    return pytest.mark.parametrize("model", models.values(), ids=models)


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
