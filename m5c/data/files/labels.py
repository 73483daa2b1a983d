"""Apply what a file's codes stand for: the missing values that the user declares, and the file's value labels."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import pandas as pd

from m5c._utils.errors import listed, quoted
from m5c.data.columns.distinct import VERBATIM
from m5c.data.columns.names import find_column
from m5c.data.columns.spelling import fold, tidy
from m5c.data.record import Record, ValueLabel, as_categories

# The key in `na_values` whose codes apply to all the columns.
EVERY_COLUMN = "*"


def apply_na_values(frame: pd.DataFrame, na_values: Any, record: Record) -> None:
    """Replace the declared codes with missing values, in place.

    As in pandas, `na_values` is a value, a list of values, or a mapping that gives either for some columns.
    """
    for name, codes in _codes_by_column(frame, na_values).items():
        declared = _cells_declared_missing(frame[name], codes, record)
        if not declared:
            continue
        is_missing = frame[name].isin(declared)
        frame[name] = frame[name].mask(is_missing)
        record.add_column_note(
            name,
            f"{quoted(name)}: {listed(map(quoted, declared))} counts as a missing value, as declared in na_values "
            f"({is_missing.sum():,} cells).",
        )


def _codes_by_column(frame: pd.DataFrame, na_values: Any) -> dict[Hashable, list[Any]]:
    """Return the declared codes for each column that has any."""
    if not isinstance(na_values, Mapping):
        na_values = {EVERY_COLUMN: na_values}
    codes_by_column: dict[Hashable, list[Any]] = {}
    for key, given in na_values.items():
        is_single = isinstance(given, str) or not isinstance(given, Iterable)
        codes = [given] if is_single else list(given)
        names = frame.columns if key == EVERY_COLUMN else [find_column(frame, key, "na_values")]
        for name in names:
            codes_by_column.setdefault(name, []).extend(codes)
    return codes_by_column


def _cells_declared_missing(column: pd.Series, codes: list[Any], record: Record) -> list[Any]:
    """Return the column's distinct values that are one of the codes, or whose value label is."""
    try:
        present = column.dropna().unique().tolist()
    except (TypeError, NotImplementedError):  # The column holds lists or other nested values.
        return []
    if str(column.name) in record.verbatim:
        texts = {str(code) for code in codes}
        return [value for value in present if value in codes or value in texts]

    wanted = {_comparable(code) for code in codes}
    value_labels = record.value_labels.get(str(column.name), {})
    declared = []
    for value in present:
        has_declared_label = value in value_labels and _comparable(value_labels[value]) in wanted
        if _comparable(value) in wanted or has_declared_label:
            declared.append(value)
    return declared


def _comparable(value: Any) -> float | str:
    """Return a form of the value in which -99, -99.0 and "-99,0" are equal, and so are "Refused" and "refused"."""
    text = fold(value)
    if not any(map(str.isdigit, text)):
        return text
    try:
        return float(text.replace("−", "-").replace(",", "."))
    except ValueError:
        return text


def apply_value_labels(frame: pd.DataFrame, record: Record) -> None:
    """Turn each column whose values all have labels of their own into a category of those labels, in place."""
    for name, value_labels in record.value_labels.items():
        if name not in record.verbatim:
            _label_column(frame, name, value_labels, record)
    if record.codes:
        record.file.append(
            f"Value labels replace the codes in {listed(map(quoted, record.codes))}, which are used as categories. "
            f"To keep a column's codes, name it in {VERBATIM}."
        )
    for name, value_labels in record.value_labels.items():
        record.value_labels[name] = {
            f"{code:.15g}": label for code, label in value_labels.items() if not isinstance(code, str)
        }


def _label_column(frame: pd.DataFrame, name: str, value_labels: dict[Any, str], record: Record) -> None:
    """Replace one column's codes with their labels, unless a label is lacking or shared."""
    codes = frame[name].dropna().unique().tolist()
    words = [tidy(value_labels.get(code, "")) for code in codes]
    if not any(words):
        return
    if not all(words) or len(set(map(fold, words))) < len(words):
        labelled = listed(f"{code} = {quoted(word)}" for code, word in zip(codes, words, strict=True) if word)
        record.add_column_note(
            name, f"{quoted(name)} keeps its numbers, as not all have a label of their own: {labelled}."
        )
        return

    code_of_word = dict(sorted(zip(words, codes, strict=True)))
    categories = [_category(word, code) for word, code in code_of_word.items()]
    frame[name] = as_categories(frame[name], list(code_of_word.values()), categories)
    record.codes[name] = {fold(label): label.code for label in categories if isinstance(label, ValueLabel)}


def _category(word: str, code: Any) -> str:
    """Return the label, with its code if that is a number. SPSS can also label codes that are text."""
    if isinstance(code, str):
        return word
    label = ValueLabel(word)
    label.code = float(code)
    return label
