"""The real tables of the benchmarks, each with its arguments for `match`. data/README.md says where they come from."""

import numpy as np
import pandas as pd

import m5c
from m5c.data.examples import Dataset


def real_tables(folder):
    found = {
        name: (data.frame, data.arguments) for name in ("cdc", "nhefs", "nsw_cps") for data in [m5c.datasets.load(name)]
    }
    codes = ["income", "cat1", "cat2", "ninsclas"]
    # In lindner, lifepres comes after the treatment.
    lindner = m5c.read_table(folder / "real/lindner.csv").drop(columns="lifepres")
    return found | {
        "lalonde": (m5c.read_table(folder / "lalonde.tab"), {"treatment": "treat", "outcome": "re78"}),
        "rhc": (
            m5c.read_table(folder / "real/rhc.csv"),
            {"treatment": "swang1", "outcome": "dth30", "categorical": codes},
        ),
        "lindner": (lindner, {"treatment": "abcix", "outcome": "cardbill"}),
    }


def clustered_tables(folder):
    # In guns, murder and robbery are parts of the outcome.
    laws = ["year", "prisoners", "afam", "cauc", "male", "population", "income", "density"]
    guns = {"treatment": "law", "outcome": "violent", "covariates": laws, "cluster": "state"}
    pupils = ["minrty", "sx", "ses", "meanses"]
    schools = {
        "treatment": "sector",
        "treated": "Catholic",
        "outcome": "mAch",
        "covariates": pupils,
        "cluster": "school",
    }
    return {
        "guns": (m5c.read_table(folder / "real/guns.csv"), guns),
        "hsb82": (m5c.read_table(folder / "real/hsb82.csv"), schools),
    }


def ihdp_redrawn(folder, seed):
    """Ten files are few to judge an error by. This draws their noise afresh."""
    return ihdp(folder, seed % 10, np.random.default_rng(seed))


def ihdp(folder, number, rng=None):
    """With the outcome in standard deviations."""
    table = np.loadtxt(folder / "ihdp" / f"ihdp_npci_{number + 1}.csv", delimiter=",")
    if rng:
        table[:, 1] = np.where(table[:, 0], table[:, 4], table[:, 3]) + rng.normal(size=len(table))
    frame, treated, sd = pd.DataFrame(table[:, 5:]).add_prefix("x"), table[:, 0], table[:, 1].std()
    truth = (table[:, 4] - table[:, 3])[treated == 1].mean() / sd
    return Dataset(frame.assign(t=treated, y=table[:, 1] / sd), "t", "y", list(frame.columns), truth)
