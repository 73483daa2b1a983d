"""What the reader of each format is asked to do, and the phrases that their messages share."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from m5c._utils.errors import InputError, quoted

SAVE_LESS = "Save the rows and columns you need as CSV."
NO_CLEAN = "clean=False (--no-clean)"


class Row(NamedTuple):
    """One row of a text file or a sheet. `line` counts from 1, as an editor or a spreadsheet does."""

    line: int
    cells: list[Any]


@dataclass(frozen=True)
class Request:
    """The arguments of `read_table` that decide which cells of a file make up the table."""

    sheet: str | int | None = None
    encoding: str | None = None
    # Says whether to skip a row, given its number from 0.
    is_skipped: Callable[[int], bool] | None = None
    # The columns that the table should have, which pick a sheet.
    needs: Sequence[Any] = ()
    # Whether to look for titles, totals and footnotes around the table.
    clean: bool = True

    def without_skipped(self, rows: Iterable[Any]) -> Iterable[Any]:
        """Return the rows or lines that `skiprows` does not name."""
        if self.is_skipped is None:
            return rows
        return (row for number, row in enumerate(rows) if not self.is_skipped(number))


@contextmanager
def refusing(kind: str, cause: str = "is damaged or protected") -> Iterator[None]:
    """Turn any failure of a library that reads this kind of file into an InputError."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in a Rust reader is not an Exception.
        raise InputError(f"it looks like {kind}, but {cause} ({quoted(error)}).") from None
