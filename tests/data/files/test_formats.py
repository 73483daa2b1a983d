"""One table, saved in every format, is read back the same. A damaged or oversized file gets an error with its cause."""

import bz2
import csv
import gzip
import io
import pickle
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from conftest import needed
from file_support import CLEAN, as_csv, assert_same_table, notices, read, save
from hypothesis import given, settings
from hypothesis import strategies as st

import m5c
from m5c._utils import limits


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def as_workbook(frame=CLEAN, **options):
    content = io.BytesIO()
    frame.to_excel(content, index=False, **options)
    return content.getvalue()


def as_xls():
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for row, cells in enumerate([list(CLEAN), *CLEAN.astype(object).to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def as_feather():
    content = io.BytesIO()
    CLEAN.to_feather(content, compression="zstd")
    return content.getvalue()


SAVED = {
    "semicolons": as_csv(sep=";"),
    "tabs": as_csv(sep="\t"),
    "pipes": as_csv(sep="|"),
    "spaces": as_csv(sep=" "),
    "crlf": as_csv(lineterminator="\r\n"),
    "cr": as_csv(lineterminator="\r"),
    "sep line": "sep=;\n" + as_csv(sep=";"),
    "quoted": as_csv(quoting=csv.QUOTE_ALL),
    "padded": as_csv().replace(",", " , "),
    "padded quotes": as_csv(quoting=csv.QUOTE_ALL).replace(",", " , "),
    "padded quotes with crlf": as_csv(quoting=csv.QUOTE_ALL).replace("\n", " \r\n"),
    "trailing columns": as_csv().replace("\n", ",,\n"),
    "trailing on rows only": as_csv().replace("\n", ",\n").replace(",\n", "\n", 1),
    "pandas index": as_csv(index=True),
    "R row names": as_csv(sep=" ", index=True, index_label=False, quoting=csv.QUOTE_NONNUMERIC),
    "bom": as_csv().encode("utf-8-sig"),
    "utf-16": as_csv(sep="\t").encode("utf-16"),
    "utf-16 without a mark": as_csv().encode("utf-16-be"),
    "cp1252": as_csv().encode("cp1252"),
    "gzip": gzip.compress(as_csv().encode(), mtime=0),
    "bz2": bz2.compress(as_csv().encode(), 1),
    "zip": zipped({"data.csv": as_csv(), "__MACOSX/._data.csv": "x", "README.txt": "x"}),
    "xlsx": as_workbook(),
    "xlsx offset": as_workbook(startrow=2, startcol=1),
    "xlsx of text": as_workbook(CLEAN.astype(str)),
    "zipped xlsx": zipped({"data.xlsx": as_workbook()}),
    "xls": as_xls(),
    # Excel embeds a zipped theme, which makes zipfile.is_zipfile true. The padding completes the last sector.
    "xls with a zip inside": as_xls() + zipped({"theme/theme1.xml": "<theme/>"}).ljust(512, b"\0"),
    "ods": as_workbook(engine="odf"),
    "html": "<html><table><tr><td>Menu</table>" + CLEAN.to_html(index=False),
    "parquet": CLEAN.to_parquet(),
    "feather": as_feather(),
    "json lines": CLEAN.to_json(orient="records", lines=True),
    "json by columns": CLEAN.to_json(orient="columns"),
    "json by rows": CLEAN.to_json(orient="index"),
    "json split": CLEAN.to_json(orient="split"),
    "json with a schema": CLEAN.to_json(orient="table", index=False),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_is_the_same_however_it_was_saved(tmp_path, form):
    assert_same_table(read(tmp_path, SAVED[form]))


@pytest.mark.parametrize(
    ("encoding", "cities"),
    [
        ("utf-8", ["北京", "東京", "서울"]),
        ("cp932", ["東京都", "おおさか", "さっぽろ"]),
        ("gbk", ["北京市", "上海市", "广州市"]),
        ("cp1251", ["Москва", "Казань", "Новосибирск"]),
    ],
)
def test_other_scripts_stay_intact(tmp_path, encoding, cities):
    frame = CLEAN.assign(city=np.resize(cities, len(CLEAN)))
    assert_same_table(read(tmp_path, as_csv(frame).encode(encoding)), frame)


@pytest.mark.parametrize("name", ["PAR1", "FEA1", "ARROW1", "GIF8", "MATLAB score", "$FL2"])
def test_a_column_named_like_a_file_signature_does_not_change_the_format(tmp_path, name):
    frame = CLEAN.rename(columns={"city": name})
    assert_same_table(read(tmp_path, as_csv(frame)), frame)


def test_two_levels_of_column_names_are_kept(tmp_path):
    frame = pd.DataFrame({("weight", "before"): [70.5, 80.0], ("weight", "after"): [71.0, 79.5]})
    assert_same_table(read(tmp_path, frame.to_parquet()), frame)


def test_a_sas7bdat_file_is_read():
    path = Path(__file__).with_name("small.sas7bdat")  # The numbers of CLEAN, as R's haven saves them.
    assert_same_table(m5c.read_table(path), CLEAN.drop(columns="city"))


def test_r_row_names_become_the_index(shared):
    frame = m5c.read_table(shared / "lalonde.tab")
    assert frame.shape == (614, 9)
    assert frame.index[0] == "NSW1"


def test_r_files_keep_their_factors_dates_and_missing_values(tmp_path):
    needed(shutil.which("Rscript"), "R")
    code = """
        d <- data.frame(f = factor(c('b', NA, 'a')), day = as.Date('1970-01-03') + c(0, 1, NA), i = c(1L, NA, 3L))
        other <- data.frame(a = 1)
        save(other, d, file = 'a.RData')
        saveRDS(1:1e9, 'b.rds')
    """
    subprocess.run(["Rscript", save(tmp_path, code, "save.R")], cwd=tmp_path, check=True)
    frame = m5c.read_table(tmp_path / "a.RData", needs=["day"])
    assert frame["f"].dropna().tolist() == ["b", "a"]
    assert frame["day"].dropna().tolist() == [pd.Timestamp("1970-01-03"), pd.Timestamp("1970-01-04")]
    assert frame["i"].isna().tolist() == [False, True, False]
    with pytest.raises(m5c.InputError, match="Too many rows"):
        m5c.read_table(tmp_path / "b.rds")


def test_the_first_sheet_that_is_not_a_note_is_read_unless_another_is_named(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["A survey"], "By": ["us"]}).to_excel(book, sheet_name="Notes", index=False)
        CLEAN.to_excel(book, sheet_name="Wave 1", index=False)
        CLEAN.head(19).to_excel(book, sheet_name="Wave 2", index=False)
    assert "Read sheet 'Wave 1'" in notices(m5c.read_table(path))
    assert len(m5c.read_table(path, "wave 2")) == 19
    assert len(m5c.read_table(path, 3)) == 19
    with pytest.raises(m5c.InputError, match="Its sheets are 'Notes'"):
        m5c.read_table(path, "Wave 3")


def test_a_sheet_is_chosen_by_its_columns_and_errors_name_it(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as writer:
        CLEAN.rename(columns={"y": "old"}).to_excel(writer, sheet_name="Before", index=False)
        CLEAN.to_excel(writer, sheet_name="After", index=False)
        chart = openpyxl.chart.BarChart()
        chart.add_data(openpyxl.chart.Reference(writer.book["After"], 2, 1, 2, 9))
        writer.book.create_chartsheet("Chart", 0).add_chart(chart)
    assert_same_table(m5c.read_table(path, needs=["t", "y"]))
    with pytest.raises(m5c.InputError, match="sheet 'Before'.*--sheet"):
        m5c.match(m5c.read_table(path), "t", "y")


def with_line(number, line):
    lines = as_csv().splitlines()
    lines[number - 1] = line
    return "\n".join(lines)


BROKEN = {
    "empty": ("", "empty"),
    "only spaces": (" \n\n", "empty"),
    "only a header": ("a,b,c\n", "no rows"),
    "short line": (with_line(9, "1,2,3"), "line 9 has 3 cells"),
    "long line": (with_line(9, "Paris, Texas,1,2,0,1"), "line 9 has 6 cells"),
    "short last line": (as_csv() + "Lyon,4,5", "line 62 has 3 cells"),
    "open quote": (with_line(9, 'Lyon,1,2,0,"1'), "line 9 has a quote"),
    "no header": (as_csv(header=False), "header row"),
    "prose": ("one\ntwo\nthree\n", "not a table"),
    "page without a table": ("<!DOCTYPE html>\n<p>a, b</p>\n<p>c, d</p>", "not a table"),
    "random bytes": (bytes(range(256)) * 9, "not a table"),
    "two encodings": (as_csv().encode() + "Zürich,1,2,0,1".encode("cp1252"), "line 62"),
    "cut gzip": (SAVED["gzip"][:300], "damaged"),
    "cut xlsx": (SAVED["xlsx"][:3000], "damaged"),
    "cut parquet": (SAVED["parquet"][:900], "damaged"),
    "bad text in parquet": (CLEAN.to_parquet(compression=None).replace(b"Lyon", b"Ly\xffn"), "damaged"),
    "two tables in a zip": (zipped({"a": as_csv(), "b": as_csv()}), "one table"),
    "pickle": (pickle.dumps(CLEAN), "pickle"),
    "database": (b"SQLite format 3\0", "SQLite"),
    "document": (zipped({"word/document.xml": ""}), "Word"),
    "huge span": ("<table><tr><td colspan=999999999>a", "Too many columns"),
}


@pytest.mark.parametrize("case", BROKEN)
def test_a_file_that_cannot_be_read_is_refused_with_its_cause(tmp_path, case):
    content, cause = BROKEN[case]
    with pytest.raises(m5c.InputError, match=cause):
        read(tmp_path, content)


@st.composite
def damaged_files(draw):
    saved = SAVED[draw(st.sampled_from(list(SAVED)))]
    content = bytearray(saved if isinstance(saved, bytes) else saved[:900].encode())
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(content)))
        content[start : start + draw(st.integers(0, 9))] = draw(st.binary(max_size=6))
    return bytes(content)


SIGNATURES = [b"", b"PK\x03\x04", b"\x1f\x8b", b"PAR1\0", b"<stata_dta>", b"$FL2\0", b"\xff\xfe", b"\xd0\xcf\x11\xe0"]
PIECES = [*'a1,;\t "\n\r.-e$%(\0', "NA", "1/2/2000", "9999-99-99", "inf", "1e999", "0,5", "²"]
FALSE_STARTS = st.builds(bytes.__add__, st.sampled_from([*SIGNATURES, b"sep="]), st.binary())
JUMBLED_ROWS = st.lists(st.sampled_from(PIECES), max_size=40).map(lambda pieces: "x,y\n" + "".join(pieces))


@settings(max_examples=300)
@given(damaged_files() | FALSE_STARTS | JUMBLED_ROWS, st.booleans())
def test_any_bytes_give_a_table_or_an_input_error(tmp_path, content, clean):
    try:
        frame = read(tmp_path, content, clean=clean)
    except m5c.InputError as error:
        assert "Cannot read" in str(error)
    else:
        assert len(frame) > 0
        assert frame.columns.is_unique


@pytest.mark.parametrize(
    "form", ["tabs", "bz2", "xls", "ods", "html", "parquet", "feather", "json lines", "json split"]
)
def test_the_limit_on_rows_holds_for_every_format(tmp_path, monkeypatch, form):
    monkeypatch.setattr(limits, "ROWS", 10)
    with pytest.raises(m5c.InputError, match="Too many rows"):
        read(tmp_path, SAVED[form])


READ_UNDER_A_CAP = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
import m5c
for path in sys.argv[1:]:
    try:
        m5c.read_table(path)
    except m5c.InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's memory cap")
def test_oversized_files_are_refused_before_the_memory_is_taken(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = "x"
    book.active["XFD1048576"] = "x"
    far_cell = io.BytesIO()
    book.save(far_cell)
    wide_line = ",".join(f"c{number}" for number in range(90_000)) + "\n"
    oversized = {
        "bytes unzipped": gzip.compress(b"0,1\n" * 2**22) * 70,
        "rows": gzip.compress(b"t,y\n" + b"0,1\n" * 10_000_001, 1),
        "columns": wide_line * 3,
        "cells in a sheet": far_cell.getvalue(),
    }
    paths = [save(tmp_path, content, name) for name, content in oversized.items()]
    done = subprocess.run([sys.executable, "-c", READ_UNDER_A_CAP, *paths], capture_output=True, text=True, check=True)
    for what in oversized:
        assert f"Too many {what}" in done.stdout
