"""What surrounds a table is left out with a notice, and `clean=False` turns that off."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from file_support import CLEAN, as_csv, assert_same_table, notices, read, save

import m5c

CSV = as_csv()
HEADER, BODY = CSV.split("\n", 1)
NUMBERS = CLEAN.drop(columns="city")


def summary_line(label, values):
    return ",".join([label, *(f"{round(value, 2):.10g}" for value in values)]) + "\n"


def with_subtotals():
    lines = [HEADER, "\n"]
    for start in range(0, len(CLEAN), 6):
        lines.append(as_csv(CLEAN[start : start + 6], header=False))
        lines.append(summary_line("Subtotal", NUMBERS[start : start + 6].sum()))
    return "".join(lines)


SUM = summary_line("Gesamt", NUMBERS.sum())
MEAN = summary_line("Moyenne", NUMBERS.mean())
MIN = summary_line("Min", NUMBERS.min())
MAX = summary_line("Max", NUMBERS.max())
SURROUNDED = {
    "title": "Survey of 2024, wave 2\n\nExported by,someone\n" + CSV,
    "title in cells": "Survey,,,,\n,,,,\n" + CSV,
    "notes": "Ward audit,,,,\nchecked,by,ward,,office\ndo not,sort,,,\nversion,2,,,\n" + CSV,
    "group names": "People,,,Trial,\n" + CSV,
    "units": f"{HEADER}\n,years,€ a year,0/1,points\n{BODY}",
    "questions": f"{HEADER}\nWo wohnen Sie?,Wie alt?,Einkommen?,Gruppe?,Punkte?\n{BODY}",
    "groups": f"Background,,,t,y\ncity,age,income,,\n{BODY}",
    "empty rows": CSV.replace("\n", "\n\n,,,,\n", 3) + "\n\n",
    "sum": CSV + SUM,
    "sum in Finnish": CSV + summary_line("Yhteensä", NUMBERS.sum()),
    "sum with no label": CSV + summary_line("", NUMBERS.sum()),
    "sum of one column": CSV + f"Total,,{CLEAN['income'].sum():.2f},,\n",
    "sum on top": f"{HEADER}\n{SUM}{BODY}",
    "mean first": CSV + MEAN + summary_line("SD", NUMBERS.std()) + MAX,
    "mean last": CSV + MIN + MAX + MEAN,
    "sum and mean": CSV + SUM + MEAN,
    "subtotals": with_subtotals(),
    "subtotals and a grand total": with_subtotals() + summary_line("Grand Total", NUMBERS.sum()),
    "footnotes": CSV + "\n* Incomes are in euros, before tax.\nSource: own survey\n",
    "padded footnotes": CSV + SUM + ",,,,\nNote: two were weighed twice,,,,\nsee above,,,,\n",
    "header again": f"{CSV}{HEADER}\n",
    "remarks beside": CSV.replace("\n", ",,\n").replace(",,\n", ",,checked\n", 3).replace(",,checked", ",,", 1),
}


@pytest.mark.parametrize("kind", SURROUNDED)
def test_what_surrounds_a_table_is_left_out_with_a_notice_that_names_the_way_out(tmp_path, kind):
    frame = read(tmp_path, SURROUNDED[kind])
    assert_same_table(frame)
    assert frame.attrs["m5c"]["file"]
    assert all("clean=False (--no-clean)" in note for note in frame.attrs["m5c"]["file"])


@pytest.mark.parametrize("kind", [kind for kind in SURROUNDED if kind not in ("title", "footnotes")])
def test_without_cleaning_every_row_under_the_first_is_data(tmp_path, kind):
    n_lines = sum(1 for line in SURROUNDED[kind].splitlines() if line)
    assert len(read(tmp_path, SURROUNDED[kind], clean=False)) == n_lines - 1


def test_without_cleaning_a_ragged_footnote_is_an_error(tmp_path):
    with pytest.raises(m5c.InputError, match="line 63 has 2 cells"):
        read(tmp_path, SURROUNDED["footnotes"], clean=False)


def test_without_cleaning_numbers_can_be_names(tmp_path):
    content = "0.5,1\n1,2\n3,4\n"
    with pytest.raises(m5c.InputError, match="holds data.*--no-clean"):
        read(tmp_path, content)
    assert list(read(tmp_path, content, clean=False)) == ["0.5", "1"]


def test_a_title_is_skipped_above_a_very_short_table(tmp_path):
    short = CLEAN.iloc[:3, :3]
    assert_same_table(read(tmp_path, "Exported by,someone,\n" + as_csv(short)), short)


def test_a_total_is_found_among_decimal_commas(tmp_path):
    assert_same_table(read(tmp_path, (CSV + SUM).replace(",", ";").replace(".", ",")))


def test_the_needed_columns_tell_the_header_from_a_full_row_of_notes(tmp_path):
    content = "checked,by,the,ward,office\n" + CSV
    assert "skiprows" in notices(read(tmp_path, content))
    assert_same_table(read(tmp_path, content, needs=["t", "y"]))


def test_a_cell_merged_downwards_fills_its_rows_unless_cleaning_is_off(tmp_path):
    path = tmp_path / "book.xlsx"
    ordered = CLEAN.sort_values("city")
    ordered.to_excel(path, index=False)
    book = openpyxl.load_workbook(path)
    book.active.merge_cells("A3:A6")
    book.save(path)
    frame = m5c.read_table(path)
    assert_same_table(frame, ordered)
    assert "merged" in notices(frame)
    assert m5c.read_table(path, clean=False)["city"].isna().sum() == 3


@pytest.mark.parametrize("skiprows", [[1, 3], lambda row: row in (1, 3)])
def test_skiprows_skips_the_rows_that_pandas_does(tmp_path, skiprows):
    path = save(tmp_path, f"{HEADER}\nLyon,1,2,0,3\n\nLyon,4,5\n{BODY}")
    with pytest.raises(m5c.InputError, match="line 4 .*skiprows"):
        m5c.read_table(path)
    assert_same_table(m5c.read_table(path, skiprows=skiprows), pd.read_csv(path, skiprows=skiprows))


def test_skiprows_may_be_a_count(tmp_path):
    assert_same_table(read(tmp_path, "a,b,c,d,e\n1,2,3,4,5\n" + CSV, skiprows=2))


@pytest.mark.parametrize("covariates", [None, ["ok"]])
def test_columns_that_share_a_name_are_an_error_only_if_used(tmp_path, covariates):
    repeated = CLEAN.assign(a=np.arange(60) % 2, b=np.arange(60) % 3)
    frame = read(tmp_path, as_csv(repeated).replace(",a,b", ",ok,ok"))
    assert m5c.match(frame, "t", "y", ["age"]).att == m5c.match(CLEAN, "t", "y", ["age"]).att
    with pytest.raises(m5c.InputError, match="share a name"):
        m5c.match(frame, "t", "y", covariates)
