"""Imputed values are valid for their column, follow the observed relations, and do not depend on the rows' order."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import table

import m5c
from m5c.data.checked_table import check_table
from m5c.data.imputation.chained import ChainedImputations
from m5c.data.imputation.donors import N_CANDIDATE_DONORS, _pick_among_closest, match_predicted_means
from m5c.data.imputation.stacked import StackedImputations, stacked_copy_column
from m5c.settings import Roles

CLEAN = table()


def with_gaps(frame, *columns, share=0.2):
    rng = np.random.default_rng(0)
    return frame.assign(**{name: frame[name].mask(rng.random(len(frame)) < share) for name in columns})


def completed_frames(frame, n_imputations=2, **arguments):
    roles = Roles("t", "y", missing="impute", imputations=n_imputations, **arguments)
    imputations = ChainedImputations(check_table(frame, roles))
    return [imputations.design(number).frame for number in range(n_imputations)]


def test_only_missing_cells_change_and_they_take_values_that_their_group_has():
    seen = pd.Timestamp("2020-01-01") + pd.to_timedelta(CLEAN.index % 50, "D")
    whole = CLEAN.assign(seen=seen, city=CLEAN["city"].astype("category"), age=CLEAN["age"].astype("Int64"))
    columns = ["age", "income", "smoker", "city", "seen", "y"]
    frame = with_gaps(whole, *columns)
    before = frame.copy()
    first, second = completed_frames(frame)
    pd.testing.assert_frame_equal(frame, before)
    pd.testing.assert_frame_equal(first.where(frame.notna()), frame)
    assert not first.equals(second)
    for group in (0, 1):
        in_group = frame["t"] == group
        for name in columns:
            assert first.loc[in_group, name].isin(frame.loc[in_group, name].dropna()).all()


def test_the_design_holds_the_same_values_as_its_frame():
    frame = with_gaps(CLEAN, "age", "city", "y")
    roles = Roles("t", "y", missing="impute", imputations=2, exact=["city"], caliper={"age": 5})
    design = ChainedImputations(check_table(frame, roles)).design(1)
    assert (design.outcome.values() == design.frame["y"]).all()
    assert (design.features[0].column.values() == design.frame["age"]).all()
    assert (design.calipers[0][0].values() == design.frame["age"]).all()
    assert (design.exact[0].values() == design.frame["city"]).all()


def test_the_order_of_the_rows_changes_no_imputed_value():
    frame = with_gaps(CLEAN.assign(age=CLEAN["age"] // 10), "age", "city", "y")
    in_order = completed_frames(frame)
    shuffled = completed_frames(frame.sample(frac=1, random_state=0))
    for expected, found in zip(in_order, shuffled, strict=True):
        pd.testing.assert_frame_equal(found.sort_index(), expected)


def test_each_group_keeps_its_own_relation_between_a_covariate_and_the_outcome():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=2000), "t": np.arange(2000) % 2})
    frame["y"] = np.where(frame["t"], 1, -1) * frame["x"] + rng.normal(size=2000)
    incomplete = with_gaps(frame, "x", share=0.5)
    imputed = pd.concat([one[incomplete["x"].isna()] for one in completed_frames(incomplete, 4)])
    for group, sign in ((1, 1), (0, -1)):
        rows = imputed[imputed["t"] == group]
        assert rows["x"].corr(rows["y"]) == pytest.approx(sign * np.sqrt(0.5), abs=0.06)
        assert rows["x"].std() == pytest.approx(1, abs=0.1)


def test_a_category_is_not_imputed_as_if_its_levels_were_in_order():
    level = np.resize(["a", "b", "c"], 600)
    y = pd.Series(level).map({"a": 0, "b": 20, "c": 10}) + np.random.default_rng(0).normal(size=600)
    frame = pd.DataFrame({"level": level, "t": np.arange(600) % 2, "y": y})
    first, _ = completed_frames(with_gaps(frame, "level", share=0.4))
    assert (first["level"] == level).mean() > 0.98


def test_a_value_that_is_constant_in_a_cluster_is_imputed_from_that_cluster():
    visits = CLEAN.loc[CLEAN.index.repeat(4)].rename_axis("person").reset_index()
    visits["y"] += np.random.default_rng(0).normal(size=len(visits))
    incomplete = with_gaps(visits, "age")
    first, _ = completed_frames(incomplete, cluster="person")
    errors = (first["age"] - visits["age"])[incomplete["age"].isna()]
    assert errors.abs().median() == 0


@given(st.lists(st.integers(-20, 20), min_size=1, max_size=30), st.lists(st.floats(-25, 25), min_size=1, max_size=5))
def test_a_donor_is_among_the_closest(observed, wanted):
    distances = np.abs(np.subtract.outer(wanted, observed))
    picked = _pick_among_closest(np.array(observed, dtype=float), np.array(wanted), np.random.default_rng(0))
    farthest_allowed = np.sort(distances, axis=1)[:, :N_CANDIDATE_DONORS].max(axis=1)
    assert (distances[np.arange(len(wanted)), picked] <= farthest_allowed + 1e-9).all()


def test_a_donor_is_found_with_more_predictors_than_observed_rows():
    rng = np.random.default_rng(0)
    donors = match_predicted_means(rng.normal(size=(6, 30)), rng.normal(size=6), rng.normal(size=(40, 30)), rng)
    assert len(donors) == 40
    assert set(donors) == set(range(6))


def test_rows_with_equal_predictions_are_all_possible_donors():
    picked = _pick_among_closest(np.zeros(50), np.zeros(2000), np.random.default_rng(0))
    assert len(set(picked)) == 50


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (with_gaps(CLEAN, "t"), r"'t' \(\d+\).*Only covariates"),
        (CLEAN.assign(age=CLEAN["age"].where((CLEAN["t"] == 0) | (CLEAN.index < 3))), "'age' is known for only"),
        (with_gaps(CLEAN.assign(pounds=CLEAN["y"] * 2.2), "pounds"), "copy of the outcome"),
    ],
)
def test_what_cannot_be_imputed_is_refused(frame, words):
    with pytest.raises(m5c.InputError, match=words):
        completed_frames(frame)


# Tables that were imputed elsewhere


def stack(copy_column=".imp", row_column=".id"):
    """Return an incomplete table as copy 0, above three completed copies."""
    original = with_gaps(CLEAN, "age")
    copies = [original] + [original.fillna({"age": age}) for age in (30, 45, 60)]
    numbered = [copy.assign(**{copy_column: number, row_column: copy.index + 1}) for number, copy in enumerate(copies)]
    return pd.concat(numbered, ignore_index=True)


@pytest.mark.parametrize(("copy_column", "row_column"), [(".imp", ".id"), ("_mi_m", "_mi_id"), ("Imputation_", "id")])
def test_a_stacked_table_is_taken_apart_and_its_bookkeeping_is_not_matched_on(copy_column, row_column):
    frame = stack(copy_column, row_column)
    assert stacked_copy_column(frame) == copy_column
    imputations = StackedImputations(frame, Roles("t", "y", imputation_id=copy_column))
    design = imputations.design(1)
    assert imputations.labels == ("1", "2", "3")
    assert (design.features[0].column.values() == with_gaps(CLEAN, "age")["age"].fillna(45)).all()
    assert {feature.column.name for feature in design.features} == {"age", "income", "smoker", "city"}
    assert [count.treated + count.controls for count in design.missing] == [frame["age"].isna().sum()]


def test_the_error_about_a_stacked_table_names_imputation_id():
    with pytest.raises(m5c.InputError, match="imputation_id='.imp'"):
        m5c.match(stack(), "t", "y")


def test_a_column_that_only_shares_the_name_is_not_taken_for_copies():
    assert stacked_copy_column(CLEAN.assign(imp=CLEAN["smoker"])) is None
    assert stacked_copy_column(CLEAN.assign(imp=CLEAN["age"] % 3 + 1)) is None


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (stack().query("`.imp` < 2"), "2 or more completed copies"),
        (stack().iloc[:-5], "different numbers of rows.*mi convert flong"),
        (with_gaps(stack(), ".imp"), "Each row needs its copy"),
        (with_gaps(stack(), "income"), "In imputation 1: .*'income'.*Impute these columns too"),
    ],
)
def test_a_faulty_stack_is_refused(frame, words):
    with pytest.raises(m5c.InputError, match=words):
        m5c.match(frame, "t", "y", imputation_id=".imp")
