"""Measure the designs other than the plain ATT, in simulations and beside MatchIt.

The parts are:

    estimands   bias and coverage of the ATE, the ATC, weights, clusters and ratios
    one_to_k    bias and coverage of max_smd, a propensity caliper, min_ratio and subgroups
    matchit     estimates and balance on real tables, for each estimand, beside MatchIt's
    balanced    the treated units that max_smd=0.05 keeps, beside our caliper and MatchIt's
    speed       time and memory of 1:1 matching on the CDC table, beside MatchIt's

The last three need R with MatchIt. Set RSCRIPT to use an Rscript that is not on the path. Seeds run from 0.
"""

import argparse
import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import design_coverage
import numpy as np
import pandas as pd
from peers import RSCRIPT, cdc_table, describe_ratio, in_turns, run_python_tool, time_matchit
from tables import real_tables

import m5c

HERE = Path(__file__).parent
PARTS = ("estimands", "one_to_k", "matchit", "balanced", "speed")
SPEED_ROUNDS = 3


def encoded_table(result):
    """Return the table as m5c encoded it, with the treatment as `t`, so that MatchIt sees the same columns."""
    design = result.fit.design
    columns = {f"x{number}": feature.values[feature.ranks()] for number, feature in enumerate(design.features)}
    return pd.DataFrame(columns).assign(t=design.is_treated.astype(int))


def run_matchit(result, variant, estimand="att"):
    """Match the same table with MatchIt, and return its estimate, its largest |SMD| and the treated that it kept."""
    table = encoded_table(result)
    with tempfile.TemporaryDirectory() as folder:
        table_file = Path(folder, "table.csv")
        weights_file = Path(folder, "weights.csv")
        table.to_csv(table_file, index=False)
        command = [RSCRIPT, HERE / "one_match.R", variant, table_file, weights_file, estimand]
        subprocess.run(command, check=True, capture_output=True)
        weights = pd.read_csv(weights_file)["weight"].to_numpy()

    is_treated = result.fit.design.is_treated
    outcome = result.fit.design.outcome.values()
    treated_mean = np.average(outcome[is_treated], weights=weights[is_treated])
    control_mean = np.average(outcome[~is_treated], weights=weights[~is_treated])
    return {
        "kept": int((weights[is_treated] > 0).sum()),
        "worst_smd": m5c.balance_table(table, "t", weights=weights)["smd_after"].abs().max(),
        "effect": treated_mean - control_mean,
    }


def beside_matchit(folder):
    """Return each estimand's estimate and balance by both of our methods and by MatchIt's propensity score."""
    studies = real_tables(folder)
    rows = {}
    for name in ("lalonde", "rhc", "lindner"):
        frame, arguments = studies[name]
        smaller_group = "atc" if frame[arguments["treatment"]].mean() > 0.5 else "att"
        for estimand, ratio in (("att", None), ("atc", None), ("ate", None), (smaller_group, 1)):
            design = estimand if ratio is None else f"{estimand}, 1:1"
            for method in ("paper", "refined"):
                result = m5c.match(frame, **arguments, method=method, estimand=estimand, ratio=ratio)
                rows[name, design, method] = {"effect": result.effect, "worst_smd": result.worst_smd}
            rows[name, design, "MatchIt"] = run_matchit(result, "glm" if ratio is None else "1:1", estimand)
    return pd.DataFrame.from_dict(rows, orient="index")[["effect", "worst_smd"]]


def balanced_samples(folder):
    """Return the treated units that are kept, and the balance, of three kinds of 1:1 matching on each real table."""
    rows = {}
    for name, (frame, arguments) in real_tables(folder).items():
        for label, option in (("max_smd=0.05", {"max_smd": 0.05}), ("caliper=0.2", {"caliper": 0.2})):
            result = m5c.match(frame, **arguments, method="refined", ratio=1, **option)
            selection = result.fit.matches.selection
            rows[name, label] = {
                "treated": result.n_treated,
                "kept": result.n_treated - len(result.unmatched),
                "upper_bound": None if selection is None else selection.upper_bound,
                "worst_smd": result.worst_smd,
                "effect": result.effect,
            }
        rows[name, "MatchIt, caliper 0.2"] = {"treated": result.n_treated} | run_matchit(result, "1:1 caliper")
    return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows))


def speed_on_cdc():
    """Return the seconds and the peak memory of each kind of 1:1 matching. They take turns, each in its own process."""
    frame = cdc_table()
    with tempfile.TemporaryDirectory() as folder:
        parquet_file = Path(folder, "table.parquet")
        csv_file = Path(folder, "table.csv")
        weights_file = Path(folder, "weights.csv")
        frame.to_parquet(parquet_file)
        frame.to_csv(csv_file, index=False)
        runs = {}
        for variant in ("paper 1:1", "refined 1:1", "refined 1:1 caliper", "refined 1:1 balanced"):
            runs[f"m5c {variant}"] = partial(run_python_tool, "m5c", variant, parquet_file)
        for variant in ("1:1", "1:1 caliper"):
            runs[f"MatchIt {variant}"] = partial(time_matchit, variant, csv_file, weights_file)
        rounds = in_turns(runs, SPEED_ROUNDS)

    summary = {}
    for name, rows in rounds.items():
        summary[name] = {
            "version": rows["version"].iloc[0],
            "seconds": rows["seconds"].median(),
            "peak MB": rows["peak_mb"].max(),
            "time over refined 1:1": describe_ratio(rows["seconds"], rounds["m5c refined 1:1"]["seconds"]),
        }
    return pd.DataFrame.from_dict(summary, orient="index")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="the folder of data that docs/data.md describes")
    parser.add_argument("parts", nargs="*", help="the parts to run; all by default")
    parser.add_argument("--runs", type=int, default=500, help="the number of runs of each simulation")
    arguments = parser.parse_args()
    os.environ["M5C_PROGRESS"] = "0"
    os.environ["M5C_DATA_DIR"] = str(arguments.folder)

    measurements = {
        "estimands": lambda: design_coverage.estimand_coverage(arguments.runs),
        "one_to_k": lambda: design_coverage.one_to_k_coverage(arguments.runs),
        "matchit": lambda: beside_matchit(arguments.folder),
        "balanced": lambda: balanced_samples(arguments.folder),
        "speed": speed_on_cdc,
    }
    for part in arguments.parts:
        if part not in PARTS:
            parser.error(f"{part!r} is not one of {', '.join(PARTS)}")
    for part in arguments.parts or PARTS:
        print(f"\n{part}\n{measurements[part]().round(4).to_string(na_rep='')}", flush=True)


if __name__ == "__main__":
    main()
