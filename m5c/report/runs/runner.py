"""Run many independent tasks, on local cores or on a Dask cluster, and save each one as it finishes."""

from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from m5c._utils.errors import InputError, RunError, check_number, check_whole
from m5c._utils.saving import check_target
from m5c._utils.threads import cores, progress
from m5c.report.runs import worker
from m5c.report.runs.store import Store, Task
from m5c.report.runs.worker import Outcome

MOST_JOBS = 256
SHORTEST_TIME_LIMIT = 0.1
SECONDS_TO_REACH_SCHEDULER = 15
SECONDS_TO_FIND_A_WORKER = 120
# Each of a cluster's threads has one task running and one waiting. More would only fill the scheduler's memory.
TASKS_FOR_EACH_THREAD = 2


class _Order(NamedTuple):
    """A task as it is sent to a worker."""

    position: int
    payload: bytes
    seconds: float | None
    modules: tuple[str, ...]


class _Finished(NamedTuple):
    position: int
    outcome: Outcome


@dataclass(frozen=True)
class Runner:
    """Runs tasks with `jobs` local workers, or on the Dask cluster at `scheduler`, keeping the outcomes in `store`."""

    jobs: int | None = None
    scheduler: str | None = None
    store: str | Path | None = None
    time_limit: float | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None:
            check_whole("jobs", self.jobs, 1, MOST_JOBS)
        if self.time_limit is not None:
            check_number("time_limit", self.time_limit, SHORTEST_TIME_LIMIT)
        if self._folder is not None:
            check_target(self._folder / "run.json")
        if self.scheduler and not find_spec("distributed"):
            raise InputError('A scheduler needs Dask: pip install "dask[distributed]" (the extra "cluster").')

    @property
    def _folder(self) -> Path | None:
        return None if self.store is None else Path(self.store).expanduser()

    def run(self, tasks: Sequence[Task], label: str = "Runs") -> list[Outcome]:
        """Return each task's outcome, in order. Only this process touches the store, so workers need no shared disk."""
        store = Store(self._folder, self.time_limit)
        outcomes: dict[int, Outcome] = {}
        waiting = []
        for position, task in enumerate(tasks):
            saved = store.load(task)
            if saved is None:
                waiting.append(position)
            else:
                outcomes[position] = saved
        if waiting:
            # A task carries its whole table, so each one is pickled only when a worker is about to need it.
            orders = (self._order(position, tasks[position]) for position in waiting)
            results = self._on_cluster(orders) if self.scheduler else self._locally(orders)
            with progress(label, len(waiting)) as bar, closing(results):
                for position, outcome in results:
                    outcomes[position] = outcome
                    store.save(tasks[position], outcome)
                    bar.update()
        return [outcomes[position] for position in range(len(tasks))]

    def _order(self, position: int, task: Task) -> _Order:
        return _Order(position, cloudpickle.dumps(task.work), self.time_limit, task.modules)

    def _locally(self, orders: Iterator[_Order]) -> Generator[_Finished, None, None]:
        jobs = self.jobs or cores()
        # Threads are enough here, because each one only waits for its worker process.
        pool = ThreadPoolExecutor(jobs)
        try:
            running = {pool.submit(_carry_out, order) for order in islice(orders, jobs)}
            while running:
                done, running = wait(running, return_when=FIRST_COMPLETED)
                running |= {pool.submit(_carry_out, order) for order in islice(orders, len(done))}
                for future in done:
                    yield future.result()
        finally:
            worker.close_all()
            pool.shutdown(wait=False)

    def _on_cluster(self, orders: Iterator[_Order]) -> Generator[_Finished, None, None]:
        from distributed import KilledWorker, as_completed

        with self._connect() as client:
            running = as_completed(loop=client.loop)
            positions: dict[Any, int] = {}

            def submit_more() -> None:
                threads = max(sum(client.nthreads().values()), 1)
                room = max(TASKS_FOR_EACH_THREAD * threads - len(positions), 0)
                for order in islice(orders, room):
                    # The data travels inside the task, so that the scheduler can send it again if a worker dies.
                    future = client.submit(_carry_out, order, pure=False)
                    positions[future.key] = order.position
                    running.add(future)

            submit_more()
            for future in running:
                position = positions.pop(future.key)
                try:
                    finished = future.result()
                except KilledWorker:
                    outcome = Outcome(status="failed", value=None, note="every worker that tried it died")
                    finished = _Finished(position, outcome)
                except Exception as error:
                    raise RunError(f"The cluster failed ({error!r}). Is the same m5c on every machine?") from error
                yield finished
                submit_more()

    def _connect(self) -> Any:
        """Return a Dask client for a cluster that has at least one worker."""
        from distributed import Client

        try:
            client = Client(self.scheduler, timeout=SECONDS_TO_REACH_SCHEDULER, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot reach a Dask scheduler at {self.scheduler}: {error}") from None
        try:
            client.wait_for_workers(1, timeout=SECONDS_TO_FIND_A_WORKER)
        except TimeoutError:
            client.close()
            raise InputError(f"The cluster has no workers. Start one: dask worker {self.scheduler}") from None
        return client


def _carry_out(order: _Order) -> _Finished:
    return _Finished(order.position, worker.call(order.payload, order.seconds, order.modules))
