"""The labels of Stata, SPSS and SAS files, and how they travel with the frame."""

import io
import pickle

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from file_support import CLEAN, assert_same_table

import m5c
from m5c.data.record import label_codes, record_of

CITIES = {1: "Zürich", 2: "Lyon", 3: "São Paulo"}
HEALTH = {1: "Poor", 2: "Fair", 3: "Good", 4: "Excellent"}
CODED = CLEAN.assign(
    city=CLEAN["city"].map({name: code for code, name in CITIES.items()}),
    y=pd.qcut(CLEAN["y"], 4, labels=False) + 1,
    person=np.arange(len(CLEAN)),
)
VALUE_LABELS = {"city": CITIES, "y": HEALTH, "t": {0: "kept smoking", 1: "quit"}, "age": {69: "69 or older"}}


@pytest.fixture(params=["dta", "sav"])
def labelled_file(request, tmp_path):
    path = tmp_path / f"table.{request.param}"
    write = getattr(pyreadstat, f"write_{request.param}")
    write(CODED, str(path), variable_value_labels=VALUE_LABELS, column_labels={"y": "Self-rated health"})
    return path


def test_labels_replace_codes_only_where_every_value_has_one(labelled_file):
    frame = m5c.read_table(labelled_file)
    assert frame["city"].tolist() == CLEAN["city"].tolist()
    assert frame["age"].tolist() == CLEAN["age"].tolist()
    assert frame.attrs["m5c"]["labels"] == {"y": "Self-rated health"}


def test_verbatim_keeps_the_codes(labelled_file):
    assert set(m5c.read_table(labelled_file, verbatim=["city"])["city"]) == {"1", "2", "3"}


def test_a_label_can_be_declared_missing(labelled_file):
    frame = m5c.read_table(labelled_file, na_values={"y": "poor"})
    assert frame["y"].isna().equals(CODED["y"] == 1)


def test_a_labelled_treatment_and_outcome_give_the_estimate_of_their_codes_after_a_merge(labelled_file):
    merged = m5c.read_table(labelled_file).merge(pd.DataFrame({"person": CODED["person"], "wave": 1}))
    covariates = ["age", "income"]
    assert m5c.match(merged, "t", "y", covariates).att == m5c.match(CODED, "t", "y", covariates).att


def test_codes_survive_pickling_and_parquet(labelled_file):
    frame = m5c.read_table(labelled_file)
    expected = {label.lower(): code for code, label in HEALTH.items()}
    assert label_codes(pickle.loads(pickle.dumps(frame))["y"]) == expected
    assert label_codes(pd.read_parquet(io.BytesIO(frame.to_parquet()))["y"]) == expected


def test_taking_a_column_does_not_copy_the_labels(labelled_file):
    frame = m5c.read_table(labelled_file)
    assert record_of(frame[frame["age"] > 30]["y"]).value_labels is record_of(frame).value_labels


def test_a_sas_transport_file_is_read(tmp_path):
    pyreadstat.write_xport(CLEAN, str(tmp_path / "table.xpt"))
    assert_same_table(m5c.read_table(tmp_path / "table.xpt"))


@pytest.mark.parametrize(("word", "encoding"), [("Patient’s âge", "cp1252"), ("Возраст пациента", "cp1251")])
@pytest.mark.parametrize("kind", ["dta", "xpt"])
def test_the_code_page_of_an_old_file_is_guessed_unless_it_is_given(tmp_path, kind, word, encoding):
    path = tmp_path / f"table.{kind}"
    placeholder = "Q" * len(word)
    frame = CLEAN.assign(city=np.where(CLEAN["city"] == "Lyon", placeholder, "other"))
    if kind == "dta":
        frame.to_stata(path, write_index=False, variable_labels={"age": placeholder}, version=114)
    else:
        pyreadstat.write_xport(frame, str(path), column_labels={"age": placeholder}, file_format_version=5)
    path.write_bytes(path.read_bytes().replace(placeholder.encode(), word.encode(encoding)))

    for found in (m5c.read_table(path), m5c.read_table(path, encoding=encoding)):
        assert record_of(found).labels == {"age": word}
        assert set(found["city"]) == {word, "other"}
    assert word.encode(encoding).decode("cp866") in set(m5c.read_table(path, encoding="cp866")["city"])
