"""One table, saved in every way: the same estimate, or an error that names the cause."""

import csv
import gzip
import io
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import matched, run, table

import m5c

CLEAN = table()


def text(frame=CLEAN, **options):
    return frame.to_csv(**{"index": False} | options)


def zipped(**members):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


def workbook(frame=CLEAN, **options):
    out = io.BytesIO()
    frame.to_excel(out, **{"index": False} | options)
    return out.getvalue()


def european(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


SAVED = {
    "semicolons": text(sep=";"),
    "tabs": text(sep="\t"),
    "pipes": text(sep="|"),
    "spaces": text(sep=" "),
    "crlf": text(lineterminator="\r\n"),
    "cr": text(lineterminator="\r"),
    "sep line": "sep=;\n" + text(sep=";"),
    "quoted": text(quoting=csv.QUOTE_ALL),
    "padded": text().replace(",", " , "),
    "padded quotes": text(quoting=csv.QUOTE_ALL).replace(",", " , "),
    "decimal commas": text(sep=";", decimal=","),
    "quoted decimal commas": text(decimal=","),
    "grouped": text(CLEAN.assign(income=CLEAN["income"].map("{:,.2f}".format))),
    "grouped whole": text(CLEAN.assign(age=(CLEAN["age"] * 101).map("{:,}".format))),
    "european": text(CLEAN.assign(income=CLEAN["income"].map(european)), sep=";", decimal=","),
    "european whole": text(CLEAN.assign(age=(CLEAN["age"] * 101).map(european).str[:-3]), sep=";", decimal=","),
    "title": "Survey of 2024, wave 2\n\nExported by,someone\n" + text(),
    "title in cells": "Survey,,,,,\n,,,,,\n" + text(),
    "group names": "People,,,,Trial,\n" + text(),
    "blank rows": text().replace("\n", "\n\n,,,,,\n", 3) + "\n\n",
    "trailing columns": text().replace("\n", ",,\n"),
    "trailing on rows only": text().replace("\n", ",\n").replace(",\n", "\n", 1),
    "pandas index": text(index=True),
    "index saved twice": text(CLEAN.reset_index(names="Unnamed: 0"), index=True),
    "R row names": text(sep=" ", index=True, index_label=False, quoting=csv.QUOTE_NONNUMERIC),
    "bom": text().encode("utf-8-sig"),
    "utf-16": text(sep="\t").encode("utf-16"),
    "utf-16 without a mark": text().encode("utf-16-be"),
    "cp1252": text().encode("cp1252"),
    "gzip": gzip.compress(text().encode()),
    "zip": zipped(**{"data.csv": text(), "__MACOSX/._data.csv": "x", "README.txt": "x"}),
    "xlsx": workbook(),
    "xlsx offset": workbook(startrow=2, startcol=1),
    "xlsx of text": workbook(CLEAN.astype(str)),
    "zipped xlsx": zipped(**{"data.xlsx": workbook()}),
    "parquet": CLEAN.to_parquet(),
}


@pytest.fixture(scope="module")
def clean():
    return matched(CLEAN)


def read(folder, content, name="table {1} é.csv", **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return m5c.read_table(folder / name, **options)


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_same_estimate_however_it_was_saved(tmp_path, clean, content):
    result = matched(read(tmp_path, content))
    assert result.att == pytest.approx(clean.att, rel=1e-9) and result.balance.index.equals(clean.balance.index)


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
    frame = CLEAN.assign(city=np.resize(cities, 240))
    assert set(read(tmp_path, text(frame).encode(encoding))["city"]) == set(cities)


@pytest.mark.parametrize("kind", ["dta", "sav", "xport"])
def test_statistical_files_and_their_value_labels(tmp_path, clean, kind):
    names = {1: "Zürich", 2: "Lyon", 3: "São Paulo"}
    labels = {"city": names, "t": {0: "kept smoking", 1: "quit"}, "age": {69: "69 or older"}}
    coded = CLEAN.assign(city=CLEAN["city"].map({name: code for code, name in names.items()}))
    path = tmp_path / f"table.{kind}"
    if kind == "xport":
        pyreadstat.write_xport(CLEAN, path)
    else:
        getattr(pyreadstat, f"write_{kind}")(coded, path, variable_value_labels=labels)
    result = matched(m5c.read_table(path))
    assert result.att == pytest.approx(clean.att) and "city = Lyon" in result.balance.index


def test_sheets(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["A survey"], "By": ["us"]}).to_excel(book, sheet_name="Notes", index=False)
        CLEAN.to_excel(book, sheet_name="Wave 1", index=False)
        CLEAN.head(99).to_excel(book, sheet_name="Wave 2", index=False)
    assert "Read sheet 'Wave 1'" in matched(m5c.read_table(path)).notices[0]
    assert len(m5c.read_table(path, "wave 2")) == len(m5c.read_table(path, 3)) == 99
    with pytest.raises(m5c.InputError, match="Its sheets are 'Notes'"):
        m5c.read_table(path, "Wave 3")


def test_r_row_names_are_labels(shared):
    frame = m5c.read_table(shared / "lalonde.tab")
    assert frame.shape == (614, 9) and matched(frame, "treat", "re78").units.index[0] == "NSW1"


def test_codes_keep_their_zeros_and_digits(tmp_path):
    frame = read(tmp_path, "zip,card,n\n007,12345678901234567891,1\n120,12345678901234567892,2\n")
    assert frame.to_numpy().tolist() == [["007", "12345678901234567891", 1], ["120", "12345678901234567892", 2]]


@pytest.mark.parametrize(("mark", "decimal"), [(",", ","), (".", ".")])
def test_a_column_that_reads_two_ways_needs_the_decimal_mark(tmp_path, mark, decimal):
    frame = CLEAN.assign(income=CLEAN["age"].map(f"{{}}{mark}125".format), y=CLEAN["y"].round().astype(int))
    with pytest.raises(m5c.InputError, match="'income' reads two ways"):
        m5c.match(read(tmp_path, text(frame, sep=";")), "t", "y")
    assert (read(tmp_path, text(frame, sep=";"), decimal=decimal)["income"] == CLEAN["age"] + 0.125).all()


def with_line(number, line):
    lines = text().splitlines()
    lines[number - 1] = line
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        (" \n\n", "empty"),
        ("a,b,c\n", "no rows"),
        (with_line(9, "1,2,3"), "line 9 has 3 cells"),
        (with_line(9, "1,2,0,Paris, Texas,0,1"), "line 9 has 7 cells"),
        (with_line(9, '1,2,0,Lyon,0,"1'), "line 9 has a quote"),
        (text(header=False), "header row"),
        ("one\ntwo\nthree\n", "not a table"),
        ("<!DOCTYPE html>\n<p>a, b</p>\n<p>c, d</p>", "not a table"),
        (bytes(range(256)) * 9, "not a table"),
        (text().encode() + "1,2,0,Zürich,0,1".encode("cp1252"), "line 242"),
        (SAVED["gzip"][:300], "damaged"),
        (SAVED["xlsx"][:3000], "damaged"),
        (SAVED["parquet"][:900], "damaged"),
        (CLEAN.to_parquet(compression=None).replace(b"Lyon", b"Ly\xffn"), "damaged"),
        (zipped(a=text(), b=text()), "one table"),
    ],
    ids=range(16),
)
def test_broken_files_are_refused(tmp_path, content, words):
    with pytest.raises(m5c.InputError, match=words):
        read(tmp_path, content)


@st.composite
def damaged(draw):
    content = draw(st.sampled_from(list(SAVED.values())))
    content = bytearray(content if isinstance(content, bytes) else content[:900].encode())
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(content)))
        content[at : at + draw(st.integers(0, 9))] = draw(st.binary(max_size=6))
    return bytes(content)


STARTS = [b"", b"PK\x03\x04", b"\x1f\x8b", b"PAR1", b"<stata_dta>", b"$FL2", b"\xff\xfe", b"\xd0\xcf\x11\xe0", b"sep="]
PIECES = st.lists(
    st.sampled_from([*'a1,;\t "\n\r.-e$%(\0', "NA", "1/2/2000", "9999-99-99", "inf", "1e999", "0,5", "²"]), max_size=40
)


@settings(max_examples=900)
@given(
    damaged()
    | st.builds(bytes.__add__, st.sampled_from(STARTS), st.binary())
    | PIECES.map(lambda p: "x,y\n" + "".join(p))
)
def test_any_bytes_give_a_table_or_an_input_error(tmp_path, content):
    try:
        frame = read(tmp_path, content)
    except m5c.InputError as error:
        assert "Cannot read" in str(error)
    else:
        assert len(frame) and frame.columns.is_unique


def far_cell():
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = "x"
    book.save(out)
    return out.getvalue()


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's memory cap")
@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: gzip.compress(b"0,1\n" * 2**22) * 70, "bytes unzipped"),
        (lambda: gzip.compress(b"t,y\n" + b"0,1\n" * 10_000_001, 1), "rows"),
        (lambda: (",".join(f"c{n}" for n in range(90_000)) + "\n").encode() * 3, "columns"),
        (far_cell, "cells in a sheet"),
    ],
)
def test_oversized_files_are_refused_under_a_memory_cap(tmp_path, make, words):
    import resource

    (tmp_path / "big").write_bytes(make())
    done = run(
        "match",
        tmp_path / "big",
        "--treatment",
        "t",
        "--outcome",
        "y",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 << 30,) * 2),
    )
    assert done.returncode == 2 and f"Too many {words}" in done.stderr
