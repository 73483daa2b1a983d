"""Read the formats that store their columns' types: Stata, SPSS, SAS, Arrow, R and JSON.

None of the readers runs code.
"""

import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from m5c._utils import limits
from m5c._utils.errors import InputError, listed, quoted
from m5c.data.columns.spelling import fold
from m5c.data.files.code_pages import decode_error, detect_encoding, guess_encoding
from m5c.data.files.request import SAVE_LESS, Request, refusing
from m5c.data.record import Record

STATISTICAL = {
    "dta": "a Stata file",
    "sav": "an SPSS file",
    "por": "an SPSS portable file",
    "xport": "a SAS transport file",
    "sas7bdat": "a SAS file",
}


def read_arrow(file: Path, kind: str) -> pd.DataFrame:
    from pyarrow import dataset, feather, parquet

    with refusing(f"a {kind.capitalize()} file"), file.open("rb") as stream:
        if kind == "parquet":
            source = parquet.ParquetFile(stream)
            facts = source.metadata
            limits.check_shape(facts.num_rows, facts.num_columns)
            size = sum(facts.row_group(at).total_byte_size for at in range(facts.num_row_groups))
            limits.check(size, limits.UNZIPPED_BYTES, "bytes unzipped", SAVE_LESS)
            table = source.read(use_pandas_metadata=True)
        else:
            # Only version 2 can be compressed. Its rows are counted without unpacking them.
            if stream.read(4) != b"FEA1":
                found = dataset.dataset(file, format="ipc")
                limits.check_shape(found.count_rows(), len(found.schema))
            table = feather.read_table(file, memory_map=False)
        # Damaged text would otherwise pass here, and fail wherever it is first looked at.
        table.validate(full=True)
        return table.to_pandas()


def read_statistical(file: Path, kind: str, request: Request, record: Record) -> pd.DataFrame:
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")

    def attempt(**options: str) -> Any:
        facts = read(str(file), metadataonly=True, **options)[1]
        width = sum(facts.variable_storage_width.values()) if kind == "xport" else 2 * facts.number_columns
        limits.check_shape(facts.number_rows or file.stat().st_size // max(width, 1), facts.number_columns)
        return read(str(file), **options)

    with file.open("rb") as stream:
        start = stream.read(40)
    # Stata before version 14 and SAS transport files do not say what their encoding is.
    says = kind != "xport" and (kind != "dta" or (start.startswith(b"<") and b">117<" not in start))
    with refusing(STATISTICAL[kind]):
        try:
            found = attempt() if kind == "por" or (says and not request.encoding) else None
        except (pyreadstat.ReadstatError, UnicodeError):
            found = None
        # Latin-1 keeps every byte, so the text can be decoded afterwards.
        frame, facts = found or (attempt() if kind == "por" else attempt(encoding="iso-8859-1"))
    labels = {name: label for name, label in facts.column_names_to_labels.items() if label}
    values, texts = facts.variable_value_labels, [name for name in frame if frame[name].dtype.kind == "O"]
    if not found:
        words = [*frame, *labels.values(), *(w for pairs in values.values() for w in pairs.values())]
        recode = _recoder([*words, *(w for name in texts for w in frame[name].unique())], request, record)
        frame = frame.assign(**{name: frame[name].map(recode) for name in texts}).rename(columns=recode)
        labels = {recode(name): recode(label) for name, label in labels.items()}
        values = {recode(name): {recode(v): recode(w) for v, w in pairs.items()} for name, pairs in values.items()}
    record.labels, record.value_labels = labels, values
    return frame


def _recoder(words: list[Any], request: Request, record: Record) -> Callable[[Any], Any]:
    sample = "\n".join(word for word in words if isinstance(word, str) and not word.isascii()).encode(
        "latin-1", "replace"
    )
    encoding = request.encoding or guess_encoding(sample, record.file)
    with decode_error(encoding):
        sample.decode(encoding)
    return lambda word: word.encode("latin-1", "replace").decode(encoding) if isinstance(word, str) else word


def read_r(file: Path, request: Request, record: Record) -> pd.DataFrame:
    import rdata

    def measured(expand: Any) -> Any:
        """A sequence such as 1:1e10 is stored as three numbers."""

        def checked(state: Any) -> Any:
            limits.check_shape(int(state.value[0]), 1)
            return expand(state)

        return checked

    def moments(unit: str) -> Any:
        return lambda values, _: pd.to_datetime(
            np.ma.filled(np.ma.asarray(values).astype(float), np.nan), unit=unit
        ).to_numpy()

    expanders = {
        name: measured(f) if name.startswith(b"compact") else f for name, f in rdata.parser.DEFAULT_ALTREP_MAP.items()
    }
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": moments("D"), "POSIXct": moments("s")}
    with (
        refusing("an R file", "is damaged, or holds more than data; save the data frame alone with saveRDS"),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        with file.open("rb") as stream:
            extension = ".rda" if stream.read(2) == b"RD" else ".rds"
        parsed = rdata.parser.parse_file(file, altrep_constructor_dict=expanders, extension=extension)
        found = rdata.conversion.convert(parsed, classes, default_encoding=request.encoding or "utf-8")
    objects = found if isinstance(found, dict) else {"": found}
    frame = _one_of({str(name): x for name, x in objects.items() if isinstance(x, pd.DataFrame)}, request, record)
    return (
        frame.rename(columns=str).reset_index(drop=True) if frame.index.dtype.kind == "i" else frame.rename(columns=str)
    )


def _one_of(frames: dict[str, pd.DataFrame], request: Request, record: Record) -> pd.DataFrame:
    names = listed(map(quoted, frames))
    fitting = [name for name in frames if request.sheet is None or fold(name) == fold(request.sheet)]
    if not fitting:
        raise InputError(
            f"it has no table {quoted(request.sheet)}; it has {names}." if frames else "it holds no table."
        )
    name = max(fitting, key=lambda name: len(set(map(fold, request.needs)) & set(map(fold, frames[name].columns))))
    if len(frames) > 1:
        record.sheet = name
        record.file.append(f"Read the table {quoted(name)}, one of {names}.")
    return frames[name]


def read_json(file: Path, request: Request, record: Record) -> pd.DataFrame:
    """Records, JSON Lines, or what pandas and R write by columns. Nested records are flattened."""
    with file.open("rb") as stream:
        commas = sum(chunk.count(b",") for chunk in iter(lambda: stream.read(1 << 22), b""))
    limits.check(commas, limits.SHEET_CELLS, "values in a JSON file", SAVE_LESS)
    with decode_error(encoding := request.encoding or detect_encoding(file, record.file)):
        text = file.read_text(encoding).lstrip("\ufeff")
    with refusing("JSON"):
        try:
            found = json.loads(text)
        except json.JSONDecodeError as error:
            if not error.msg.startswith("Extra data"):
                raise
            found = [json.loads(line) for line in text.split("\n") if line.strip()]
        if isinstance(found, dict) and {"columns", "data"} <= found.keys():
            return pd.DataFrame(found["data"], found.get("index"), found["columns"])
        parts = found if isinstance(found, dict) else {"": found}
        lists = {
            name: rows for name, rows in parts.items() if isinstance(rows, list) and rows and isinstance(rows[0], dict)
        }
        if lists:
            return _one_of({name: _from_records(rows) for name, rows in lists.items()}, request, record)
        if isinstance(found, list):
            return pd.DataFrame(found[1:], columns=found[0] if found else None)
        if not all(isinstance(part, list | dict) for part in found.values()):
            raise InputError("it is not a table: this JSON holds neither a list of records nor columns.")
        inner = {key for part in found.values() if isinstance(part, dict) for key in part}
        limits.check_shape(*sorted((len(inner), len(found)), reverse=True))
        by_rows = inner and len(inner) < len(found)
        return pd.DataFrame.from_dict(found, orient="index" if by_rows else "columns")


def _from_records(rows: list[dict[str, Any]]) -> pd.DataFrame:
    def paths(item: dict[str, Any]) -> list[str]:
        return [
            f"{key}.{rest}"
            for key, value in item.items()
            for rest in (paths(value) if isinstance(value, dict) else [""])
        ]

    limits.check_shape(len(rows), len({path for row in rows for path in paths(row)}))
    return pd.json_normalize(rows)
