"""The error for whatever a user can mend, and the checks that raise it."""

import difflib
import numbers
from collections.abc import Collection, Iterable
from typing import Any


class InputError(ValueError):
    """A table, file or setting that cannot be used. The message names the cause and the way out."""


class RunError(RuntimeError):
    """A kernel or worker died, or a cell of ours failed. The message says which."""


def quoted(value: object) -> str:
    """A user's name or value, short enough for a message and with control characters made visible."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(items: Iterable[str], most: int = 8) -> str:
    """Join with commas, counting the items past `most`."""
    items = list(items)
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def check_choice(name: str, value: object, allowed: Collection[str]) -> None:
    if not isinstance(value, str) or value not in allowed:
        near = difflib.get_close_matches(str(value), allowed, n=1)
        hint = f" Did you mean {near[0]!r}?" if near else ""
        raise InputError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {quoted(value)}.{hint}")


def _is_finite(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and -1e300 < value < 1e300  # type: ignore[operator]


def check_number(name: str, value: Any, low: float = 0) -> float:
    if not _is_finite(value) or value < low:
        raise InputError(f"{name} must be a number of {low} or more; got {value!r}.")
    return float(value)


def check_whole(name: str, value: Any, low: int = 0, high: int | None = None) -> int:
    if not _is_finite(value) or value != int(value) or value < low or (high is not None and value > high):
        span = f"of {low} or more" if high is None else f"from {low} to {high:,}"
        raise InputError(f"{name} must be a whole number {span}; got {value!r}.")
    return int(value)
