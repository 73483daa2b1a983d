"""Choose and read the covariates. By default they are all the other columns, except those that cannot be matched on."""

import re
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from m5c._utils import limits
from m5c._utils.errors import InputError, listed, quoted
from m5c._utils.threads import parallel_map
from m5c.data.columns.column import Column
from m5c.data.columns.names import is_row_names, name_words
from m5c.data.columns.purposes import PERSON_NAME, has_id_name
from m5c.data.columns.spelling import fold
from m5c.data.problems import Problems
from m5c.data.reader import ColumnReader
from m5c.data.record import is_verbatim

# A column with no more values than this is never taken for an ID, whatever its name.
MOST_VALUES_OF_A_SMALL_SCALE = 5
# Text with more values than this may be an ID or free text. With fewer, it is an ordinary category.
MOST_VALUES_OF_A_SMALL_CATEGORY = 20
# Text that averages this many spaces is made of sentences.
FEWEST_SPACES_IN_FREE_TEXT = 5
# A row counter is still recognized after a filter has kept only one row in this many.
SPARSEST_COUNTER = 5
# By the birthday problem, n measurements spread over s whole numbers are all distinct with a probability of about
# exp(-n²/2s). When n²/s exceeds this, that is under 1 in 20,000, so distinct values point to a counter.
CROWDING_OF_A_COUNTER = 20

# Text such as "72 kg" is a measurement if it has more values than a scale would, and few spellings of its unit.
_NUMBER_WITH_UNIT = re.compile(r"[-+<>]?\d[\d.,]* ?(?P<unit>[^\W\d_]{1,9}( ?/ ?\w{1,6}| Hg)?[²³2]?|°[CF]?)\.?")
_MOST_VALUES_OF_A_SCALE_WITH_UNITS = 10
_MOST_SPELLINGS_OF_A_UNIT = 3
_LEVELS_SEARCHED_FOR_UNITS = 500
# These can name a person, but just as often name a measurement, such as the number of cases or the respiratory rate.
_AMBIGUOUS_NAMES = ("case", "obs", "resp")


@dataclass(frozen=True, eq=False)
class LeftOut:
    """A column that was left out of the default covariates. `column` is None if it holds saved row labels."""

    label: Hashable
    reason: str
    looks_like_id: bool
    column: Column | None

    @property
    def notice(self) -> str:
        """The sentence that tells the user, with the way to undo a guess."""
        sentence = f"Left out {quoted(self.label)}: {self.reason}."
        if self.looks_like_id:
            sentence += " To match on it, name it in covariates."
        return sentence


def choose_covariates(
    reader: ColumnReader,
    named: Sequence[Hashable] | None,
    other_roles: Collection[Hashable],
    categorical: Collection[Hashable],
    problems: Problems,
) -> tuple[dict[Hashable, Column], list[LeftOut]]:
    """Return the covariates by label, and the columns that were left out. Unreadable columns go to `problems`.

    If `named` is None, every column that is not in `other_roles` is tried. Only then is any column left out.
    """
    frame = reader.frame
    if named is None:
        limits.check_shape(*frame.shape)
        repeated = frame.columns[frame.columns.duplicated()].unique()
        if len(repeated):
            raise InputError(f"Two columns share a name: {listed(map(quoted, repeated))}. Rename one.")
        labels = [label for label in frame.columns if label not in other_roles]
    else:
        labels = list(named)
        limits.check_shape(len(frame), len(labels))

    def read(label: Hashable) -> Column | LeftOut | InputError:
        try:
            if named is None and label not in categorical and not is_verbatim(frame[label]):
                return _read_if_usable(reader, label)
            return reader.read(label, categorical=label in categorical)
        except InputError as error:
            return error

    covariates = {}
    left_out = []
    for label, found in zip(labels, parallel_map(read, labels, len(frame) * len(labels)), strict=True):
        if isinstance(found, Column):
            covariates[label] = found
        elif isinstance(found, LeftOut):
            left_out.append(found)
        else:
            problems.add(str(found))
    return covariates, left_out


def _read_if_usable(reader: ColumnReader, label: Hashable) -> Column | LeftOut:
    """Return a column that the user did not name, or the reason why it cannot be a covariate."""
    if is_row_names(label):
        return LeftOut(label, "it holds row labels", looks_like_id=False, column=None)
    # IDs such as 1001, 1002 and A17 are read as text first. Otherwise they would be refused as numbers with a typo.
    if has_id_name(label) and reader.frame[label].dtype.kind == "O":
        as_text = reader.read(label, categorical=True)
        if len(as_text.levels) > MOST_VALUES_OF_A_SMALL_SCALE and _is_mostly_distinct(as_text):
            return LeftOut(label, "it looks like an ID", looks_like_id=True, column=as_text)

    column = reader.read(label)
    if len(column.levels) == 0:
        has_errors = any("spreadsheet error" in note for note in column.notes)
        reason = "it holds nothing but spreadsheet errors" if has_errors else "it is empty"
        return LeftOut(label, reason, looks_like_id=False, column=column)
    if column.kind == "text":
        _check_no_units(column)
        why_an_id = _why_text_is_an_id(column)
    else:
        why_an_id = _why_numbers_are_an_id(column)
    if why_an_id is None:
        return column
    return LeftOut(label, why_an_id, looks_like_id=True, column=column)


def _is_mostly_distinct(column: Column) -> bool:
    """Return whether there are at most two rows for each value, on average."""
    return bool(2 * len(column.levels) >= column.counts.sum())


def _check_no_units(column: Column) -> None:
    """Refuse measurements such as "72 kg", which would otherwise become a category or be left out as free text."""
    if len(column.levels) <= _MOST_VALUES_OF_A_SCALE_WITH_UNITS:
        return
    units = set()
    for text in column.levels[:_LEVELS_SEARCHED_FOR_UNITS]:
        parts = _NUMBER_WITH_UNIT.fullmatch(text)
        if parts is None:
            return
        units.add(fold(parts["unit"]))
    if len(units) <= _MOST_SPELLINGS_OF_A_UNIT:
        raise InputError(
            f"Column {quoted(column.name)} holds numbers with a unit, such as {quoted(column.levels[0])}. "
            "Remove the unit, or name the column in categorical."
        )


def _why_text_is_an_id(column: Column) -> str | None:
    n_values = len(column.levels)
    n_rows = int(column.counts.sum())
    has_many_values = n_values > MOST_VALUES_OF_A_SMALL_CATEGORY
    if has_many_values and np.mean([text.count(" ") for text in column.levels]) >= FEWEST_SPACES_IN_FREE_TEXT:
        return f"it looks like an ID or free text ({n_values:,} different values)"
    never_repeats = n_values == n_rows and n_rows > 2
    if never_repeats or (has_many_values and 2 * n_values > n_rows):
        return f"too few rows share a value to match on it, as with an ID or free text ({n_values:,} different values)"
    return None


def _why_numbers_are_an_id(column: Column) -> str | None:
    n_values = len(column.levels)
    if column.kind != "number" or n_values <= MOST_VALUES_OF_A_SMALL_SCALE or not column.is_whole:
        return None
    name = name_words(column.name)
    names_a_person = name == "id" or (re.fullmatch(PERSON_NAME, name) and name not in _AMBIGUOUS_NAMES)
    if names_a_person and n_values > MOST_VALUES_OF_A_SMALL_CATEGORY:
        return "it looks like an ID"
    is_named_id = has_id_name(column.name) and name != "resp"
    if (is_named_id and _is_mostly_distinct(column)) or _is_counter(column):
        return "it looks like an ID or a row counter"
    return None


def _is_counter(column: Column) -> bool:
    """Return whether these whole numbers never repeat, and lie too close together to be measurements."""
    n_rows = int(column.counts.sum())
    if len(column.levels) < n_rows:
        return False
    lowest = column.levels[0]
    span = column.levels[-1] - lowest + 1
    if span == n_rows:
        return True
    # A counter with gaps must also start near 0, which a date's serial number does not.
    is_crowded = span <= SPARSEST_COUNTER * n_rows and n_rows**2 > CROWDING_OF_A_COUNTER * span
    return bool(is_crowded and 0 <= lowest <= span)
