"""Read a column of text as the levels of a category."""

import math
import re

import numpy as np

from m5c._utils.errors import listed, quoted
from m5c.data.columns import spelling
from m5c.data.columns.column import MISSING_CODE, Column, example, recode
from m5c.data.columns.distinct import VERBATIM, DistinctCells

# In a code this short, such as the genotypes AA, Aa and aa, letter case may well carry meaning.
_LONGEST_CODE_WHOSE_CASE_MAY_MATTER = 2
# These short answers are often typed in either case, with no change of meaning.
_SHORT_ANSWERS = frozenset({"y", "n", "no", "t", "f", "m"})
_ABBREVIATION = re.compile(r"[A-Z]{2,5}")
_MOST_MERGES_QUOTED = 4


def read_verbatim(cells: DistinctCells) -> Column:
    """Return the column with one level for each spelling. Only an empty cell is a missing value."""
    spellings = [str(cell) for cell in cells.cells]
    levels = sorted({text for text in spellings if text.strip()}, key=_natural_order)
    code_of_level = {level: code for code, level in enumerate(levels)}
    cell_codes = np.array([code_of_level.get(text, MISSING_CODE) for text in spellings], dtype=int)
    return Column(cells.name, "text", np.array(levels, dtype=object), recode(cells.codes, cell_codes))


def read_levels(cells: DistinctCells) -> Column:
    """Return the column as a category. Spellings that differ only in case or padding become one level."""
    is_observed = cells.are_observed(spelling.BLANKS)
    cells_by_folded_text: dict[str, list[int]] = {}
    for index in np.flatnonzero(is_observed).tolist():
        cells_by_folded_text.setdefault(cells.texts[index].casefold(), []).append(index)

    def commonest_first(index: int) -> tuple[int, str, str]:
        return -cells.counts[index], cells.texts[index], str(cells.cells[index])

    levels = []
    merged = []
    cell_codes = np.full(len(cells.cells), MISSING_CODE)
    for code, folded_text in enumerate(sorted(cells_by_folded_text, key=_natural_order)):
        variants = cells_by_folded_text[folded_text]
        if len(variants) > 1:
            variants.sort(key=commonest_first)
            merged.append(variants)
        cell_codes[variants] = code
        levels.append(cells.texts[variants[0]])

    notes = []
    warnings = []
    name = quoted(cells.name)
    if merged:
        notes.append(
            f"{name}: spellings merged into one level, unless it is named in {VERBATIM}{_quote(cells, merged)}."
        )
    doubtful = [variants for variants in merged if _case_may_matter(cells, variants, len(levels))]
    if doubtful:
        warnings.append(
            f"{name} has values that differ only in letter case. They were merged into one level, but they may be "
            f"different codes. To keep them apart, name the column in {VERBATIM}, or respell "
            f"them{_quote(cells, doubtful)}."
        )
    missing_words = cells.words_among(~is_observed)
    if missing_words:
        notes.append(
            f"{name}: {listed(map(quoted, missing_words))} counts as a missing value, not as a level, unless the "
            f"column is named in {VERBATIM}."
        )
    if "NA" in missing_words and levels and all(map(_ABBREVIATION.fullmatch, levels)):
        warnings.append(
            f"{name} holds abbreviations, and 'NA' among them was taken for a missing value. If it is a real level, "
            f"such as North America, name the column in {VERBATIM}, or respell it."
        )
    codes = recode(cells.codes, cell_codes)
    return Column(cells.name, "text", np.array(levels, dtype=object), codes, tuple(notes), warnings=tuple(warnings))


def are_padded_codes(cells: DistinctCells) -> bool:
    """Return whether the cells are codes of one width with leading zeros, as postal codes are.

    A padded count or month, such as 07, is no wider than two digits, and stays a number.
    """
    if not any(type(cell) is str and cell[:1] == "0" and len(cell) > 2 and cell[1].isdigit() for cell in cells.cells):
        return False
    widths = set()
    for text in cells.words_among(cells.are_observed(spelling.BLANKS_AMONG_NUMBERS)):
        # An American ZIP code may have four more digits after a hyphen.
        code = re.fullmatch(r"(?P<digits>\d+)(-\d{4})?", text)
        if code is None:
            return False
        widths.add(len(code["digits"]))
    return len(widths) == 1


def _case_may_matter(cells: DistinctCells, variants: list[int], n_levels: int) -> bool:
    """Return whether merged spellings may be different values: they are short codes, or nothing else is left."""
    texts = {cells.texts[index] for index in variants}
    if len(texts) == 1:
        return False  # They differ only in padding.
    folded_text = texts.pop().casefold()
    is_short_code = len(folded_text) <= _LONGEST_CODE_WHOSE_CASE_MAY_MATTER and folded_text not in _SHORT_ANSWERS
    return is_short_code or n_levels == 1


def _quote(cells: DistinctCells, merged: list[list[int]]) -> str:
    merges = [" = ".join(quoted(cells.cells[index]) for index in variants) for variants in merged]
    return example(listed(merges, _MOST_MERGES_QUOTED))


def _natural_order(text: str) -> tuple[float, str]:
    """Return a sort key that puts whole numbers first and in order, so that 9 comes before 10."""
    return (len(text) if text.isdigit() else math.inf), text
