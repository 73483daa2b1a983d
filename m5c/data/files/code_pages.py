"""Find out how a file's text is encoded."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path

from m5c._utils.errors import InputError, quoted
from m5c.data.files.formats import first_bytes, read_in_chunks

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The encodings in which Windows saves Central European, Cyrillic, Greek, Hebrew, Arabic, Japanese, Chinese, Korean
# and Western European text.
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp950", "cp949", "cp1252"]
# How many lines that are not ASCII are examined to guess a code page.
_SAMPLE_LINES = 2000
# Western accents stand alone among plain letters, whereas other scripts make long runs of bytes that are not ASCII.
_MAX_MEAN_RUN_IN_WESTERN_TEXT = 1.4
# The detector's default of 0.2 is meant for prose, and rejects lists of names.
_MAX_DETECTOR_CHAOS = 0.5
# In UTF-16, half of the bytes of digits and Latin letters are zero.
_MIN_SHARE_OF_ZEROS_IN_UTF16 = 0.25
# Random bytes are about a tenth control characters, and text has almost none.
_MAX_SHARE_OF_CONTROL_CHARACTERS = 0.02


@contextmanager
def explaining_errors(encoding: str) -> Iterator[None]:
    """Turn an unknown encoding, or text that is not in it, into an InputError."""
    try:
        yield
    except (IndexError, KeyError):  # These are LookupErrors too, but say nothing about the encoding.
        raise
    except LookupError:
        raise InputError(f"encoding {quoted(encoding)} is not known. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError:
        raise InputError(f"it is not {encoding} text throughout. Save it as UTF-8, or give encoding.") from None


def read_whole_text(file: Path, encoding: str | None, notes: list[str]) -> str:
    """Return all of a file's text. If no encoding is given, it is detected."""
    encoding = encoding or detect_encoding(file, notes)
    with explaining_errors(encoding):
        return file.read_text(encoding).lstrip("\ufeff")


def detect_encoding(file: Path, notes: list[str]) -> str:
    """Return the file's encoding, and add a notice to `notes` if it is a guess."""
    start = first_bytes(file)
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if start.count(0) > _MIN_SHARE_OF_ZEROS_IN_UTF16 * len(start):
        zeros_come_second = start[1::2].count(0) > start[::2].count(0)
        return "utf-16-le" if zeros_come_second else "utf-16-be"
    check_is_text(start.decode("latin-1"))

    decoder = codecs.getincrementaldecoder("utf-8")()
    line = 1
    try:
        for chunk in chain(read_in_chunks(file), [b""]):
            decoder.decode(chunk, final=not chunk)
            line += chunk.count(b"\n")
    except UnicodeDecodeError as error:
        line += error.object[: error.start].count(b"\n")
        return _legacy_encoding(error.object, line, notes)
    return "utf-8"


def _legacy_encoding(chunk: bytes, line: int, notes: list[str]) -> str:
    """Return the encoding of a file that is not UTF-8 on this line, given the chunk that holds the line."""
    lines_with_accents = (text for text in chunk.splitlines() if not text.isascii())
    sample = b"\n".join(islice(lines_with_accents, _SAMPLE_LINES))
    as_utf8 = sample.decode(errors="replace")
    n_invalid = as_utf8.count("\ufffd")
    n_valid = len(re.findall(r"[^\x00-\x7f\ufffd]", as_utf8))
    # Some pairs of bytes in an Asian code page are valid UTF-8 by chance, so a bare majority is not enough.
    if n_valid > 2 * n_invalid:
        raise InputError(f"it is UTF-8, but line {line} has a character in another encoding. Retype it.")
    return guess_encoding(sample, notes)


def guess_encoding(sample: bytes, notes: list[str]) -> str:
    """Return the encoding of some lines that are not ASCII, and add a notice to `notes` if it is a guess."""
    if sample.decode(errors="replace").encode() == sample:
        return "utf-8"
    encoding = "cp1252"
    runs = re.findall(rb"[\x80-\xff]+", sample)
    # A detector needs long prose to tell Western code pages apart, so it is asked only about other scripts.
    if sum(map(len, runs)) > _MAX_MEAN_RUN_IN_WESTERN_TEXT * len(runs):
        from charset_normalizer import from_bytes

        words = b" ".join(cell for cell in re.split(rb"[,;\t\n]", sample) if not cell.isascii())
        best = from_bytes(words, cp_isolation=_CODE_PAGES, threshold=_MAX_DETECTOR_CHAOS).best()
        if best is not None:
            encoding = best.encoding
    notes.append(f"The file is not UTF-8; it was read as {encoding}. If names look wrong, give encoding (--encoding).")
    return encoding


def check_is_text(start: str) -> None:
    """Refuse a file that starts with too many control characters to be text."""
    control_characters = re.findall(r"[\x01-\x08\x0e-\x19\x1c-\x1f]", start)
    if len(control_characters) > _MAX_SHARE_OF_CONTROL_CHARACTERS * len(start):
        raise InputError("it is not a table in a format that m5c knows. Save it as CSV or xlsx.")
