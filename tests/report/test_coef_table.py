"""coef_table, and the plug-in format of maketables."""

import pickle
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gkrreg import coef_table, gkrr, lm, lmrob, load_dataset, rlm
from tests.helpers import EVERY_KIND, ONE_OF_EACH, each, quietly, sample

DATA = sample(120).eval("site = index // 6").eval("year = index % 6")
SMALL, LARGE = lm("y ~ x", DATA), lm("y ~ z * x + g", DATA)


def labels(table):
    return [label for label in table.to_frame().index if label]


def cells(table, label):
    """The estimates, and what stands beneath them."""
    frame = table.to_frame()
    row = frame.index.tolist().index(label)
    return frame.iloc[row : row + 2].to_numpy().tolist()


def test_keep_drop_and_rename():
    assert labels(coef_table(SMALL, LARGE, keep=["g", "x"])) == ["gb", "gc", "x", "n"]
    assert labels(coef_table(SMALL, LARGE, keep=re.compile("x"), drop="x")) == ["z:x", "g", "n"]
    assert labels(coef_table(LARGE, drop=["gb", "(Intercept)"], rename={"gc": "C"})) == [
        "z",
        "x",
        "C",
        "z:x",
        "n",
    ]
    table = coef_table(SMALL, LARGE, drop="g", rename={"g": "Group effects"})
    assert table.to_frame().loc["Group effects"].tolist() == ["No", "Yes"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"keep": "gd"}, "keep names 'gd'.*terms are"),
        ({"drop": [re.compile("q")]}, "drop names"),
        ({"keep": 1}, "keep names 1"),
        ({"rename": {"g": "Group"}}, "rename names 'g'"),
        ({"rename": ["a"]}, "rename must be a dict"),
        ({"stats": ["r2"]}, "stats must be one of"),
        ({"keep": "x", "drop": "x", "stats": []}, "No rows are left"),
        ({"beneath": "p"}, "beneath must be one of"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        coef_table(SMALL if "stats" in options else LARGE, **options)


def test_an_interaction_has_one_row_however_it_is_written():
    other = lm("y ~ x * z + x:g + g", DATA)
    table = coef_table(LARGE, other, lm("y ~ g * x", DATA), rename={"x:z": "both"})
    assert labels(table)[5:] == ["both", "x:gb", "x:gc", "n"]
    assert all(cells(table, "both")[0][:2]) and all(cells(table, "x:gc")[0][1:])


@quietly
def test_statistics():
    fits = [
        lm("y ~ x", DATA, cluster=["site", "year"]),
        lmrob("y ~ x + z", DATA),
        rlm("y ~ x", DATA, cluster="site", cov_type="CR2"),
        gkrr("y ~ x + z", DATA, "robust", boot=True, boot_args={"B": 30}),
        lm("y ~ x", DATA, weights="year"),
    ]
    stats = ["n", "r_squared", "scale", "rejected", "clusters", "se_type"]
    foot = coef_table(*fits, stats=stats).to_frame()[-6:].T.to_dict("list")
    assert foot["n"] == ["120"] * 4 + ["100"]
    assert foot["Scale"] == [f"{fit.glance().sigma[0]:.3f}" for fit in fits]
    assert foot["R²"][1:3] == [f"{fits[1].glance().r_squared[0]:.3f}", ""]
    assert foot["Rows rejected"] == ["", "12", "", "12", ""]
    assert foot["Clusters"] == ["20 and 6", "", "20", "", ""]
    assert foot["Standard errors"] == ["Clustered HC1", "Sandwich", "Clustered CR2", "Bootstrap", "Classical"]


def test_intervals_or_t_values_beneath():
    low, high = LARGE.confint(0.9).loc["x"]
    table = coef_table(LARGE, beneath="ci", level=0.9)
    assert cells(table, "x")[1] == [f"[{low:.3f}, {high:.3f}]"] and "90% confidence" in str(table)
    assert cells(coef_table(LARGE, beneath="t"), "x")[1] == [f"({LARGE.tidy().statistic[2]:.2f})"]


@quietly
@pytest.mark.parametrize(
    ("slopes", "shown"),
    [
        ((0.00079, 0.00134), ["0.00079", "0.00134"]),
        ((0.5, 1e-12), ["0.500", "1.00e-12"]),
        ((3e12, 2.0), ["3.00e+12", "2.000"]),
    ],
)
def test_small_estimates_keep_their_digits(slopes, shown):
    fits = [lm("y ~ x", DATA.assign(y=DATA.y * slope / SMALL.coefficients.x)) for slope in slopes]
    assert cells(coef_table(*fits, signif_stars=False), "x")[0] == shown


def test_decimal_points_line_up_and_no_star_is_a_dot():
    data = DATA.assign(x=DATA.x * 1e4, weak=DATA.z + np.random.default_rng(4).normal(0, 2, 120))
    fit = lm("I(y * 100) ~ x + weak + g", data)
    table = coef_table(fit, stats=["scale", "r_squared"])
    assert len({line.index(".") for line in str(table).splitlines()[1:-2]}) == 1
    assert all(line.count(".") == 1 for line in str(table).splitlines()[1:-2])
    se = SMALL.tidy().std_error[1]
    weak = lm("y ~ x", DATA.assign(y=SMALL.residuals + 1.8 * se * DATA.x))
    assert cells(coef_table(weak), "x")[0][0].endswith("†")


def test_latex_leaves_room_for_missing_digits_and_marks():
    latex = coef_table(lm("y ~ I(x * 1e4) + z", DATA)).to_latex()
    rooms = re.findall(r"(\.\d+)\\makebox\[([\d.]+)em\]", latex)
    assert len(rooms) == 6 and len({len(digits) + 2 * float(em) for digits, em in rooms}) == 1
    assert re.search(r"\\hline\n n ", latex) and r"\ensuremath{-}" in latex


def test_users_text_stays_text():
    odd = "<b>&$x_1$*)"
    table = coef_table(SMALL, lm("z ~ x", DATA), labels=[odd, "b"], rename={"x": odd})
    parser = HTMLParser()
    found = []
    parser.handle_data = found.append
    parser.feed(table.to_html())
    assert "".join(found).count(odd) == 2 and "<b>" not in table.to_html()
    assert table.to_latex().count(r"\&\$x\_1\$") == 2
    back = pickle.loads(pickle.dumps(table))
    assert back.to_latex() == table.to_latex() and back.to_frame().columns.tolist() == [odd, "b"]


@quietly
def test_an_aliased_coefficient_is_na():
    assert cells(coef_table(lm("y ~ x + I(2 * x)", DATA)), "I(2 * x)") == [["NA"], [""]]


@quietly
@each(ONE_OF_EACH)
def test_maketables_takes_every_linear_fit(model):
    maketables = pytest.importorskip("maketables")
    fit = model("y ~ x + z", DATA, cluster="site", cov_type="CR2")
    stats = ["N", "n_clusters", "se_type", "scale"]
    table = maketables.ETable([fit], coef_fmt="b:.3f [ci95l:.3f, ci95u:.3f]", model_stats=stats).df
    column = table.iloc[:, 0].droplevel(0)
    numbers = [float(one) for one in re.findall(r"-?[\d.]+", column["x"])]
    assert_allclose(numbers, [fit.coefficients.x, *fit.confint().loc["x"]], atol=6e-4)
    assert column[["Observations", "Clusters", "S.E. type"]].tolist() == ["120", "20", "Clustered CR2"]
    assert {"Intercept", "Scale"} <= set(column.index) and table.columns[0][0] == "y"


def test_a_small_standard_error_keeps_its_digits():
    fit = lm("y ~ x", DATA.assign(y=2 * DATA.x + SMALL.residuals / 1000))
    assert cells(coef_table(fit), "x") == [["2.00000***"], [f"({SMALL.tidy().std_error[1] / 1000:.5f})"]]


def test_maketables_gets_both_intervals():
    table = LARGE.__maketables_coef_table__
    assert_allclose(table[["ci90l", "ci90u"]], LARGE.confint(0.9))
    assert_allclose(table[["b", "se", "t", "p", "ci95l", "ci95u"]], LARGE.tidy(conf_int=True).iloc[:, 1:])


def test_a_hidden_factor_counts_in_every_fit_that_has_any_of_its_levels():
    data = sample().assign(site=np.resize(list("pqrs"), 60))
    whole = lm("y ~ x + site", data)
    fits = whole, whole.update(subset="site != 's'"), whole.update(subset="site != 'p'"), lm("y ~ x", data)
    assert coef_table(*fits, drop="site").to_frame().loc["site"].tolist() == ["Yes", "Yes", "Yes", "No"]


# What the table says of itself


def remarks(table):
    return str(table).partition("+ p < 0.1")[2].strip().splitlines()


def test_ordinary_fits_need_no_remark():
    assert remarks(coef_table(SMALL, LARGE, rlm("y ~ x", DATA))) == []


@quietly
@pytest.mark.parametrize(
    ("model", "limit"), [(gkrr, {"maxit": 2}), (rlm, {"maxit": 1}), (lmrob, {"max_it": 1})]
)
def test_a_fit_that_did_not_converge_is_named_in_every_view(model, limit):
    table = coef_table(SMALL, model("y ~ x", DATA, **limit), labels=["A", "B"], signif_stars=False)
    for text in (str(table), table.to_latex(), table.to_markdown(), table.to_html()):
        assert "B: did not converge." in text


@quietly
def test_chosen_standard_errors_are_named():
    fits = [
        SMALL,
        SMALL.update(cluster="site", cov_type="HC1"),
        LARGE.update(cluster="site", cov_type="HC1"),
        SMALL.update(cluster=DATA.site.to_numpy(), cov_type="CR2"),
        SMALL.update(cov_type="HC3"),
        gkrr("y ~ x", DATA, "robust", boot=True, boot_args={"B": 20}),
    ]
    assert remarks(coef_table(*fits, labels=list("ABCDEF"))) == [
        "B, C: Clustered HC1 standard errors, by site (20 clusters).",
        "D: Clustered CR2 standard errors (20 clusters).",
        "E: HC3 standard errors.",
        "F: Bootstrap standard errors.",
    ]
    both = pickle.loads(pickle.dumps(SMALL.update(cluster=["site", "year"])))
    assert (
        remarks(coef_table(both))[0] == "Clustered HC1 standard errors, by site and year (20 and 6 clusters)."
    )


@quietly
def test_a_doubtful_fit_is_named():
    stars = load_dataset("stars_cyg")
    captured = gkrr("log_light ~ log_temp", stars, "s3")
    assert remarks(coef_table(captured)) == ["See the notes in summary() before relying on it."]
    assert remarks(coef_table(lm("y ~ I(index < 2)", DATA.reset_index(), cov_type="HC0")))[-1].startswith(
        "See"
    )


def test_coefficients_that_are_left_out_are_counted():
    assert remarks(coef_table(LARGE, keep="x")) == ["Not shown: 3 coefficients."]
    assert remarks(coef_table(LARGE, drop="g")) == []


def test_our_own_text_is_ascii_but_the_users_stays():
    weak = lm("y ~ x", {"x": [1, 2, 3, 4, 5, 6], "y": [1, 3, 2, 5, 3, 5]})
    table = coef_table(weak, stats=["r_squared", "adj_r_squared"])
    assert str(table).isascii() and table.to_latex().isascii()
    assert re.search(r"0\.657\+\n.*\nR-squared .*\nAdjusted R-squared ", str(table))
    assert labels(table)[-2:] == ["R²", "Adjusted R²"]
    assert "\nR²  " in str(coef_table(weak, rename={"x": "R²"}))


@quietly
@each(EVERY_KIND)
def test_summaries_are_ascii_but_for_the_quotes_that_r_prints(model):
    summary = model("y ~ x + g", DATA).summary()
    assert summary.to_latex().isascii()
    assert re.sub("[‘’]", "", str(summary)).isascii()


@pytest.mark.parametrize("level", ["b---c", "b----c", "b''c", "b,,c"])
def test_latex_joins_no_signs_of_a_level(level):
    latex = coef_table(lm("y ~ g", DATA.replace({"g": {"b": level}}))).to_latex()
    assert "g" + level[0] + "{}".join(level[1:-1]) + "c" in latex


def test_the_standard_statistics_of_maketables():
    glance = LARGE.glance()
    keys = {"fvalue": "statistic", "f_pvalue": "p_value", "df_model": "df", "deviance": "deviance"}
    assert [LARGE.__maketables_stat__(key) for key in keys] == [glance[name][0] for name in keys.values()]
    robust = rlm("y ~ x", DATA)
    assert (robust.__maketables_stat__("df_resid"), robust.__maketables_stat__("fvalue")) == (118, None)
