"""The stated limits. Each is checked before the memory that it guards is taken."""

from m5c._utils.errors import InputError

ROWS = 10_000_000
FILE_COLUMNS = 5_000
ENCODED_COLUMNS = 500
CELLS = 250_000_000
SHEET_CELLS = 20_000_000
LEVELS = 200
PSI = 100
UNZIPPED_BYTES = 1_000_000_000
COHORT_PAIRS = 50_000_000
PAIRS = 20_000_000
IMPUTATIONS = 200
BATCH_REPORTS = 1_000
# Without row-level data, no effect is shown for a group with fewer units than this.
SMALL_GROUP = 5


def check(count: int, limit: int, what: str, way_out: str) -> None:
    if count > limit:
        raise InputError(f"Too many {what}: {count:,}, and the limit is {limit:,}. {way_out}")


def check_shape(rows: int, columns: int) -> None:
    """Refuse a file or frame of this size."""
    check(rows, ROWS, "rows", "Use a sample, or split the table.")
    check(columns, FILE_COLUMNS, "columns", "Keep only the columns you need.")
    check(rows * columns, CELLS, "cells (rows times columns)", "Keep only the rows and columns you need.")
