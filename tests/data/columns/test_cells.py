"""A column as people bring it gives the estimate of its clean twin, or an error that names the cause."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import table

import m5c
from m5c.data.columns.cells import read_column
from m5c.data.columns.column import from_numbers, without_examples

CLEAN = table()


@pytest.fixture(scope="module")
def clean_effect():
    return m5c.match(CLEAN, "t", "y").effect


def spelled(column, no, yes):
    return {column: np.where(CLEAN[column], yes, no)}


def age_as_dates(pattern):
    dates = pd.Timestamp("2001-01-01") + pd.to_timedelta(CLEAN["age"], "D")
    return dates.dt.strftime(pattern)


def with_cell(column, value):
    cells = CLEAN[column].astype(object)
    cells[3] = value
    return cells


def read(cells, **arguments):
    return read_column(pd.Series(cells, name="x"), **arguments)


TWINS = {
    "float treatment": spelled("t", 0.0, 1.0),
    "boolean treatment": spelled("t", False, True),
    "yes/no": spelled("t", "no", "YES"),
    "true/false": spelled("t", "False", "true "),
    "treated/control": spelled("t", "Control", "Treated"),
    "text for 0/1": spelled("smoker", "never", "daily"),
    "text for 1/0": spelled("smoker", "abstains", "smokes"),
    "category": {"city": CLEAN["city"].astype(pd.CategoricalDtype(["Oslo", "Zürich", "São Paulo", "Lyon"]))},
    "numeric category": {"age": CLEAN["age"].astype("category")},
    "nullable": {"age": CLEAN["age"].astype("Int64"), "smoker": CLEAN["smoker"].astype("boolean")},
    "arrow": {name: CLEAN[name].convert_dtypes(dtype_backend="pyarrow") for name in CLEAN},
    "int8": {"age": (CLEAN["age"] * 5 - 222).astype("int8")},
    "float32": {"age": (CLEAN["age"] / 10).astype("float32")},
    "objects": {name: CLEAN[name].astype(object) for name in CLEAN},
    "spellings": {"city": CLEAN["city"].mask(CLEAN.index % 3 == 0, CLEAN["city"].str.upper() + " ")},
    "None as a level": {"city": CLEAN["city"].replace("Lyon", "None")},
    "dollars": {"income": CLEAN["income"].map("${:,.2f}".format)},
    "percent": {"age": CLEAN["age"].map("{}%".format)},
    "thousands": {"age": (CLEAN["age"] * 30).map("{:,}".format)},
    "minus": {"y": CLEAN["y"].astype(str).str.replace("-", "−")},
    "brackets": {"y": CLEAN["y"].map(lambda value: f"({-value})" if value < 0 else str(value))},
    "dates": {"age": pd.to_datetime(age_as_dates("%F"))},
    "ISO dates": {"age": age_as_dates("%F")},
    "day first": {"age": age_as_dates("%d/%m/%Y")},
    "month first": {"age": age_as_dates("%m/%d/%Y")},
    "month names": {"age": age_as_dates("%d %b %Y")},
    "packed dates": {"age": age_as_dates("%Y%m%d").astype(int)},
    "clock times": {"age": CLEAN["age"].map(lambda age: f"{9 + age // 60}:{age % 60:02}")},
}


@pytest.mark.parametrize("change", TWINS.values(), ids=TWINS)
def test_an_untidy_column_gives_the_estimate_of_its_clean_twin(clean_effect, change):
    assert m5c.match(CLEAN.assign(**change), "t", "y").effect == pytest.approx(clean_effect, rel=1e-9)


@pytest.mark.parametrize(
    ("cells", "what_was_done", "way_to_turn_it_off"),
    [
        (["Lyon", "lyon ", "Oslo"], "merged", "verbatim"),
        (["$1,200", "$30"], "read as numbers", "verbatim"),
        (["25/02/2024", "26/02/2024"], "holds dates", "categorical"),
        ([20230730, 20230731, 20230801], "dates written as plain numbers", "categorical"),
        (["9:30", "10:15"], "holds times", "verbatim"),
        (["02134", "10001"], "leading zeros", "remove the zeros"),
        (["Lyon", "n/a", "Oslo"], "'n/a' counts as a missing value", "verbatim"),
        (["0", "None", "3"], "'None' counts as a missing value", "verbatim"),
        (["1.5", "#REF!", "3"], "spreadsheet error '#REF!'", "verbatim"),
    ],
)
def test_each_repair_has_a_note_that_says_how_to_turn_it_off(cells, what_was_done, way_to_turn_it_off):
    (note,) = read(cells).notes
    assert what_was_done in note
    assert way_to_turn_it_off in without_examples(note)


@pytest.mark.parametrize(
    "cells", [["2009-10", "2010-11", "2011-12"], ["1", "2-", "3"], ["1.1", "1.10", "1.2"], ["10:15", "9:30"]]
)
def test_a_categorical_column_is_never_converted(cells):
    column = read(cells, categorical=True)
    assert column.kind == "text"
    assert list(column.levels[column.codes]) == cells
    assert column.notes == ()


def test_categorical_numbers_are_not_taken_for_dates():
    assert list(read([20230730, 20230731, 20230801], categorical=True).levels) == ["20230730", "20230731", "20230801"]


def test_a_verbatim_column_keeps_every_spelling_even_after_a_merge(tmp_path):
    spellings = ["AA", "Aa", "aa", "NA", "#REF!", "1.10"]
    frame = CLEAN.assign(code=np.resize(spellings, len(CLEAN)))
    frame.to_csv(tmp_path / "codes.csv", index=False)
    from_file = m5c.read_table(tmp_path / "codes.csv", verbatim=["code"])
    merged = from_file.merge(pd.DataFrame({"smoker": [0, 1]}), on="smoker")
    for source in (from_file, merged):
        result = m5c.match(source, "t", "y", ["age", "code"])
        assert {f"code = {spelling}" for spelling in spellings} <= set(result.balance.index)
        assert result.fit.design.warnings == ()


@pytest.mark.parametrize(
    ("cells", "is_in_doubt"),
    [
        (["AA", "Aa", "aa"], True),
        (["AB", "Ab", "CD"], True),
        (["EU", "NA", "APAC"], True),
        (["25-", "30-", "50-"], True),
        (["12.50-", "3.25"], False),
        (["Male", "male", "Female"], False),
        (["M", "m", "F", "f"], False),
        (["No", "NO", "Yes"], False),
        (["AB", "AB ", "CD"], False),
        (["Lyon", "NA", "Oslo"], False),
    ],
)
def test_only_a_reading_that_is_in_real_doubt_draws_a_warning(cells, is_in_doubt):
    warnings = read(cells).warnings
    assert len(warnings) == is_in_doubt
    assert all("verbatim" in warning or "categorical" in warning for warning in warnings)


def test_the_design_keeps_the_warning_about_a_column_that_merging_made_constant():
    frame = CLEAN.assign(genotype=np.resize(["AA", "Aa", "aa"], len(CLEAN)))
    (warning,) = m5c.match(frame, "t", "y").fit.design.warnings
    assert "'genotype'" in warning


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (with_cell("income", "refused"), ["'income'", "'refused'", "data row 4"]),
        (with_cell("smoker", "?"), ["'smoker'", "'?'"]),
        (with_cell("income", np.inf), ["'income'", "inf", "data row 4"]),
        (with_cell("y", "-Inf"), ["'y'", "infinite"]),
        (with_cell("income", "1,5").astype(str), ["mixes decimal marks"]),
        (with_cell("income", "12%").astype(str), ["mixes units"]),
        (with_cell("income", [1]), ["nested"]),
        (CLEAN["age"].map("{},125".format), ["'age'", "reads two ways"]),
        (pd.Series(["01/02/2024", "03/02/2024"], name="seen"), ["'seen'", "day or month first"]),
        (age_as_dates("%d/%m/%y"), ["'age'", "YYYY-MM-DD"]),
        (age_as_dates("%d/%m/%Y").where(CLEAN.index % 2 == 0, age_as_dates("%m/%d/%Y")), ["'age'", "YYYY-MM-DD"]),
        (pd.Series(["1", "None", "2", "3"], name="children"), ["'children'", "'None'", "replace it with 0"]),
    ],
)
def test_an_ambiguous_column_is_refused(cells, words):
    with pytest.raises(m5c.InputError) as error:
        read_column(cells)
    for word in words:
        assert word in str(error.value)


@given(st.lists(st.integers(-(10**6), 10**6) | st.integers(0, 3), min_size=1), st.sampled_from([np.int64, float]))
def test_a_column_gives_back_its_numbers(numbers, dtype):
    column = from_numbers("x", np.array(numbers, dtype=dtype))
    levels, counts = np.unique(numbers, return_counts=True)
    assert column.values().tolist() == numbers
    assert column.levels.tolist() == levels.tolist()
    assert column.counts.tolist() == counts.tolist()
