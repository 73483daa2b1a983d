"""The limits that the manual states. Each is checked before the memory that it guards is taken."""

from m5c._utils.errors import InputError

# The size of a table. A table of CELLS numbers takes 2 GB, and a match needs a few copies of it.
ROWS = 10_000_000
FILE_COLUMNS = 10_000
CELLS = 250_000_000
# A workbook's cells are read as Python objects, which take far more memory than numbers in an array.
SHEET_CELLS = 20_000_000
UNZIPPED_BYTES = 1_000_000_000

# The size of a model. Fitting a leaf costs the cube of the encoded columns, and each level of a category is one.
ENCODED_COLUMNS = 500
LEVELS = 200
# The integer program can take a time that is exponential in ψ.
PSI = 100

# The possible pairs that 1:k matching may weigh, and the matched pairs that `result.pairs` may list.
POSSIBLE_PAIRS = 50_000_000
PAIRS = 20_000_000

# Each imputation and each report is a whole match.
IMPUTATIONS = 200
BATCH_REPORTS = 1_000

# A report without row-level data shows no effect for a smaller group than this, as it could reveal one person's.
SMALL_GROUP = 5


def check(count: int, limit: int, what: str, way_out: str) -> None:
    """Refuse a count that exceeds its limit. `what` names the things counted, and `way_out` is a sentence of advice."""
    if count > limit:
        raise InputError(f"Too many {what}: {count:,}, and the limit is {limit:,}. {way_out}")


def check_shape(rows: int, columns: int) -> None:
    """Refuse a file or a frame that has too many rows, columns or cells."""
    check(rows, ROWS, "rows", "Use a sample, or split the table.")
    check(columns, FILE_COLUMNS, "columns", "Keep only the columns you need.")
    check(rows * columns, CELLS, "cells (rows times columns)", "Keep only the rows and columns you need.")
