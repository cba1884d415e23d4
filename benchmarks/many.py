"""fit_many against statsmodels and against loops; a second core; and a design of many dummies."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from gkrreg import RRandom, fit_many, gkrr, lm, lmrob, rlm
from gkrreg.rng import draw_resamples

from .common import contaminated, peak_bytes, peer, seconds, show, tidied

# Dask's own setting returns memory to the system at once, so that each new array is paged in afresh.
KEEP_MEMORY = {
    "distributed.nanny.pre-spawn-environ": {
        "MALLOC_TRIM_THRESHOLD_": 1 << 28,
        "MALLOC_MMAP_THRESHOLD_": 1 << 25,
    }
}
S3 = {"sigma_method": "s3"}
PARALLEL_JOBS = ("fit_many, rlm", "bootstrap, s3", "bootstrap, s1")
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


def against_statsmodels(statsmodels):
    data, Y = responses(20_000)
    heavy_tails = np.random.default_rng(0).standard_t(4, Y.shape)
    firms = groups(10_000)
    X = statsmodels.add_constant(data.to_numpy())
    parts = [part for _, part in firms[firms.firm < 100].groupby("firm")]
    cases = {
        "20,000 responses": (
            [(y, X) for y in Y.T[:100]],
            20_000,
            ("~ .", data),
            {"responses": Y},
            {"gkrr s3": 50, "rlm": 50},
        ),
        "The same, t(4) noise": (
            [(y, X) for y in heavy_tails.T[:100]],
            20_000,
            ("~ .", data),
            {"responses": heavy_tails},
            {"rlm": 70},
        ),
        "10,000 groups": (
            [(part.y.to_numpy(), statsmodels.add_constant(part[["x1", "x2"]].to_numpy())) for part in parts],
            10_000,
            ("y ~ .", firms),
            {"by": "firm"},
            {"gkrr s3": 30, "rlm": 30},
        ),
    }
    for case, (pairs, count, args, keys, targets) in cases.items():
        for name, model, options in (("gkrr s3", gkrr, S3), ("rlm", rlm, {})):
            theirs, ours = seconds(
                lambda pairs=pairs: [statsmodels.RLM(*pair).fit().bse for pair in pairs],
                partial(tidied, fit_many, model, *args, **keys, **options),
                repeats=3,
            )
            times = [10 * theirs, 1e3 * ours / count]
            yield [case, name, *times, times[0] / times[1], targets.get(name)]


def with_levels(count=5_000):
    """The time of a batch with clusters or absorbed effects, over that of a plain one."""
    data, Y = responses(count)
    formula = "~ " + " + ".join(data)
    data = data.assign(firm=np.arange(200) // 10, year=np.arange(200) % 10)
    for model in (lm, rlm):
        many = partial(tidied, fit_many, model, data=data, responses=Y)
        plain, *others = seconds(
            partial(many, formula),
            partial(many, formula, cluster="firm"),
            partial(many, f"{formula} | firm"),
            partial(many, f"{formula} | firm + year"),
            repeats=3,
        )
        yield [model.__name__, 1e3 * plain / count, *(took / plain for took in others)]


def loop(model, tables, options):
    return [model("y ~ .", table, cov_type="CR2", **options).tidy() for table in tables]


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
                partial(tidied, fit_many, model, *args, **keys, **options),
                repeats=3,
            )
            yield [case, name, 1e3 * theirs / count, 1e3 * ours / count, theirs / ours, 4]


def genome(count=850_000, piece=50_000):
    with tempfile.TemporaryDirectory() as folder:
        Y = np.memmap(Path(folder) / "responses", np.float32, "w+", shape=(200, count))
        for start in range(0, count, piece):
            data, Y[:, start : start + piece] = responses(piece, start)
        run = partial(tidied, fit_many, rlm, "~ .", data, responses=Y, verbose=True)
        peaks = []
        took = seconds(lambda: peaks.append(peak_bytes(run)), repeats=1)
    return [f"{count:,}", took, peaks[0] / 1e6, 1000]


def all_draws(picks):
    stream = RRandom(1)
    for _ in range(999 // 9):
        draw_resamples(stream, 20_000, 9, picks)


def parallel_job(name):
    """A function of the workers' options, and the part of its work that no worker can take."""
    if name == "fit_many, rlm":
        data, Y = responses(30_000)
        Y = Y.astype(np.float32)
        # All that is not in a task: the design, and a probe. Storing the results is too quick to time.
        serial = partial(fit_many, rlm, "~ .", data, responses=Y[:, :2])
        return lambda **workers: fit_many(rlm, "~ .", data, responses=Y, **workers).coefficients, serial
    width = name.removeprefix("bootstrap, ")
    fit = gkrr("y ~ .", contaminated(20_000, 5), width)
    return lambda **workers: fit.boot(seed=1, **workers).t, partial(all_draws, 10_000 if width == "s1" else 0)


def thread_gain(name):
    job, _ = parallel_job(name)
    one, two = seconds(job, partial(job, n_jobs=2), repeats=1)
    return one / two


def two_threads(processes=3):
    """The gain differs between processes, so each figure is taken in a fresh one."""
    for name in PARALLEL_JOBS:
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            gains = list(pool.map(thread_gain, [name] * processes))
        yield [name, float(np.median(gains)), min(gains), max(gains), 1.5]


def two_processes(distributed, settings):
    import dask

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
        for name in PARALLEL_JOBS:
            job, serial = parallel_job(name)
            remote = partial(job, n_jobs=2, executor=client.get_executor())
            first = job()
            identical = first.equals(remote()) and first.equals(job(n_jobs=2))
            one, two, alone = seconds(job, remote, serial, repeats=2)
            yield [name, one, one / two, identical, alone / one, min(16.0, one / alone)]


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
            "Against statsmodels",
            ["case", "model", "RLM, ms a fit", "fit_many, ms a fit", "times faster", "target"],
            list(against_statsmodels(statsmodels)),
        )
    header = ["model", "plain, ms a fit", "clustered, times as long", "one absorbed factor", "two"]
    show("Clusters and absorbed effects", header, with_levels())
    show(
        "Resistant fits against a loop",
        ["case", "model", "loop, ms a fit", "fit_many, ms a fit", "times faster", "target"],
        list(against_loops()),
    )
    show(
        "From a file",
        ["responses from a file", "seconds, while traced", "peak with tidy(), MB", "target"],
        [genome()],
    )
    show("Threads", ["two threads", "median gain", "least", "most", "target"], list(two_threads()))
    if distributed := peer("distributed"):
        show(
            "Dask",
            ["job", "seconds", "two Dask processes", "identical", "serial share", "limit on 16 workers"],
            [
                # The defaults come first, because a cluster leaves its settings in the environment.
                *([f"{name}, Dask's defaults", *rest] for name, *rest in two_processes(distributed, {})),
                *two_processes(distributed, KEEP_MEMORY),
            ],
        )
    show("Many levels", ["200,000 rows, 120 levels", "seconds", "lstsq units", "target"], dummies())
