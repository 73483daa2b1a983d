"""The folder of finished runs, from which an experiment or a batch resumes. Each run is one JSON file."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from m5c._utils.saving import write_text
from m5c.report.runs.worker import Outcome
from m5c.version import __version__

STORE_FORMAT = 1
# A file is named by this many digits of the SHA-256 of its task's key.
NAME_LENGTH = 32


@dataclass(frozen=True)
class Task:
    """One run.

    Attributes
    ----------
    work
        A function with no arguments. It carries its own data, and returns values that JSON can hold.
    key
        Everything that the result depends on, as values that JSON can hold. A task with no key is never saved.
    since
        The earliest release whose saved result for this key is still right.
    modules
        The modules that `work` will import. Loading them does not count towards a time limit.
    """

    work: Callable[[], Any]
    key: Any = None
    since: str = __version__
    modules: tuple[str, ...] = ()


@dataclass(frozen=True)
class Store:
    """The saved runs in a folder, as seen by a caller with this time limit. With no folder, nothing is saved."""

    folder: Path | None
    time_limit: float | None

    def load(self, task: Task) -> Outcome | None:
        """Return the task's saved outcome, or None if it has to be run."""
        path = self._path(task)
        if path is None:
            return None
        try:
            saved = json.loads(path.read_text(encoding="utf-8"))
            if saved["format"] != STORE_FORMAT:
                return None
            if saved["outcome"]["status"] == "timed out" and self._allows_longer_than(saved["time_limit"]):
                return None
            return saved["outcome"]
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def save(self, task: Task, outcome: Outcome) -> None:
        """Save an outcome. A failure is not saved, because it may have been the machine's fault."""
        path = self._path(task)
        if path is not None and outcome["status"] in ("ok", "timed out"):
            record = {"format": STORE_FORMAT, "key": task.key, "time_limit": self.time_limit, "outcome": outcome}
            write_text(path, json.dumps(record))

    def _allows_longer_than(self, seconds: float) -> bool:
        return self.time_limit is None or self.time_limit > seconds

    def _path(self, task: Task) -> Path | None:
        if self.folder is None or task.key is None:
            return None
        identity = json.dumps([task.since, task.key], sort_keys=True)
        digest = hashlib.sha256(identity.encode()).hexdigest()
        return self.folder / f"{digest[:NAME_LENGTH]}.json"
