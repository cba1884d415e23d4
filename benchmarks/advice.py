"""Checks of the manual's advice: tied and skewed responses, rlm's ``maxit``, and screens of few rows."""

from functools import partial

import numpy as np
import pandas as pd

from gkrreg import fit_many, gkrr, lm, rlm

from .common import peer, r_numbers, show
from .placebo import real_columns

SAMPLES = 2_000
POPULATION = 10**6
# Each has CR2, as fit_many does by default. The last number is the share of the samples that it has the time
# for.
METHODS = {
    "lm": (lm, {}, 1),
    "rlm": (rlm, {}, 1),
    "adaptive": (gkrr, {"sigma_method": "adaptive"}, 1 / 4),
}

# The difference of two means. A response takes a generator, a size, and whether the rows are treated.


def counts(rng, size, is_treated):
    return rng.poisson(1.2 if is_treated else 0.7, size)


def scores(rng, size, is_treated):
    return 1 + rng.binomial(4, 0.8 if is_treated else 0.7, size)


def events(rng, size, is_treated):
    return rng.binomial(1, 0.35 if is_treated else 0.2, size)


def costs(rng, size, is_treated):
    return rng.lognormal(0.4 if is_treated else 0, 1, size)


def earnings(rng, size, is_treated):
    return costs(rng, size, is_treated) * (rng.random(size) < 0.7)


# Each with the rows of the controls and of the treated.
RESPONSES = {
    "Counts, 30 against 30": (counts, 30, 30),
    "Scores of 1 to 5, 30 against 30": (scores, 30, 30),
    "0 or 1, 30 against 30": (events, 30, 30),
    "Lognormal, 30 against 30": (costs, 30, 30),
    "Lognormal, 90 against 10": (costs, 90, 10),
    "Lognormal, 500 against 500": (costs, 500, 500),
    "The same, 30% of it 0": (earnings, 500, 500),
}


def simulated_groups(rng, response, controls, treated):
    """Responses with a column for each sample, and the true difference of the means."""
    Y = np.vstack([response(rng, (controls, SAMPLES), False), response(rng, (treated, SAMPLES), True)])
    return Y, response(rng, POPULATION, True).mean() - response(rng, POPULATION, False).mean()


def real_groups(rng, columns, controls, treated):
    """The same for real responses. A table's groups are its rows of low and of high covariate."""
    samples = []
    truths = []
    for chosen in rng.integers(len(columns), size=SAMPLES):
        y, x = columns[chosen].T
        low, high = np.array_split(y[np.argsort(x, kind="stable")], 2)
        samples.append(np.concatenate([rng.choice(low, controls), rng.choice(high, treated)]))
        truths.append(high.mean() - low.mean())
    return np.transpose(samples), np.array(truths)


def coverage(method, Y, truth, controls):
    """How often the 95% interval holds the ``truth``, and how often the fit warns."""
    model, options, share = METHODS[method]
    count = round(share * SAMPLES)
    data = {"t": (np.arange(len(Y)) >= controls) * 1}
    table = fit_many(model, "~ t", data, responses=Y[:, :count], **options).tidy("t", conf_int=True)
    truth = np.broadcast_to(truth, SAMPLES)[:count]
    holds = (table.conf_low <= truth) & (truth <= table.conf_high)
    return f"{holds.mean():.3f} / {table.doubtful.mean():.3f}"


def mean_differences(columns):
    cases = {
        name: (partial(simulated_groups, response=response), *rows)
        for name, (response, *rows) in RESPONSES.items()
    }
    for rows in ((30, 30), (90, 10), (500, 500)):
        cases["Real, {} against {}".format(*rows)] = (partial(real_groups, columns=columns), *rows)
    for name, (draw, controls, treated) in cases.items():
        Y, truth = draw(np.random.default_rng(0), controls=controls, treated=treated)
        yield [name, *(coverage(method, Y, truth, controls) for method in METHODS)]


# The iterations of rlm

LIMITS = (20, 100, 500)


def unconverged():
    designs = {f"{n} against {n}": ("~ t", 2 * n) for n in (3, 5, 10, 30)}
    designs["10 pairs"] = ("~ t + factor(pair)", 20)
    designs["20 rows, 4 predictors"] = ("~ t + x1 + x2 + x3", 20)
    for name, (formula, n) in designs.items():
        rng = np.random.default_rng(0)
        data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x1", "x2", "x3"])
        data = data.assign(t=np.arange(n) % 2, pair=np.arange(n) // 2)
        Y = rng.standard_t(4, (n, SAMPLES))
        fits = [fit_many(rlm, formula, data, responses=Y, maxit=limit) for limit in LIMITS]
        yield [name, *(float(1 - own.glance().converged.mean()) for own in fits)]


# Screens of a few rows a group

GENES = 10_000
CHANGED = 500
SCREENS = 5
PRIOR_DF = 4  # of the genes' variances
EFFECT_SD = 3  # in a gene's own standard deviations
LIMMA = """
design <- cbind(1, rep(0:1, each = ncol(d) / 2))
fit <- limma::eBayes(limma::lmFit(as.matrix(d), design))
cat(p.adjust(fit$p.value[, 2], "BH"))
"""
SCREENING = {"lm own": (lm, {"cov_type": "own"}), "lm": (lm, {}), "rlm": (rlm, {})}


def expression(rng, rows):
    """Two groups of ``rows``. The first genes differ between them, each by a normal draw."""
    spread = np.sqrt(PRIOR_DF / rng.chisquare(PRIOR_DF, GENES))
    Y = rng.normal(size=(2 * rows, GENES))
    Y[rows:, :CHANGED] += rng.normal(0, EFFECT_SD, CHANGED)
    return Y * spread


def adjusted_p_values(Y):
    """Those of limma, which are None without it, and then ours."""
    yield r_numbers(LIMMA, pd.DataFrame(Y.T))
    data = {"t": np.repeat([0, 1], len(Y) // 2)}
    for model, options in SCREENING.values():
        yield fit_many(model, "~ t", data, responses=Y, **options).tidy("t").p_adjusted.to_numpy()


def discoveries():
    """The mean numbers of true and of false ones, at 5%."""
    for rows in (3, 5, 10, 20):
        rng = np.random.default_rng(0)
        screens = [list(adjusted_p_values(expression(rng, rows))) for _ in range(SCREENS)]
        cells = []
        for adjusted in zip(*screens):
            if adjusted[0] is None:
                cells.append(None)
                continue
            found = np.less(adjusted, 0.05).mean(axis=0)
            cells.append(f"{found[:CHANGED].sum():.1f} / {found[CHANGED:].sum():.1f}")
        yield [f"{rows} against {rows}", *cells]


def main():
    if rdatasets := peer("rdatasets"):
        columns = list(real_columns(rdatasets))
        show("The difference of two means", ["coverage / warned", *METHODS], mean_differences(columns))
    show("Fits of rlm that do not converge", ["maxit", *map(str, LIMITS)], unconverged())
    show("Screens of few rows", ["true / false discoveries", "limma", *SCREENING], discoveries())
