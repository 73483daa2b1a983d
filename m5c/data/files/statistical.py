"""Read the files of Stata, SPSS and SAS, with their variable labels and value labels."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from m5c._utils import limits
from m5c.data.files.code_pages import explaining_errors, guess_encoding
from m5c.data.files.formats import first_bytes
from m5c.data.files.request import Request, refusing
from m5c.data.record import Record

# Each key is also the end of the name of pyreadstat's function for the format.
_DESCRIPTIONS = {
    "dta": "a Stata file",
    "sav": "an SPSS file",
    "por": "an SPSS portable file",
    "xport": "a SAS transport file",
    "sas7bdat": "a SAS file",
}
# Latin-1 has a character for every byte, so text that was read in it can be decoded again afterwards.
_KEEPS_EVERY_BYTE = "iso-8859-1"
# The fewest bytes that a value takes in an SPSS portable file: a digit and a slash.
_MIN_BYTES_PER_VALUE = 2


def read_statistical(file: Path, kind: str, request: Request, record: Record) -> pd.DataFrame:
    """Return the file's table, and put its labels in `record`."""
    import pyreadstat

    with refusing(_DESCRIPTIONS[kind]):
        if kind == "por":  # The library takes no encoding for this format.
            return _read(file, kind, record)
        if request.encoding is None and _states_its_encoding(file, kind):
            with contextlib.suppress(pyreadstat.ReadstatError, UnicodeError):
                return _read(file, kind, record)
        frame = _read(file, kind, record, encoding=_KEEPS_EVERY_BYTE)
    return _decode(frame, request.encoding, record)


def _states_its_encoding(file: Path, kind: str) -> bool:
    """Return whether the format records its encoding. SAS transport files and Stata before version 14 do not."""
    if kind == "dta":
        start = first_bytes(file)
        return start.startswith(b"<stata_dta>") and b"<release>117<" not in start
    return kind != "xport"


def _read(file: Path, kind: str, record: Record, **options: str) -> pd.DataFrame:
    """Check the table's size, and then read it and its labels."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    _, metadata = read(str(file), metadataonly=True, **options)
    limits.check_shape(metadata.number_rows or _most_rows(file, kind, metadata), metadata.number_columns)
    frame, metadata = read(str(file), **options)
    record.labels = {name: label for name, label in metadata.column_names_to_labels.items() if label}
    record.value_labels = dict(metadata.variable_value_labels)
    return frame


def _most_rows(file: Path, kind: str, metadata: Any) -> int:
    """Return how many rows would fit in a file that does not state their number."""
    if kind == "xport":
        bytes_per_row = sum(metadata.variable_storage_width.values())
    else:
        bytes_per_row = _MIN_BYTES_PER_VALUE * metadata.number_columns
    return file.stat().st_size // max(bytes_per_row, 1)


def _decode(frame: pd.DataFrame, encoding: str | None, record: Record) -> pd.DataFrame:
    """Return the frame with its names and text in their true encoding, and decode the labels in `record` too."""
    text_columns = [name for name in frame if frame[name].dtype.kind == "O"]
    words = [*frame.columns, *record.labels.values()]
    for value_labels in record.value_labels.values():
        words.extend(value_labels.values())
    for name in text_columns:
        words.extend(frame[name].unique())
    decode = _decoder(words, encoding, record)

    record.labels = {decode(name): decode(label) for name, label in record.labels.items()}
    decoded_value_labels = {}
    for name, value_labels in record.value_labels.items():
        decoded_value_labels[decode(name)] = {decode(code): decode(label) for code, label in value_labels.items()}
    record.value_labels = decoded_value_labels
    for name in text_columns:
        frame[name] = frame[name].map(decode)
    return frame.rename(columns=decode)


def _decoder(words: list[Any], encoding: str | None, record: Record) -> Callable[[Any], Any]:
    """Return a function that decodes a text in the given encoding, or else in one guessed from these words."""
    words_with_accents = [word for word in words if isinstance(word, str) and not word.isascii()]
    sample = "\n".join(words_with_accents).encode(_KEEPS_EVERY_BYTE, "replace")
    true_encoding = encoding or guess_encoding(sample, record.file)
    with explaining_errors(true_encoding):
        sample.decode(true_encoding)

    def decode(value: Any) -> Any:
        if isinstance(value, str):
            return value.encode(_KEEPS_EVERY_BYTE, "replace").decode(true_encoding)
        return value

    return decode
