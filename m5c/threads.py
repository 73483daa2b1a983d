"""Spread work over the cores, with a progress bar when it takes long."""

import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from m5c.crew import Crew
from m5c.errors import check_whole

Item = TypeVar("Item")
Answer = TypeVar("Answer")

# Below about this many numbers, waking threads costs more than it saves.
WORTH_THREADS = 200_000


def cores() -> int:
    """The threads to use: M5C_THREADS, or every core that this process may run on."""
    if asked := os.environ.get("M5C_THREADS"):
        return check_whole("M5C_THREADS", int(asked) if asked.isdigit() else asked, 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_crew = Crew()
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
    with progress(label, len(items)) if label else nullcontext() as bar:

        def report(n_done: int) -> None:
            if bar is not None:
                bar.update(n_done - bar.n)

        if size >= WORTH_THREADS and len(items) > 1 and cores() > 1:
            return _crew.run(work, items, cores() - 1, report)
        answers = []
        for item in items:
            answers.append(work(item))
            report(len(answers))
        return answers


def to_fill(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """An empty array for threads to fill.

    Its pages are touched here, because on a virtual machine the core that last freed memory gets it much faster.
    """
    array: np.ndarray = np.empty(shape, dtype)
    array.reshape(-1)[:: 4096 // array.itemsize] = 0
    return array


def blocks(total: int, size: int) -> list[slice]:
    """Cut a range into slices. They do not depend on the number of cores, so neither do any sums."""
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]
