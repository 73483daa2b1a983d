"""Columns and rows as people bring them: the clean twin's estimate, or an error that names the cause."""

import numpy as np
import pandas as pd
import pytest
from support import matched, table

import m5c
from m5c._utils import limits

CLEAN = table()


@pytest.fixture(scope="module")
def clean():
    return matched(CLEAN)


def refused(frame, *words, **arguments):
    with pytest.raises(m5c.InputError) as error:
        m5c.match(frame, **{"treatment": "t", "outcome": "y"} | arguments)
    for word in words:
        assert word in str(error.value)


def with_cell(column, value, row=3):
    frame = CLEAN.astype({column: object})
    frame.loc[row, column] = value
    return frame


def spelled(column, no, yes):
    return {column: np.where(CLEAN[column], yes, no)}


def days(pattern):
    return (pd.Timestamp("2001-01-01") + pd.to_timedelta(CLEAN["age"], "D")).dt.strftime(pattern)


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
    "brackets": {"y": CLEAN["y"].map(lambda v: f"({-v})" if v < 0 else str(v))},
    "dates": {"age": pd.to_datetime(days("%F"))},
    "ISO dates": {"age": days("%F")},
    "day first": {"age": days("%d/%m/%Y")},
    "month first": {"age": days("%m/%d/%Y")},
    "month names": {"age": days("%d %b %Y")},
    "constant": {"wave": 1},
    "empty column": {"remarks": None},
    "counter": {"n": np.arange(240) + 1},
    "filtered counter": {"n": np.arange(360)[np.arange(360) % 3 > 0]},
    "sparse ID": {"PatientID": np.arange(240) ** 2 + 10**6},
    "mixed ID": {"record_id": [f"A{n}" if n % 9 == 0 else str(1000 + n) for n in range(240)]},
    "free text": {"comment": [f"seen on visit {n}" for n in range(240)]},
    "saved index": {"Unnamed: 0": np.arange(240) ** 2},
}


@pytest.mark.parametrize("change", TWINS.values(), ids=TWINS)
def test_same_estimate_as_the_clean_twin(clean, change):
    result = matched(CLEAN.assign(**change))
    assert result.att == pytest.approx(clean.att, rel=1e-9)
    for name in set(change) - set(CLEAN):
        assert f"Left out {name!r}" in " ".join(result.notices)


def test_what_was_done_is_said():
    for key, words in {"spellings": "merged", "dollars": "read as numbers", "day first": "dates"}.items():
        assert words in " ".join(matched(CLEAN.assign(**TWINS[key])).notices)
    assert "only one row has (as in: 'Lyno')" in matched(with_cell("city", "Lyno")).notices[-1]
    assert "repeats 'age'" in " ".join(matched(CLEAN.assign(months=CLEAN["age"] * 12)).notices)


def test_distinct_measurements_are_kept():
    rng = np.random.default_rng(0)
    frame = CLEAN.assign(salary=rng.choice(np.arange(20_000, 90_000), 240, replace=False), paid=rng.random(240))
    frame["serial_date"] = 43_831 + frame.index * 37 % 400
    assert {"salary", "paid", "serial_date"} <= set(matched(frame).balance.index)


def test_treated_names_one_value_against_the_rest(clean):
    for frame, value in [
        (CLEAN.assign(t=CLEAN["t"] + 1), 2),
        (CLEAN.assign(t=np.where(CLEAN["t"], "1", np.where(CLEAN.index % 9, "2", "other"))), 1),
        (CLEAN.assign(t=CLEAN["t"] + 1.0), "2"),
        (CLEAN.assign(**spelled("t", "placebo", "drug")), "Drug"),
        (CLEAN.assign(t=np.where(CLEAN["t"], 5, CLEAN.index % 4 + 1)), 5),
    ]:
        refused(frame, "'t'", "treated=", "Its values")
        assert matched(frame, treated=value).att == clean.att
    refused(CLEAN, "No treated", "'7'", treated=7)


def test_a_yes_no_outcome_is_zero_and_one():
    high = CLEAN["y"] > 2
    expected = matched(CLEAN.assign(y=high * 1.0)).att
    assert matched(CLEAN.assign(y=high)).att == matched(CLEAN.assign(y=np.where(high, "Yes", "no"))).att == expected


@pytest.mark.parametrize("blank", [None, np.nan, "", " ", "NA", "N/A", "."])
@pytest.mark.parametrize("column", ["income", "city", "y", "t"])
def test_blanks_are_named_or_dropped(clean, column, blank):
    frame = with_cell(column, blank)
    refused(frame, f"'{column}' (1)", "data row 4", "missing=")
    dropped = matched(frame, missing="drop")
    assert (
        dropped.att == pytest.approx(m5c.match(CLEAN.drop(3), "t", "y").att) and "Dropped 1 of 240" in dropped.summary()
    )


def test_indicator_fills_covariates_only():
    holes = CLEAN.index % 9 == 0
    frame = CLEAN.assign(age=CLEAN["age"].mask(holes))
    twin = frame.fillna({"age": frame["age"].quantile(0.5, "lower")})
    twin.insert(1, "flag", holes)
    result = matched(frame, missing="indicator")
    assert result.att == pytest.approx(matched(twin).att) and "age was missing" in result.balance.index
    assert "city = (was missing)" in matched(with_cell("city", None), missing="indicator").balance.index
    refused(with_cell("y", None), "'y' (1)", "Only covariates", missing="indicator")


def test_an_unused_column_may_hold_anything(clean):
    frame = CLEAN.assign(junk=[None, [1], "x", np.inf] * 60)
    assert m5c.match(frame, "t", "y", ["age", "income", "smoker", "city"]).att == clean.att


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (with_cell("income", "refused"), ["'income'", "'refused'", "data row 4"]),
        (with_cell("smoker", "?"), ["'smoker'", "'?'"]),
        (with_cell("income", np.inf), ["'income'", "inf", "data row 4"]),
        (with_cell("y", "-Inf"), ["'y'", "infinite"]),
        (with_cell("income", "1,5").astype(str), ["mixes decimal marks"]),
        (with_cell("income", "12%").astype(str), ["mixes units"]),
        (with_cell("income", [1]), ["nested"]),
        (CLEAN.assign(age=CLEAN["age"].map("{},125".format)), ["'age'", "reads two ways"]),
        (CLEAN.assign(age=CLEAN["age"].map("{} yrs".format)), ["'age'", "unit"]),
        (CLEAN.assign(seen=[f"0{n % 9 + 1}/02/2024" for n in range(240)]), ["'seen'", "day or month first"]),
        (CLEAN.assign(age=days("%d/%m/%y")), ["'age'", "YYYY-MM-DD"]),
        (CLEAN.assign(age=days("%d/%m/%Y").where(CLEAN.index % 2 == 0, days("%m/%d/%Y"))), ["'age'", "YYYY-MM-DD"]),
        (CLEAN.assign(arm=np.where(CLEAN["t"], "A", "B")), ["'arm'", "copy of the treatment"]),
        (CLEAN.assign(pounds=CLEAN["y"] * 2.2), ["'pounds'", "copy of the outcome"]),
        (CLEAN.assign(y=CLEAN["city"]), ["Outcome 'y'", "numbers"]),
        (CLEAN.assign(t=0), ["0 treated units and 240 controls"]),
        (CLEAN.assign(t=1), ["240 treated units and 0 controls"]),
        (CLEAN.assign(t=CLEAN.index > 6), ["Too few controls: 7", "8 or more"]),
        (CLEAN[["t", "y"]], ["No usable covariate"]),
        (CLEAN.head(0), ["empty"]),
        (CLEAN.rename(columns={"income": "age"}), ["share a name", "'age'"]),
        (CLEAN.to_numpy(), ["DataFrame"]),
    ],
)
def test_ambiguous_tables_are_refused(frame, words):
    refused(frame, *words)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"psi": 0}, ["psi", "from 1 to 100", "got 0"]),
        ({"psi": 2.5}, ["psi", "2.5"]),
        ({"psi": 10**9}, ["psi"]),
        ({"lambda_": -1}, ["lambda_", "0 or more", "-1"]),
        ({"lambda_": float("nan")}, ["lambda_"]),
        ({"theta": "30"}, ["theta"]),
        ({"method": "refnied"}, ["method", "Did you mean 'refined'"]),
        ({"missing": "skip"}, ["missing", "'drop'"]),
        ({"outcome": "incme"}, ["'incme'", "Nearest names: 'income'"]),
        ({"outcome": "t"}, ["both"]),
        ({"covariates": ["age", "y"]}, ["'y' is the outcome"]),
        ({"caliper": {"age": -1}}, ["caliper", "age"]),
        ({"caliper": {"city": 1}}, ["caliper", "'city'"]),
    ],
)
def test_bad_settings_are_refused(arguments, words):
    refused(CLEAN, *words, **arguments)


def test_names_are_found_loosely_but_never_guessed(clean):
    assert matched(CLEAN.rename(columns={"y": "re78 "}), outcome="RE78").att == clean.att
    refused(CLEAN.rename(columns={"y": "re78", "age": "Re78"}), "fits 2 columns", outcome="RE78")


def test_labels_carry_through(clean):
    multi = pd.MultiIndex.from_arrays([CLEAN["city"], CLEAN.index * 3])
    for index in (CLEAN.index * 7 + 5, CLEAN.index.map("p{}".format), multi):
        result = matched(CLEAN.set_axis(index))
        assert list(result.pairs["control"]) == list(index[clean.pairs["control"]])
    assert matched(CLEAN.assign(key=CLEAN.index.map("k{}".format)), id="key").units.index[0].startswith("k")
    repeated = matched(CLEAN.set_axis(CLEAN.index % 100))
    assert repeated.pairs.equals(clean.pairs) and "repeated" in repeated.notices[0]


def test_the_users_columns_are_not_overwritten():
    frame = CLEAN.rename(columns={"income": "weight", "age": "leaf"})
    data = matched(frame).matched_data()
    pd.testing.assert_frame_equal(data.drop(columns=["m5c_weight", "m5c_leaf"]), frame.loc[data.index])


def test_awkward_covariates_run():
    frame = CLEAN.assign(rare=CLEAN.index == 5, total=CLEAN["age"] + CLEAN["smoker"], code=CLEAN["age"] % 4)
    frame.loc[frame.index[frame["t"] == 1][:4], "city"] = "Oslo"
    for method in ("paper", "refined"):
        result = matched(frame, categorical=["code"], method=method)
        assert "city = Oslo (4)" in " ".join(result.warnings) and "code = 3" in result.balance.index


def test_limits_are_refused(monkeypatch):
    wide = pd.DataFrame(np.random.default_rng(0).random((600, 501))).assign(t=np.arange(600) % 9 == 0, y=range(600))
    refused(wide, "encoded columns: 501")
    refused(table(n=2000).assign(ward=lambda f: f.index % 201), "levels in 'ward': 201", categorical="ward")
    monkeypatch.setattr(limits, "ROWS", 100)
    refused(CLEAN, "Too many rows: 240")


def test_exported_text_cannot_run_in_a_spreadsheet(tmp_path):
    frame = CLEAN.assign(city=CLEAN["city"].map({"Zürich": "=1+1", "Lyon": "@cmd", "São Paulo": "-x"}))
    frame = frame.rename(columns={"age": "+age"}).set_axis(CLEAN.index.map("=A{}".format))
    for path in matched(frame).export(tmp_path / "new" / "folder"):
        saved = pd.read_csv(path)
        texts = [*saved.columns, *(cell for name in saved.select_dtypes(exclude="number") for cell in saved[name])]
        assert not [text for text in texts if text[0] in "=+-@"]
    assert saved["y"].min() < 0 and "'=1+1" in texts
