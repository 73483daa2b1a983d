"""Read Parquet and Feather files, which store their columns' types."""

from pathlib import Path
from typing import Any

import pandas as pd

from m5c._utils import limits
from m5c.data.files.formats import first_bytes
from m5c.data.files.request import SAVE_LESS, refusing


def read_parquet(file: Path) -> pd.DataFrame:
    """Return the table in a Parquet file, after checking the size that the file declares."""
    from pyarrow import parquet

    with refusing("a Parquet file"), file.open("rb") as stream:
        source = parquet.ParquetFile(stream)
        metadata = source.metadata
        limits.check_shape(metadata.num_rows, metadata.num_columns)
        unzipped_bytes = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
        limits.check(unzipped_bytes, limits.UNZIPPED_BYTES, "bytes unzipped", SAVE_LESS)
        return _as_frame(source.read(use_pandas_metadata=True))


def read_feather(file: Path) -> pd.DataFrame:
    """Return the table in a Feather file, after checking its size."""
    from pyarrow import dataset, feather

    with refusing("a Feather file"):
        # Version 1 of the format cannot be compressed. In version 2 the rows can be counted without unpacking them.
        if not first_bytes(file).startswith(b"FEA1"):
            unread = dataset.dataset(file, format="ipc")
            limits.check_shape(unread.count_rows(), len(unread.schema))
        return _as_frame(feather.read_table(file, memory_map=False))


def _as_frame(table: Any) -> pd.DataFrame:
    """Return an Arrow table as a frame. Without the check, damaged text would fail wherever it was first used."""
    table.validate(full=True)
    frame = table.to_pandas()
    frame.attrs = {}  # What an earlier reading stored may no longer be true of these columns.
    return frame
