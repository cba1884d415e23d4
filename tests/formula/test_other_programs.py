"""Value labels and blank text, as they come from Stata and SPSS. Each remedy that is named is followed."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from gkrreg import DataWarning, fit_many, lm
from tests.helpers import EVERY_KIND, each, messages, quietly, sample

ROWS = np.arange(240)
CODES = sample(240, outliers=0).assign(
    age=(50 + ROWS % 15).astype("int16"),
    race=(1 + ROWS // 2 % 3).astype("int8"),
    union=(ROWS // 5 % 2).astype("int8"),
    sex=np.resize(["f", "m", "f", "m", "m", "f", "f", None], 240),
    site=[None if row % 10 == 0 else f"s{row % 23}" for row in ROWS],
)
LABELS = {
    "age": {64: "64 or older"},
    "race": {1: "white", 2: "black", 3: "other"},
    "union": {0: "no", 1: "yes"},
}


def from_stata(**options):
    file = io.BytesIO()
    CODES.to_stata(file, write_index=False, value_labels=LABELS)
    return pd.read_stata(io.BytesIO(file.getvalue()), **options)


LABELLED = from_stata()
NUMBERS = from_stata(convert_categoricals=False)


# Numbers of which some have a label


@each(EVERY_KIND)
def test_partly_labelled_numbers_are_refused_in_every_model(model):
    with pytest.raises(ValueError, match="'age' holds numbers and the label '64 or older'"):
        model("y ~ age", LABELLED)


@pytest.mark.parametrize(
    "term", ["age", "x * age", "as.numeric(age)", "as.integer(age)", "LABELLED$age", "."]
)
def test_partly_labelled_numbers_are_refused_in_every_term(term):
    data = LABELLED[["y", "x", "age"]]
    with pytest.raises(ValueError, match=r"write factor\(.*convert_categoricals=False"):
        lm(f"y ~ {term}", data)


def test_partly_labelled_numbers_that_became_text_are_refused():
    data = LABELLED[["y"]].assign(age=LABELLED.age.cat.rename_categories(str))
    with pytest.raises(ValueError, match="holds numbers and the label"):
        lm("y ~ age", pa.table(data))


def test_many_numbers_are_refused_among_more_labels():
    levels = [*range(11), *"abcdefghijklm"]
    with pytest.raises(ValueError, match="holds numbers and the label"):
        lm("y ~ k", CODES.assign(k=pd.Categorical.from_codes(ROWS % 24, levels)))


def test_the_remedies_for_partly_labelled_numbers():
    assert len(lm("y ~ factor(age)", LABELLED).coefficients) == 15
    assert_allclose(lm("y ~ age", NUMBERS).coefficients, lm("y ~ age", CODES).coefficients)


@pytest.mark.parametrize("levels", [["0", "1", "2", "3", "4+"], [1, 2, 3, 4], ["yes", "no", "maybe", 9]])
def test_ordinary_categories_are_silent(levels):
    data = CODES.assign(k=pd.Categorical.from_codes(ROWS % len(levels), levels))
    assert len(lm("y ~ k", data).coefficients) == len(levels)


# Text where numbers are needed

NEEDS_NUMBERS = {
    "response": lambda name, data: lm(f"{name} ~ x", data),
    "arithmetic": lambda name, data: lm(f"y ~ exp({name})", data),
    "weights": lambda name, data: lm("y ~ x", data, weights=name),
    "named responses": lambda name, data: fit_many(lm, "~ x", data, responses=[name]),
    "table of responses": lambda name, data: fit_many(lm, "~ x", data, responses=data[[name]]),
}


@quietly
@pytest.mark.parametrize("call", NEEDS_NUMBERS.values(), ids=NEEDS_NUMBERS)
def test_advice_on_text_fits_the_column(call):
    with pytest.raises(ValueError, match=r'== "yes"\).*convert_categoricals=False') as refusal:
        call("union", LABELLED)
    assert "to_numeric" not in str(refusal.value)
    call("union", NUMBERS)
    call("union", LABELLED.assign(union=LABELLED.union == "yes"))

    with pytest.raises(ValueError, match=r'to_numeric\(.*errors="coerce".*convert_categoricals=False'):
        call("age", LABELLED)
    call("age", LABELLED.assign(age=pd.to_numeric(LABELLED.age, errors="coerce") / 50))

    digits = CODES.assign(race=CODES.race.astype(str))
    with pytest.raises(ValueError, match=r"to_numeric\([^,]*\)\.$"):
        call("race", digits)
    call("race", digits.assign(race=pd.to_numeric(digits.race)))


def test_a_labelled_response_can_be_compared_with_a_level():
    assert_allclose(lm('I(union == "yes") ~ x', LABELLED).coefficients, lm("union ~ x", CODES).coefficients)


def test_an_ordered_factor_is_told_how_to_get_a_baseline():
    with pytest.raises(ValueError, match=r"factor\(\.\.\., ordered = FALSE\)"):
        lm('y ~ relevel(race, "black")', LABELLED)
    fit = lm('y ~ relevel(factor(race, ordered = FALSE), "black")', LABELLED)
    assert fit.coefficients.iloc[0] == pytest.approx(CODES.y[CODES.race == 2].mean())


# Blank text

BLANK_ROUTES = {
    "term": lambda data: lm("y ~ sex", data),
    "interaction": lambda data: lm("y ~ interaction(sex, g)", data),
    "comparison": lambda data: lm('y ~ I(sex == "f")', data),
    "response": lambda data: lm('I(sex == "f") ~ x', data),
    "subset": lambda data: lm("y ~ x", data, subset='sex != "f"'),
    "weights": lambda data: lm("y ~ x", data, weights='1 + (sex == "f")'),
    "update": lambda data: lm("y ~ x", data).update(". ~ . + sex"),
    "responses": lambda data: fit_many(lm, "~ sex", data, responses=["y"]).coefficients,
}


def cleaned(name):
    return LABELLED.assign(**{name: LABELLED[name].mask(lambda s: s.str.strip() == "")})


@pytest.mark.parametrize("call", BLANK_ROUTES.values(), ids=BLANK_ROUTES)
def test_blank_text_warns_until_it_is_made_missing(call):
    assert "'sex' is blank in 30 rows" in messages(lambda: call(LABELLED))
    assert "blank" not in messages(lambda: call(cleaned("sex")))


@each(EVERY_KIND)
@pytest.mark.parametrize("container", [dict, pl.DataFrame, pa.table])
def test_blank_text_warns_in_every_model_and_container(model, container):
    data = container({"y": CODES.y.tolist(), "x": CODES.x.tolist(), "sex": CODES.sex.fillna(" ").tolist()})
    assert "is blank in 30 rows" in messages(lambda: model("y ~ x + sex", data))


@pytest.mark.parametrize(
    "cluster",
    ["site", LABELLED.site, ["site", "age"], "interaction(site, g)"],
    ids=["name", "values", "two", "call"],
)
def test_blank_clusters_are_missing(cluster):
    with pytest.raises(ValueError, match="cluster is missing in 24 rows"):
        lm("y ~ x", LABELLED, cluster=cluster)


@pytest.mark.parametrize("term", ["site", "factor(site)", "site:union"])
def test_blank_absorbed_levels_are_missing(term):
    fit = lm(f"y ~ x | {term}", LABELLED)
    assert_allclose(fit.confint(), lm(f"y ~ x | {term}", cleaned("site")).confint())
    assert "24 observations deleted" in str(fit.summary())
    assert fit.predict(LABELLED[:2]).isna().tolist() == [True, False]
    assert lm('y ~ x | ifelse(site == "", "none", site)', LABELLED).nobs == 240


@pytest.mark.parametrize(("by", "count"), [("sex", 2), (["union", "sex"], 4)])
def test_blank_groups_are_missing(by, count):
    with pytest.warns(DataWarning, match="by is missing in 30 rows"):
        assert len(fit_many(lm, "y ~ x", LABELLED, by=by)) == count


def test_blank_text_that_the_user_deals_with_is_silent():
    assert lm("y ~ sex", cleaned("sex")).nobs == 210
    assert lm("y ~ sex", LABELLED, subset=LABELLED.sex != "").nobs == 210
    assert lm('y ~ I(sex == "")', LABELLED).nobs == 240
    assert len(fit_many(lm, "y ~ x", LABELLED, by="sex", subset='sex != ""')) == 2


# A label against a code

FLAGGED = LABELLED.assign(
    code=CODES.race,
    flag=CODES.union == 1,
    word=(CODES.union == 1).astype(str),
    dose=pd.Categorical(np.float32([0.1, 0.2] * 120)),
)


@pytest.mark.parametrize(
    "condition",
    [
        "race != 3",
        "3 != race",
        "!(race %in% c(2, 3))",
        "!race.isin([2, 3])",
        "race.ne(3)",
        "age != 64",
        'code != "other"',
        'code != "3.0"',
        '!(code %in% c("white", "other"))',
        'flag != "True"',
        'flag != "yes"',
        "word != TRUE",
        "union != TRUE",
    ],
)
def test_a_comparison_of_labels_with_numbers_is_refused(condition):
    with pytest.raises(ValueError, match="no row can equal"):
        lm("y ~ x", FLAGGED, subset=condition)


@pytest.mark.parametrize("condition", ['race != "Other"', '!(race %in% c("white", 3))'])
def test_a_label_that_no_row_can_equal_warns(condition):
    with pytest.warns(DataWarning, match="no row can equal"):
        assert lm("y ~ x", FLAGGED, subset=condition).nobs >= 160


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "y ~ ifelse(race == 3, z, x)"},
        {"formula": "y ~ x", "weights": "1 + (race == 3)"},
        {"formula": "y ~ x", "cluster": "interaction(age, race == 3)"},
        {"formula": "y ~ x", "subset": 'dose != "0.1"'},
    ],
)
def test_such_a_comparison_is_refused_by_every_route(options):
    with pytest.raises(ValueError, match="no row can equal"):
        lm(data=FLAGGED, **options)


@pytest.mark.parametrize(
    "condition",
    [
        'race != "asian"',
        "code != 4",
        'code != "4"',
        "factor(code) != 4",
        "flag == 1 | !flag",
        "!(code %in% c(4, NA))",
    ],
)
def test_a_value_that_is_merely_absent_is_silent(condition):
    assert lm("y ~ x", FLAGGED, subset=condition).nobs == 240


def test_the_remedies_for_a_code_among_labels():
    with pytest.raises(ValueError, match=r"'white', 'black', 'other'.*convert_categoricals=False"):
        lm("y ~ x", LABELLED, subset="race != 3")
    assert lm("y ~ x", LABELLED, subset='race != "other"').nobs == 160
    assert lm("y ~ x", NUMBERS, subset="race != 3").nobs == 160


def test_new_rows_may_lack_the_value_compared_with():
    fit = lm('y ~ I(k == "a")', CODES.assign(k=np.resize(["a", "1"], 240)))
    assert fit.predict({"k": ["1"]}).iloc[0] == pytest.approx(fit.fitted_values[1])
