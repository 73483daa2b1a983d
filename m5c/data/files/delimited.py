"""Read delimited text: find its separator, and split it into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from m5c._utils import limits
from m5c._utils.errors import InputError
from m5c.data.files import code_pages
from m5c.data.files.formats import count_in_file
from m5c.data.files.grid import frame_from_rows
from m5c.data.files.request import Request, Row
from m5c.data.record import Record

# In order of preference, where two divide the lines equally well. Commas are the most likely to be part of a value.
_SEPARATORS = "\t;|,"
# How many lines are examined to find the separator.
_HEAD_LINES = 100
# A longer line is refused before it is held in memory.
_MAX_LINE_LENGTH = 10_000_000
# Unicode reserves this character for a program's own use, so no text holds it.
_CARRIAGE_RETURN_STAND_IN = "\ufdd0"
# Excel lets a file state its separator on the first line, as in "sep=;".
_STATED_SEPARATOR = re.compile(r'"?sep=(.)"?\W*', re.IGNORECASE)


class _Agreement(NamedTuple):
    """How well a separator divides some lines: the share that get the usual number of cells, and that number."""

    share: float
    width: int


def read_text(file: Path, request: Request, record: Record) -> pd.DataFrame:
    """Return the table in a text file, with every cell as text."""
    encoding = request.encoding or code_pages.detect_encoding(file, record.file)
    # With newline="", a line break inside a quoted cell is kept as it is.
    with code_pages.explaining_errors(encoding), file.open(encoding=encoding, newline="") as stream:
        lines = iter(lambda: stream.readline(_MAX_LINE_LENGTH), "")
        head = list(islice(lines, _HEAD_LINES)) or [""]
        head[0] = head[0].lstrip("\ufeff")
        code_pages.check_is_text("".join(head))

        wanted_lines = list(request.without_skipped(head)) or head
        stated = _STATED_SEPARATOR.fullmatch(head[0].rstrip("\r\n"))
        if stated:
            separator = stated[1]
            head[0] = "\n"
        else:
            separator = _detect_separator(wanted_lines)
        record.separator = separator

        n_lines = max(count_in_file(file, b"\n"), count_in_file(file, b"\r"))
        limits.check_shape(n_lines - 1, _agreement(wanted_lines, separator).width)
        all_lines: Iterable[str] = chain(head, lines)
        if head[0].endswith("\n") and not stated:
            all_lines = _joined_at_carriage_returns(all_lines)
        rows = _split(all_lines, separator, _pads_quotes(head, separator))
        return frame_from_rows(rows, "str", request, record)


def _joined_at_carriage_returns(pieces: Iterable[str]) -> Iterator[str]:
    """Yield the lines of a file whose lines end in a line feed, with a stand-in for each lone carriage return.

    Such a character is part of a cell. pandas writes it without quotes, and the csv module would end the row there.
    """
    unfinished: list[str] = []
    for piece in pieces:
        if piece.endswith("\r"):
            unfinished.append(piece.removesuffix("\r"))
        elif unfinished:
            yield _CARRIAGE_RETURN_STAND_IN.join([*unfinished, piece])
            unfinished = []
        else:
            yield piece
    if unfinished:
        yield _CARRIAGE_RETURN_STAND_IN.join(unfinished)


def _pads_quotes(head: list[str], separator: str) -> bool:
    """Return whether the first lines put spaces between a separator and a quoted cell, as in `1, "Lyon" , 2`."""
    mark = re.escape(separator)
    # Cells that are quoted in the standard way may hold anything, so they are taken out first.
    standard_cell = rf'(?:^|(?<={mark}))"(?:[^"]|"")*"(?={mark}|$)'
    text = "".join(head).replace("\r", "\n")
    rest = re.sub(standard_cell, "", text, flags=re.MULTILINE)
    return re.search(rf'{mark} +"|" +({mark}|$)', rest, re.MULTILINE) is not None


def _split(lines: Iterable[str], separator: str, pads_quotes: bool, strict: bool = True) -> Iterator[Row]:
    """Yield the rows of cells. Unless `strict`, a quote that is not closed ends them without an error."""
    padding_after_quote = re.compile(rf'" +(?={re.escape(separator)}|\r|$)')
    has_stand_ins = False

    def as_standard_csv(line: str) -> str:
        nonlocal has_stand_ins
        has_stand_ins = has_stand_ins or _CARRIAGE_RETURN_STAND_IN in line
        if len(line) >= _MAX_LINE_LENGTH:
            limits.check(len(line), _MAX_LINE_LENGTH - 1, "characters on one line", "Is this a table?")
        if separator == " ":
            # R's write.table escapes a quote with a backslash.
            return line.strip().replace('\\"', '""') + "\n"
        return padding_after_quote.sub('"', line) if pads_quotes else line

    line = 1
    try:
        reader = csv.reader(
            map(as_standard_csv, lines),
            delimiter=separator,
            skipinitialspace=pads_quotes or separator == " ",
            strict=strict,
        )
        for cells in reader:
            if has_stand_ins:
                cells = [cell.replace(_CARRIAGE_RETURN_STAND_IN, "\r") for cell in cells]
                has_stand_ins = False
            yield Row(line, cells)
            line = reader.line_num + 1
    except (InputError, UnicodeError):
        raise
    except (csv.Error, ValueError) as error:
        if strict:
            raise InputError(f"line {line} has a quote that is not closed, or a cell too long ({error}).") from None


def _agreement(head: list[str], separator: str) -> _Agreement:
    """Return how well the separator divides the first lines."""
    rows = _split(head, separator, pads_quotes=True, strict=False)
    widths = [len(row.cells) for row in rows if row.cells]
    counts = Counter(width for width in widths if width > 1)
    if not counts:
        return _Agreement(share=0, width=1)
    usual_width, count = counts.most_common(1)[0]
    return _Agreement(share=count / len(widths), width=usual_width)


def _detect_separator(head: list[str]) -> str:
    """Return the separator that divides the most lines into the same number of cells."""
    agreements = {separator: _agreement(head, separator) for separator in _SEPARATORS}
    separator = max(agreements, key=lambda candidate: agreements[candidate])
    best = agreements[separator]
    spaces = _agreement(head, " ")
    # Titles and timestamps have spaces too, so spaces must also give more cells, or fit far more lines.
    if spaces.share > best.share and (spaces.width > best.width or spaces.share > 2 * best.share):
        return " "
    return separator
