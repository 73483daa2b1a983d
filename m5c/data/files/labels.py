"""What a file's codes stand for: the blanks that the user declares, and a statistical file's value labels."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from m5c._utils.errors import listed, quoted
from m5c.data.columns.names import find_column
from m5c.data.columns.spelling import fold, tidy
from m5c.data.files.record import Record

EVERY_COLUMN = "*"


def _spellings(value: Any) -> set[Any]:
    """-99, -99.0 and "-99,0" are one code."""
    try:
        return {fold(value), float(fold(value).replace("−", "-").replace(",", "."))}
    except ValueError:
        return {fold(value)}


def blank_out(frame: pd.DataFrame, na_values: Any, record: Record) -> None:
    """`na_values` is as in pandas: a value, a list of them, or either for each column."""
    by_column = na_values if isinstance(na_values, Mapping) else {EVERY_COLUMN: na_values}
    codes: dict[Any, set[Any]] = {}
    for name, values in by_column.items():
        values = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
        wanted = set().union(*map(_spellings, values))
        for label in frame.columns if name == EVERY_COLUMN else [find_column(frame, name, "na_values")]:
            codes[label] = codes.get(label, set()) | wanted
    for label, wanted in codes.items():
        words = record.value_labels.get(label, {})
        try:
            present = frame[label].dropna().unique().tolist()
        except (TypeError, NotImplementedError):
            continue
        if found := [v for v in present if _spellings(v) & wanted or (v in words and fold(words[v]) in wanted)]:
            blank = frame[label].isin(found)
            frame[label] = frame[label].mask(
                blank, "" if isinstance(found[0], str) and frame[label].dtype != "category" else None
            )
            note = (
                f"{quoted(label)}: {listed(map(quoted, found))} counts as a blank, as declared ({blank.sum():,} cells)."
            )
            record.columns.setdefault(str(label), []).append(note)


def apply_value_labels(frame: pd.DataFrame, record: Record) -> None:
    for name, labels in record.value_labels.items():
        present = frame[name].dropna().unique().tolist()
        words = [tidy(labels.get(value, "")) for value in present]
        if all(words) and len(set(map(fold, words))) == len(words):
            frame[name] = frame[name].map(dict(zip(present, words, strict=True))).astype("category")
            record.codes[name] = {
                fold(w): float(v) for w, v in zip(words, present, strict=True) if not isinstance(v, str)
            }
        elif any(words):
            partial = listed(f"{value} = {quoted(word)}" for value, word in zip(present, words, strict=True) if word)
            record.file.append(f"{quoted(name)} keeps its numbers, as not all have a label of their own: {partial}.")
    if record.codes:
        record.file.append(
            f"Value labels replace the codes in {listed(map(quoted, record.codes))}; they are categories."
        )
    # Parquet and Feather store a frame's attrs as JSON, whose keys are text.
    record.value_labels = {
        name: {f"{v:.15g}": word for v, word in labels.items() if not isinstance(v, str)}
        for name, labels in record.value_labels.items()
    }
