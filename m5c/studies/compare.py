"""Run several methods on the same tables, many times."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from m5c._utils.errors import InputError, check_choice, check_number, check_whole
from m5c.data import examples as datasets
from m5c.data.design import prepare
from m5c.data.examples.catalogue import SIMULATED
from m5c.report.runs.runner import Runner, Task
from m5c.report.runs.worker import Outcome
from m5c.report.source import frame_checksum
from m5c.settings import Roles
from m5c.studies import baselines

Method = str | Callable[[np.ndarray, np.ndarray, np.ndarray, int], float]
DRAW = 500
SECONDS = 600.0
# Shown in place of a time for a draw that shared its fit with the others.
_SHARED = math.nan


def compare(
    dataset: str | datasets.Dataset,
    methods: Iterable[Method] | None = None,
    repeats: int = 30,
    seed: int = 0,
    *,
    time_limit: float | None = SECONDS,
    budget: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    store: str | Path | None = None,
) -> pd.DataFrame:
    """A row a run: `method`, `repeat`, `att`, `true_att`, `seconds` (CPU), `status` and `note`.

    A simulated example is drawn afresh for each repeat. Any other table keeps its controls, and each repeat
    draws 500 of its treated (or takes all, if there are no more). A run that fails, runs out of time or lacks
    its package keeps its row, with no `att`.

    Parameters
    ----------
    methods : names or functions, optional
        By default all ten. A function is called as `f(x, treated, y, seed)`.
    time_limit : seconds for one run. A method whose first run is stopped is not tried again.
    budget : CPU seconds for one method. Judging by its first run, the repeats that would not fit are not tried.
    jobs, scheduler : local workers, or the address of a Dask scheduler.
    store : a folder that keeps finished runs, so that a second call resumes.
    """
    chosen = check_methods(baselines.QUICK + baselines.SLOW if methods is None else methods)
    repeats, seed = check_whole("repeats", repeats, 1, 10_000), check_whole("seed", seed)
    budget = math.inf if budget is None else check_number("budget", budget)
    runner, study = Runner(jobs, scheduler, store, time_limit), _Study.of(dataset, repeats, seed)
    firsts = runner.run([study.task(method, [0]) for method in chosen], "First runs")
    outcomes, later = {}, list[tuple[Method, list[int]]]()
    for method, first in zip(chosen, firsts, strict=True):
        rest, outcomes[method, 0] = list(range(1, repeats)), _one_of(first, 0)
        if first["status"] in ("timed out", "not installed"):
            note = first["note"] if first["status"] == "not installed" else f"not tried: the first run {first['note']}"
            outcomes |= {(method, repeat): first | {"note": note} for repeat in rest}
        elif rest and study.draws and first["value"] and first["value"]["shares_fit"]:
            later.append((method, rest))
        else:
            cost = first["value"]["seconds"] if first["value"] else 0
            later += [(method, [repeat]) for repeat in rest if (repeat + 1) * cost <= budget]
            skipped = {"status": "timed out", "note": f"more runs would pass the budget of {budget:g} s"}
            outcomes |= {(method, repeat): skipped for repeat in rest}
    for (method, group), outcome in zip(later, runner.run([study.task(*pair) for pair in later]), strict=True):
        outcomes |= {(method, repeat): _one_of(outcome, at) for at, repeat in enumerate(group)}
    rows = [
        {"method": _name(method), "repeat": repeat, "true_att": study.true_att} | outcomes[method, repeat]
        for method in chosen
        for repeat in range(repeats)
    ]
    return pd.DataFrame(rows, columns=["method", "repeat", "att", "true_att", "seconds", "status", "note"])


def check_methods(methods: Iterable[Method]) -> list[Method]:
    chosen = list(dict.fromkeys([methods] if isinstance(methods, str) else methods))
    if not chosen:
        raise InputError("methods is empty. Name one or more.")
    for method in chosen:
        if not callable(method):
            check_choice("A method", method, baselines.names())
    return chosen


def draw_treated(is_treated: np.ndarray, repeats: int, seed: int) -> list[np.ndarray]:
    """The treated rows of each repeat."""
    rows = np.flatnonzero(is_treated)
    rngs = (np.random.default_rng([seed, repeat]) for repeat in range(repeats))
    return [np.sort(rng.choice(rows, min(DRAW, len(rows)), replace=False)) for rng in rngs]


def arrays(data: datasets.Dataset) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The encoded covariates in their own units, the treatment and the outcome."""
    design = prepare(data.frame, Roles(**data.arguments))
    x = np.column_stack([feature.values[feature.ranks()] for feature in design.features])
    return x, design.is_treated, design.outcome.values()


def _name(method: Method) -> str:
    return method if isinstance(method, str) else getattr(method, "__name__", repr(method))


def _one_of(outcome: Outcome, at: int) -> Outcome:
    value = outcome["value"]
    return outcome | ({"att": value["atts"][at], "seconds": value["seconds"]} if value else {})


@dataclass(frozen=True, eq=False)
class _Study:
    """The tables of a comparison: a simulation's name, or one table and its draws of treated rows."""

    table: Any
    key: Any
    seed: int
    true_att: float
    draws: list[np.ndarray]

    @classmethod
    def of(cls, dataset: str | datasets.Dataset, repeats: int, seed: int) -> "_Study":
        data = dataset if isinstance(dataset, datasets.Dataset) else datasets.load(dataset)
        truth = math.nan if data.true_att is None else data.true_att
        if isinstance(dataset, str) and dataset in SIMULATED:
            return cls(dataset, dataset, seed, truth, [])
        x, treated, y = arrays(data)
        # Survey answers fit in a byte, which makes each task an eighth as large to send.
        small = x.clip(-128, 127).astype(np.int8)
        table = (small if (small == x).all() else x, treated, y)
        return cls(
            table, [frame_checksum(data.frame), repr(data.arguments)], seed, truth, draw_treated(treated, repeats, seed)
        )

    def task(self, method: Method, repeats: list[int]) -> Task:
        draws = [self.draws[repeat] for repeat in repeats] if self.draws else []
        key = ["compare", self.key, method, self.seed, repeats] if isinstance(method, str) else None
        since = "0.2.0" if method == "m5c_refined" else "0.1.1"
        return Task(partial(_run, method, self.table, draws, self.seed + repeats[0]), key, since)


def _run(method: Method, table: Any, draws: list[np.ndarray], seed: int) -> dict[str, Any]:
    module = baselines.load(method) if isinstance(method, str) else None
    x, treated, y = arrays(datasets.load(table, seed)) if isinstance(table, str) else table
    if module and len(draws) > 1:
        atts, seconds = module.estimate_draws(x.astype(float), treated, y, seed, draws), _SHARED
    else:
        rows = np.union1d(draws[0], np.flatnonzero(~treated)) if draws else slice(None)
        given, start = (x[rows].astype(float), treated[rows], y[rows]), time.process_time()
        atts = [float((module.estimate if module else method)(*given, seed))]  # type: ignore[operator]
        seconds = time.process_time() - start
    if not np.isfinite(atts).all():
        raise ValueError("the method gave no finite estimate")
    return {"atts": atts, "seconds": seconds, "shares_fit": hasattr(module, "estimate_draws")}
