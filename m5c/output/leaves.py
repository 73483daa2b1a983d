"""The leaves of all of a fit's trees in one table, and the hiding of effects that could reveal a single row."""

import numpy as np
import pandas as pd

from m5c._utils.limits import SMALL_GROUP
from m5c.estimation.fit import Fit

_EFFECT_COLUMNS = ["att", "effect", "se", "sandwich_se", "ci_low", "ci_high", "worst_smd"]


def all_leaves(fit: Fit) -> pd.DataFrame:
    """Return every part's `leaf_table`, one under another, numbered as `result.leaves` numbers them."""
    return pd.concat([part.leaf_table for part in fit.parts], ignore_index=True).rename_axis("leaf")


def without_small_groups(table: pd.DataFrame, sizes: pd.Series) -> pd.DataFrame:
    """Return a table of effects in which those of groups with fewer than SMALL_GROUP units are missing."""
    hidden = table.copy()
    hidden.loc[sizes.to_numpy() < SMALL_GROUP, table.columns.intersection(_EFFECT_COLUMNS)] = np.nan
    return hidden
