"""Where a report's table comes from: a file, an example or a frame."""

import hashlib
import os
import pickle
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from m5c._utils.errors import InputError
from m5c.data import examples as datasets
from m5c.data.columns.names import find_column
from m5c.data.design import check_frame
from m5c.data.files.read import read_table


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
    labels: dict[str, str] = field(default_factory=dict)  # the user's own
    tuning: str = ""  # a sentence on how the settings were chosen

    def all_labels(self, given: Mapping[Any, str] | str | os.PathLike[str] | None = None) -> dict[str, str]:
        """Words for the columns: the example's or the file's, under the user's own. `given` may be a file of them."""
        known = self.dataset.labels if self.dataset else self.frame.attrs.get("m5c", {}).get("labels", {})
        own = read_labels(Path(given).expanduser()) if isinstance(given, str | os.PathLike) else given or {}
        if not isinstance(own, Mapping) or not all(isinstance(text, str) for text in own.values()):
            raise InputError("labels must give each column a text, such as {'wt82_71': 'Weight gain (kg)'}.")
        return known | self.labels | {str(find_column(self.frame, name, "labels")): text for name, text in own.items()}

    def arguments(self, **given: Any) -> dict[str, Any]:
        """The arguments for `match`: those given, and an example's own columns for those that are None."""
        given = self.preset | {name: value for name, value in given.items() if value is not None}
        if self.dataset is None:
            return given
        own = self.dataset.arguments
        own["covariates"] = [c for c in own["covariates"] if c not in (given.get("treatment"), given.get("outcome"))]
        return own | given


def load_source(
    data: Any = None,
    example: str | None = None,
    seed: int = 0,
    snapshot: str | None = None,
    *,
    needs: Sequence[Any] = (),
    **read_options: Any,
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
        frame, path = read_table(data, **read_options, needs=needs), Path(data).expanduser()
        if sheet := frame.attrs["m5c"]["sheet"]:
            read_options.setdefault("sheet", sheet)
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


def read_labels(path: Path) -> dict[str, str]:
    """From YAML or JSON, or from a table's first two columns: a name, and its label."""
    import yaml

    try:
        if path.suffix.lower() in (".yml", ".yaml", ".json"):
            return yaml.load(path.read_bytes(), yaml.BaseLoader)
        table = read_table(path).iloc[:, :2].dropna().astype(str)
    except (OSError, yaml.YAMLError) as error:
        raise InputError(f"Cannot read the labels {path}: {error}.") from None
    # A file with no header has its first label there.
    first = {} if re.match("(?i)col|var|name|field", table.columns[0]) else {table.columns[0]: table.columns[1]}
    return first | dict(table.to_numpy().tolist())


def frame_checksum(frame: pd.DataFrame) -> str:
    try:
        rows = pd.util.hash_pandas_object(frame)
    except (TypeError, NotImplementedError):
        rows = pd.util.hash_pandas_object(frame.map(str))
    return hashlib.sha256(repr(list(frame.columns)).encode() + rows.to_numpy().tobytes()).hexdigest()
