"""An export holds the result's figures, and a user's text stays text in a spreadsheet and in LaTeX."""

import pandas as pd
import pytest
from output.designs import result_of
from support import table

import m5c
from m5c.output.export import export_paths


def test_an_export_with_follow_up_has_the_curves_and_both_sets_of_contrasts(tmp_path):
    result = result_of("survival")
    result.export(tmp_path)
    written = set(tmp_path.iterdir())
    assert {path.name for path in set(export_paths(tmp_path)) - written} == {"dropped.csv"}
    assert written <= set(export_paths(tmp_path))
    contrasts = pd.read_csv(tmp_path / "contrasts.csv", index_col=["analysis", "contrast"])
    assert contrasts.at[("matched", "hazard_ratio"), "estimate"] == pytest.approx(
        result.contrasts.at["hazard_ratio", "estimate"]
    )
    assert contrasts.at[("unadjusted", "risk_difference"), "estimate"] == pytest.approx(result.raw_difference)
    assert len(pd.read_csv(tmp_path / "survival.csv")) == len(result.survival)


def test_text_is_escaped_and_no_row_is_exported_without_rows(tmp_path):
    name = r"=<w:p>&\input{x} 50% $a_b$ #1"
    frame = table().rename(columns={"age": name}, index="patient-{}".format)
    m5c.match(frame, "t", "y", [name, "city"], psi=4, caliper={"income": 300}).export(tmp_path, rows=False)
    files = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert not any(b"patient-" in content for content in files.values())
    assert rb"\textless{}w:p\textgreater{}\&\textbackslash{}input\{x\} 50\% \$a\_" in files["table_one.tex"]
    assert pd.read_csv(tmp_path / "balance.csv").iloc[0, 0] == f"'{name}"


def test_an_export_with_imputation_stacks_the_matched_rows_under_their_labels(tmp_path):
    result = result_of("imputed")
    result.export(tmp_path, manuscript=False)
    saved = pd.read_csv(tmp_path / "matched_data.csv")
    assert saved["unit"].tolist() == result.matched_data().index.tolist()
    assert set(saved["imputation"]) == {1, 2, 3}
