"""Where a report's table comes from: a file, an example or a frame."""

import hashlib
import os
import pickle
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from m5c import datasets
from m5c.errors import InputError
from m5c.reading.files import read_table
from m5c.table.design import check_frame


@dataclass(frozen=True, eq=False)
class Source:
    frame: pd.DataFrame
    name: str
    checksum: str
    path: Path | None = None
    example: str | None = None
    dataset: datasets.Dataset | None = None
    read_options: dict[str, Any] = field(default_factory=dict)
    # Arguments of `match` that reach a notebook this way, as it was written before they existed.
    preset: dict[str, Any] = field(default_factory=dict)

    def arguments(self, **given: Any) -> dict[str, Any]:
        """The arguments for `match`: those given, and an example's own columns for those that are None."""
        given = self.preset | {name: value for name, value in given.items() if value is not None}
        if self.dataset is None:
            return given
        own = self.dataset.arguments
        own["covariates"] = [c for c in own["covariates"] if c not in (given.get("treatment"), given.get("outcome"))]
        return own | given


def load_source(
    data: Any = None, example: str | None = None, seed: int = 0, snapshot: str | None = None, **read_options: Any
) -> Source:
    """Open a path, a frame or a `Dataset` (`data`), or a named example.

    `snapshot` is the copy that `write_report` checked and saved for the kernel, while that still exists.
    """
    if snapshot and Path(snapshot).exists():
        return pickle.loads(Path(snapshot).read_bytes())
    if isinstance(data, Source):
        return data
    read_options = {name: value for name, value in read_options.items() if value is not None}
    if (data is None) == (example is None):
        raise InputError("Give one table: either a file (or frame), or an example such as 'nhefs'.")
    if isinstance(data, str | os.PathLike):
        frame, path = read_table(data, **read_options), Path(data).expanduser()
        with path.open("rb") as stream:
            checksum = hashlib.file_digest(stream, "sha256").hexdigest()
        return Source(frame, path.name, checksum, path, read_options=read_options)
    if read_options:
        raise InputError(f"{' and '.join(read_options)} can only be given with a file.")
    if example is not None:
        data = datasets.load(example, seed)
    dataset = data if isinstance(data, datasets.Dataset) else None
    frame = dataset.frame if dataset else data
    check_frame(frame)
    return Source(frame, example or "a DataFrame", frame_checksum(frame), example=example, dataset=dataset)


def frame_checksum(frame: pd.DataFrame) -> str:
    try:
        rows = pd.util.hash_pandas_object(frame)
    except (TypeError, NotImplementedError):
        rows = pd.util.hash_pandas_object(frame.map(str))
    return hashlib.sha256(repr(list(frame.columns)).encode() + rows.to_numpy().tobytes()).hexdigest()
