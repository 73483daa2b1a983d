"""Find out how a file's text is encoded."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path

from m5c._utils.errors import InputError, quoted

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp950", "cp949", "cp1252"]


@contextmanager
def decode_error(encoding: str) -> Iterator[None]:
    try:
        yield
    except LookupError as error:
        if type(error) is not LookupError:
            raise
        raise InputError(f"encoding {quoted(encoding)} is not known. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError:
        raise InputError(f"it is not {encoding} text throughout. Save it as UTF-8, or give encoding.") from None


def chunks(file: Path) -> Iterator[bytes]:
    with file.open("rb") as stream:
        yield from iter(lambda: stream.read(1 << 22), b"")


def detect_encoding(file: Path, notes: list[str]) -> str:
    start = next(chunks(file))[:4096]
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    check_is_text(start.decode("latin-1"))
    decoder, line = codecs.getincrementaldecoder("utf-8")(), 1
    try:
        for chunk in chain(chunks(file), [b""]):
            decoder.decode(chunk, final=not chunk)
            line += chunk.count(b"\n")
    except UnicodeDecodeError as error:
        return _legacy_encoding(error, line + error.object[: error.start].count(b"\n"), notes)
    return "utf-8"


def _legacy_encoding(error: UnicodeDecodeError, line: int, notes: list[str]) -> str:
    sample = b"\n".join(islice((row for row in error.object.splitlines() if not row.isascii()), 2000))
    decoded = sample.decode(errors="replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", decoded)) > 2 * decoded.count("\ufffd"):
        raise InputError(f"it is UTF-8, but line {line} has a character in another encoding. Retype it.")
    return guess_encoding(sample, notes)


def guess_encoding(sample: bytes, notes: list[str]) -> str:
    """For some lines of text that are not plain ASCII."""
    from charset_normalizer import from_bytes

    if sample.decode(errors="replace").encode() == sample:
        return "utf-8"
    # Western accents stand alone among plain letters; other scripts make runs. Detectors need long prose.
    runs = re.findall(rb"[\x80-\xff]+", sample)
    encoding = "cp1252"
    if sum(map(len, runs)) > 1.4 * len(runs):
        words = b" ".join(cell for cell in re.split(rb"[,;\t\n]", sample) if not cell.isascii())
        best = from_bytes(words, cp_isolation=_CODE_PAGES, threshold=0.5).best()
        encoding = best.encoding if best else encoding
    notes.append(f"The file is not UTF-8; it was read as {encoding}. If names look wrong, give its encoding.")
    return encoding


def check_is_text(start: str) -> None:
    if len(re.findall(r"[\x01-\x08\x0e-\x19\x1c-\x1f]", start)) > len(start) / 50:
        raise InputError("it is not a table in a format that m5c knows. Save it as CSV or xlsx.")
