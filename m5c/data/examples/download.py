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


def data_dir() -> Path:
    return Path(os.environ.get("M5C_DATA_DIR") or cache_folder()).expanduser()


def cdc_file() -> Path:
    """The checked file in the data folder, downloaded first if it is not there."""
    target = data_dir() / CDC_NAME
    present = [path for path in (target, target.with_suffix(".csv.gz")) if path.is_file()]
    for path in present:
        if _checksum(path) == CDC_SHA256:
            return path
    if present and not os.access(present[0], os.R_OK):
        raise InputError(f"You may not read {present[0]}. Ask its owner to share it, or change M5C_DATA_DIR.")
    if present:
        raise InputError(
            f"{present[0]} is not the CDC file: its checksum differs. Remove it, or replace it with {CDC_URL}."
        )
    import requests

    retries = requests.adapters.Retry(
        3, backoff_factor=0.5, status_forcelist=(429, 500, 502, 503, 504), raise_on_status=False
    )
    try:
        with requests.Session() as session:
            session.mount(CDC_URL, requests.adapters.HTTPAdapter(max_retries=retries))
            answer = session.get(CDC_URL, timeout=20)
        if answer.ok and hashlib.sha256(answer.content).hexdigest() == CDC_SHA256:
            with replacing(target) as (draft,):
                draft.write_bytes(answer.content)
            return target
        cause = "it arrived with the wrong checksum" if answer.ok else f"HTTP {answer.status_code} {answer.reason}"
    except requests.RequestException as error:
        cause = type(error).__name__
    raise InputError(
        f"Could not download the CDC data ({cause}). On a machine with a network, fetch {CDC_URL} and save "
        f"it as {target}, or set M5C_DATA_DIR to a folder that holds {CDC_NAME} or {CDC_NAME}.gz."
    )


def _checksum(path: Path) -> str | None:
    try:
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as stream:
            return hashlib.sha256(stream.read(CDC_BYTES + 1)).hexdigest()
    except (OSError, EOFError, zlib.error):
        return None
