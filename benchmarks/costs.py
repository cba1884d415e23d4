"""The time that CR2 takes, and that of the checks behind the warnings."""

from contextlib import ExitStack
from functools import partial
from unittest import mock

import numpy as np

from gkrreg import fit_many, lm, rlm

from .calibration import MODELS, RESISTANT
from .common import contaminated, million_rows_in_clusters, seconds, show, tidied
from .many import responses


def cost_of_cr2():
    data, Y = responses(20_000)
    many = partial(tidied, fit_many, rlm, "~ .", data, responses=Y)
    base, cr2 = seconds(partial(many, cov_type="HC0"), partial(many, cov_type="CR2"), repeats=3)
    yield ["fit_many, rlm, 20,000 responses", "HC0", base, cr2 / base, 2.5]
    formula, data = million_rows_in_clusters()
    for name in ("lm", "rlm", "s3", "adaptive"):
        model, options = MODELS[name]
        for words, cluster in (("", None), (", 50,000 clusters", "site")):
            fit = partial(tidied, model, formula, data, cluster=cluster, **options)
            base, cr2 = seconds(partial(fit, cov_type="HC2"), partial(fit, cov_type="CR2"), repeats=2)
            yield [f"{name}, 1,000,000 rows{words}", "HC2", base, cr2 / base, 2]


def unchecked(fit):
    """Without the search for thin support, a collapsed scale, and patterns among the rejected rows."""
    with ExitStack() as patches:
        for name, nothing in (
            ("check_sandwich", ({}, [])),
            ("RobustScale.check", {}),
            ("check_patterns", []),
        ):
            owner = "gkrreg.models.linear.linear_model"
            patches.enter_context(mock.patch(f"{owner}.{name}", lambda *_, same=nothing: same))
        fit()


def cost_of_checks():
    for n, p, calls, repeats in ((30, 2, 10, 15), (1000, 5, 3, 15), (10**6, 10, 1, 3)):
        data = contaminated(n, p)
        ratios = []
        for name in ("s3", *RESISTANT):
            model, options = MODELS[name]
            fit = partial(model, "y ~ .", data, **options)

            def fits(fit=fit, calls=calls):
                return [fit() for _ in range(calls)]

            checked, without = seconds(fits, partial(unchecked, fits), repeats=repeats)
            ratios.append(checked / without)
        yield [f"{n:,}", *ratios, 1.15]


def cost_of_pairs():
    """Unpaired fits have the same rows, and two coefficients."""
    for pairs in (5, 10, 12, 20):
        data = {"pair": np.arange(2 * pairs) // 2, "t": np.arange(2 * pairs) % 2}
        ratios = []
        for name, count in (("lm", 4000), ("rlm", 4000), ("adaptive", 100)):
            model, options = MODELS[name]
            Y = np.random.default_rng(0).normal(size=(2 * pairs, count))
            many = partial(fit_many, model, data=data, responses=Y, **options)
            paired, unpaired = seconds(
                lambda f=many: f("~ t + factor(pair)").tidy("t"), lambda f=many: f("~ t").tidy("t"), repeats=2
            )
            ratios.append(paired / unpaired)
        yield [pairs, *ratios, 5]


def cost_of_summaries():
    for n, levels, size in ((2000, 75, 4), (5000, 150, 4), (5000, 150, 25), (50_000, 150, 10)):
        rng = np.random.default_rng(0)
        data = {"site": np.arange(n) // size, "g": rng.integers(0, levels, n), "y": rng.normal(size=n)}
        fit = partial(lm, "y ~ factor(g)", data, cluster="site")
        alone, with_summary = seconds(fit, lambda fit=fit: fit().summary(), repeats=3)
        yield [f"{n:,}", levels, n // size, alone, with_summary / alone - 1, 5]


def main():
    show("CR2", ["time of CR2", "against", "its seconds", "ratio", "target"], list(cost_of_cr2()))
    show(
        "The checks",
        ["time with the checks over without, by rows", "s3", *RESISTANT, "target"],
        list(cost_of_checks()),
    )
    header = ["fit_many, paired over unpaired, by pairs", "lm", "rlm", "adaptive", "target"]
    show("Pairs", header, list(cost_of_pairs()))
    header = ["clustered lm, rows", "levels", "clusters", "fit, seconds", "summary over fit", "target"]
    show("A summary of many levels", header, list(cost_of_summaries()))
