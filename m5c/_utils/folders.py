"""Folders of m5c's own: caches, and scratch space that a killed run cannot leave behind for good."""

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


def cache_folder() -> Path:
    """The user's cache, or with a read-only home, a private folder among the temporary files."""
    with suppress(OSError):
        if os.access(usual := platformdirs.user_cache_path("m5c", ensure_exists=True), os.W_OK):
            return usual
    own = Path(tempfile.gettempdir(), f"m5c-cache-{os.getuid() if os.name == 'posix' else getpass.getuser()}")
    own.mkdir(mode=0o700, exist_ok=True)
    # Compiled code is loaded from here, so a folder that someone else planted will not do.
    if os.name == "posix" and (own.is_symlink() or own.stat().st_uid != os.getuid()):
        return Path(tempfile.mkdtemp(prefix=fresh_prefix(own.parent)))
    return own


def fresh_prefix(folder: Path) -> str:
    """The start of a name that marks a file as this process's. Those that dead processes left in `folder` go."""
    start = f".m5c-{zlib.crc32(socket.gethostname().encode()):x}-"
    for path in folder.glob(f"{start}*"):
        with suppress(OSError, ValueError):
            if not psutil.pid_exists(int(path.name.split("-")[2])):
                shutil.rmtree(path) if path.is_dir() else path.unlink()
    return f"{start}{os.getpid()}-"


def scratch_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix=fresh_prefix(Path(tempfile.gettempdir())), ignore_cleanup_errors=True)
