"""Sample files as survey tools, registries and hand-kept spreadsheets make them, run through the command."""

import json
import subprocess
import sys

import pandas as pd
import pytest
from conftest import needed
from file_support import assert_same_table

import m5c
from m5c.cli import main

CLEAN_TWINS = {
    "qualtrics.csv": "clean.csv",
    "surveymonkey.csv": "clean.csv",
    "merged_header.xlsx": "clean.csv",
    "redcap_labels.csv": "clean.csv",
    "merged_category.xlsx": "clean.csv",
    "hidden_sheet.xlsx": "clean.csv",
    "first_sheet_skipped.xlsx": "clean.csv",
    "codebook_first.xlsx": "clean.csv",
    "far_cell_other_sheet.xlsx": "clean.csv",
    "participant.csv": "clean.csv",
    "table.rds": "clean.csv",
    "table.RData": "clean.csv",
    "table.feather": "clean.csv",
    "table.por": "clean.csv",
    "indented.json": "clean.csv",
    "html_table.xls": "clean.csv",
    "total_row.csv": "total_row_twin.csv",
    "zip.csv": "zip_twin.csv",
    "time.csv": "time_twin.csv",
    "time.xlsx": "time_twin.csv",
    "time_few.csv": "time_few_twin.csv",
    "date_sas.csv": "date_twin.csv",
    "date_yyyymmdd.csv": "date_twin.csv",
    "far_cell_twin.ods": "date_twin.csv",
}


@pytest.fixture
def samples(shared):
    folder = shared.parent / "files"
    needed(folder.is_dir(), "the sample exports (see docs/data.md)")
    return folder


@pytest.fixture
def match_sample(samples, capsys):
    """A function that runs `m5c match` on a sample, and returns its result or its error message."""

    def run(name, *flags, treatment="treat", outcome="score"):
        status = main(["match", str(samples / name), "--treatment", treatment, "--outcome", outcome, "--json", *flags])
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out)

    return run


@pytest.mark.parametrize(("name", "twin"), CLEAN_TWINS.items())
def test_each_sample_gives_the_estimate_of_its_clean_twin(match_sample, name, twin):
    assert match_sample(name)["att"] == pytest.approx(match_sample(twin)["att"])


@pytest.mark.parametrize(
    ("name", "twin", "warning", "flags"),
    [
        ("code_999_outcome.csv", "clean_dropped.csv", "'score' is 999", ["--na-values", "-99,999"]),
        ("code_minus99_covariate.csv", "clean_dropped.csv", "'age' is -99", ["--na-values", "age=-99"]),
        ("refused_99.dta", "refused_99_twin.csv", "'score' is 99 (Refused)", ["--na-values=score=99"]),
    ],
)
def test_a_code_for_missing_values_draws_a_warning_and_can_be_declared(match_sample, name, twin, warning, flags):
    assert warning in " ".join(match_sample(name)["warnings"])
    declared = match_sample(name, *flags, "--missing=drop")
    assert declared["att"] == pytest.approx(match_sample(twin)["att"])
    assert warning not in " ".join(declared["warnings"])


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
def test_the_other_samples_are_refused_for_their_true_cause(match_sample, name, cause):
    assert cause in match_sample(name)


@pytest.mark.parametrize(
    ("name", "header_row"), [("saved_by_excel.xls", 0), ("notes_above_header.xlsx", 4)], ids=["xls", "notes"]
)
def test_a_workbook_has_the_rows_and_names_that_pandas_finds(samples, name, header_row):
    expected = pd.read_excel(samples / name, header=header_row, engine="calamine")
    found = m5c.read_table(samples / name)
    assert list(found) == list(expected)
    assert found.iloc[:, -1].tolist() == expected.iloc[:, -1].tolist()


@pytest.mark.parametrize("name", ["yes_no_first_column.csv", "multi_select.csv", "codes_as_written.csv"])
def test_a_clean_sample_is_read_as_pandas_reads_it(samples, name):
    assert_same_table(m5c.read_table(samples / name), pd.read_csv(samples / name, keep_default_na=False))


@pytest.mark.parametrize("flags", [["--exact", "room"], ["--categorical", "room"], ["--verbatim", "room"]])
def test_the_command_keeps_dotted_codes_apart(samples, match_sample, flags):
    in_words = pd.read_csv(samples / "dotted_codes.csv", dtype={"room": str})
    in_words["room"] = "room " + in_words["room"]
    expected = m5c.match(in_words, "t", "y", exact=["room"] if "--exact" in flags else None)
    assert match_sample("dotted_codes.csv", *flags, treatment="t", outcome="y")["att"] == pytest.approx(expected.att)


PRINT_PEAK_KILOBYTES = """
import sys, m5c
try:
    m5c.read_table(sys.argv[1])
except m5c.InputError:
    print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory as Linux gives it")
def test_a_far_cell_is_refused_before_the_memory_is_taken(samples):
    command = [sys.executable, "-c", PRINT_PEAK_KILOBYTES, samples / "far_cell_27M.ods"]
    assert int(subprocess.run(command, capture_output=True, text=True).stdout) < 400_000
