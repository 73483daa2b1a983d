"""A table is checked against the roles of its columns, and one error lists everything that is wrong with it."""

import numpy as np
import pandas as pd
import pytest
from support import matched, table

import m5c
from m5c._utils import limits
from m5c.data.design import prepare
from m5c.data.selection import ANOTHER_ARM, MISSING_VALUE, ZERO_WEIGHT
from m5c.settings import Roles

CLEAN = table()


@pytest.fixture(scope="module")
def clean():
    return m5c.match(CLEAN, "t", "y")


def refusal(frame, **arguments):
    """Return the message with which a match is refused."""
    with pytest.raises(m5c.InputError) as error:
        m5c.match(frame, **{"treatment": "t", "outcome": "y"} | arguments)
    return str(error.value)


def assert_mentions(message, *words):
    for word in words:
        assert word in message


def design_of(frame, **arguments):
    return prepare(frame, Roles("t", "y", **arguments))


def with_cell(column, value):
    frame = CLEAN.astype({column: object})
    frame.loc[3, column] = value
    return frame


# One error for all problems


def test_one_error_lists_every_problem():
    frame = with_cell("income", "refused").assign(
        t=np.where(CLEAN["t"], "drug", "placebo"),
        y=np.where(CLEAN["y"] > 2, "alive", "dead"),
        age=CLEAN["age"].mask(CLEAN.index < 200),
    )
    message = refusal(frame)
    assert_mentions(message, "has 4 problems", "treated=", "'refused'", "event=", "would remove 200 of the 240 rows")


def test_one_error_lists_every_unknown_name():
    assert_mentions(refusal(CLEAN, outcome="yy", covariates=["agee", "incme"]), "'yy'", "'agee'", "'incme'")


@pytest.mark.parametrize("n_kept", [1, 8])
def test_an_error_after_dropping_rows_says_how_many_were_dropped(n_kept):
    frame = CLEAN.assign(age=CLEAN["age"].where(CLEAN.groupby("t").cumcount() < n_kept // 2 + CLEAN["t"]))
    n_dropped = frame["age"].isna().sum()
    assert f"missing='drop' had removed {n_dropped} of the 240 rows" in refusal(frame, missing="drop")


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (CLEAN.assign(age=CLEAN["age"].map("{} yrs".format)), ["'age'", "unit"]),
        (CLEAN.assign(arm=np.where(CLEAN["t"], "A", "B")), ["'arm'", "copy of the treatment"]),
        (CLEAN.assign(arm=np.where(CLEAN["t"], "A", CLEAN["city"])), ["'arm'", "copy of the treatment"]),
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
def test_an_unusable_table_is_refused(frame, words):
    assert_mentions(refusal(frame), *words)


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
        ({"weights": "city"}, ["weights 'city' must be numbers"]),
        ({"subgroups": "income"}, ["subgroups in 'income': 240", "bands"]),
    ],
)
def test_a_bad_argument_is_refused(arguments, words):
    assert_mentions(refusal(CLEAN, **arguments), *words)


def test_a_table_past_a_limit_is_refused(monkeypatch):
    wide = pd.DataFrame(np.random.default_rng(0).random((600, 501))).assign(t=np.arange(600) % 9 == 0, y=range(600))
    assert "encoded columns: 501" in refusal(wide)
    many_wards = table(n=2000).assign(ward=np.arange(2000) % 201)
    assert "levels in 'ward': 201" in refusal(many_wards, categorical="ward")
    monkeypatch.setattr(limits, "ROWS", 100)
    assert "Too many rows: 240" in refusal(CLEAN)


# The treatment, and the rows in use


@pytest.mark.parametrize(
    ("cells", "value"),
    [
        (CLEAN["t"] + 1, 2),
        (np.where(CLEAN["t"], "1", np.where(CLEAN.index % 9, "2", "other")), 1),
        (CLEAN["t"] + 1.0, "2"),
        (np.where(CLEAN["t"], "drug", "placebo"), "Drug"),
        (np.where(CLEAN["t"], 5, CLEAN.index % 4 + 1), 5),
    ],
)
def test_treated_names_one_value_against_the_rest(cells, value):
    frame = CLEAN.assign(t=cells)
    assert_mentions(refusal(frame), "'t'", "treated=", "Its values")
    assert (design_of(frame, treated=value).is_treated == CLEAN["t"]).all()


def test_a_treated_value_that_no_row_has_is_refused():
    assert_mentions(refusal(CLEAN, treated=7), "No treated", "'7'")


def test_the_design_accounts_for_every_row_that_was_set_aside():
    frame = CLEAN.assign(t=np.resize(["new", "usual", "usual", "other"], 240), w=1.0)
    frame.loc[[0, 1, 2, 3], "age"] = np.nan
    frame.loc[5, "w"] = 0
    design = design_of(frame, treated="new", control="usual", missing="drop", weights="w")
    assert design.set_aside == {ANOTHER_ARM: (0, 0, 60), MISSING_VALUE: (1, 2, 0), ZERO_WEIGHT: (0, 1, 0)}
    assert design.dropped_rows.tolist() == [0, 1, 2]
    assert design.group_values == (("new",), ("usual",))
    pd.testing.assert_frame_equal(design.original_frame.iloc[design.original_rows], design.frame)
    (age,) = design.missing
    assert (age.name, age.treated, age.controls, age.share) == ("age", 1, 2, 3 / 180)


def test_subgroups_are_a_complete_category_and_no_default_covariate():
    design = design_of(CLEAN.assign(wave=CLEAN.index % 3 + 9), subgroups="wave")
    assert list(design.subgroups.levels) == ["9", "10", "11"]
    assert "wave" not in [feature.column.name for feature in design.features]
    for missing in ("error", "indicator", "impute"):
        assert "'city' (1)" in refusal(with_cell("city", None), subgroups="city", missing=missing)


# Missing values


@pytest.mark.parametrize("word", [None, np.nan, "", " ", "NA", "N/A", "."])
@pytest.mark.parametrize("column", ["income", "city", "y", "t"])
def test_a_missing_value_is_named_or_dropped(column, word):
    frame = with_cell(column, word)
    assert_mentions(refusal(frame), f"'{column}' (1)", "data row 4", "missing=")
    design = design_of(frame, missing="drop")
    assert list(design.labels) == list(CLEAN.index.drop(3))
    assert (design.outcome.values() == CLEAN["y"].drop(3)).all()
    assert "Dropped 1 of 240" in " ".join(design.notices)


def test_the_error_about_missing_values_offers_imputation_first_and_names_the_word():
    message = refusal(with_cell("income", "None"))
    assert message.index("'impute'") < message.index("'drop'") < message.index("'indicator'")
    assert "'None' counts as a missing value" in message


def test_the_indicator_method_fills_covariates_only():
    is_missing = CLEAN.index % 9 == 0
    frame = CLEAN.assign(age=CLEAN["age"].mask(is_missing))
    twin = frame.fillna({"age": frame["age"].quantile(0.5, "lower")})
    twin.insert(1, "flag", is_missing)
    result = matched(frame, missing="indicator")
    assert result.effect == pytest.approx(m5c.match(twin, "t", "y").effect)
    assert "age was missing" in result.balance.index
    features = design_of(with_cell("city", None), missing="indicator").features
    assert "city = (was missing)" in [feature.name for feature in features]
    assert_mentions(refusal(with_cell("y", None), missing="indicator"), "'y' (1)", "Only covariates")


def test_a_flag_that_copies_the_treatment_is_refused():
    frame = CLEAN.assign(dose=CLEAN["age"].where(CLEAN["t"] == 1))
    assert "'dose was missing' is a copy of the treatment" in refusal(frame, missing="indicator")


# The default covariates


NOT_COVARIATES = {
    "wave": 1,
    "remarks": None,
    "n": np.arange(240) + 1,
    "filtered": np.arange(360)[np.arange(360) % 3 > 0],
    "PatientID": np.arange(240) ** 2 + 10**6,
    "record_id": [f"A{number}" if number % 9 == 0 else str(1000 + number) for number in range(240)],
    "comment": [f"seen on visit {number}" for number in range(240)],
    "Unnamed: 0": np.arange(240) ** 2,
}


@pytest.mark.parametrize("name", NOT_COVARIATES)
def test_an_id_or_an_empty_column_is_left_out_with_a_notice(clean, name):
    design = design_of(CLEAN.assign(**{name: NOT_COVARIATES[name]}))
    assert [feature.name for feature in design.features] == list(clean.balance.index)
    assert f"Left out {name!r}" in " ".join(design.notices)


def test_the_guess_that_a_column_is_an_id_can_be_turned_off():
    frame = CLEAN.assign(rank=np.arange(240)[::-1] + 1, age=CLEAN["age"].mask(CLEAN.index == 0))
    (left_out,) = design_of(frame, missing="drop").left_out
    assert left_out.looks_like_id
    assert "name it in covariates" in left_out.notice
    assert (left_out.column.values() == frame["rank"][1:]).all()
    assert design_of(frame, covariates=["rank"]).features[0].name == "rank"


def test_measurements_that_never_repeat_are_kept():
    rng = np.random.default_rng(0)
    frame = CLEAN.assign(
        salary=rng.choice(np.arange(20_000, 90_000), 240, replace=False),
        paid=rng.random(240),
        serial_date=43_831 + CLEAN.index * 37 % 400,
    )
    assert design_of(frame).left_out == ()


def test_a_repeated_column_and_a_lone_level_get_notices():
    assert "only one row has (as in: 'Lyno')" in design_of(with_cell("city", "Lyno")).notices[-1]
    assert "repeats 'age'" in " ".join(design_of(CLEAN.assign(months=CLEAN["age"] * 12)).notices)


def test_an_unused_column_may_hold_anything(clean):
    frame = CLEAN.assign(junk=[None, [1], "x", np.inf] * 60)
    assert m5c.match(frame, "t", "y", ["age", "income", "smoker", "city"]).effect == clean.effect


@pytest.mark.parametrize("method", ["paper", "refined"])
def test_rare_and_collinear_covariates_run(method):
    frame = CLEAN.assign(rare=CLEAN.index == 5, total=CLEAN["age"] + CLEAN["smoker"], code=CLEAN["age"] % 4)
    frame.loc[frame.index[frame["t"] == 1][:4], "city"] = "Oslo"
    result = matched(frame, categorical=["code"], method=method)
    assert {"rare", "city = Oslo", "code = 3"} <= set(result.balance.index)


# Names, labels and IDs


def test_names_are_found_loosely_but_never_guessed():
    assert prepare(CLEAN.rename(columns={"y": "re78 "}), Roles("t", "RE78")).roles.outcome == "re78 "
    assert "fits 2 columns" in refusal(CLEAN.rename(columns={"y": "re78", "age": "Re78"}), outcome="RE78")


def test_row_labels_carry_through_to_the_results(clean):
    two_levels = pd.MultiIndex.from_arrays([CLEAN["city"], CLEAN.index * 3])
    for index in (CLEAN.index * 7 + 5, CLEAN.index.map("p{}".format), two_levels):
        result = matched(CLEAN.set_axis(index))
        assert list(result.pairs["control"]) == list(index[clean.pairs["control"]])
    assert design_of(CLEAN.assign(key=CLEAN.index.map("k{}".format)), id="key").labels[0] == "k0"
    repeated = m5c.match(CLEAN.set_axis(CLEAN.index % 100), "t", "y")
    assert repeated.pairs.equals(clean.pairs)
    assert "repeated" in repeated.notices[0]


def test_a_missing_id_does_not_turn_clustering_off():
    frame = CLEAN.assign(person=(CLEAN.index // 4).astype(float))
    frame.loc[[0, 9], "person"] = np.nan
    own_clusters = frame.assign(person=frame["person"].fillna({0: 100, 9: 101}))
    result = m5c.match(frame, "t", "y", id="person")
    assert result.se == pytest.approx(m5c.match(own_clusters, "t", "y", cluster="person").se)
    assert result.se == m5c.match(frame[::-1], "t", "y", id="person").se
    assert "missing in 2 rows" in " ".join(result.notices)


def test_missing_ids_alone_are_no_sign_of_clusters():
    frame = CLEAN.assign(person=pd.Series(CLEAN.index).mask(CLEAN.index < 5))
    assert design_of(frame, id="person").cluster is None


def test_codes_that_are_equal_as_numbers_stay_apart_in_exact_and_cluster():
    frame = CLEAN.assign(room=np.resize(["1.1", "1.10", "1.2"], 240))
    assert len(design_of(frame, exact=["room"]).exact[0].levels) == 3
    assert len(design_of(frame, cluster="room").cluster.levels) == 3


def test_codes_that_the_reader_has_merged_draw_a_warning(tmp_path):
    CLEAN.assign(room=np.resize(["1.1", "1.10", "1.2"], 240)).to_csv(tmp_path / "rooms.csv", index=False)
    frame = m5c.read_table(tmp_path / "rooms.csv")
    assert design_of(frame).warnings == ()
    (warning,) = design_of(frame, exact=["room"]).warnings
    assert_mentions(warning, "'room'", "verbatim")


def test_the_users_columns_are_not_overwritten():
    frame = CLEAN.rename(columns={"income": "weight", "age": "leaf"})
    data = m5c.match(frame, "t", "y").matched_data()
    pd.testing.assert_frame_equal(data.drop(columns=["m5c_weight", "m5c_leaf"]), frame.loc[data.index])


def test_exported_text_cannot_run_in_a_spreadsheet(tmp_path):
    frame = CLEAN.assign(city=CLEAN["city"].map({"Zürich": "=1+1", "Lyon": "@cmd", "São Paulo": "-x"}))
    frame = frame.rename(columns={"age": "+age"}).set_axis(CLEAN.index.map("=A{}".format))
    texts = []
    for path in m5c.match(frame, "t", "y").export(tmp_path / "new" / "folder", manuscript=False):
        saved = pd.read_csv(path)
        texts += list(saved.columns)
        texts += saved.select_dtypes(exclude="number").stack().dropna().astype(str).tolist()
    assert [text for text in texts if text[0] in "=+-@"] == []
    assert "'=1+1" in texts
    assert pd.read_csv(tmp_path / "new" / "folder" / "matched_data.csv")["y"].min() < 0
