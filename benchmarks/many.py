"""fit_many against statsmodels and against loops; a second core; and a design of many dummies."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from gkrreg import RRandom, fit_many, gkrr, lmrob, rlm
from gkrreg.rng import draw_resamples

from .common import contaminated, peak_bytes, peer, seconds, show

# Dask's own setting returns memory to the system at once, so that each new array is paged in afresh.
KEEP_MEMORY = {
    "distributed.nanny.pre-spawn-environ": {
        "MALLOC_TRIM_THRESHOLD_": 1 << 28,
        "MALLOC_MMAP_THRESHOLD_": 1 << 25,
    }
}
S3 = {"sigma_method": "s3"}
RESISTANT = {
    "robust": (gkrr, {"sigma_method": "robust"}),
    "adaptive": (gkrr, {"sigma_method": "adaptive"}),
    "lmrob": (lmrob, {}),
}


def responses(count, seed=0):
    """200 rows and 5 predictors."""
    rng = np.random.default_rng(seed)
    data = contaminated(200, 5)
    signal = 1 + data.drop(columns="y").to_numpy().sum(axis=1, keepdims=True)
    return data.drop(columns="y"), signal + rng.normal(size=(200, count)) + 20 * (
        rng.random((200, count)) < 0.1
    )


def groups(count):
    """Of 40 to 60 shuffled rows, with 2 predictors."""
    rng = np.random.default_rng(1)
    firm = rng.permutation(np.repeat(np.arange(count), rng.integers(40, 61, count)))
    return contaminated(len(firm), 2).assign(firm=firm)


def tidied(model, *args, **options):
    return fit_many(model, *args, **options).tidy()


def against_statsmodels(statsmodels):
    data, Y = responses(20_000)
    firms = groups(10_000)
    X = statsmodels.add_constant(data.to_numpy())
    parts = [part for _, part in firms[firms.firm < 100].groupby("firm")]
    cases = {
        "20,000 responses": ([(y, X) for y in Y.T[:100]], 20_000, ("~ .", data), {"responses": Y}, 50),
        "10,000 groups": (
            [(part.y.to_numpy(), statsmodels.add_constant(part[["x1", "x2"]].to_numpy())) for part in parts],
            10_000,
            ("y ~ .", firms),
            {"by": "firm"},
            30,
        ),
    }
    for case, (pairs, count, args, keys, target) in cases.items():
        for name, model, options in (("gkrr s3", gkrr, S3), ("rlm", rlm, {})):
            theirs, ours = seconds(
                lambda pairs=pairs: [statsmodels.RLM(*pair).fit().bse for pair in pairs],
                partial(tidied, model, *args, **keys, **options),
                repeats=3,
            )
            yield [case, name, 10 * theirs, 1e3 * ours / count, theirs / 100 / (ours / count), target]


def loop(model, tables, options):
    return [model("y ~ .", table, **options).tidy() for table in tables]


def against_loops(count=128):
    data, Y = responses(count)
    firms = groups(count)
    cases = {
        "responses": ([data.assign(y=y) for y in Y.T], ("~ .", data), {"responses": Y}),
        "groups": (
            [part.drop(columns="firm") for _, part in firms.groupby("firm")],
            ("y ~ .", firms),
            {"by": "firm"},
        ),
    }
    for case, (tables, args, keys) in cases.items():
        for name, (model, options) in RESISTANT.items():
            theirs, ours = seconds(
                partial(loop, model, tables, options),
                partial(tidied, model, *args, **keys, **options),
                repeats=3,
            )
            yield [case, name, 1e3 * theirs / count, 1e3 * ours / count, theirs / ours, 2]


def genome(count=850_000, piece=50_000):
    with tempfile.TemporaryDirectory() as folder:
        Y = np.memmap(Path(folder) / "responses", np.float32, "w+", shape=(200, count))
        for start in range(0, count, piece):
            data, Y[:, start : start + piece] = responses(piece, start)
        run = partial(tidied, rlm, "~ .", data, responses=Y, cov_type="HC0", verbose=True)
        peaks = []
        took = seconds(lambda: peaks.append(peak_bytes(run)), repeats=1)
    return [f"{count:,}", took, peaks[0] / 1e6, 1000]


def all_draws(picks):
    stream = RRandom(1)
    for _ in range(999 // 9):
        draw_resamples(stream, 20_000, 9, picks)


def second_core(distributed, settings):
    import dask

    data, Y = responses(60_000)
    Y = Y.astype(np.float32)
    large = contaminated(20_000, 5)
    jobs = {
        "fit_many, rlm": (
            lambda **workers: fit_many(rlm, "~ .", data, responses=Y, **workers).coefficients,
            None,
        )
    }
    for width, picks in (("s3", 0), ("s1", 10_000)):
        fit = gkrr("y ~ .", large, width)
        jobs[f"bootstrap, {width}"] = (lambda fit=fit, **workers: fit.boot(seed=1, **workers).t, picks)
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        dask.config.set(settings),
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        for name, (job, picks) in jobs.items():
            ways = [
                job,
                partial(job, n_jobs=2),
                partial(job, n_jobs=2, executor=client.get_executor()),
            ]
            first, *others = (way() for way in ways)
            if picks is None:
                # All that is not in a task: the design, and a probe. Storing the results is too quick to
                # time.
                serial = partial(fit_many, rlm, "~ .", data, responses=Y[:, :2])
            else:
                serial = partial(all_draws, picks)
            one, threads, dask, alone = seconds(*ways, serial, repeats=3)
            share = alone / one
            yield [
                name,
                one,
                one / threads,
                one / dask,
                all(first.equals(other) for other in others),
                share,
                min(16.0, 1 / share),
            ]


def dummies():
    rng = np.random.default_rng(0)
    shares = 1 / np.arange(1, 121)
    level = rng.choice(120, 200_000, p=shares / shares.sum())
    data = contaminated(200_000, 3)
    data = data.assign(y=data.y + rng.normal(size=120)[level], g=pd.Categorical(level))
    X = gkrr("y ~ .", data, "s3").model_matrix().to_numpy()
    fits = [partial(gkrr, "y ~ .", data, width) for width in ("robust", "adaptive")]
    unit, *times = seconds(partial(np.linalg.lstsq, X, data.y.to_numpy(), rcond=None), *fits, repeats=2)
    return [[width, took, took / unit, 5] for width, took in zip(("robust", "adaptive"), times)]


def main():
    if statsmodels := peer("statsmodels.api"):
        show(
            ["case", "model", "RLM, ms a fit", "fit_many, ms a fit", "times faster", "target"],
            list(against_statsmodels(statsmodels)),
        )
    show(
        ["case", "model", "loop, ms a fit", "fit_many, ms a fit", "times faster", "target"],
        list(against_loops()),
    )
    show(["responses from a file", "seconds, while traced", "peak with tidy(), MB", "target"], [genome()])
    if distributed := peer("distributed"):
        show(
            [
                "job",
                "seconds",
                "two threads",
                "two Dask processes",
                "identical",
                "serial share",
                "limit on 16 workers",
            ],
            [
                # The defaults come first, because a cluster leaves its settings in the environment.
                *([f"{name}, Dask's defaults", *rest] for name, *rest in second_core(distributed, {})),
                *second_core(distributed, KEEP_MEMORY),
            ],
        )
    show(["200,000 rows, 120 levels", "seconds", "lstsq units", "target"], dummies())
