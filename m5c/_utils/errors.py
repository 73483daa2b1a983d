"""The errors that m5c raises, and the checks of arguments that raise them."""

import difflib
import numbers
from collections.abc import Collection, Iterable
from typing import Any

# A name or a value is cut to this many characters in a message, so that a pasted paragraph does not bury the cause.
LONGEST_QUOTATION = 60
# A number beyond this overflows as soon as it is used, so it is refused as infinity is.
LARGEST_NUMBER = 1e300


class InputError(ValueError):
    """A table, file or setting cannot be used. The message names the cause and the way out."""


class RunError(RuntimeError):
    """A kernel or a worker died, or one of our own notebook cells failed. The message says which."""


def quoted(value: object) -> str:
    """Return a user's name or value in quotes, short enough for a message and with control characters made visible."""
    text = str(value)
    if len(text) > LONGEST_QUOTATION:
        ellipsis = "..."
        text = text[: LONGEST_QUOTATION - len(ellipsis)] + ellipsis
    return repr(text)


def listed(items: Iterable[str], most: int = 8) -> str:
    """Join the first `most` items with commas, and say how many others there are."""
    items = list(items)
    shown = ", ".join(items[:most])
    if len(items) <= most:
        return shown
    return f"{shown} and {len(items) - most:,} more"


def check_choice(name: str, value: object, allowed: Collection[str]) -> None:
    """Refuse a value that is not one of the allowed words, and suggest the nearest one."""
    if isinstance(value, str) and value in allowed:
        return
    choices = ", ".join(repr(choice) for choice in allowed)
    nearest = difflib.get_close_matches(str(value), allowed, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise InputError(f"{name} must be one of {choices}; got {quoted(value)}.{hint}")


def _is_finite_number(value: Any) -> bool:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_number and -LARGEST_NUMBER < value < LARGEST_NUMBER


def check_number(name: str, value: Any, low: float = 0) -> float:
    """Return the value as a float, or refuse it if it is not a finite number of at least `low`."""
    if not _is_finite_number(value) or value < low:
        raise InputError(f"{name} must be a number of {low} or more; got {value!r}.")
    return float(value)


def check_whole(name: str, value: Any, low: int = 0, high: int | None = None) -> int:
    """Return the value as an int, or refuse it if it is not a whole number from `low` to `high`."""
    is_whole = _is_finite_number(value) and value == int(value)
    if is_whole and value >= low and (high is None or value <= high):
        return int(value)
    span = f"of {low} or more" if high is None else f"from {low} to {high:,}"
    raise InputError(f"{name} must be a whole number {span}; got {value!r}.")
