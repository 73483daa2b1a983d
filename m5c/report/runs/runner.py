"""Many independent runs, on local cores or a Dask cluster, each saved as it finishes."""

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any

import cloudpickle

from m5c._utils.errors import InputError, RunError, check_number, check_whole
from m5c._utils.saving import check_target, write_text
from m5c._utils.threads import cores, progress
from m5c.report.runs import worker
from m5c.report.runs.worker import Outcome
from m5c.version import __version__

STORE_FORMAT = 1


@dataclass(frozen=True)
class Task:
    """`work` must carry its own data and return plain JSON values. Without a `key`, it is never saved."""

    work: Callable[[], Any]
    key: Any = None
    since: str = __version__  # the release whose saved results still hold


@dataclass(frozen=True)
class Runner:
    jobs: int | None = None
    scheduler: str | None = None
    store: str | Path | None = None
    time_limit: float | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None:
            check_whole("jobs", self.jobs, 1, 256)
        if self.time_limit is not None:
            check_number("time_limit", self.time_limit, 0.1)
        if self.store is not None:
            check_target(Path(self.store).expanduser() / "run.json")
        if self.scheduler and not find_spec("distributed"):
            raise InputError('A scheduler needs Dask: pip install "dask[distributed]" (the extra "cluster").')

    def run(self, tasks: Sequence[Task], label: str = "Runs") -> list[Outcome]:
        """Each task's outcome, in order. Only this process touches the store, so workers need no shared disk."""
        outcomes = {at: saved for at, task in enumerate(tasks) if (saved := self._load(task))}
        waiting = [at for at in range(len(tasks)) if at not in outcomes]
        if waiting:
            payloads = ((at, cloudpickle.dumps(tasks[at].work), self.time_limit) for at in waiting)
            finished = self._on_cluster(payloads) if self.scheduler else self._locally(payloads)
            with progress(label, len(waiting)) as bar, closing(finished):  # type: ignore[type-var]
                for at, outcome in finished:
                    outcomes[at] = outcome
                    self._save(tasks[at], outcome)
                    bar.update()
        return [outcomes[at] for at in range(len(tasks))]

    def _locally(self, payloads: Iterator[tuple]) -> Iterator[tuple[int, Outcome]]:
        # Threads are enough, as each only waits for its worker process.
        pool = ThreadPoolExecutor(jobs := self.jobs or cores())
        try:
            running = {pool.submit(_numbered, *payload) for payload in islice(payloads, jobs)}
            while running:
                done, running = wait(running, return_when=FIRST_COMPLETED)
                running |= {pool.submit(_numbered, *payload) for payload in islice(payloads, len(done))}
                yield from (future.result() for future in done)
        finally:
            worker.close_all()
            pool.shutdown(wait=False)

    def _on_cluster(self, payloads: Iterator[tuple]) -> Iterator[tuple[int, Outcome]]:
        from distributed import Client, KilledWorker, as_completed

        try:
            client = Client(self.scheduler, timeout=15, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot reach a Dask scheduler at {self.scheduler}: {error}") from None
        with client:
            try:
                client.wait_for_workers(1, timeout=120)
            except TimeoutError:
                raise InputError(f"The cluster has no workers. Start one: dask worker {self.scheduler}") from None
            running, numbers = as_completed(loop=client.loop), dict[Any, int]()

            def top_up() -> None:
                # Data goes inside each task, not scattered, so the scheduler can resend it if a worker dies.
                for payload in islice(payloads, max(0, 2 * max(sum(client.nthreads().values()), 1) - len(numbers))):
                    future = client.submit(_numbered, *payload, pure=False)
                    numbers[future.key] = payload[0]
                    running.add(future)

            top_up()
            for future in running:
                at = numbers.pop(future.key)
                try:
                    yield future.result()
                except KilledWorker:
                    yield at, {"status": "failed", "value": None, "note": "every worker that tried it died"}
                except Exception as error:
                    raise RunError(f"The cluster failed ({error!r}). Is the same m5c on every machine?") from error
                top_up()

    def _path(self, task: Task) -> Path | None:
        if self.store is None or task.key is None:
            return None
        digest = hashlib.sha256(json.dumps([task.since, task.key], sort_keys=True).encode()).hexdigest()
        return Path(self.store).expanduser() / f"{digest[:32]}.json"

    def _load(self, task: Task) -> Outcome | None:
        if (path := self._path(task)) is None:
            return None
        try:
            saved = json.loads(path.read_text(encoding="utf-8"))
            longer = saved["outcome"]["status"] == "timed out" and (self.time_limit or 1e99) > saved["time_limit"]
            return saved["outcome"] if saved["format"] == STORE_FORMAT and not longer else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def _save(self, task: Task, outcome: Outcome) -> None:
        # A failure may have been the machine's, so it is tried again next time.
        if (path := self._path(task)) and outcome["status"] in ("ok", "timed out"):
            record = {"format": STORE_FORMAT, "key": task.key, "time_limit": self.time_limit, "outcome": outcome}
            write_text(path, json.dumps(record))


def _numbered(at: int, payload: bytes, seconds: float | None) -> tuple[int, Outcome]:
    return at, worker.call(payload, seconds)
