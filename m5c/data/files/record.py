"""What a reader is asked for, and what it learns beside the cells."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from m5c._utils.errors import InputError, quoted

SMALLER = "Save the rows and columns you need as CSV."
Row = tuple[int, list[Any]]  # a line number from 1, and that line's cells


@dataclass
class Request:
    sheet: str | int | None = None
    encoding: str | None = None
    skips: Callable[[int], bool] | None = None  # of a row's number from 0
    needs: Sequence[Any] = ()  # columns that the table should have

    def without_skipped(self, rows: Iterable[Row]) -> Iterable[Row]:
        skips = self.skips
        return rows if skips is None else (row for at, row in enumerate(rows) if not skips(at))


@dataclass
class Record:
    """It travels with the frame, as `frame.attrs["m5c"]`."""

    file: list[str] = field(default_factory=list)  # notes on the whole file
    columns: dict[str, list[str]] = field(default_factory=dict)  # notes that matter if a column is used
    faults: dict[str, str] = field(default_factory=dict)  # why a column cannot be used
    labels: dict[str, str] = field(default_factory=dict)  # variable labels
    value_labels: dict[str, dict[Any, str]] = field(default_factory=dict)
    codes: dict[str, dict[str, float]] = field(default_factory=dict)  # behind labels that replaced them
    decimal: str | None = None
    separator: str | None = None
    sheet: str | None = None  # where there was a choice


@contextmanager
def refusing(kind: str, cause: str = "is damaged or protected") -> Iterator[None]:
    """Report a library's failure on a damaged file as the user's to mend."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in a Rust reader is not an Exception.
        raise InputError(f"it looks like {kind}, but {cause} ({quoted(error)}).") from None
