"""The folders that m5c keeps for itself: a cache, and scratch space that a killed run cannot leave behind for good."""

import getpass
import os
import shutil
import socket
import tempfile
import zlib
from contextlib import suppress
from pathlib import Path

import platformdirs
import psutil

ONLY_THE_OWNER = 0o700


def can_write_in(folder: Path) -> bool:
    """Return whether a file can be created in this folder.

    It tries to create one, because `os.access` ignores the access control lists of Windows. The `tempfile` module is
    no help either, as it retries for a very long time when Windows refuses.
    """
    probe = folder / f"{_own_prefix()}probe-{os.urandom(6).hex()}"
    try:
        probe.touch(exist_ok=False)
    except OSError:
        return False
    with suppress(OSError):
        probe.unlink()
    return True


def cache_folder() -> Path:
    """Return the user's cache folder, or a private folder among the temporary files if that one is read-only."""
    with suppress(OSError):
        usual = platformdirs.user_cache_path("m5c", ensure_exists=True)
        if can_write_in(usual):
            return usual
    user = os.getuid() if os.name == "posix" else getpass.getuser()
    private = Path(tempfile.gettempdir(), f"m5c-cache-{user}")
    private.mkdir(mode=ONLY_THE_OWNER, exist_ok=True)
    # Compiled code is loaded from the cache, so a folder that someone else planted must not be used.
    if os.name == "posix" and (private.is_symlink() or private.stat().st_uid != os.getuid()):
        return Path(tempfile.mkdtemp(prefix=fresh_prefix(private.parent)))
    return private


def _machine_prefix() -> str:
    """Return the start of this machine's file names. Process numbers mean nothing to others that share the folder."""
    machine = zlib.crc32(socket.gethostname().encode())
    return f".m5c-{machine:x}-"


def _own_prefix() -> str:
    return f"{_machine_prefix()}{os.getpid()}-"


def fresh_prefix(folder: Path) -> str:
    """Return a prefix that marks a file as this process's, after removing what dead processes left in the folder."""
    machine_prefix = _machine_prefix()
    for path in folder.glob(f"{machine_prefix}*"):
        with suppress(OSError, ValueError):
            process = int(path.name.removeprefix(machine_prefix).split("-")[0])
            if psutil.pid_exists(process):
                continue
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()
    return _own_prefix()


def scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """Return a temporary folder. If this process is killed, the next run of m5c removes it."""
    prefix = fresh_prefix(Path(tempfile.gettempdir()))
    return tempfile.TemporaryDirectory(prefix=prefix, ignore_cleanup_errors=True)
