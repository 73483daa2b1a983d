"""Spread work over the cores, with a progress bar when it takes long."""

import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from m5c.errors import check_whole

Item = TypeVar("Item")
Answer = TypeVar("Answer")

# Below about this many numbers, starting threads costs more than it saves.
WORTH_THREADS = 200_000


def cores() -> int:
    """The threads to use: M5C_THREADS, or every core that this process may run on."""
    if asked := os.environ.get("M5C_THREADS"):
        return check_whole("M5C_THREADS", int(asked) if asked.isdigit() else asked, 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_native_pools = cache(ThreadpoolController)


def quiet_blas() -> Any:
    """A context in which BLAS has one thread. Its idle threads spin, on the cores that ours need."""
    return _native_pools().limit(limits=1, user_api="blas")


def progress(label: str, total: int | None, delay: float = 1.0) -> Any:
    """A bar on standard error, or in the notebook, that appears only after `delay` seconds."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm

    hidden = os.environ.get("M5C_PROGRESS") == "0"
    return tqdm(desc=label, total=total, delay=delay, leave=False, unit="", disable=hidden)


def spread(
    work: Callable[[Item], Answer], items: Sequence[Item], size: int = WORTH_THREADS, label: str | None = None
) -> list[Answer]:
    """`[work(item) for item in items]`, on threads if `size` (the numbers touched) makes it worthwhile."""
    if size < WORTH_THREADS or len(items) < 2 or cores() == 1:
        return _collect(map(work, items), len(items), label)
    pool = ThreadPoolExecutor(cores())
    try:
        return _collect(pool.map(work, items), len(items), label)
    finally:
        pool.shutdown(cancel_futures=True)


def _collect(answers: Iterable[Answer], total: int, label: str | None) -> list[Answer]:
    if label is None:
        return list(answers)
    done = []
    with progress(label, total) as bar:
        for answer in answers:
            done.append(answer)
            bar.update()
    return done


def blocks(total: int, size: int) -> list[slice]:
    """Cut a range into slices. They do not depend on the number of cores, so neither do any sums."""
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]
