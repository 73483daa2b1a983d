import multiprocessing
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from m5c._utils import threads
from m5c._utils.threads import parallel_map


@pytest.fixture(autouse=True)
def three_threads(monkeypatch):
    monkeypatch.setenv("M5C_THREADS", "3")


def nested_sums(n):
    return parallel_map(lambda top: sum(parallel_map(lambda k: k * k, range(top))), range(n))


def test_jobs_within_jobs_from_several_callers_give_ordered_answers():
    expected = [(top - 1) * top * (2 * top - 1) // 6 for top in range(40)]
    with ThreadPoolExecutor(4) as callers:
        assert list(callers.map(nested_sums, [40] * 20)) == [expected] * 20


def test_exactly_the_asked_number_of_threads_work(monkeypatch):
    for count in (4, 2):
        monkeypatch.setenv("M5C_THREADS", str(count))
        together = threading.Barrier(count, timeout=30)

        def work(_, together=together):
            together.wait()
            return threading.get_ident()

        assert len(set(parallel_map(work, range(10 * count)))) == count


def test_the_earliest_error_is_raised_and_the_rest_is_not_started():
    started, later_failed = [], threading.Event()

    def work(at):
        started.append(at)
        if at == 0:
            later_failed.wait(30)
        later_failed.set()
        raise ValueError(at)

    with pytest.raises(ValueError, match="^0$"):
        parallel_map(work, range(100))
    assert len(started) <= 3


def test_an_interrupt_stops_the_job_and_leaves_the_threads_usable():
    started = []

    def work(at):
        started.append(at)
        if threading.current_thread() is threading.main_thread():
            raise KeyboardInterrupt
        time.sleep(0.01)

    with pytest.raises(KeyboardInterrupt):
        parallel_map(work, range(10_000))
    assert nested_sums(4) == [0, 0, 1, 5]
    assert len(started) < 10_000


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_process_can_spread_work():
    nested_sums(4)
    with warnings.catch_warnings():
        # From 3.12, Python warns of any fork while threads exist.
        warnings.simplefilter("ignore", DeprecationWarning)
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert pool.apply_async(nested_sums, [4]).get(60) == [0, 0, 1, 5]


def test_the_default_number_of_threads_respects_the_machines_limit(monkeypatch):
    # loky applies this variable in the same way as a container's CPU quota.
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    monkeypatch.delenv("M5C_THREADS")
    threads._allowed_cores.cache_clear()
    try:
        assert threads.cores() == 1
    finally:
        threads._allowed_cores.cache_clear()
