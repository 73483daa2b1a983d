"""Where a report's table comes from: a file, an example or a frame."""

import hashlib
import os
import pickle
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from m5c import datasets
from m5c._utils.errors import InputError
from m5c.data.columns.names import find_column
from m5c.data.files.read import read_table
from m5c.data.record import record_of
from m5c.data.roles import check_frame
from m5c.settings import CODE_ROLES, named_columns

# A file of labels is taken to have a header if its first cell starts like this.
_HEADER_OF_NAMES = re.compile("col|var|name|field", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Source:
    """A table, with what a report needs to say where it came from and how to read it again.

    Attributes
    ----------
    frame, name, checksum
        The table, what the report calls it, and the SHA-256 of its file or of its cells.
    path, example, dataset
        The file, the example's name and the example itself, where there is one.
    read_options, code_columns
        The options of `read_table` that the user gave, and the columns that it was told hold codes.
    preset
        The arguments of `match` that a user's copy of the notebook has no parameter for.
    labels
        The user's own words for the columns.
    tuning
        A sentence on how the settings were chosen.
    """

    frame: pd.DataFrame
    name: str
    checksum: str
    path: Path | None = None
    example: str | None = None
    dataset: datasets.Dataset | None = None
    read_options: dict[str, Any] = field(default_factory=dict)
    preset: dict[str, Any] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    tuning: str = ""
    code_columns: tuple[Hashable, ...] = ()

    def all_labels(self, given: Mapping[Any, str] | str | os.PathLike[str] | None = None) -> dict[str, str]:
        """Return the words for the columns. The user's own, which may be in a file, override those of the table."""
        if isinstance(given, str | os.PathLike):
            given = read_labels(Path(given).expanduser())
        elif not given:
            given = {}
        if not isinstance(given, Mapping) or not all(isinstance(text, str) for text in given.values()):
            raise InputError("labels must give each column a text, such as {'wt82_71': 'Weight gain (kg)'}.")
        from_table = self.dataset.labels if self.dataset else record_of(self.frame).labels
        from_user = {str(find_column(self.frame, name, "labels")): text for name, text in given.items()}
        return {**from_table, **self.labels, **from_user}

    def arguments(self, **given: Any) -> dict[str, Any]:
        """Return the arguments for `match`. For an example, its own columns fill in for those that are None."""
        chosen = self.preset | {name: value for name, value in given.items() if value is not None}
        if self.dataset is None:
            return chosen
        defaults = self.dataset.arguments
        in_other_roles = [chosen.get(role) for role in ("treatment", "outcome", "followup")]
        defaults["covariates"] = [name for name in defaults["covariates"] if name not in in_other_roles]
        return defaults | chosen


def load_source(
    data: Any = None,
    example: str | None = None,
    seed: int = 0,
    snapshot: str | None = None,
    *,
    needs: Sequence[Any] = (),
    arguments: Mapping[str, Any] | None = None,
    **read_options: Any,
) -> Source:
    """Open a table, given either as `data` (a path, a frame or a `Dataset`) or by the name of an `example`.

    `arguments` are those that `match` will be given. They tell the reader which columns it must find, beside any in
    `needs`, and which hold codes. `snapshot` is the path of the copy that `write_report` checked and saved for the
    kernel, and it is used for as long as it exists.
    """
    if snapshot and Path(snapshot).exists():
        return pickle.loads(Path(snapshot).read_bytes())
    if isinstance(data, Source):
        return data
    if (data is None) == (example is None):
        raise InputError("Give one table: either a file (or frame), or an example such as 'nhefs'.")
    read_options = {name: value for name, value in read_options.items() if value is not None}
    if read_options.get("clean") is True:
        del read_options["clean"]  # That is the default, so it says nothing about the table.
    if isinstance(data, str | os.PathLike):
        return _from_file(Path(data).expanduser(), read_options, needs, arguments or {})
    if read_options:
        raise InputError(f"{' and '.join(read_options)} can only be given with a file.")
    if example is not None:
        data = datasets.load(example, seed)
    dataset = data if isinstance(data, datasets.Dataset) else None
    frame = dataset.frame if dataset else data
    check_frame(frame)
    return Source(frame, example or "a DataFrame", frame_checksum(frame), example=example, dataset=dataset)


def _from_file(path: Path, read_options: dict[str, Any], needs: Sequence[Any], arguments: Mapping[str, Any]) -> Source:
    code_columns = tuple(dict.fromkeys(named_columns(arguments, CODE_ROLES)))
    frame = read_table(path, **read_options, needs=[*needs, *named_columns(arguments)], code_columns=code_columns)
    sheet = record_of(frame).sheet
    if sheet:
        read_options = {"sheet": sheet} | read_options
    with path.open("rb") as stream:
        checksum = hashlib.file_digest(stream, "sha256").hexdigest()
    return Source(frame, path.name, checksum, path, read_options=read_options, code_columns=code_columns)


def read_labels(path: Path) -> dict[str, str]:
    """Read the words for the columns from YAML or JSON, or from a table whose first two columns are name and label."""
    import yaml

    try:
        if path.suffix.lower() in (".yml", ".yaml", ".json"):
            return yaml.load(path.read_bytes(), yaml.BaseLoader)
        table = read_table(path).iloc[:, :2].dropna().astype(str)
    except (OSError, yaml.YAMLError) as error:
        raise InputError(f"Cannot read the labels {path}: {error}.") from None
    if table.shape[1] < 2:
        raise InputError(f"The labels {path} need two columns: each column's name, and then its label.")
    rows = table.to_numpy().tolist()
    has_header = _HEADER_OF_NAMES.match(table.columns[0])
    if not has_header:
        rows.insert(0, list(table.columns))
    return dict(rows)


def frame_checksum(frame: pd.DataFrame) -> str:
    """Return the SHA-256 of a frame's column names, index and cells."""
    try:
        row_hashes = pd.util.hash_pandas_object(frame)
    except (TypeError, NotImplementedError):
        # Cells such as lists cannot be hashed, but their text can.
        row_hashes = pd.util.hash_pandas_object(frame.map(str))
    names = repr(list(frame.columns)).encode()
    return hashlib.sha256(names + row_hashes.to_numpy().tobytes()).hexdigest()
