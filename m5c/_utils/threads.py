"""Spread work over the cores, with a progress bar when it takes long."""

import os
import sys
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from functools import cache
from types import SimpleNamespace
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from m5c._utils.errors import check_whole

Item = TypeVar("Item")
Answer = TypeVar("Answer")

# Below about this many numbers, waking threads costs more than it saves.
WORTH_THREADS = 200_000


def cores() -> int:
    """The threads to use: M5C_THREADS, or every core that this process may run on."""
    if asked := os.environ.get("M5C_THREADS"):
        return check_whole("M5C_THREADS", int(asked) if asked.isdigit() else asked, 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _helpers(count: int, process: int) -> ThreadPoolExecutor:
    """A pool for each process, because a fork inherits no threads."""
    return ThreadPoolExecutor(count, "m5c")


@cache
def _native_pools(since: str) -> ThreadpoolController:
    return ThreadpoolController()


def quiet_blas(since: str = "numpy") -> Any:
    """A context in which BLAS has one thread. Its idle threads spin, on the cores that ours need.

    The libraries are looked for once for each `since`, so name any that has been loaded with a BLAS of its own.
    """
    return _native_pools(since).limit(limits=1, user_api="blas")


def progress(label: str, total: int | None, delay: float = 1.0) -> Any:
    """A bar in a terminal or a notebook, that appears only after `delay` seconds.

    It promises no time, because a first run's pace is that of the compiler.
    """
    if os.environ.get("M5C_PROGRESS") == "0" or not ("ipykernel.zmqshell" in sys.modules or sys.stderr.isatty()):
        return nullcontext(SimpleNamespace(n=0, update=lambda count=1: None))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm

    return tqdm(desc=label, total=total, delay=delay, leave=False, bar_format="{l_bar}{bar}| {elapsed}")


def parallel_map(
    work: Callable[[Item], Answer], items: Sequence[Item], size: int = WORTH_THREADS, label: str | None = None
) -> list[Answer]:
    """`[work(item) for item in items]`, on threads if `size` (the numbers touched) makes it worthwhile.

    The caller takes items too, and never waits for a helper that has not begun. So `work` may call `parallel_map`.
    """
    waiting, answers, errors = deque(enumerate(items)), dict[int, Answer](), dict[int, Exception]()

    def drain(bar: Any = None) -> None:
        with suppress(IndexError):
            while not errors:
                at, item = waiting.popleft()
                try:
                    answers[at] = work(item)
                except Exception as error:
                    errors[at] = error
                if bar is not None:
                    bar.update(len(answers) - bar.n)

    count = min(cores(), len(items)) - 1 if size >= WORTH_THREADS else 0
    helpers = [_helpers(cores() - 1, os.getpid()).submit(drain) for _ in range(count)]
    try:
        with progress(label, len(items)) if label else nullcontext() as bar:
            drain(bar)
    finally:
        waiting.clear()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    if errors:
        raise errors[min(errors)]
    return [answers[at] for at in range(len(items))]


def blocks(total: int, size: int) -> list[slice]:
    """Cut a range into slices. They do not depend on the number of cores, so neither do any sums."""
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]


def parallel_sum(work: Callable[..., Any], *arrays: Any) -> Any:
    """The sum of `work` over blocks of the arrays' rows: on all cores, with the same digits on any number of them.

    A block's temporary arrays stay in the cache, where a whole array's would be fresh memory.
    """
    rows = blocks(max(len(arrays[0]), 1), 4096)
    parts = parallel_map(lambda some: work(*(array[some] for array in arrays)), rows, arrays[0].size)
    return sum(parts[1:], parts[0])


def cross_product(left: Any, right: Any) -> Any:
    """`left.T @ right` for long arrays."""
    return parallel_sum(lambda a, b: a.T @ b, left, right)
