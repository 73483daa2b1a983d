"""Share work between the cores in a way that cannot change a result, and show progress when it takes long."""

import os
import sys
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import cache
from typing import Any, Generic, TypeVar

from threadpoolctl import ThreadpoolController

from m5c._utils.errors import check_whole

Item = TypeVar("Item")
Answer = TypeVar("Answer")

# For work that touches fewer numbers than this, waking the threads costs more than it saves.
WORTH_THREADS = 200_000
# A block of this many rows is small enough for its temporary arrays to stay in the processor's cache.
ROWS_IN_A_BLOCK = 4096


def cores() -> int:
    """Return the number of threads to use: M5C_THREADS, or else every core that this process is allowed."""
    asked = os.environ.get("M5C_THREADS")
    if asked:
        return check_whole("M5C_THREADS", int(asked) if asked.isdigit() else asked, 1)
    return _allowed_cores()


@cache
def _allowed_cores() -> int:
    # Unlike os.cpu_count, loky's count respects a container's CPU quota.
    import loky

    return loky.cpu_count()


@cache
def _helper_threads(count: int, process: int) -> ThreadPoolExecutor:
    """Return the pool of helper threads. Each process has its own, because a fork inherits no threads."""
    return ThreadPoolExecutor(count, "m5c")


@cache
def _native_libraries(since: str) -> ThreadpoolController:
    return ThreadpoolController()


def quiet_blas(since: str = "numpy") -> Any:
    """Return a context in which BLAS has one thread. Its idle threads would spin on the cores that ours need.

    Looking for the loaded BLAS libraries is slow, so it is done once for each value of `since`. After importing a
    package that brings a BLAS of its own, pass that package's name.
    """
    return _native_libraries(since).limit(limits=1, user_api="blas")


class _HiddenBar:
    """Stands in for a progress bar where nobody would see one."""

    n = 0

    def update(self, count: int = 1) -> None:
        pass


def progress(label: str, total: int | None, delay: float = 1.0) -> Any:
    """Return a progress bar, as a context. It appears after `delay` seconds, in a terminal or a notebook only.

    It shows no time remaining, because on a first run the pace is that of the compiler.
    """
    is_watched = "ipykernel.zmqshell" in sys.modules or sys.stderr.isatty()
    if os.environ.get("M5C_PROGRESS") == "0" or not is_watched:
        return nullcontext(_HiddenBar())
    with warnings.catch_warnings():
        # tqdm warns on import when the notebook's widgets are not enabled.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm

    return tqdm(desc=label, total=total, delay=delay, leave=False, bar_format="{l_bar}{bar}| {elapsed}")


class _Job(Generic[Item, Answer]):
    """A queue of items that several threads work through. They all stop at the first error."""

    def __init__(self, work: Callable[[Item], Answer], items: Sequence[Item]) -> None:
        self.work = work
        self.waiting = deque(enumerate(items))
        self.answers: dict[int, Answer] = {}
        self.errors: dict[int, Exception] = {}

    def work_through(self, bar: Any = None) -> None:
        """Take items until none is left. Only the calling thread is given the progress bar."""
        while not self.errors:
            try:
                position, item = self.waiting.popleft()
            except IndexError:
                return
            try:
                self.answers[position] = self.work(item)
            except Exception as error:
                self.errors[position] = error
            if bar is not None:
                bar.update(len(self.answers) - bar.n)


def parallel_map(
    work: Callable[[Item], Answer],
    items: Sequence[Item],
    size: int = WORTH_THREADS,
    label: str | None = None,
) -> list[Answer]:
    """Return `[work(item) for item in items]`, computed on several threads if that is worthwhile.

    `size` is roughly how many numbers the whole job touches. With a `label`, a long job shows a progress bar.

    `work` may itself call `parallel_map`. That would deadlock `Executor.map`, but here the calling thread takes items
    too, and never waits for a helper that has not started.
    """
    job = _Job(work, items)
    helpers = []
    if size >= WORTH_THREADS:
        for _ in range(min(cores(), len(items)) - 1):
            helpers.append(_helper_threads(cores() - 1, os.getpid()).submit(job.work_through))
    try:
        with progress(label, len(items)) if label else nullcontext() as bar:
            job.work_through(bar)
    finally:
        job.waiting.clear()
        for helper in helpers:
            has_started = not helper.cancel()
            if has_started:
                helper.result()
    if job.errors:
        raise job.errors[min(job.errors)]
    return [job.answers[position] for position in range(len(items))]


def blocks(total: int, size: int) -> list[slice]:
    """Cut `range(total)` into slices of `size`. They do not depend on the number of cores, so neither does any sum."""
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]


def parallel_sum(work: Callable[..., Any], *arrays: Any) -> Any:
    """Return the sum of `work` over blocks of the arrays' rows. Its digits do not depend on the number of cores."""

    def work_on_block(rows: slice) -> Any:
        return work(*(array[rows] for array in arrays))

    # Arrays with no rows still get one block, so that the sum has the right shape.
    n_rows = max(len(arrays[0]), 1)
    first, *others = parallel_map(work_on_block, blocks(n_rows, ROWS_IN_A_BLOCK), arrays[0].size)
    return sum(others, first)


def cross_product(left: Any, right: Any) -> Any:
    """Return `left.T @ right` for arrays with many rows."""
    return parallel_sum(lambda left_rows, right_rows: left_rows.T @ right_rows, left, right)
