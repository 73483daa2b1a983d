"""The real tables of the benchmarks, each with its arguments for `match`. docs/data.md says where they come from."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import m5c
from m5c.data.examples import Dataset

IHDP_FILES = 10
IHDP_LEADING_COLUMNS = ["treatment", "outcome", "counterfactual", "untreated_mean", "treated_mean"]


class Study(NamedTuple):
    """A table, and the arguments of `match` that name its columns."""

    frame: pd.DataFrame
    arguments: dict


def real_tables(folder):
    """Return six observational studies by name: three of the package's examples, and three from `folder`."""
    studies = {}
    for name in ("cdc", "nhefs", "nsw_cps"):
        example = m5c.datasets.load(name)
        studies[name] = Study(example.frame, example.arguments)

    studies["lalonde"] = Study(m5c.read_table(folder / "lalonde.tab"), {"treatment": "treat", "outcome": "re78"})
    studies["rhc"] = Study(
        m5c.read_table(folder / "real/rhc.csv"),
        {"treatment": "swang1", "outcome": "dth30", "categorical": ["income", "cat1", "cat2", "ninsclas"]},
    )
    # The column lifepres was measured after the treatment.
    lindner = m5c.read_table(folder / "real/lindner.csv").drop(columns="lifepres")
    studies["lindner"] = Study(lindner, {"treatment": "abcix", "outcome": "cardbill"})
    return studies


def clustered_tables(folder):
    """Return two studies whose rows come in clusters: the years of each state, and the pupils of each school."""
    guns = {
        "treatment": "law",
        "outcome": "violent",
        # The rates of murder and robbery are left out because they are parts of the outcome.
        "covariates": ["year", "prisoners", "afam", "cauc", "male", "population", "income", "density"],
        "cluster": "state",
    }
    schools = {
        "treatment": "sector",
        "treated": "Catholic",
        "outcome": "mAch",
        "covariates": ["minrty", "sx", "ses", "meanses"],
        "cluster": "school",
    }
    return {
        "guns": Study(m5c.read_table(folder / "real/guns.csv"), guns),
        "hsb82": Study(m5c.read_table(folder / "real/hsb82.csv"), schools),
    }


def ihdp_redrawn(folder, seed):
    """Return one of the IHDP files with fresh noise. Ten files alone are too few to judge a method's error by."""
    return ihdp(folder, seed % IHDP_FILES, np.random.default_rng(seed))


def ihdp(folder, number, rng=None):
    """Return the IHDP file with this number, from 0, with its outcome in SDs. With `rng`, its noise is drawn again."""
    values = np.loadtxt(folder / "ihdp" / f"ihdp_npci_{number + 1}.csv", delimiter=",")
    n_leading = len(IHDP_LEADING_COLUMNS)
    known = pd.DataFrame(values[:, :n_leading], columns=IHDP_LEADING_COLUMNS)
    covariates = pd.DataFrame(values[:, n_leading:]).add_prefix("x")

    is_treated = known["treatment"] == 1
    outcome = known["outcome"].to_numpy()
    if rng is not None:
        outcome = np.where(is_treated, known["treated_mean"], known["untreated_mean"]) + rng.normal(size=len(known))
    sd = outcome.std()
    true_att = (known["treated_mean"] - known["untreated_mean"])[is_treated].mean() / sd
    frame = covariates.assign(t=known["treatment"], y=outcome / sd)
    return Dataset(frame, "t", "y", list(covariates.columns), true_att)
