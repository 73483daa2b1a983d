"""Files as survey tools, registries and hand-kept spreadsheets make them. Each must give its clean twin's estimate."""

import bz2
import json
import pickle
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt
from conftest import needed
from support import table

import m5c
from m5c.cli import main
from m5c.data.columns.cells import read_column
from m5c.data.columns.kinds import is_place_code, is_sampling_weight, missing_codes

CLEAN = table(n=60)[["city", "age", "income", "t", "y"]]
CSV = CLEAN.to_csv(index=False, lineterminator="\n")
HEADER, BODY = CSV.split("\n", 1)


def result_of(path, covariates=None, missing="error", **reading):
    return m5c.match(m5c.read_table(path, **reading), "t", "y", covariates, missing=missing, psi=5)


def expected(frame=CLEAN):
    return pytest.approx(m5c.match(frame, "t", "y", psi=5).att)


def saved(tmp_path, content, name="table.csv"):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return tmp_path / name


def line(label, values, digits=2):
    return f"{label},{','.join(f'{round(value, digits):.10g}' for value in values)}\n"


@pytest.fixture
def samples(shared):
    needed((shared.parent / "files").is_dir(), "the sample exports in ../shared/files")
    return shared.parent / "files"


def run_on(path, capsys, *flags):
    status = main(["match", str(path), "--treatment=treat", "--outcome=score", "--json", *flags])
    printed = capsys.readouterr()
    return printed.err if status else json.loads(printed.out)


LIKE_CLEAN = """qualtrics.csv surveymonkey.csv merged_header.xlsx redcap_labels.csv merged_category.xlsx
hidden_sheet.xlsx first_sheet_skipped.xlsx codebook_first.xlsx far_cell_other_sheet.xlsx participant.csv table.rds
table.RData table.feather table.por indented.json html_table.xls"""
TWINS = {
    "clean.csv": LIKE_CLEAN,
    "total_row_twin.csv": "total_row.csv",
    "zip_twin.csv": "zip.csv",
    "time_twin.csv": "time.csv time.xlsx",
    "time_few_twin.csv": "time_few.csv",
    "date_twin.csv": "date_sas.csv date_yyyymmdd.csv far_cell_twin.ods",
}


@pytest.mark.parametrize(("twin", "name"), [(twin, name) for twin, names in TWINS.items() for name in names.split()])
def test_each_sample_gives_its_twins_estimate(samples, capsys, twin, name):
    assert run_on(samples / name, capsys)["att"] == pytest.approx(run_on(samples / twin, capsys)["att"])


@pytest.mark.parametrize(
    ("name", "twin", "said", "flags"),
    [
        ("code_999_outcome.csv", "clean_dropped.csv", "'score' is 999", ["--na-values", "-99,999"]),
        ("code_minus99_covariate.csv", "clean_dropped.csv", "'age' is -99", ["--na-values", "age=-99"]),
        ("refused_99.dta", "refused_99_twin.csv", "'score' is 99 (Refused)", ["--na-values=score=99"]),
    ],
)
def test_a_missing_code_is_named_and_can_be_declared(samples, capsys, name, twin, said, flags):
    assert said in run_on(samples / name, capsys)["warnings"][0]
    declared = run_on(samples / name, capsys, *flags, "--missing=drop")
    assert declared["att"] == pytest.approx(run_on(samples / twin, capsys)["att"]) and "code" not in str(
        declared["warnings"]
    )


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("far_cell.ods", "Too many cells in a sheet"),
        ("far_cell_27M.ods", "Too many cells in a sheet"),
        ("uncached_formulas.xlsx", "formulas with no saved values"),
        ("ref_error.csv", "spreadsheet error '#REF!'"),
        ("ref_error_twin.xlsx", "spreadsheet error '#REF!'"),
        ("unit_suffix.csv", "numbers with a unit"),
    ],
)
def test_the_other_samples_are_refused_for_their_true_cause(samples, capsys, name, cause):
    assert cause in run_on(samples / name, capsys)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory as Linux gives it")
def test_a_far_cell_is_refused_before_the_memory_is_taken(samples):
    code = f"import m5c\ntry: m5c.read_table({str(samples / 'far_cell_27M.ods')!r})\n"
    code += "except m5c.InputError: print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    assert int(subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout) < 400_000


NUMBERS = CLEAN.iloc[:, 1:]
SURROUNDED = {
    "units": f"{HEADER}\n,years,€ a year,0/1,points\n{BODY}",
    "questions": f"{HEADER}\nWo wohnen Sie?,Wie alt?,Einkommen?,Gruppe?,Punkte?\n{BODY}",
    "groups": f"Background,,,t,y\ncity,age,income,,\n{BODY}",
    "sum": CSV + line("Gesamt", NUMBERS.sum()),
    "sum in Finnish": CSV + line("Yhteensä", NUMBERS.sum()),
    "sum with no word": CSV + line("", NUMBERS.sum()),
    "sum on top": f"{HEADER}\n{line('All', NUMBERS.sum())}{BODY}",
    "statistics": CSV + line("Moyenne", NUMBERS.mean()) + line("SD", NUMBERS.std()) + line("Max", NUMBERS.max()),
    "subtotals": HEADER
    + "\n"
    + "".join(
        rows.to_csv(index=False, header=False) + line(f"{city} Total", rows.iloc[:, 1:].sum())
        for city, rows in CLEAN.groupby("city")
    )
    + line("Grand Total", NUMBERS.sum()),
    "footnotes": CSV + "\n* Incomes are in euros, before tax.\nSource: own survey\n",
    "padded footnotes": CSV + line("合計", NUMBERS.sum()) + ",,,,\nNote: two were weighed twice,,,,\n",
    "header again": CSV.replace("\n", f"\n{HEADER}\n", 1).replace(f"{HEADER}\n", "", 1) + f"{HEADER}\n",
}


@pytest.mark.parametrize("kind", SURROUNDED)
def test_what_surrounds_a_table_is_left_out_with_a_notice(tmp_path, kind):
    result = result_of(saved(tmp_path, SURROUNDED[kind]))
    assert result.att == expected() and result.n_treated + result.n_control == 60 and result.notices


@pytest.mark.parametrize("word", ["Total", "Average", "Max", "All"])
def test_a_level_that_sounds_like_a_total_stays(tmp_path, word):
    frame = CLEAN.replace("Lyon", word)
    frame.loc[59, ["city", "income"]] = [word, 900_000.5]
    assert len(m5c.read_table(saved(tmp_path, frame.to_csv(index=False)))) == 60


def test_skiprows_is_as_in_pandas(tmp_path):
    path = saved(tmp_path, f"{HEADER}\nLyon,1,2,0,3\n\nLyon,4,5\n{BODY}")
    with pytest.raises(m5c.InputError, match="line 4 .*skiprows"):
        m5c.read_table(path)
    for skiprows in ([1, 3], lambda row: row in (1, 3)):
        assert (
            m5c.read_table(path, skiprows=skiprows)["y"].tolist() == pd.read_csv(path, skiprows=skiprows)["y"].tolist()
        )
    assert result_of(saved(tmp_path, "a,b,c,d,e\n1,2,3,4,5\n" + CSV), skiprows=2).att == expected()


AGES = list(range(18, 81)) * 2


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([*AGES, 999], [999]),
        ([*AGES, 99, 99, 99], [99]),
        ([*AGES, -1, -1, -9], [-9, -1]),
        ([*AGES, 777, 888, 999], [777, 888, 999]),
        ([1, 2, 3, 4, 5] * 9 + [8, 9, 9], [8, 9]),
        ([1, 2] * 9 + [7, 9], [7, 9]),
        ([*np.linspace(15, 45, 99), 99.9, 99.9], [99.9]),
        ([*np.linspace(-3, 3, 99), -999], [-999]),
        ([*range(1000, 200_000, 1370), *[99999] * 12], [99999]),
        (list(range(80, 101)) * 2, []),
        (list(range(60, 100)), []),
        ([*range(60, 94), 99], []),
        ([-1, 0, 1, 2] * 9, []),
        (list(range(10)) * 3, []),
        ([0] * 50 + [1] * 20 + [2] * 9 + [3, 3, 4, 5, 6, 9], []),
    ],
)
def test_missing_codes_are_told_from_real_values(values, codes):
    column = read_column(pd.Series(values))
    assert column.levels[missing_codes(column, {})].tolist() == codes


def test_the_real_tables_draw_no_false_alarm(shared, cdc):
    frames = [m5c.read_table(path) for path in (shared / "lalonde.tab", *sorted(shared.glob("real/*.csv")))]
    frames += [cdc.frame, *(m5c.datasets.load(name).frame for name in ("nhefs", "nsw_cps", "tutoring", "hyb20var"))]
    columns = [read_column(cells) for frame in frames for _, cells in frame.items()]
    flagged = [c.name for c in columns if missing_codes(c, {}) or is_place_code(c) or is_sampling_weight(c)]
    assert flagged == ["school", "id"] and [len(frame) for frame in frames[:5]] == [614, 1173, 7185, 996, 5735]


@pytest.mark.parametrize(
    ("name", "values", "said"),
    [
        ("Site", 101 + np.arange(60) % 4, "suggests a code"),
        ("hospital_no", 1 + np.arange(60) % 6, "suggests a code"),
        ("WTMEC2YR", 9000.5 + 700 * (np.arange(60) % 17), "sampling weight"),
        ("weight", 0.5 + np.arange(60) % 11 / 10, "sampling weight"),
        ("weight", 60.5 + np.arange(60) % 31, None),
        ("school", 6 + np.arange(60) % 11, None),
    ],
)
def test_codes_and_weights_among_the_covariates_draw_a_warning(name, values, said):
    found = [w for w in m5c.match(CLEAN.assign(**{name: values}), "t", "y", psi=5).warnings if f"'{name}' " in w]
    assert [said in w for w in found] == ([True] if said else [])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["8:05 AM", "12:30 am", "1:00 PM"], [485, 30, 780]),
        (["0:00:30", "26:00:00", "1:01:01.5"], [30, 93600, 3661.5]),
        (["1. März 1970", "2 janv. 1970", "1970年1月4日"], [59, 1, 3]),
        (["02JAN1970:12:00:00", "03jan1970:00:00:00"], [1.5, 2]),
        ([19700102, 19700201, 19700301], [1, 31, 59]),
        ([19700102, 19700201, 19700231], [19700102, 19700201, 19700231]),
        (["01", "02", "12"], [1, 2, 12]),
        (["1", "#DIV/0!", "#WERT!", "4"], [1, np.nan, np.nan, 4]),
    ],
)
def test_times_dates_and_errors_are_read(cells, values):
    np.testing.assert_allclose(read_column(pd.Series(cells)).values(), values)


def write_xls(frame, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for row, cells in enumerate([list(frame), *frame.astype(object).to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(path)


WRITERS = {
    "xls": write_xls,
    "ods": lambda frame, path: frame.to_excel(path, engine="odf", index=False),
    "feather": lambda frame, path: frame.to_feather(path, compression="zstd"),
    "jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "html": lambda frame, path: path.write_text(
        "<html><table><tr><td>Menu</table>" + frame.to_html(index=False), "utf-8"
    ),
    "bz2": lambda frame, path: path.write_bytes(bz2.compress(CSV.encode(), 1)),
    **{
        f"{o}.json": lambda frame, path, o=o: frame.to_json(path, orient=o)
        for o in ("columns", "index", "split", "table")
    },
}


@pytest.mark.parametrize("kind", WRITERS)
def test_more_formats_give_the_same_estimate(tmp_path, kind):
    WRITERS[kind](CLEAN, tmp_path / f"table.{kind}")
    assert result_of(tmp_path / f"table.{kind}").att == expected()


def test_a_sas7bdat_file_is_read():
    path = Path(__file__).with_name("small.sas7bdat")  # the numbers of CLEAN, as R's haven saves them
    pd.testing.assert_frame_equal(m5c.read_table(path), NUMBERS, check_dtype=False)


def test_r_files_keep_their_factors_dates_and_blanks(tmp_path):
    needed(shutil.which("Rscript"), "R")
    code = (
        "d <- data.frame(n = 1:3, f = factor(c('b', NA, 'a')), day = as.Date('1970-01-03') + c(0, 1, NA), i = "
        "c(1L, NA, 3L));"
    )
    code += "other <- data.frame(a = 1); save(other, d, file = 'a.RData'); saveRDS(1:1e9, 'b.rds')"
    subprocess.run(["Rscript", "-e", code], cwd=tmp_path, check=True)
    frame = m5c.read_table(tmp_path / "a.RData", needs=["day"])
    np.testing.assert_array_equal(
        [read_column(frame[c]).values() for c in ("day", "i")], [[2, 3, np.nan], [1, np.nan, 3]]
    )
    assert read_column(frame["f"]).levels.tolist() == ["a", "b"]
    with pytest.raises(m5c.InputError, match="Too many rows"):
        m5c.read_table(tmp_path / "b.rds")


@pytest.mark.parametrize(("word", "encoding"), [("Patient’s âge", "cp1252"), ("Возраст пациента", "cp1251")])
@pytest.mark.parametrize("kind", ["dta", "xpt"])
def test_legacy_code_pages_are_guessed_and_labels_kept(tmp_path, kind, word, encoding):
    path, mark = tmp_path / f"table.{kind}", "Q" * len(word)
    frame = CLEAN.assign(city=np.where(CLEAN["city"] == "Lyon", mark, "other"))
    if kind == "dta":
        frame.to_stata(path, write_index=False, variable_labels={"age": mark}, version=114)
    else:
        pyreadstat.write_xport(frame, str(path), column_labels={"age": mark}, file_format_version=5)
    path.write_bytes(path.read_bytes().replace(mark.encode(), word.encode(encoding)))
    for found in (m5c.read_table(path), m5c.read_table(path, encoding=encoding)):
        assert found.attrs["m5c"]["labels"] == {"age": word} and set(found["city"]) == {word, "other"}
    assert word.encode(encoding).decode("cp866") in set(m5c.read_table(path, encoding="cp866")["city"])


def test_a_sheet_is_chosen_by_its_columns_and_errors_name_it(tmp_path, capsys):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as writer:
        CLEAN.rename(columns={"y": "old"}).to_excel(writer, sheet_name="Before", index=False)
        CLEAN.to_excel(writer, sheet_name="After", index=False)
        chart = openpyxl.chart.BarChart()
        chart.add_data(openpyxl.chart.Reference(writer.book["After"], 2, 1, 2, 9))
        writer.book.create_chartsheet("Chart", 0).add_chart(chart)
    assert main(["match", str(tmp_path / "book.xlsx"), "--treatment=t", "--outcome=y", "--psi=5", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["att"] == expected()
    with pytest.raises(m5c.InputError, match="sheet 'Before'.*--sheet"):
        result_of(tmp_path / "book.xlsx")


def test_columns_that_share_a_name_matter_only_if_used(tmp_path):
    path = saved(
        tmp_path, CLEAN.assign(a=CLEAN["age"] % 2, b=CLEAN["age"] % 3).to_csv(index=False).replace(",a,b", ",ok,ok")
    )
    assert result_of(path, ["city", "age", "income"]).att == expected()
    for covariates in (None, ["ok"]):
        with pytest.raises(m5c.InputError, match="share a name"):
            result_of(path, covariates)


def test_a_format_that_is_not_read_is_named_and_a_large_one_refused(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "a.docx", "w") as archive:
        archive.writestr("word/document.xml", "")
    named = {"pickle": saved(tmp_path, pickle.dumps(CLEAN), "a"), "SQLite": saved(tmp_path, b"SQLite format 3\0", "b")}
    for kind, path in (named | {"Word": tmp_path / "a.docx"}).items():
        with pytest.raises(m5c.InputError, match=kind):
            m5c.read_table(path)
    with pytest.raises(m5c.InputError, match="Too many columns"):
        m5c.read_table(saved(tmp_path, "<table><tr><td colspan=999999999>a"))
    monkeypatch.setattr(m5c.limits, "ROWS", 10)
    for kind, write in WRITERS.items():
        write(CLEAN, tmp_path / f"table.{kind}")
        with pytest.raises(m5c.InputError, match="Too many rows"):
            m5c.read_table(tmp_path / f"table.{kind}")


def test_a_long_table_loses_every_subtotal_and_no_row_that_only_shares_a_word(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"ward": np.repeat([f"w{n}" for n in range(350)], 6), "insured": rng.choice(["Y", "N"], 2100)})
    frame = frame.assign(days=rng.integers(1, 30, 2100), cost=rng.integers(100, 900, 2100))
    sums = frame.groupby(frame.index // 6 * 6 + 5.5)[["days", "cost"]].sum().assign(ward="Subtotal")
    pd.concat([frame, sums]).sort_index().to_csv(tmp_path / "t.csv", index=False)
    assert m5c.read_table(tmp_path / "t.csv")["cost"].tolist() == frame["cost"].tolist()


def test_neither_a_counter_nor_a_level_sends_the_reader_adding_up_columns(tmp_path, monkeypatch):
    frame = table(n=3000).assign(insured=lambda f: np.where(f["smoker"], "Y", "N"))
    frame[["insured", "age", "t"]].to_csv(tmp_path / "t.csv", index_label="id")
    monkeypatch.setattr("m5c.data.files.totals._numbers", None)
    assert len(m5c.read_table(tmp_path / "t.csv")) == 3000
