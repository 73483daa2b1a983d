"""Read a data frame from an R file (rds or RData), without running any code in it."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from m5c._utils import limits
from m5c.data.files.formats import first_bytes
from m5c.data.files.request import Request, refusing
from m5c.data.files.sheets import choose_frame
from m5c.data.record import Record


def read_r(file: Path, request: Request, record: Record) -> pd.DataFrame:
    """Return one of the file's data frames, with its factors as categories and its dates as dates."""
    cause = "is damaged, or holds more than data; save the data frame alone with saveRDS"
    with refusing("an R file", cause), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The library warns about every class of R that it has no type for.
        content = _parse(file, request.encoding or "utf-8")

    objects = content if isinstance(content, dict) else {"": content}
    frames = {str(name): value for name, value in objects.items() if isinstance(value, pd.DataFrame)}
    frame = choose_frame(frames, request, record).rename(columns=str)
    has_only_row_numbers = frame.index.dtype.kind == "i"
    return frame.reset_index(drop=True) if has_only_row_numbers else frame


def _parse(file: Path, encoding: str) -> Any:
    """Return the one object in an rds file, or a dict of the objects in an RData file."""
    import rdata

    expanders = dict(rdata.parser.DEFAULT_ALTREP_MAP)
    for name, expand in expanders.items():
        if name.startswith(b"compact"):
            expanders[name] = _checking_length(expand)
    extension = ".rda" if first_bytes(file).startswith(b"RD") else ".rds"
    parsed = rdata.parser.parse_file(file, altrep_constructor_dict=expanders, extension=extension)

    converters = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _as_dates("D"), "POSIXct": _as_dates("s")}
    return rdata.conversion.convert(parsed, converters, default_encoding=encoding)


def _checking_length(expand: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Return `expand` with a check of the limit on rows. R stores a sequence such as 1:1e10 as three numbers."""

    def checked(state: Any) -> Any:
        length = int(state.value[0])
        limits.check_shape(length, 1)
        return expand(state)

    return checked


def _as_dates(unit: str) -> Callable[[Any, Any], np.ndarray]:
    """Return a converter for a class of R that counts days ("D") or seconds ("s") since 1970."""

    def convert(values: Any, attributes: Any) -> np.ndarray:
        numbers = np.ma.filled(np.ma.asarray(values).astype(float), np.nan)
        return pd.to_datetime(numbers, unit=unit).to_numpy()

    return convert
