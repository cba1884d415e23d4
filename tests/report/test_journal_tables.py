"""The stars, own rows, plot and LaTeX caption of ``coef_table``."""

import pickle

import numpy as np
import pytest

from gkrreg import coef_table, lm, rlm
from tests.helpers import ROOT, quietly, sample

DATA = sample(120, outliers=0).assign(since=np.arange(120) % 5 * 2 - 4, firm=np.arange(120) // 5)
FITS = lm("y ~ x + z", DATA), rlm("y ~ x + z + g", DATA)


def points(ax):
    return [line for line in ax.lines if line.get_linestyle() == "None"]


def test_stars_have_the_users_thresholds_in_any_order():
    p = FITS[1].tidy().set_index("term").p_value["gc"]
    table = coef_table(FITS[1], stars=(p * 1.01, p / 2, 1e-300))
    assert table.to_frame().loc[["x", "gc"]].iloc[:, 0].str.count(r"\*").tolist() == [2, 1]
    assert "*** p < 0.01, ** p < 0.05, * p < 0.1\n" in f"{coef_table(*FITS, stars=(0.01, 0.05, 0.1))}\n"


def test_own_rows_stand_above_the_statistics():
    rows = {"Sample": ["<all>", None], "Controls": np.array([False, True]), "F": [np.int64(1200), 0.12345]}
    table = coef_table(*FITS, rows=rows)
    expected = {"Sample": ["<all>", ""], "Controls": ["No", "Yes"], "F": ["1,200", "0.123"], "n": ["120"] * 2}
    assert list(table.to_frame()[-4:].T.to_dict("list").items()) == list(expected.items())
    assert "&lt;all&gt;" in table.to_html()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stars": False}, "use signif_stars"),
        ({"stars": (1, 5, 10)}, "Each of stars"),
        ({"stars": (0.1, 0.1)}, "different p-values"),
        ({"stars": ()}, "1 to 4"),
        ({"stars": 0.05, "signif_stars": False}, "does not go with"),
        ({"rows": [("a", [1, 2])]}, "must be a dict"),
        ({"rows": {"a": "no"}}, "2 in all"),
        ({"rows": {"a": [[1], [2]]}}, "one text or number"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        coef_table(*FITS, **options)


def test_the_plot_has_the_tables_rows_order_and_level():
    table = coef_table(*FITS, keep=["gb", "x"], rename={"x": "Dose"}, level=0.9)
    [ax] = pickle.loads(pickle.dumps(table)).plot().axes
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["gb", "Dose"] and ax.yaxis_inverted()
    for fit, line in zip(FITS, points(ax), strict=True):
        np.testing.assert_allclose(line.get_xdata(), fit.coefficients.reindex(["gb", "x"]))
    limits = np.array(ax.collections[1].get_segments())[:, :, 0]
    np.testing.assert_allclose(limits, FITS[1].confint(0.9).loc[["gb", "x"]])


@pytest.mark.parametrize(
    ("terms", "baseline"),
    [("C(since, Treatment(-2)) | firm", -2), ("treated * factor(since) | firm + since", -4)],
)
def test_an_event_study_lies_along_its_periods(terms, baseline):
    fit = lm(f"y ~ {terms}", DATA.assign(treated=DATA.firm % 2))
    [ax] = coef_table(fit).plot().axes
    estimates, marker = points(ax)
    assert estimates.get_xdata().tolist() == [period for period in range(-4, 5, 2) if period != baseline]
    np.testing.assert_allclose(estimates.get_ydata(), fit.coefficients)
    assert marker.get_xydata().tolist() == [[baseline, 0]] and ax.get_xlabel() == "since"


@pytest.mark.parametrize("term", ["C(firm %% 4, contr.sum)", "poly(x, 3)", "g"])
def test_other_numbered_columns_are_no_scale(term):
    [ax] = coef_table(lm(f"y ~ {term}", DATA), drop="(Intercept)").plot().axes
    assert ax.yaxis_inverted()


def test_levels_in_another_order_keep_it():
    [ax] = coef_table(lm("y ~ factor(since)", DATA), keep=["factor(since)4", "factor(since)0"]).plot().axes
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["factor(since)4", "factor(since)0"]


@quietly
def test_an_interval_that_means_nothing_is_not_drawn():
    fit = lm("y ~ alone", DATA.assign(alone=DATA.index == 0), cov_type="HC1")
    [ax] = coef_table(fit).plot().axes
    assert [len(bar) for bar in ax.collections[0].get_segments()] == [2, 0]


def test_tables_without_intervals_say_so():
    with pytest.raises(ValueError, match="no coefficient to plot"):
        coef_table(FITS[0], drop=["(Intercept)", "x", "z"]).plot()
    stored = pickle.loads((ROOT / "tests/pickles/release-0.3.0.pickle").read_bytes())
    [table, *_] = [one for one in stored.values() if hasattr(one, "to_frame")]
    with pytest.raises(ValueError, match="Call coef_table on the fits again"):
        table.plot()


@pytest.mark.parametrize("result", [coef_table(*FITS), FITS[0].summary(), FITS[0].slopes()])
def test_a_caption_and_a_label_make_a_numbered_table(result):
    lines = result.to_latex(caption="5% of a_b", label="tab:a_b").split("\n")
    assert lines[0].startswith(r"\begin{table}") and lines[-1] == r"\end{table}"
    assert lines[2:4] == [r"\caption{5\% of a\_b}", r"\label{tab:a_b}"]
    assert "\n".join(lines[4:-1]) == result.to_latex()
    with pytest.raises(ValueError, match="label is 'a}'"):
        result.to_latex(label="a}")
    with pytest.raises(TypeError, match="caption must be a text"):
        result.to_latex(caption=1)
