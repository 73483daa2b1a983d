"""Pool the tables of several imputations: balance, contrasts, survival curves and effects within groups."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from m5c._utils.errors import InputError, quoted
from m5c.estimation.contrasts import Contrast
from m5c.estimation.group_effects import GroupEffects
from m5c.estimation.intervals import Estimate, t_quantile
from m5c.estimation.rubin import PooledVariance, between_factor, pool
from m5c.estimation.survival import log_log_limits


def mean_balance(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Return the mean of each cell over the imputations, with the rows of the first one.

    SMDs keep their signs, because it is their mean that can bias the pooled estimate.
    """
    return pd.concat(tables).groupby(level=0).mean().reindex(tables[0].index)


def balance_range(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Return the smallest, the mean and the largest SMD after matching, for each encoded column."""
    smds = pd.concat(tables)["smd_after"].groupby(level=0)
    return smds.agg(smd_min="min", smd_mean="mean", smd_max="max").reindex(tables[0].index)


def pool_contrasts(tables: Sequence[pd.DataFrame], n_units: int) -> pd.DataFrame:
    """Return the pooled form of `Fit.contrast_table`. Ratios are pooled on the log scale."""
    rows = {}
    for name in tables[0].index:
        found = [table.loc[name] for table in tables]
        contrast = Contrast(
            estimate=pool([_estimate_in_row(row, n_units) for row in found]),
            is_ratio=bool(found[0]["is_ratio"]),
            treated=float(np.mean([row["treated"] for row in found])),
            control=float(np.mean([row["control"] for row in found])),
        )
        rows[name] = contrast.as_row()
    return pd.DataFrame.from_dict(rows, orient="index")


def _estimate_in_row(row: pd.Series, n_units: int) -> Estimate:
    """Return the estimate that a row of a contrast table shows, with a ratio back on the log scale."""
    shown = np.array([row["estimate"], row["ci_low"], row["ci_high"]], dtype=float)
    with np.errstate(divide="ignore"):
        effect, low, high = np.log(shown) if row["is_ratio"] else shown
    return Estimate(
        effect=effect,
        se=row["se"],
        ci=(low, high),
        p_value=row["p_value"],
        n=n_units,
        degrees_of_freedom=row["degrees_of_freedom"],
        bias=row["bias"],
        interval=row["interval"],
    )


def pool_survival(tables: Sequence[pd.DataFrame], complete_degrees_of_freedom: float) -> pd.DataFrame:
    """Return the pooled form of `Fit.survival_table`, at every time that any imputation has.

    Probabilities are pooled as they are, so that the curves' gap at the horizon is the pooled risk difference. The
    numbers at risk are rounded means.
    """
    times = np.unique(np.concatenate([table["time"] for table in tables]))
    columns = {"time": times}
    for group in ("treated", "control"):
        curves = [_curve_at(table, group, times) for table in tables]
        survival = np.mean([curve["survival"] for curve in curves], axis=0)
        within = np.mean([curve["se"] ** 2 for curve in curves], axis=0)
        between = np.var([curve["survival"] for curve in curves], axis=0, ddof=1)
        variances = [
            PooledVariance(len(tables), own, among, complete_degrees_of_freedom)
            for own, among in zip(within.tolist(), between.tolist(), strict=True)
        ]
        se = np.sqrt([variance.total for variance in variances])
        multipliers = np.array([t_quantile(variance.degrees_of_freedom) for variance in variances])
        low, high = log_log_limits(survival, multipliers * se)
        columns[group] = survival
        columns[f"{group}_low"] = low
        columns[f"{group}_high"] = high
        columns[f"{group}_se"] = se
        columns[f"{group}_at_risk"] = np.rint(np.mean([curve["at_risk"] for curve in curves], axis=0)).astype(int)
    return pd.DataFrame(columns)


def _curve_at(table: pd.DataFrame, group: str, times: np.ndarray) -> pd.DataFrame:
    """Return one imputation's survival, its standard error and its number at risk, at any times."""
    by_time = table.set_index("time")
    # A curve keeps its value until its next time, and everyone who is at risk then was at risk in between.
    latest = by_time.reindex(times, method="ffill")
    at_risk = by_time[f"{group}_at_risk"].reindex(times, method="bfill").fillna(0)
    is_known = (at_risk > 0) | (latest[group] == 0)
    curve = pd.DataFrame({"survival": latest[group], "se": latest[f"{group}_se"]}).where(is_known)
    return curve.assign(at_risk=at_risk)


def check_same_groups(column: str, levels: Sequence[Sequence[str]], are_quartiles: bool) -> None:
    """Refuse to pool effects by group unless every imputation has the same groups.

    The quartiles of an imputed column move a little between imputations, and are the same groups if as many remain.
    """
    for other in levels[1:]:
        is_same = len(other) == len(levels[0]) if are_quartiles else list(other) == list(levels[0])
        if not is_same:
            raise InputError(
                f"The groups of {quoted(column)} differ between the imputations, so their effects cannot be pooled. "
                "Group by a column that has no missing values, or merge this one's rare values."
            )


def pool_group_effects(found: Sequence[GroupEffects]) -> GroupEffects:
    """Return the groups' pooled effects, with Rubin's rules applied to their whole covariance matrix."""
    effects = np.array([one.effects for one in found])
    within = np.mean([one.covariance for one in found], axis=0)
    between = np.atleast_2d(np.cov(effects, rowvar=False))
    complete_degrees_of_freedom = np.mean([one.degrees_of_freedom for one in found], axis=0)
    degrees_of_freedom = []
    for group, complete in enumerate(complete_degrees_of_freedom):
        variance = PooledVariance(len(found), within[group, group], between[group, group], complete)
        degrees_of_freedom.append(variance.degrees_of_freedom if variance.total > 0 else math.nan)
    return found[0]._replace(
        effects=effects.mean(axis=0),
        covariance=within + between_factor(len(found)) * between,
        degrees_of_freedom=np.array(degrees_of_freedom),
    )
