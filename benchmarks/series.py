"""Whether CR2 on blocks of time holds its level in a time series. No predictor has an effect."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from gkrreg import fit_many, gkrr, lm, rlm

from .common import peer, show

SAMPLES = 1_000
BURN_IN = 200
REAL_ROWS = 100
# Each with its number of blocks, and the share of the samples that it has the time for.
METHODS = {
    "rlm, no blocks": (rlm, {}, None, 1),
    "rlm, 6 blocks": (rlm, {}, 6, 1),
    "rlm, 15 blocks": (rlm, {}, 15, 1),
    "lm, 6 blocks": (lm, {}, 6, 1),
    "adaptive, 6 blocks": (gkrr, {"sigma_method": "adaptive"}, 6, 0.3),
}
# Series of unrelated subjects, each with its column.
REAL = {
    ("AER", "USMacroSWQ"): "tbill",
    ("DAAG", "bomregions2021"): "SOI",
    ("datasets", "AirPassengers"): "value",
    ("datasets", "discoveries"): "value",
    ("datasets", "EuStockMarkets"): "DAX",
    ("datasets", "lynx"): "value",
    ("datasets", "Nile"): "value",
    ("datasets", "nottem"): "value",
    ("datasets", "sunspot.year"): "value",
    ("datasets", "treering"): "value",
    ("datasets", "UKDriverDeaths"): "value",
    ("datasets", "WWWusage"): "value",
    ("fpp2", "ausbeer"): "value",
    ("fpp2", "elecdaily"): "Demand",
    ("fpp2", "hyndsight"): "value",
    ("robustbase", "ambientNOxCH"): "ad",
}


def autoregressive(shocks, correlation):
    """Each value is ``correlation`` times the one before, plus its shock. The first ones are left out."""
    return lfilter([1], [1, -correlation], shocks)[BURN_IN:]


# A draw takes a generator, and returns x and y in the order of time.


def two_series(rng, n, correlation, shocks=np.random.Generator.normal):
    x = autoregressive(rng.normal(size=BURN_IN + n), correlation)
    return x, autoregressive(shocks(rng, size=BURN_IN + n), correlation)


def trend(rng, n, correlation):
    _, y = two_series(rng, n, correlation)
    return np.arange(n), y


def step(rng, n, correlation):
    """Before and after an event."""
    _, y = two_series(rng, n, correlation)
    return (np.arange(n) >= 0.6 * n) * 1, y


def overlapping_returns(rng, n, horizon):
    """Each y is the sum of ``horizon`` independent returns, and x is as persistent as a dividend yield."""
    x, _ = two_series(rng, n, 0.95)
    return x, np.convolve(rng.normal(size=n + horizon - 1), np.ones(horizon), "valid")


def real_pair(rng, series):
    """Stretches of two different series, each from a random start."""
    stretches = []
    for k in rng.choice(len(series), 2, replace=False):
        start = rng.integers(len(series[k]) - REAL_ROWS + 1)
        stretches.append(series[k][start : start + REAL_ROWS])
    return stretches


def changes(rng, draw):
    return np.diff(draw(rng))


SIMULATED = {
    "100 rows, correlation 0": partial(two_series, n=100, correlation=0),
    "100 rows, correlation 0.5": partial(two_series, n=100, correlation=0.5),
    "100 rows, correlation 0.8": partial(two_series, n=100, correlation=0.8),
    "The same, skewed shocks": partial(
        two_series, n=100, correlation=0.8, shocks=np.random.Generator.lognormal
    ),
    "The same, a trend": partial(trend, n=100, correlation=0.8),
    "The same, before and after": partial(step, n=100, correlation=0.8),
    "40 rows, correlation 0.8": partial(two_series, n=40, correlation=0.8),
    "100 rows, correlation 0.95": partial(two_series, n=100, correlation=0.95),
    "400 rows, correlation 0.95": partial(two_series, n=400, correlation=0.95),
    "Overlapping returns": partial(overlapping_returns, n=240, horizon=12),
    "Two random walks": partial(two_series, n=100, correlation=1),
}


def real_designs(rdatasets):
    series = [rdatasets.data(*table)[column].dropna().to_numpy(float) for table, column in REAL.items()]
    levels = partial(real_pair, series=series)
    return {"Two real series": levels, "Their changes": partial(changes, draw=levels)}


def p_values(method, pairs):
    model, options, blocks, share = METHODS[method]
    pairs = pairs[: round(share * len(pairs))]
    data = pd.concat(pd.DataFrame({"k": k, "x": x, "y": y}) for k, (x, y) in enumerate(pairs))
    if blocks:
        data["block"] = pd.cut(data.index, blocks, labels=False)
        options = options | {"cluster": "block"}
    fits = fit_many(model, "y ~ x", data.reset_index(drop=True), by="k", **options)
    return fits.tidy("x").p_value


def newey_west_p_value(statsmodels, x, y):
    """Of least squares, with the lag 4 (n/100)^(2/9) and t tests."""
    lag = int(4 * (len(y) / 100) ** (2 / 9))
    model = statsmodels.OLS(y, statsmodels.add_constant(x))
    return model.fit(cov_type="HAC", cov_kwds={"maxlags": lag}, use_t=True).pvalues[1]


def rejections(designs, statsmodels):
    for name, draw in designs.items():
        rng = np.random.default_rng(0)
        pairs = [draw(rng) for _ in range(SAMPLES)]
        found = [p_values(method, pairs) for method in METHODS]
        found.append([newey_west_p_value(statsmodels, x, y) for x, y in pairs])
        yield [name, *(float(np.less(p, 0.05).mean()) for p in found)]


def main():
    rdatasets = peer("rdatasets")
    statsmodels = peer("statsmodels.api")
    if rdatasets and statsmodels:
        designs = SIMULATED | real_designs(rdatasets)
        show("Blocks of time", ["p < 0.05", *METHODS, "Newey-West"], rejections(designs, statsmodels))
