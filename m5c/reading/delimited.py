"""Read delimited text: find its encoding and its separator, and split it into cells."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import pandas as pd

from m5c import limits
from m5c.errors import InputError, quoted
from m5c.reading.grid import Row, frame_from_rows

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LONGEST_LINE = 10_000_000
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp950", "cp949", "cp1252"]


def read_text(file: Path, encoding: str | None, notes: list[str]) -> tuple[pd.DataFrame, str]:
    """The table as text cells, and the separator."""
    n_lines = _count_lines(file)
    encoding = encoding or _detect_encoding(file, notes)
    try:
        with file.open(encoding=encoding) as stream:
            lines = iter(lambda: stream.readline(_LONGEST_LINE), "")
            head = list(islice(lines, 100)) or [""]
            head[0] = head[0].lstrip("\ufeff")
            _check_is_text("".join(head))
            if stated := re.fullmatch(r'"?sep=(.)"?\W*', head[0].rstrip("\n"), re.IGNORECASE):
                separator, head[0] = stated[1], "\n"
            else:
                separator = _detect_separator(head)
            limits.check_shape(n_lines - 1, _agreement(head, separator)[1])
            return frame_from_rows(_rows(chain(head, lines), separator), "str", notes), separator
    except LookupError:
        raise InputError(f"encoding {quoted(encoding)} is not known. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError:
        raise InputError(f"it is not {encoding} text throughout. Save it as UTF-8, or give encoding.") from None


def _chunks(file: Path) -> Iterator[bytes]:
    with file.open("rb") as stream:
        yield from iter(lambda: stream.read(1 << 22), b"")


def _count_lines(file: Path) -> int:
    counts = [(chunk.count(b"\n"), chunk.count(b"\r")) for chunk in _chunks(file)]
    return max(map(sum, zip(*counts, strict=True)))


def _detect_encoding(file: Path, notes: list[str]) -> str:
    start = next(_chunks(file))[:4096]
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    _check_is_text(start.decode("latin-1"))
    decoder, line = codecs.getincrementaldecoder("utf-8")(), 1
    try:
        for chunk in chain(_chunks(file), [b""]):
            decoder.decode(chunk, final=not chunk)
            line += chunk.count(b"\n")
    except UnicodeDecodeError as error:
        return _legacy_encoding(error, line + error.object[: error.start].count(b"\n"), notes)
    return "utf-8"


def _legacy_encoding(error: UnicodeDecodeError, line: int, notes: list[str]) -> str:
    from charset_normalizer import from_bytes

    sample = b"\n".join(islice((row for row in error.object.splitlines() if not row.isascii()), 2000))
    decoded = sample.decode(errors="replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", decoded)) > 2 * decoded.count("\ufffd"):
        raise InputError(f"it is UTF-8, but line {line} has a character in another encoding. Retype it.")
    # Western accents stand alone among plain letters; other scripts make runs. Detectors need long prose.
    runs = re.findall(rb"[\x80-\xff]+", sample)
    encoding = "cp1252"
    if sum(map(len, runs)) > 1.4 * len(runs):
        words = b" ".join(cell for cell in re.split(rb"[,;\t\n]", sample) if not cell.isascii())
        best = from_bytes(words, cp_isolation=_CODE_PAGES, threshold=0.5).best()
        encoding = best.encoding if best else encoding
    notes.append(f"The file is not UTF-8; it was read as {encoding}. If names look wrong, give its encoding.")
    return encoding


def _check_is_text(start: str) -> None:
    controls = len(re.findall(r"[\x01-\x08\x0e-\x19\x1c-\x1f]", start))
    if controls > len(start) / 50 or start.lstrip().lower().startswith(
        ("%pdf", "<!doctype", "<html", "<?xml", '{"', "[{")
    ):
        raise InputError("it is not a table. Save it as CSV, xlsx, Parquet, or a Stata, SPSS or SAS file.")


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
            yield line, cells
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
