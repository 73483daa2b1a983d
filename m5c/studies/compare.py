"""Run several methods on the same tables, many times."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from m5c import datasets
from m5c._utils.errors import InputError, check_choice, check_number, check_whole
from m5c.data.design import prepare
from m5c.data.examples.catalogue import SIMULATED
from m5c.report.runs.runner import Runner
from m5c.report.runs.store import Task
from m5c.report.runs.worker import Outcome
from m5c.report.source import frame_checksum
from m5c.settings import Roles
from m5c.studies import baselines

Method = str | Callable[[np.ndarray, np.ndarray, np.ndarray, int], float]

# The paper's case study draws this many treated units for each repeat.
DRAW = 500
DEFAULT_TIME_LIMIT = 600.0
MOST_REPEATS = 10_000
COLUMNS = ["method", "repeat", "att", "true_att", "seconds", "status", "note"]

# A saved run is reused unless its method's results have changed since the release that saved it.
FIRST_RELEASE = "0.1.1"
LAST_CHANGED_IN = {"m5c_refined": "0.3.0"}


class Arrays(NamedTuple):
    """A table as the methods take it: encoded covariates in their own units, a boolean treatment, and outcomes."""

    x: np.ndarray
    treated: np.ndarray
    y: np.ndarray


def compare(
    dataset: str | datasets.Dataset,
    methods: Iterable[Method] | None = None,
    repeats: int = 30,
    seed: int = 0,
    *,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    budget: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    store: str | Path | None = None,
) -> pd.DataFrame:
    """Estimate the effect on the treated with several methods, and repeat that many times.

    A simulated example is drawn afresh for each repeat. Any other table keeps all of its controls, and each repeat
    draws 500 of its treated units, or takes them all if there are no more than that.

    Parameters
    ----------
    dataset : str or Dataset
        The name of an example, or a table with its columns' roles.
    methods : list of names or functions, optional
        By default, all ten methods. A function is called as `f(x, treated, y, seed)`, and returns its estimate.
    repeats : int, default 30
        The number of runs of each method.
    seed : int, default 0
        The seed of the first repeat.
    time_limit : float or None, default 600
        The seconds that one run may take. A method whose first run is stopped is not tried again.
    budget : float, optional
        The CPU seconds for one method. The repeats that would not fit, judging by its first run, are not tried.
    jobs : int, optional
        The number of local workers. By default there is one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, to run on in place of this machine.
    store : path, optional
        A folder that keeps the finished runs, so that a second call resumes where the first stopped.

    Returns
    -------
    DataFrame
        One row for each run, with the columns `method`, `repeat`, `att`, `true_att`, `seconds` (of CPU time),
        `status` and `note`. A run that fails, runs out of time or lacks its package keeps its row, with no `att`.

    Examples
    --------
    >>> compare("tutoring", ["m5c_refined", "psm"], repeats=2)["status"].tolist()  # doctest: +SKIP
    ['ok', 'ok', 'ok', 'ok']
    """
    chosen = check_methods(baselines.QUICK + baselines.SLOW if methods is None else methods)
    repeats = check_whole("repeats", repeats, 1, MOST_REPEATS)
    budget = math.inf if budget is None else check_number("budget", budget)
    runner = Runner(jobs, scheduler, store, time_limit)
    study = _Study.of(dataset, repeats, check_whole("seed", seed))

    # Each method runs once first, which shows whether its other repeats are worth trying.
    first_runs = [_Runs(method, [0]) for method in chosen]
    first_outcomes = runner.run([study.task(runs) for runs in first_runs], "First runs")
    later_runs = []
    cells: dict[tuple[Method, int], dict[str, Any]] = {}
    for method, outcome in zip(chosen, first_outcomes, strict=True):
        later_runs += _runs_worth_trying(method, outcome, repeats, budget, study.has_draws)
        for repeat in range(1, repeats):
            cells[method, repeat] = _why_not_tried(outcome, budget)
    later_outcomes = runner.run([study.task(runs) for runs in later_runs])

    for runs, outcome in zip(first_runs + later_runs, first_outcomes + later_outcomes, strict=True):
        for position, repeat in enumerate(runs.repeats):
            cells[runs.method, repeat] = _cells_of(outcome, position)
    rows = []
    for method in chosen:
        for repeat in range(repeats):
            row = {"method": _name(method), "repeat": repeat, "true_att": study.true_att}
            rows.append(row | cells[method, repeat])
    return pd.DataFrame(rows, columns=COLUMNS)


def check_methods(methods: Iterable[Method]) -> list[Method]:
    """Return the distinct methods, after refusing an empty list or an unknown name."""
    chosen = list(dict.fromkeys([methods] if isinstance(methods, str) else methods))
    if not chosen:
        raise InputError("methods is empty. Name one or more.")
    for method in chosen:
        if not callable(method):
            check_choice("A method", method, baselines.names())
    return chosen


def draw_treated(is_treated: np.ndarray, repeats: int, seed: int) -> list[np.ndarray]:
    """Return, for each repeat, the positions of the treated rows that it draws."""
    treated_rows = np.flatnonzero(is_treated)
    size = min(DRAW, len(treated_rows))
    draws = []
    for repeat in range(repeats):
        rng = np.random.default_rng([seed, repeat])
        draws.append(np.sort(rng.choice(treated_rows, size, replace=False)))
    return draws


def arrays(data: datasets.Dataset) -> Arrays:
    """Return a data set in the form that the methods take."""
    design = prepare(data.frame, Roles(**data.arguments))
    x = np.column_stack([feature.values[feature.ranks()] for feature in design.features])
    return Arrays(x, design.is_treated, design.outcome.values())


class _Runs(NamedTuple):
    """The repeats of one method that one task carries out."""

    method: Method
    repeats: list[int]


def _runs_worth_trying(method: Method, first: Outcome, repeats: int, budget: float, has_draws: bool) -> list[_Runs]:
    """Return the tasks for the repeats after the first, given how the first one ended."""
    later = list(range(1, repeats))
    if not later or first["status"] in ("timed out", "not installed"):
        return []
    succeeded = first["status"] == "ok"
    if succeeded and has_draws and first["value"]["shares_fit"]:
        # The method's fit depends on the controls alone, so one task can serve all the other draws.
        return [_Runs(method, later)]
    seconds = first["value"]["seconds"] if succeeded else 0.0
    return [_Runs(method, [repeat]) for repeat in later if (repeat + 1) * seconds <= budget]


def _why_not_tried(first: Outcome, budget: float) -> dict[str, Any]:
    if first["status"] == "not installed":
        return {"status": "not installed", "note": first["note"]}
    if first["status"] == "timed out":
        return {"status": "timed out", "note": f"not tried: the first run {first['note']}"}
    return {"status": "timed out", "note": f"more runs would pass the budget of {budget:g} s"}


def _cells_of(outcome: Outcome, position: int) -> dict[str, Any]:
    """Return the cells of the table for one of the repeats that a task carried out."""
    cells: dict[str, Any] = {"status": outcome["status"], "note": outcome["note"]}
    if outcome["status"] == "ok":
        cells["att"] = outcome["value"]["atts"][position]
        cells["seconds"] = outcome["value"]["seconds"]
    return cells


def _name(method: Method) -> str:
    if isinstance(method, str):
        return method
    return getattr(method, "__name__", repr(method))


@dataclass(frozen=True, eq=False)
class _Study:
    """The tables of a comparison: either a simulation's name, or one table with a draw of treated rows for each repeat.

    `key` identifies the tables in the store of saved runs.
    """

    table: str | Arrays
    key: Any
    seed: int
    true_att: float
    draws: list[np.ndarray]

    @classmethod
    def of(cls, dataset: str | datasets.Dataset, repeats: int, seed: int) -> "_Study":
        data = dataset if isinstance(dataset, datasets.Dataset) else datasets.load(dataset)
        true_att = math.nan if data.true_att is None else data.true_att
        if isinstance(dataset, str) and dataset in SIMULATED:
            return cls(dataset, dataset, seed, true_att, [])
        table = arrays(data)
        key = [frame_checksum(data.frame), repr(data.arguments)]
        draws = draw_treated(table.treated, repeats, seed)
        return cls(table._replace(x=_in_bytes_if_possible(table.x)), key, seed, true_att, draws)

    @property
    def has_draws(self) -> bool:
        return bool(self.draws)

    def task(self, runs: _Runs) -> Task:
        draws = [self.draws[repeat] for repeat in runs.repeats] if self.has_draws else []
        work = partial(_run, runs.method, self.table, draws, self.seed + runs.repeats[0])
        if not isinstance(runs.method, str):
            return Task(work)  # A user's function may change between calls, so its runs are not saved.
        key = ["compare", self.key, runs.method, self.seed, runs.repeats]
        since = LAST_CHANGED_IN.get(runs.method, FIRST_RELEASE)
        return Task(work, key, since, modules=(baselines.module_name(runs.method),))


def _in_bytes_if_possible(x: np.ndarray) -> np.ndarray:
    """Return small whole numbers, such as survey answers, as bytes. That makes a task an eighth as large to send."""
    byte = np.iinfo(np.int8)
    narrow = x.clip(byte.min, byte.max).astype(np.int8)
    return narrow if (narrow == x).all() else x


def _run(method: Method, table: str | Arrays, draws: list[np.ndarray], seed: int) -> dict[str, Any]:
    """Run one method on a worker, and return its estimates in the form in which they are saved."""
    if isinstance(method, str):
        module = baselines.load(method)
        estimate = module.estimate
        estimate_draws = getattr(module, "estimate_draws", None)
    else:
        estimate = method
        estimate_draws = None
    x, treated, y = arrays(datasets.load(table, seed)) if isinstance(table, str) else table

    if estimate_draws and len(draws) > 1:
        atts = estimate_draws(x.astype(float), treated, y, seed, draws)
        seconds = math.nan  # Draws that share one fit have no time of their own.
    else:
        if draws:
            rows = np.union1d(draws[0], np.flatnonzero(~treated))
            x = x[rows]
            treated = treated[rows]
            y = y[rows]
        x = x.astype(float)
        start = time.process_time()
        atts = [float(estimate(x, treated, y, seed))]
        seconds = time.process_time() - start
    if not np.isfinite(atts).all():
        raise ValueError("the method gave no finite estimate")
    return {"atts": atts, "seconds": seconds, "shares_fit": estimate_draws is not None}
