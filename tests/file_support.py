"""A clean table, and helpers that save it and compare what is read back, for the tests of the file reader."""

import pandas as pd
from support import table

import m5c
from m5c.data.record import record_of

CLEAN = table(n=60)[["city", "age", "income", "t", "y"]]


def as_csv(frame=CLEAN, **options):
    """Return the frame as CSV text, without its index unless the options ask for it."""
    return frame.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def save(folder, content, name="table {1} é.csv"):
    """Write text or bytes to a file with an awkward name, and return its path."""
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(folder, content, **options):
    """Return the table that m5c reads from a file with this content."""
    return m5c.read_table(save(folder, content), **options)


def assert_same_table(found, expected=CLEAN):
    """Check the names and the values of the columns, whatever their types and the row labels."""
    pd.testing.assert_frame_equal(
        found.reset_index(drop=True).astype(object).infer_objects(),
        expected.reset_index(drop=True).astype(object).infer_objects(),
        check_dtype=False,
        check_column_type=False,
    )


def notices(frame):
    """Return all of the reader's notices as one text."""
    return " ".join(record_of(frame).notes_for(frame.columns))
