"""Fetch the CDC file once, and check it on every use."""

import gzip
import hashlib
import os
import zlib
from pathlib import Path

from m5c._utils.errors import InputError
from m5c._utils.folders import cache_folder
from m5c._utils.saving import replacing

CDC_URL = "https://archive.ics.uci.edu/static/public/891/data.csv"
CDC_SHA256 = "9f71fda9d4ae5f4878c99b9233b6a16accfa9a17c194116a6b78100540934964"
CDC_BYTES = 13_494_568
CDC_NAME = "cdc_diabetes.csv"

# A whole class may ask at once, so a busy server is tried again, after pauses of 0, 1 and 2 seconds.
_RETRIES = 3
_BACKOFF_FACTOR = 0.5
_BUSY_STATUSES = (429, 500, 502, 503, 504)
_TIMEOUT_SECONDS = 20


def data_dir() -> Path:
    """Return the folder that holds downloaded data: M5C_DATA_DIR, or else the user's cache."""
    return Path(os.environ.get("M5C_DATA_DIR") or cache_folder()).expanduser()


def cdc_file() -> Path:
    """Return the checked CDC file in the data folder, after downloading it if it is not there."""
    target = data_dir() / CDC_NAME
    present = [path for path in (target, target.with_suffix(".csv.gz")) if path.is_file()]
    if not present:
        _download(target)
        return target

    problems = []
    for path in present:
        try:
            if _is_cdc_file(path):
                return path
            problems.append(
                f"{path} is not the CDC file: its checksum differs. Remove it, or replace it with {CDC_URL}."
            )
        except PermissionError:
            problems.append(f"You may not read {path}. Ask its owner to share it, or change M5C_DATA_DIR.")
    raise InputError(problems[0])


def _is_cdc_file(path: Path) -> bool:
    """Return whether the file, which may be gzipped, has the published file's checksum."""
    try:
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as stream:
            content = stream.read(CDC_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        return False
    return hashlib.sha256(content).hexdigest() == CDC_SHA256


def _download(target: Path) -> None:
    """Save the CDC file as `target`. Nothing is written unless all of it arrives."""
    import requests

    retries = requests.adapters.Retry(
        _RETRIES, backoff_factor=_BACKOFF_FACTOR, status_forcelist=_BUSY_STATUSES, raise_on_status=False
    )
    try:
        with requests.Session() as session:
            session.mount(CDC_URL, requests.adapters.HTTPAdapter(max_retries=retries))
            response = session.get(CDC_URL, timeout=_TIMEOUT_SECONDS)
    except requests.RequestException as error:
        raise _download_error(type(error).__name__, target) from None
    if not response.ok:
        raise _download_error(f"HTTP {response.status_code} {response.reason}", target)
    if hashlib.sha256(response.content).hexdigest() != CDC_SHA256:
        raise _download_error("it arrived with the wrong checksum", target)
    with replacing(target) as (draft,):
        draft.write_bytes(response.content)


def _download_error(cause: str, target: Path) -> InputError:
    """Return the error for a failed download, which says how to do without one."""
    return InputError(
        f"Could not download the CDC data ({cause}). On a machine with a network, fetch {CDC_URL} and save "
        f"it as {target}, or set M5C_DATA_DIR to a folder that holds {CDC_NAME} or {CDC_NAME}.gz."
    )
