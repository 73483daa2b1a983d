"""Read delimited text: find its separator, and split it into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import pandas as pd

from m5c._utils import limits
from m5c._utils.errors import InputError
from m5c.data.files.code_pages import check_is_text, chunks, decode_error, detect_encoding
from m5c.data.files.grid import frame_from_rows
from m5c.data.files.request import Request, Row
from m5c.data.record import Record

_LONGEST_LINE = 10_000_000


def read_text(file: Path, request: Request, record: Record) -> pd.DataFrame:
    """The table as text cells."""
    n_lines, encoding = _count_lines(file), request.encoding or detect_encoding(file, record.file)
    with decode_error(encoding), file.open(encoding=encoding) as stream:
        lines = iter(lambda: stream.readline(_LONGEST_LINE), "")
        head = list(islice(lines, 100)) or [""]
        head[0] = head[0].lstrip("\ufeff")
        check_is_text("".join(head))
        wanted = [line for at, line in enumerate(head) if not (request.is_skipped and request.is_skipped(at))] or head
        if stated := re.fullmatch(r'"?sep=(.)"?\W*', head[0].rstrip("\n"), re.IGNORECASE):
            record.separator, head[0] = stated[1], "\n"
        else:
            record.separator = _detect_separator(wanted)
        limits.check_shape(n_lines - 1, _agreement(wanted, record.separator)[1])
        return frame_from_rows(request.without_skipped(_rows(chain(head, lines), record.separator)), "str", record)


def _count_lines(file: Path) -> int:
    counts = [(chunk.count(b"\n"), chunk.count(b"\r")) for chunk in chunks(file)]
    return max(map(sum, zip(*counts, strict=True)))


def _rows(lines: Iterable[str], separator: str, strict: bool = True) -> Iterator[Row]:
    padding = re.compile(rf'" +(?={re.escape(separator)}|$)')

    def tidy(line: str) -> str:
        limits.check(len(line), _LONGEST_LINE - 1, "characters on one line", "Is this a table?")
        if separator == " ":
            # R escapes a quote with a backslash.
            return line.strip().replace('\\"', '""') + "\n"
        return padding.sub('"', line) if '" ' in line else line

    line = 1
    try:
        reader = csv.reader(map(tidy, lines), delimiter=separator, skipinitialspace=True, strict=strict)
        for cells in reader:
            yield Row(line, cells)
            line = reader.line_num + 1
    except InputError:
        raise
    except (csv.Error, ValueError) as error:
        if isinstance(error, UnicodeError):
            raise
        if strict:
            raise InputError(f"line {line} has a quote that is not closed, or a cell too long ({error}).") from None


def _agreement(head: list[str], separator: str) -> tuple[float, int]:
    """How many of the first lines this separator cuts into the same number of cells, and that number."""
    widths = Counter(len(cells) for _, cells in _rows(head, separator, strict=False) if len(cells) > 1)
    if not widths:
        return 0, 1
    width, count = widths.most_common(1)[0]
    # A header over R's row names is one cell short.
    return count + 0.5 * (width - 1 in widths), width


def _detect_separator(head: list[str]) -> str:
    scores = {separator: _agreement(head, separator) for separator in "\t;|,"}
    best = max(scores, key=lambda separator: scores[separator])
    count, width = _agreement(head, " ")
    return " " if count > scores[best][0] and (width > scores[best][1] or count > 2 * scores[best][0]) else best
