"""Helper threads that share out the items of a job.

A job's items may start jobs of their own. A thread that waits for its job works on others meanwhile, so no
core idles and no more threads run than there are cores, which an executor cannot promise.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any


class _Job:
    def __init__(self, work: Callable[[Any], Any], items: Sequence[Any], n_helpers: int) -> None:
        self.work, self.n_helpers = work, n_helpers
        self.waiting, self.running = deque(enumerate(items)), 0
        self.answers: dict[int, Any] = {}
        self.errors: dict[int, BaseException] = {}


class Crew:
    def __init__(self) -> None:
        self._reset()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._reset)

    def _reset(self) -> None:
        self._changed, self._jobs, self._size = threading.Condition(), list[_Job](), 0

    def run(
        self, work: Callable[[Any], Any], items: Sequence[Any], n_helpers: int, report: Callable[[int], Any]
    ) -> list[Any]:
        """Each item's answer, or the earliest item's error. `report` is told how many are done, on this thread."""
        job = _Job(work, items, n_helpers)
        with self._changed:
            while self._size < n_helpers:
                self._size += 1
                threading.Thread(target=self._help, args=(self._size,), name="m5c", daemon=True).start()
            self._jobs.append(job)
            self._changed.notify_all()
        try:
            while self._step(job, 0):
                report(len(job.answers))
        finally:
            with self._changed:
                self._jobs.remove(job)
        if job.errors:
            raise job.errors[min(job.errors)]
        return [job.answers[at] for at in range(len(items))]

    def _help(self, number: int) -> None:
        while True:
            self._step(None, number)

    def _step(self, own: _Job | None, number: int) -> bool:
        """Do one item, of `own` if it has any left and else of the newest job. False once `own` is finished."""
        with self._changed:
            while True:
                if own and not own.waiting and not own.running:
                    return False
                choices = [own] if own and own.waiting else self._jobs
                if job := next((job for job in choices[::-1] if job.waiting and number <= job.n_helpers), None):
                    break
                self._changed.wait()
            at, item = job.waiting.popleft()
            job.running += 1
        try:
            job.answers[at] = job.work(item)
        except BaseException as error:
            job.errors[at] = error
            if own and not isinstance(error, Exception):
                raise
        finally:
            with self._changed:
                job.running -= 1
                if job.errors:
                    job.waiting.clear()
                if not job.running and not job.waiting:
                    self._changed.notify_all()
        return True
