"""Read a table from JSON: records, JSON Lines, or the layouts that pandas and R write."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from m5c._utils import limits
from m5c._utils.errors import InputError
from m5c.data.files.code_pages import read_whole_text
from m5c.data.files.formats import count_in_file
from m5c.data.files.request import SAVE_LESS, Request, refusing
from m5c.data.files.sheets import choose_frame
from m5c.data.record import Record


def read_json(file: Path, request: Request, record: Record) -> pd.DataFrame:
    """Return the table in a JSON file. Nested records are flattened."""
    limits.check(count_in_file(file, b","), limits.SHEET_CELLS, "values in a JSON file", SAVE_LESS)
    text = read_whole_text(file, request.encoding, record.file)
    with refusing("JSON"):
        content = _parse(text)
        if isinstance(content, dict) and {"columns", "data"} <= content.keys():
            return pd.DataFrame(content["data"], index=content.get("index"), columns=content["columns"])

        parts = content if isinstance(content, dict) else {"": content}
        frames = {name: _from_records(part) for name, part in parts.items() if _holds_records(part)}
        if frames:
            return choose_frame(frames, request, record)
        if isinstance(content, list):
            header = content[0] if content else None
            return pd.DataFrame(content[1:], columns=header)
        return _from_mapping(content)


def _parse(text: str) -> Any:
    """Return the text's one JSON value, or for JSON Lines, a list with the value of each line."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if not error.msg.startswith("Extra data"):
            raise
    return [json.loads(line) for line in text.split("\n") if line.strip()]


def _holds_records(part: Any) -> bool:
    """Return whether this is a list with one object for each row."""
    return isinstance(part, list) and len(part) > 0 and isinstance(part[0], dict)


def _from_records(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Return the records as a frame. Each may have keys of its own, so the columns are counted first."""
    column_names = {name for row in rows for name in _flat_names(row)}
    limits.check_shape(len(rows), len(column_names))
    return pd.json_normalize(rows)


def _flat_names(item: dict[str, Any], prefix: str = "") -> Iterator[str]:
    """Yield the name of each column that a nested record fills, such as "address.city"."""
    for key, value in item.items():
        if isinstance(value, dict):
            yield from _flat_names(value, f"{prefix}{key}.")
        else:
            yield prefix + key


def _from_mapping(content: dict[str, Any]) -> pd.DataFrame:
    """Return a mapping of columns, or of rows, as a frame. The longer direction is taken for the rows."""
    if not all(isinstance(part, list | dict) for part in content.values()):
        raise InputError("it is not a table: this JSON holds neither a list of records nor columns.")
    inner_keys = {key for part in content.values() if isinstance(part, dict) for key in part}
    limits.check_shape(max(len(inner_keys), len(content)), min(len(inner_keys), len(content)))
    maps_rows = 0 < len(inner_keys) < len(content)
    return pd.DataFrame.from_dict(content, orient="index" if maps_rows else "columns")
