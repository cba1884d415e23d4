"""R's formula language. Expected names are those of R 4.2.2's lm."""

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import gkrreg
from gkrreg import lm
from gkrreg.formula import OnMissing, build_design, evaluate_formula
from gkrreg.formula.collation import sort_key
from gkrreg.formula.deparse import deparse
from gkrreg.formula.syntax import parse_expression
from tests.helpers import quietly, read

DATA = read("formula_mixed.csv")


def design(formula, data=DATA):
    return build_design(evaluate_formula(formula, data, {}, None).screened(OnMissing.FAIL))


@pytest.mark.parametrize(
    ("right", "names"),
    [
        ("z + x + x:z", "(Intercept)|z|x|z:x"),
        ("x + (0 + z)", "x|z"),
        ("x - (z - 1)", "(Intercept)|x"),
        ("-1 + x + 1", "(Intercept)|x"),
        ("x + y", "(Intercept)|x"),
        ("x > 3", "(Intercept)|x > 3TRUE"),
        ("(x + z) %in% h", "(Intercept)|x:hu|x:hv|z:hu|z:hv"),
        ("(x + z)/k", "(Intercept)|x|z|x:z:k"),
        ("(x + z/k + pop)^2", "(Intercept)|x|z|pop|x:z|x:pop|z:k|z:pop|x:z:k|z:k:pop"),
        ("poly(x, 2L)", "(Intercept)|poly(x, 2)1|poly(x, 2)2"),
        ("I(k%/%2)", "(Intercept)|I(k%/%2)"),
        ("C(factor(g), contr.SAS)", "(Intercept)|C(factor(g), contr.SAS)1|C(factor(g), contr.SAS)2"),
        ("factor(h, labels='L')", '(Intercept)|factor(h, labels = "L")L2'),
        ("ifelse(x>3,'Hi','da')", '(Intercept)|ifelse(x > 3, "Hi", "da")Hi'),
        ("x + # a remark\n z", "(Intercept)|x|z"),
    ],
)
def test_names(right, names):
    assert design(f"y ~ {right}").coding.names == names.split("|")


@pytest.mark.parametrize(
    ("term", "want"),
    [
        ("I(-x^2)", -(DATA.x**2)),
        ("I(2^-z^2)", 2 ** -(DATA.z**2)),
        ("I(-k %% 5)", -DATA.k % 5),
        ("I(k // 2 + k % 3)", DATA.k // 2 + DATA.k % 3),
        ("I(!x > 3 & flag)", ~(DATA.x > 3) & DATA.flag),
        ("I(~flag)", ~DATA.flag),
        ("I(k %in% 2:4)", DATA.k.between(2, 4)),
        ("I(g < 'B')", DATA.g != "c"),
        ("I(ordered(dose) >= 2)", DATA.dose >= 2),
        ("I(k * round(0.15, 1) * round(2.5))", DATA.k * 0.2),
        ("log(base = 2, x)", np.log2(DATA.x)),
        ("as.numeric(factor(g, levels = c('c', 'b', 'a')))", DATA.g.map({"c": 1, "b": 2, "a": 3})),
        ("cut(x, seq(0, 10, by = 5), labels = FALSE)", 1 + (DATA.x > 5)),
        ("x.clip(2, 5)", DATA.x.clip(2, 5)),
        ("np.log(x).clip(1)", np.log(DATA.x).clip(1)),
        ("I(x - x.mean())", DATA.x - DATA.x.mean()),
        ("np.where(g == 'a', x, 0)", DATA.x.where(DATA.g == "a", 0)),
    ],
)
def test_values_in_training_and_prediction(term, want):
    built = design(f"y ~ {term}")
    np.testing.assert_allclose(built.X[:, 1], np.asarray(want, float))
    np.testing.assert_allclose(built.new_rows(DATA[5:6])[0], built.X[5:6])


@pytest.mark.parametrize(
    "right",
    [
        "C(g, Helmert)",
        "C(g, Diff)",
        "C(g, Poly)",
        "C(g, Sum('a'))",
        "C(dose, Treatment(2))",
        "C(g, Treatment(2))",
        "C(g, [[1, 0], [0, 2], [1, 1]])",
        "C(g, levels=['c', 'a', 'b'])",
        "cr(x, df=4)",
        "standardize(x)",
        "bs(x, df=5, include_intercept=True) - 1",
        "bs(x, knots=[4], lower_bound=0, upper_bound=11)",
    ],
)
def test_patsy_spellings_give_patsys_columns(right):
    np.testing.assert_allclose(design(f"y ~ {right}").X, patsy.dmatrix(right, DATA), atol=1e-12)


@quietly
@pytest.mark.parametrize(
    "right",
    [
        "I(scale(x)^2)",
        "cut(x, 3)",
        "I(x - np.mean(x))",
        "patsy.center(x)",
        "ns(log(x), 3) * g",
        "cr(x, df=3) - 1",
        "cut(x, quantile(x), include.lowest = TRUE)",
        "relevel(g, 3)",
        "factor(g, labels = c('p', 'q', 'p'))",
    ],
)
def test_prediction_estimates_nothing_anew(right):
    fit = lm(f"y ~ {right}", DATA)
    for rows in (slice(0, 1), slice(7, 11), slice(0, 0)):
        np.testing.assert_allclose(fit.predict(DATA[rows].drop(columns="y")), fit.fitted_values[rows])


def test_a_function_of_whole_columns_is_not_carried_to_new_rows():
    from scipy.stats import zscore  # noqa: F401

    fit = lm("y ~ zscore(x)", DATA)
    with pytest.raises(ValueError, match=r"zscore.*other rows"):
        fit.predict(DATA[:5])


@pytest.mark.parametrize(
    ("formula", "word"),
    [
        ("y ~ x + (1 | g)", r"1 \| g"),
        ("y ~ s(x)", r"s\(\)"),
        ("cbind(y, z) ~ x", "cbind"),
        ("y ~ x[1]", "indexing"),
        ("y ~ 2 * x", r"I\(2 \* x\)"),
        ("y ~ x^0.5", r"I\(x\^0.5\)"),
        ("y ~ x %*% z", r"%\*%"),
        ("y ~ I(x<-1)", "assignment"),
        ("y ~ I(1 < x < 3)", "chained"),
        ("y ~ poly(x, z, degree = 2)", "poly"),
        ("y ~ poly(dose, 4)", "distinct"),
        ("y ~ factor(g, exclude = 'a')", "exclude"),
        ("y ~ x * offset(z)", "offset"),
        ("y ~ x - offset(z)", "offset"),
        ("y ~ x:y", "response"),
        ("y ~ C(g, x)", "must be a contrast"),
        ("y ~ C(g, TRUE)", "must be a contrast"),
        ("y ~ log(g)", r"log\(g\)"),
        ("y ~ I(x * c(1, 2))", "length"),
        ("y ~ mean(x)", "single value"),
        ("y ~ relevel(g, 'q')", "'q'"),
        ("y ~ . - dos", "Did you mean 'dose'"),
        ("y ~ lgo(x)", "Did you mean 'log'"),
        ("y ~ body mass", "backquotes"),
        ("y ~ (x", "ends"),
        ("y ~ x ~ z", "one '~'"),
        ("y", "no"),
        ("~ x", "response"),
        ("y ~ 0", "no terms"),
        ("y ~ " + "(" * 200 + "x" + ")" * 200, "nested"),
        ("y ~ (" + "+".join(f"I(x+{i})" for i in range(40)) + ")^30", "terms"),
        ("y ~ I(x + 1:1e12)", "sequence"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals_name_the_culprit(formula, word):
    with pytest.raises(ValueError, match=word):
        lm(formula, DATA)


def test_callers_variables():
    degree, C, F, extra = 2, 5, np, DATA.z.to_numpy()  # noqa: F841
    fit = lm("y ~ poly(x, degree, raw = F) + C(g)", DATA)
    degree = 3  # noqa: F841
    np.testing.assert_allclose(fit.predict(DATA), fit.fitted_values)
    with pytest.raises(ValueError, match="'extra' is one of your variables"):
        lm("y ~ x + extra", DATA)


def test_a_comprehension_sees_the_variables_around_it():
    knots = [3, 6]  # noqa: F841
    assert [len(lm("y ~ bs(x, knots = knots, degree = d)", DATA).coefficients) for d in (1, 2)] == [4, 5]


def test_data_none_takes_the_callers_scope():
    y, X, g, table = DATA.y[::-1], DATA[["x", "z"]].to_numpy()[::-1], list(DATA.g[::-1]), DATA  # noqa: F841
    fit = lm("y ~ X + g")
    assert list(fit.coefficients.index) == ["(Intercept)", "X1", "X2", "gb", "gc"]
    assert fit.residuals.index.equals(y.index)
    np.testing.assert_allclose(fit.coefficients, lm("y ~ x + z + g", DATA).coefficients)
    for formula in ("table$y ~ table$x", "table.y ~ table['x']"):
        np.testing.assert_allclose(lm(formula).coefficients, lm("y ~ x", DATA).coefficients)


def test_names_and_values_are_never_evaluated(tmp_path):
    attack = f"__import__('pathlib').Path({str(tmp_path / 'ran')!r}).touch()"
    data = DATA[["y", "x"]].assign(
        **{attack: DATA.z, "a`b\\": DATA.k, "g": DATA.g.replace("b", attack), "": DATA.dose}
    )
    fit = lm("y ~ .", data)
    np.testing.assert_allclose(fit.update().predict(data), fit.fitted_values)
    assert not (tmp_path / "ran").exists()


def test_a_thousand_terms():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(1100, 1001))).add_prefix("x")
    total = " + ".join(data.columns[1:])
    np.testing.assert_array_equal(
        design(f"x0 ~ {total} - x7", data).X[:, 1:], data.drop(columns=["x0", "x7"])
    )
    np.testing.assert_allclose(design(f"x0 ~ I({total})", data).X[:, 1], data.iloc[:, 1:].sum(axis=1))


def test_english_order():
    want = [
        "_a",
        "<5",
        ">20",
        "10-19",
        "5-9",
        "a b",
        "ab",
        "control",
        "drug",
        "Drug",
        "eel",
        "Eel",
        "éel",
        "Zinc",
    ]
    assert sorted(set(want), key=sort_key) == want


WORDS = [
    "x",
    "z",
    "g",
    "k",
    "flag",
    "y",
    ".",
    "0",
    "1",
    "2",
    "1e309",
    "'a'",
    "TRUE",
    "NA",
    "NULL",
    "`x`",
    "q",
    "np.pi",
]
SIGNS = ["+", "-", "*", "/", ":", "^", "%in%", "%%", ">", "==", "&", "|", ",", ", df="]
CALLS = [
    "",
    "I",
    "log",
    "factor",
    "poly",
    "bs",
    "ns",
    "cut",
    "scale",
    "C",
    "offset",
    "c",
    "ifelse",
    "mean",
    "-",
    "!",
]
CALLS += [
    "relevel",
    "interaction",
    "ordered",
    "center",
    "np.abs",
    "round",
    "pmin",
    "as.numeric",
    "quantile",
    "seq",
]
EXPRESSIONS = st.recursive(
    st.sampled_from(WORDS),
    lambda inner: (
        st.tuples(inner, st.sampled_from(SIGNS), inner).map(" ".join)
        | st.tuples(st.sampled_from(CALLS), inner).map(lambda pair: f"{pair[0]}({pair[1]})")
    ),
    max_leaves=6,
)


@quietly
@settings(max_examples=1000)
@given(
    st.text()
    | st.text("xyg~+-*/:^()`'\"%$[].,=\\ 01").map("y ~ {}".format)
    | EXPRESSIONS.map("y ~ {}".format)
)
@example("y ~ z | round(x, 2)")
def test_any_text_gives_a_design_or_a_value_error(formula):
    try:
        built = design(formula)
    except ValueError:
        return
    rows = len(DATA) - built.sample.n_single
    assert built.X.shape == (rows, len(built.coding.names)) and np.isfinite(built.X).all()
    np.testing.assert_allclose(built.new_rows(DATA.loc[built.sample.index])[0], built.X)
    assert sorted(design(built.sample.recipe.formula).X.sum(axis=0)) == pytest.approx(
        sorted(built.X.sum(axis=0))
    )


@settings(max_examples=200)
@given(EXPRESSIONS)
def test_printing_an_expression_keeps_its_meaning(text):
    try:
        node = parse_expression(text.replace("1e309", "0.1234567890123456789"))
    except ValueError:
        return
    assert parse_expression(deparse(node, exact=True)) == node


def test_splines_warn_when_extrapolated():
    with pytest.warns(gkrreg.DataWarning, match="boundary"):
        lm("y ~ bs(x, 4)", DATA).predict({"x": [50]})
