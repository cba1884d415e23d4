"""The README and the manual show true output, and their recipes work as they are written."""

import ast
import re
import runpy

import numpy as np
import pytest

import gkrreg
from benchmarks.plots import FIGURES
from tests.helpers import EXAMPLE_WIDTH, ROOT, sample

BUILD = runpy.run_path(str(ROOT / "vignettes" / "build.py"))
README = (ROOT / "README.md").read_text(encoding="utf-8")
METHODS = (ROOT / "vignettes" / "methods.md").read_text(encoding="utf-8")
each_page = pytest.mark.parametrize("page", BUILD["PAGES"], ids=lambda page: page.name)


def blocks(text, language):
    return re.findall(rf"(?ms)^```(?:{language})\n(.*?)^```", text)


def inline_calls(text):
    """The calls of a model that a page gives with their formula. A table's cell escapes its bars."""
    calls = re.findall(r'`((?:gkrr|r?lm|fit_many)\([^`]*"[^`]*~[^`]*\))`', text)
    return [call.replace(r"\|", "|") for call in calls]


def readers_names():
    """What the recipes take for granted."""
    df = sample(outliers=0)
    df["firm"], df["year"] = np.divmod(np.arange(60), 5)
    df["block"] = np.arange(60) // 2
    public = {name: getattr(gkrreg, name) for name in gkrreg.__all__}
    return {**public, "df": df, "Y": np.random.default_rng(0).normal(size=(60, 30))}


@each_page
def test_manual_shows_true_output(page, tmp_path):
    text = page.read_text(encoding="utf-8")
    assert BUILD["rendered"](page, tmp_path) == text, "run: python3 run.py manual"
    for target in re.findall(r"\]\((?!https?:|#)([^)#\s]+\.\w+)", text):
        assert (page.parent / target).exists(), target
    shown = set(re.findall(r"figures/(\w+\.png)", text)) - FIGURES.keys()
    assert shown == {figure.name for figure in tmp_path.iterdir()}, "the page must show what its code saves"


@each_page
def test_code_and_output_fit_the_page(page):
    lines = "".join(blocks(page.read_text(encoding="utf-8"), "python|py|r|sh|text")).splitlines()
    assert [line for line in lines if len(line) > EXAMPLE_WIDTH] == []


def test_the_quickstart_is_the_readmes_code():
    def statements(code):
        return [ast.unparse(statement) for statement in ast.parse(code).body]

    _docstring, *quickstart = statements((ROOT / "vignettes" / "quickstart.py").read_text(encoding="utf-8"))
    shared = [statement for statement in quickstart if "The plot is in" not in statement]
    assert shared == statements("".join(blocks(README, "python")))


def test_the_readme_leads_with_the_recommended_call_and_no_caveat():
    assert 'sigma_method="adaptive"' in blocks(README, "python")[0]
    assert not re.search("Note|Warning", blocks(README, "text")[0])


@pytest.mark.parametrize("call", inline_calls(README + METHODS))
def test_a_recommended_call_does_not_warn_on_ordinary_data(call):
    result = eval(call, readers_names())
    table = result.table.dropna(subset="dropped") if "sensitivity" in call else result.tidy()
    assert "x" in table.term.tolist()
    assert table.p_value[table.term == "x"].between(0, 1).all()


def test_every_row_of_the_readmes_table_is_such_a_call():
    table = README.split("## Which call")[1].split("##")[0]
    assert len(inline_calls(table)) == table.count("\n| ") - 2


def test_the_recipe_for_a_time_series_clusters_by_six_runs_of_rows():
    [recipe] = blocks(METHODS, "py")
    names = readers_names()
    names["df"].index = names["df"].index[::-1]
    exec(recipe, names)
    assert names["df"].block.tolist() == np.repeat(range(6), 10).tolist()
    assert names["fit"].tidy().df.between(2, 5).all()
