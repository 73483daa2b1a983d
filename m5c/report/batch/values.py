"""Read a plan's YAML as text, and convert each value to the type that its key takes.

YAML's own guesses would turn a column called `no` into False and one called `007` into 7, so they are switched off.
"""

import re
from typing import Any

import yaml

from m5c._utils.errors import InputError, check_choice, quoted
from m5c.settings import of_kind

_LIST_KEYS = (*of_kind("columns"), "by", "verbatim")
_NUMBER_KEYS = (*of_kind("whole", "number"), "caliper", "seed", "skiprows")
_YES_OR_NO_KEYS = ("rows", "clean")

_NOTHING = ("", "~", "null")
_YES = ("true", "yes")
_NO = ("false", "no")
_NUMBER = re.compile(r"-?(\d{1,18}\.?\d*|\.\d+)(e-?\d+)?")


class _TextLoader(yaml.BaseLoader):
    """Keeps every scalar as text, and refuses a key that is given twice."""

    def construct_mapping(self, node: Any, deep: bool = False) -> dict:
        mapping = super().construct_mapping(node, deep)
        keys = [key.value for key, _ in node.value]
        if len(mapping) < len(keys):
            repeated = next(key for key in keys if keys.count(key) > 1)
            raise InputError(f"{quoted(repeated)} is given twice in the block at line {node.start_mark.line + 1}.")
        return mapping


def load_as_text(content: bytes) -> Any:
    """Return a YAML document as nested dicts, lists and strings."""
    return yaml.load(content, _TextLoader)


def typed_value(key: str, value: Any) -> Any:
    """Return a value as the type that its key takes. What does not convert is left for the usual checks to refuse."""
    if isinstance(value, str):
        return _typed_text(key, value)
    if key in ("na_values", "labels"):
        return value
    if key == "caliper" and isinstance(value, dict):
        return {column: typed_value("caliper", width) for column, width in value.items()}
    if key == "skiprows" and isinstance(value, list):
        return [typed_value("skiprows", row) for row in value]
    if key not in _LIST_KEYS:
        raise InputError(f"{key} takes one value; for several, use grid.")
    if not isinstance(value, list) or not all(isinstance(name, str) for name in value):
        raise InputError(f"{key} takes a list of names.")
    return value


def _typed_text(key: str, text: str) -> Any:
    if text in _NOTHING:
        return None
    if key in _YES_OR_NO_KEYS:
        check_choice(key, text.lower(), _YES + _NO)
        return text.lower() in _YES
    if key in _NUMBER_KEYS and _NUMBER.fullmatch(text):
        is_whole = text.lstrip("-").isdigit()
        return int(text) if is_whole else float(text)
    return text
