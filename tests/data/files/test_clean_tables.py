"""A clean table is read exactly as it is."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from file_support import CLEAN, as_csv, assert_same_table, notices, read

import m5c
from m5c.data.record import record_of

SWEEP = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "reading.py"))

# Values that look like the labels of totals, like footnotes, like units or like the header itself.
CODES = ["N", "Y", "SD", "Total", "Mean", "Max", "All", "n", "A", "B", "kg", "years", "(none)", "Note: late", "x y z"]


def random_column(rng, n_rows):
    """Return a column of small integers, short codes, measurements or a mixture, sometimes with missing values."""
    codes = rng.choice(CODES, rng.integers(1, 6))
    integers = rng.integers(0, rng.choice([2, 3, 5, 10]), n_rows)
    match rng.integers(6):
        case 0 | 1:
            values = integers
        case 2:
            values = rng.choice(codes, n_rows)
        case 3:
            values = np.where(rng.random(n_rows) < 0.5, rng.choice(codes, n_rows), integers.astype(str))
        case 4:
            values = rng.poisson(0.2, n_rows)
        case _:
            values = rng.lognormal(0, 2, n_rows).round(1)
    share_missing = rng.choice([0, 0, 0.3])
    return pd.Series(values, dtype=object).mask(rng.random(n_rows) < share_missing)


def random_table(seed):
    """Return a table with 1 to 40 rows and 2 to 6 columns, in which every row has a value."""
    rng = np.random.default_rng(seed)
    n_rows = rng.integers(1, 41)
    names = rng.choice(["A", "B", "N", "SD", "Total", "age", "y", "weight, kg"], rng.integers(2, 7), replace=False)
    frame = pd.DataFrame({str(name): random_column(rng, n_rows) for name in names})
    frame.loc[frame.isna().all(axis="columns"), names[0]] = 1
    return frame


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_any_rectangular_table_comes_back_with_all_its_rows(tmp_path, separator):
    for seed in range(100):
        frame = random_table([seed, ord(separator)])
        found = read(tmp_path, as_csv(frame, sep=separator))
        assert (list(found), len(found), record_of(found).file) == (list(frame), len(frame), []), f"seed {seed}"


@pytest.mark.parametrize(("file_format", "n_tables"), [("csv", 30), ("xlsx", 8)])
def test_public_tables_are_read_as_pandas_reads_them_or_with_a_notice(file_format, n_tables):
    findings = SWEEP["sweep"](SWEEP["choose_tables"](n_tables, max_cells=2000), file_format)
    assert findings.faults == []
    assert findings.counts["tables"] == n_tables


@pytest.mark.parametrize("label", ["N", "SD", "Total", "Average", "Max", "All"])
@pytest.mark.parametrize("position", [0, 30, 60])
def test_a_row_that_fits_its_columns_is_data_whatever_its_label(tmp_path, label, position):
    maxima = pd.DataFrame([{"city": label, **CLEAN.drop(columns="city").max()}])
    frame = pd.concat([CLEAN[:position], maxima, CLEAN[position:]])
    assert_same_table(read(tmp_path, as_csv(frame)), frame)


def test_small_counts_that_happen_to_add_up_are_data(tmp_path):
    content = "a,b,c\n1,1,0\n1,0,1\n1,1,0\n0,1,0\n0,0,0\n3,3,1\n"
    assert len(read(tmp_path, content)) == 6


def test_a_sum_in_the_middle_of_a_table_is_data(tmp_path):
    sums = pd.DataFrame([{"city": "Total", **CLEAN[:30].drop(columns="city").sum()}])
    frame = pd.concat([CLEAN[:30], sums, CLEAN[30:]])
    assert_same_table(read(tmp_path, as_csv(frame)), frame)


def test_a_unit_whose_numbers_were_filled_with_means_is_data(tmp_path):
    filled = pd.DataFrame([{"city": "Lyon", **CLEAN.drop(columns="city").mean()}])
    assert len(read(tmp_path, as_csv(pd.concat([CLEAN, filled])))) == len(CLEAN) + 1


def test_an_outlier_in_the_last_row_is_data(tmp_path):
    outlier = pd.DataFrame([{"city": "Total", "age": 999, "income": 9e6, "t": 1, "y": 500.5}])
    frame = pd.concat([CLEAN, outlier])
    assert_same_table(read(tmp_path, as_csv(frame)), frame)


@pytest.mark.parametrize("first_row", ["Oslo,unknown,,,", "Lyon,refused,declined,,", "Oslo,NA,NA,NA,NA"])
def test_a_first_row_without_numbers_is_data_if_it_could_be(tmp_path, first_row):
    header, body = as_csv().split("\n", 1)
    assert len(read(tmp_path, f"{header}\n{first_row}\n{body}")) == len(CLEAN) + 1


def test_a_last_row_with_only_a_long_name_is_data(tmp_path):
    assert read(tmp_path, as_csv() + "Rio de Janeiro,,,,\n")["city"].iloc[-1] == "Rio de Janeiro"


def test_quotes_commas_and_line_breaks_inside_a_cell_are_kept(tmp_path):
    remarks = ['said "no" , twice', "one; two; three", "one\r\ntwo\nthree", 'a, "b" and c']
    frame = CLEAN.assign(city=np.resize(remarks, len(CLEAN)))
    found = read(tmp_path, as_csv(frame))
    assert_same_table(found, frame)
    assert notices(found) == ""


def test_a_lone_carriage_return_in_a_cell_does_not_end_the_row(tmp_path):
    frame = read(tmp_path, 'text,y\none\rtwo,1\n"three\rfour",2\n')
    assert frame.to_numpy().tolist() == [["one\rtwo", 1], ["three\rfour", 2]]


def test_numbered_questions_are_names(tmp_path):
    assert list(read(tmp_path, "person,1.1,1.2\nA,3,4\nB,5,1\n")) == ["person", "1.1", "1.2"]


def test_one_column_of_numbers_is_a_table(tmp_path):
    assert_same_table(read(tmp_path, as_csv(CLEAN[["y"]])), CLEAN[["y"]])
    assert_same_table(read(tmp_path, as_csv(CLEAN[["y"]], index=True)), CLEAN[["y"]])


def test_the_real_tables_keep_their_rows(shared):
    paths = sorted(shared.glob("real/*.csv"))
    assert len(paths) >= 4
    assert [len(m5c.read_table(path)) for path in paths] == [len(pd.read_csv(path)) for path in paths]
