"""Fetch the CDC file once, and check it on every use."""

import gzip
import hashlib
import os
import zlib
from pathlib import Path

import pooch

from m5c.errors import InputError

CDC_URL = "https://archive.ics.uci.edu/static/public/891/data.csv"
CDC_SHA256 = "9f71fda9d4ae5f4878c99b9233b6a16accfa9a17c194116a6b78100540934964"
CDC_BYTES = 13_494_568
CDC_NAME = "cdc_diabetes.csv"


def data_dir() -> Path:
    return Path(os.environ.get("M5C_DATA_DIR") or pooch.os_cache("m5c")).expanduser()


def cdc_file() -> Path:
    """The checked file in the data folder, downloaded first if it is not there."""
    target = data_dir() / CDC_NAME
    present = [path for path in (target, target.with_suffix(".csv.gz")) if path.is_file()]
    for path in present:
        if _checksum(path) == CDC_SHA256:
            return path
    if present:
        raise InputError(
            f"{present[0]} is not the CDC file: its checksum differs. Remove it, or replace it with {CDC_URL}."
        )
    pooch.get_logger().setLevel("WARNING")
    downloader = pooch.HTTPDownloader(progressbar=os.environ.get("M5C_PROGRESS") != "0", timeout=20)
    try:
        return Path(pooch.retrieve(CDC_URL, f"sha256:{CDC_SHA256}", CDC_NAME, target.parent, downloader=downloader))
    except (OSError, ValueError) as error:
        cause = "it arrived with the wrong checksum" if type(error) is ValueError else type(error).__name__
        raise InputError(
            f"Could not download the CDC data ({cause}). On a machine with a network, fetch {CDC_URL} and save "
            f"it as {target}, or set M5C_DATA_DIR to a folder that holds {CDC_NAME} or {CDC_NAME}.gz."
        ) from None


def _checksum(path: Path) -> str | None:
    try:
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as stream:
            return hashlib.sha256(stream.read(CDC_BYTES + 1)).hexdigest()
    except (OSError, EOFError, zlib.error):
        return None
