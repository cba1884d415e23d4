"""A formula means what its writer meant, or is refused."""

import numpy as np
import pytest

from gkrreg import fit_many, lm
from tests.helpers import EVERY_KIND, each, sample

DATA = sample(120, outliers=0).assign(IL=lambda d: 2 + d.z.abs(), a=np.arange(120) % 30, b=np.arange(120) % 4)
ODD = DATA.assign(**{"IL-1": DATA.x + 2, "x^2": DATA.x**2, "a/IL": DATA.z, "x*z": DATA.z**2, "log(IL)": 0.0})
HASHES = {
    "term": lambda: lm("y ~ g##x + z", DATA),
    "after a call": lambda: lm("y ~ factor(b)#x", DATA),
    "before a call": lambda: lm("y ~ x#factor(b)", DATA),
    "two lines": lambda: lm("y ~ x#z\n + g", DATA),
    "subset": lambda: lm("y ~ x", DATA, subset="a > 2#b"),
    "weights": lambda: lm("y ~ x", DATA, weights="IL#b"),
    "cluster": lambda: lm("y ~ x", DATA, cluster="a#b"),
    "cluster formula": lambda: lm("y ~ x", DATA, cluster="~ a#b"),
    "update": lambda: lm("y ~ x", DATA).update(". ~ . + g#z"),
    "responses": lambda: fit_many(lm, "~ g#x", DATA, responses=["y"]),
    "groups": lambda: fit_many(lm, "y ~ z#x", DATA, by="g"),
}
UNQUOTED = {
    "minus": lambda: lm("y ~ IL-1", ODD),
    "power": lambda: lm("y ~ x + x^2", ODD),
    "nesting": lambda: lm("y ~ a/IL", ODD),
    "response": lambda: lm("IL-1 ~ x", ODD),
    "in a call": lambda: lm("y ~ log(IL-1)", ODD),
    "subset": lambda: lm("y ~ x", ODD, subset="IL-1 > 1.5"),
    "weights": lambda: lm("y ~ x", ODD, weights="2*IL-1"),
    "update": lambda: lm("y ~ x", ODD).update(". ~ . + IL-1"),
    "responses": lambda: fit_many(lm, "~ IL-1", ODD, responses=["y"]),
}


@pytest.mark.parametrize("call", HASHES.values(), ids=HASHES)
def test_a_hash_between_names_is_refused(call):
    with pytest.raises(ValueError, match="'#' starts a comment"):
        call()


@pytest.mark.parametrize("call", UNQUOTED.values(), ids=UNQUOTED)
def test_a_column_name_that_is_read_as_operators_is_refused(call):
    with pytest.raises(ValueError, match=r"its signs are read as operators. For the column, write `"):
        call()


@each(EVERY_KIND)
@pytest.mark.parametrize(
    ("right", "words"), [("z + x#g", "'#g' would be left out"), ("IL-1", "a column 'IL-1'")]
)
def test_every_model_refuses(model, right, words):
    with pytest.raises(ValueError, match=words):
        model(f"y ~ {right}", ODD)


@pytest.mark.parametrize("term", ["x^2", "x**2", "log(IL)^3", "g:x^2", "`a`^(2)"])
def test_a_power_of_one_variable_is_refused_with_what_to_write(term):
    with pytest.raises(ValueError, match=r"is no power.* Write I\(.*\^"):
        lm(f"y ~ x + {term}", DATA)
    with pytest.raises(ValueError, match="is no power"):
        lm("y ~ x", DATA).update(f". ~ . + {term}")


def test_powers_that_cross_terms_stay():
    assert lm("y ~ (x)^2", DATA).terms == lm("y ~ .^2", DATA[["y", "x"]]).terms == ["x"]
    assert lm("y ~ x", DATA).update(". ~ .^2").terms == ["x"]
    assert lm("x^2 ~ z | a^b", DATA).terms == ["z"]


@pytest.mark.parametrize("term", ["as.numeric(b)", "g:as.numeric(b)", "g^as.double(b)"])
def test_a_trend_after_the_bar_is_refused(term):
    with pytest.raises(ValueError, match=r"no trend.*factor\(firm\):year"):
        lm(f"y ~ x | a + {term}", DATA)


@pytest.mark.parametrize(
    ("formula", "count"),
    [
        ("y ~ x # the slope", 2),
        ("y ~ x #z", 2),
        ("y ~ x +# first\n z", 3),
        ('y ~ ifelse(g == "a" | g == "a#b", x, 0)', 2),
        ("y ~ `IL-1`", 2),
        ("y ~ IL - 1", 1),
        ("y ~ I(x^2)", 2),
        ("y ~ I(x^22)", 2),
        ("y ~ log(IL)", 2),
        ("y ~ x * z", 4),
        ("y ~ log(a / IL + 1)", 2),
    ],
)
def test_the_remedies_and_ordinary_formulas_are_silent(formula, count):
    fit = lm(formula, ODD)
    assert len(fit.coefficients) == len(fit.update().coefficients) == count


def test_an_option_may_name_any_column_plainly():
    data = ODD.assign(**{"site#id": DATA.a})
    assert lm("y ~ x", data, weights="IL-1", cluster="site#id").nobs == 120
    assert lm("y ~ x", data, cluster="interaction(a, b)").nobs == 120


# Each script runs as a file does, with a global k of 9, and makes `found` from the powers that were fitted.
FIT = 'power(lm("y ~ I(x^k)", d))'
SCRIPTS = {
    "list": f"found = [{FIT} for k in (1, 2)]",
    "lambda": f"found = [(lambda: {FIT})() for k in (1, 2)]",
    "generator": f"found = [next({FIT} for _ in [0]) for k in (1, 2)]",
    "dict": f"found = list({{k: (lambda: {FIT})() for k in (1, 2)}}.values())",
    "nested": f"found = [[(lambda: {FIT})() for j in [0]][0] for k in (1, 2)]",
    "lines": f"found = [\n    (lambda: (lambda: {FIT})())()\n    for k in (1, 2)\n]",
    "class": f"class A:\n    found = [(lambda: {FIT})() for k in (1, 2)]\nfound = A.found",
    "function": f"def f():\n    return [(lambda: {FIT})() for k in (1, 2)]\nfound = f()",
    "remedy": f"fits = [lambda k=k: {FIT} for k in (1, 2)]\nfound = [fit() for fit in fits]",
}
GLOBAL = {
    "another loop": f"[k for k in (1, 2)]\nfound = [(lambda: {FIT})() for j in (1, 2)]",
    "written outside": f"def f():\n    return (lambda: {FIT})()\nfound = [f() for k in (1, 2)]",
}
ENDED = {
    "lambda": f"fits = [lambda: {FIT} for k in (1, 2)]\nfits[0]()",
    "in another loop": f"fits = [lambda: {FIT} for k in (1, 2)]\n[fit() for fit in fits]",
    "generator": f"fits = [({FIT} for _ in [0]) for k in (1, 2)]\nnext(fits[0])",
    "function": f"def f():\n    return [lambda: {FIT} for k in (1, 2)][0]()\nf()",
}


def run(script):
    def power(fit):
        return round(np.log2(fit.model_matrix().iloc[0, 1]))

    variables = {"lm": lm, "power": power, "k": 9, "d": {"x": [2, 1, 0.5, 1.5], "y": [1, 3, 2, 5]}}
    exec(script, variables)
    return variables["found"]


@pytest.mark.parametrize("script", SCRIPTS.values(), ids=SCRIPTS)
def test_a_comprehensions_variable_beats_a_global(script):
    assert run(script) == [1, 2]


@pytest.mark.parametrize("script", GLOBAL.values(), ids=GLOBAL)
def test_other_comprehensions_hide_no_global(script):
    assert run(script) == [9, 9]


@pytest.mark.parametrize("script", ENDED.values(), ids=ENDED)
def test_the_variable_of_an_ended_comprehension_is_refused(script):
    with pytest.raises(ValueError, match=r"comprehension that has ended.*k=k"):
        run(script)
