"""The time of ``slopes`` and of the ``hypotheses`` of ``fit_many``, and whether a screen's F tests hold."""

from functools import partial

import numpy as np
import pandas as pd

from gkrreg import fit_many, lm, rlm

from .common import contaminated, seconds, show, tidied

GENES = 12_625
HYPOTHESES = {"any": "g", "c - b": "gc = gb"}
SCREENS = {"lm": (lm, {}), "rlm": (rlm, {}), "rlm own": (rlm, {"cov_type": "own"})}
NULL_RESPONSES = 20_000


def slope_times():
    data = contaminated(10**6, 10)
    plain = "y ~ " + " + ".join(data.columns[:-1])
    formulas = {"plain": plain, "a square and an interaction": f"{plain} + I(x1^2) + x2:x3"}
    for name, formula in formulas.items():
        fit = lm(formula, data)
        fitting, sloping = seconds(partial(lm, formula, data), fit.slopes, repeats=3)
        yield [name, fitting, sloping, sloping / fitting, 5]


def samples(rng, n):
    return pd.DataFrame({"g": np.resize(list("abc"), n), "age": rng.normal(size=n)})


def tested(model, *args, **options):
    return fit_many(model, *args, hypotheses=HYPOTHESES, **options).wald_tests()


def screen_times():
    rng = np.random.default_rng(0)
    data, responses = samples(rng, 128), rng.standard_t(5, (128, GENES))
    for name, (model, options) in SCREENS.items():
        plain, both = seconds(
            partial(tidied, fit_many, model, "~ g + age", data, responses=responses, **options),
            partial(tested, model, "~ g + age", data, responses=responses, **options),
            repeats=3,
        )
        yield [name, plain, both, both / plain, 3]


def null_screens():
    """With no effect, the p-values of the factor that are under 0.001, over the number expected."""
    for n in (18, 60):
        rng = np.random.default_rng(0)
        data = samples(rng, n)
        shape = (n, NULL_RESPONSES)
        noises = {
            "normal": rng.normal(size=shape),
            "skewed": rng.exponential(size=shape),
            "uneven": rng.normal(size=shape) * np.resize([1, 1, 3], n)[:, None],
        }
        for noise, responses in noises.items():
            tests = [
                tested(model, "~ g + age", data, responses=responses, **options).query("hypothesis == 'any'")
                for model, options in SCREENS.values()
            ]
            yield [n, noise, *(float((own.p_value < 0.001).mean() / 0.001) for own in tests)]


def main():
    show("Slopes of a million rows", ["formula", "lm, s", "slopes, s", "ratio", "target"], slope_times())
    show("Two hypotheses", ["model", "with tidy, s", "with wald_tests, s", "ratio", "target"], screen_times())
    show("F tests in pure noise", ["rows", "noise", *SCREENS], null_screens())
