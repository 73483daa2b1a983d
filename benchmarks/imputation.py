"""Measure multiple imputation: its bias and coverage on simulated tables, and its time and memory on NHEFS.

python benchmarks/imputation.py accuracy [CASE ...] [--runs 300] [--imputations 5] [--method refined] [--jobs 2]
python benchmarks/imputation.py time
python benchmarks/imputation.py memory
"""

import argparse
import gc
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit

import m5c
from m5c.estimation.imputed import pipeline_for
from m5c.estimation.intervals import Estimate
from m5c.estimation.pipeline import Pipeline
from m5c.settings import Roles, Settings

N_ROWS = 600
EFFECT = 2.0
COVARIATES = ["age", "severity", "stage"]
ROWS_IN_A_CLUSTER = 4
# The true effect on the treated, where it is not constant, is found from one table of this many rows.
POPULATION_ROWS = 2_000_000
TIMING_ROUNDS = 5


# The simulated tables


def patients(rng: np.random.Generator, n_rows: int = N_ROWS) -> pd.DataFrame:
    """Return a complete table in which age, severity and a stage with three levels are all confounders."""
    age = rng.normal(60, 10, n_rows).round()
    severity = 0.03 * (age - 60) + rng.normal(size=n_rows)
    stage = np.digitize(0.3 * severity + rng.logistic(size=n_rows), [-0.5, 1.0])
    # The middle stage has the highest risk, so the levels cannot be treated as numbers.
    risk = 0.03 * (age - 60) + 0.6 * severity + np.array([-0.5, 0.7, 0.0])[stage]
    treated = rng.binomial(1, expit(risk - 1))
    outcome = EFFECT * treated + 2 * risk + rng.normal(size=n_rows)
    stage_names = np.array(["early", "middle", "late"])[stage]
    return pd.DataFrame(
        {"age": age, "severity": severity, "stage": stage_names, "t": treated, "y": outcome, "risk": risk}
    )


def removed(cells: pd.Series, probability: Any, rng: np.random.Generator) -> pd.Series:
    """Return the column with each cell removed with the given probability."""
    return cells.mask(rng.random(len(cells)) < probability)


def completely_at_random(rng: np.random.Generator) -> pd.DataFrame:
    table = patients(rng)
    return table.assign(severity=removed(table["severity"], 0.3, rng))


def at_random(rng: np.random.Generator) -> pd.DataFrame:
    """Severity is more often missing for older people, for controls, and for people with a high outcome."""
    table = patients(rng)
    probability = expit(-1.1 + 0.03 * (table["age"] - 60) + 0.3 * table["y"] - 0.8 * table["t"])
    return table.assign(severity=removed(table["severity"], probability, rng))


def category(rng: np.random.Generator) -> pd.DataFrame:
    table = patients(rng)
    return table.assign(stage=removed(table["stage"], expit(-1.1 + 0.2 * table["y"]), rng))


def outcome(rng: np.random.Generator) -> pd.DataFrame:
    """Sicker patients gain more from the treatment, and drop out more often."""
    table = patients(rng)
    with_varying_effect = table["y"] + table["t"] * table["severity"]
    return table.assign(y=removed(with_varying_effect, expit(-1.1 + 0.8 * table["severity"]), rng))


def effect_on_the_treated_with_dropout() -> float:
    population = patients(np.random.default_rng(0), POPULATION_ROWS)
    return EFFECT + population["severity"][population["t"] == 1].mean()


def several_columns(rng: np.random.Generator) -> pd.DataFrame:
    table = patients(rng)
    probability = expit(-1.5 + 0.05 * (table["age"] - 60))
    return table.assign(**{name: removed(table[name], probability, rng) for name in ("severity", "stage", "y")})


def clustered(rng: np.random.Generator) -> pd.DataFrame:
    """Each person has four visits, whose outcomes share most of their noise. Single visits are missed."""
    people = patients(rng, N_ROWS // 3).rename_axis("person").reset_index()
    visits = people.loc[people.index.repeat(ROWS_IN_A_CLUSTER)].reset_index(drop=True)
    return visits.assign(y=removed(visits["y"] + rng.normal(0, 0.5, len(visits)), 0.3, rng))


def time_to_event(rng: np.random.Generator) -> pd.DataFrame:
    """The treatment does nothing, and the treated are followed for less time."""
    table = patients(rng)
    event_time = rng.exponential(3 * np.exp(-table["risk"]))
    end_of_study = rng.uniform(0.5, np.where(table["t"] == 1, 3, 5))
    table["years"] = np.minimum(event_time, end_of_study)
    table["y"] = (event_time <= end_of_study).astype(int)
    return table.assign(severity=removed(table["severity"], 0.3, rng))


@dataclass(frozen=True)
class Case:
    draw: Callable[[np.random.Generator], pd.DataFrame]
    truth: Callable[[], float] = lambda: EFFECT
    arguments: dict[str, Any] = field(default_factory=dict)


CASES = {
    "completely_at_random": Case(completely_at_random),
    "at_random": Case(at_random),
    "category": Case(category),
    "outcome": Case(outcome, effect_on_the_treated_with_dropout),
    "several_columns": Case(several_columns),
    "clustered": Case(clustered, arguments={"cluster": "person"}),
    "time_to_event": Case(time_to_event, lambda: 0.0, {"followup": "years", "horizon": 1.5}),
}


def primary_estimate(table: pd.DataFrame, roles: Roles, method: str) -> Estimate:
    return pipeline_for(table, roles).run(Settings(method)).primary


def accuracy(names: list[str], n_runs: int, n_imputations: int, method: str, n_jobs: int) -> None:
    """Print the bias and the coverage of each way of handling missing values. Run i of each case has the seed i."""
    print("| Case | missing= | Bias | SD | Mean SE | Bias / SE | Coverage |\n|---|---|---|---|---|---|---|")
    choices = {"impute": {"imputations": n_imputations}, "drop": {}, "indicator": {}}
    for name in names:
        case = CASES[name]
        truth = case.truth()
        tables = [case.draw(np.random.default_rng(run)) for run in range(n_runs)]
        for missing, options in choices.items():
            if missing == "indicator" and tables[0]["y"].hasnans:
                continue
            roles = Roles("t", "y", COVARIATES, missing=missing, **options, **case.arguments)
            estimates = Parallel(n_jobs)(delayed(primary_estimate)(table, roles, method) for table in tables)
            errors = np.array([estimate.effect - truth for estimate in estimates])
            mean_se = np.mean([estimate.se for estimate in estimates])
            coverage = np.mean([estimate.ci[0] <= truth <= estimate.ci[1] for estimate in estimates])
            print(
                f"| {name} | {missing} | {errors.mean():.3f} | {errors.std(ddof=1):.3f} | {mean_se:.3f} | "
                f"{errors.mean() / mean_se:.2f} | {coverage:.1%} |",
                flush=True,
            )


# Time and memory


def nhefs_with_gaps(n_copies: int = 1) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, Any]]:
    """Return NHEFS whole and with a fifth of three columns removed, and its arguments. Copies make a larger table."""
    rng = np.random.default_rng(0)
    nhefs = m5c.datasets.load("nhefs")
    whole = pd.concat([nhefs.frame] * n_copies, ignore_index=True)
    gaps = {name: removed(whole[name], 0.2, rng) for name in ("wt71", "smokeintensity", "education")}
    return whole, whole.assign(**gaps), nhefs.arguments


def cpu_seconds(work: Callable[[], Any]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def peak_megabytes(work: Callable[[], Any]) -> float:
    gc.collect()
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def time_of(method: str) -> pd.Series:
    """Return the median CPU seconds of each step, over rounds that take the steps in turn."""
    whole, incomplete, arguments = nhefs_with_gaps()
    settings = Settings(method)
    roles = Roles(**arguments, missing="impute")
    pooled_pipeline = pipeline_for(incomplete, roles)

    def with_results(fit: Any) -> tuple[Any, ...]:
        return fit.estimates, fit.unadjusted, fit.balance

    steps = {
        "One match, with nothing read from it": lambda: Pipeline.of(whole, Roles(**arguments)).run(settings),
        "One match, with estimates and balance": lambda: with_results(
            Pipeline.of(whole, Roles(**arguments)).run(settings)
        ),
        "Imputing 20 times": lambda: pipeline_for(incomplete, roles),
        "20 matches, with estimates and balance": lambda: with_results(pooled_pipeline.run(settings)),
    }
    rounds = [{name: cpu_seconds(step) for name, step in steps.items()} for _ in range(TIMING_ROUNDS)]
    return pd.DataFrame(rounds).median()


def memory() -> None:
    """Print the peak memory that Python and NumPy allocate, on a table ten times as long as NHEFS."""
    whole, incomplete, arguments = nhefs_with_gaps(n_copies=10)

    def pooled(n_imputations: int) -> Any:
        return pipeline_for(incomplete, Roles(**arguments, missing="impute", imputations=n_imputations)).run(Settings())

    pooled(2)  # This loads the libraries and the kernels, whose memory is not to be counted.
    peaks = {
        "One match of the complete table": peak_megabytes(lambda: m5c.match(whole, **arguments).ci),
        "5 imputations": peak_megabytes(lambda: pooled(5).ci),
        "20 imputations": peak_megabytes(lambda: pooled(20).ci),
        "20 imputations, all kept in `imputed`": peak_megabytes(lambda: pooled(20).imputed),
    }
    print(f"Peak megabytes on {len(whole):,} rows\n{pd.Series(peaks).round(1).to_string()}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["accuracy", "time", "memory"])
    parser.add_argument("cases", nargs="*", help=f"Any of {', '.join(CASES)}. By default, all.")
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--imputations", type=int, default=5)
    parser.add_argument("--method", default="refined")
    parser.add_argument("--jobs", type=int, default=2)
    asked = parser.parse_args()
    if asked.what == "time":
        print(pd.DataFrame({method: time_of(method) for method in ("paper", "refined")}).round(3))
    elif asked.what == "memory":
        memory()
    else:
        accuracy(asked.cases or list(CASES), asked.runs, asked.imputations, asked.method, asked.jobs)
