"""Panels, and the models that absorb effects."""

from functools import partial

import numpy as np
import pandas as pd

from gkrreg import gkrr, lm, rlm

RESISTANT = {name: partial(gkrr, sigma_method=name, na_action="omit") for name in ("adaptive", "robust")}
ABSORBING = {"lm": lm, "rlm": rlm, **RESISTANT}
FORMULA = "y ~ x + z | firm + year"


def firms(count=40, years=6, seed=0):
    """y = 2x - z + effects + noise, where x follows the effects. Odd firms are treated from 2003 on."""
    rng = np.random.default_rng(seed)
    firm, year = np.divmod(np.arange(count * years), years)
    effects = rng.normal(0, 3, count)[firm] + rng.normal(0, 2, years)[year]
    x, z, noise = rng.normal(size=(3, len(firm)))
    x += effects / 2
    return pd.DataFrame(
        {
            "y": 2 * x - z + effects + noise,
            "x": x,
            "z": z,
            "firm": firm,
            "year": 2000 + year,
            "region": firm % 4,
            "treated": firm % 2,
            "post": (year >= 3) * 1,
            "size": rng.normal(size=count)[firm],
            "w": rng.uniform(0.5, 2, len(firm)),
        }
    )


def markets(seed):
    """An unbalanced table of workers and plants, in up to three markets that no worker links."""
    rng = np.random.default_rng(seed)
    worker = rng.integers(0, 30, 150)
    market = worker % (1 + seed % 3)
    data = pd.DataFrame(
        {"worker": worker, "plant": 4 * market + rng.integers(0, 4, 150), "w": rng.uniform(0.2, 3, 150)}
    )
    effects = rng.normal(size=30)[data.worker] + rng.normal(size=12)[data.plant]
    x, z = rng.normal(size=(2, 150))
    return data.assign(x=x + effects, z=z, y=x - z + 2 * effects + rng.standard_t(4, 150))


def dummies(data, *names):
    """Dummies of full rank for the factors, with no intercept."""
    kept = np.empty((len(data), 0))
    for column in pd.get_dummies(data[list(names)].astype(str)).to_numpy(float).T:
        if np.linalg.matrix_rank(both := np.column_stack([kept, column])) > kept.shape[1]:
            kept = both
    return kept
