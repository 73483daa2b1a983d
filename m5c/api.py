"""`match`, the function through which most users meet m5c."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import pandas as pd

from m5c.estimation.imputed import pipeline_for
from m5c.result import MatchResult
from m5c.settings import options_in, split_arguments


def match(
    frame: pd.DataFrame,
    treatment: Hashable,
    outcome: Hashable | None = None,
    covariates: Iterable[Hashable] | None = None,
    treated: Any = None,
    categorical: Iterable[Hashable] | None = None,
    id: Hashable | None = None,
    missing: str = "error",
    method: str = "paper",
    lambda_: float = 0.1,
    theta: int | None = None,
    psi: int = 20,
    solver: str = "auto",
    exact: Iterable[Hashable] | None = None,
    caliper: Mapping[Any, float | str] | float | None = None,
    *,
    cluster: Hashable | None = None,
    weights: Hashable | None = None,
    control: Any = None,
    event: Any = None,
    subgroups: Hashable | None = None,
    followup: Hashable | None = None,
    horizon: float | None = None,
    imputations: int = 20,
    imputation_id: Hashable | None = None,
    estimand: str = "att",
    ratio: int | None = None,
    min_ratio: int | None = None,
    max_smd: float | None = None,
) -> MatchResult:
    """Estimate the effect of a treatment by matching treated units to similar controls.

    A model tree, grown on the controls, divides the table into leaves in which the outcome is roughly linear. An
    integer program then chooses each treated unit's controls, and the differences in outcome are averaged.

    Parameters
    ----------
    frame : DataFrame
        The table, with one row for each unit. It is never changed.
    treatment : column name
        The column that says who was treated.
    outcome : column name, optional
        The outcome. Without one, units are matched on the covariates alone.
    covariates : list of column names, optional
        The columns to match on, all of which must have been measured before the treatment. By default every other
        usable column is a covariate.
    treated : value, optional
        The value that means treated. It is needed unless that value is 1, true, yes or treated.
    categorical : list of column names, optional
        Columns of codes, such as 1, 2 and 3 for three regions, that must be treated as categories.
    id : column name, optional
        The column that names the rows. By default the index does. If its values repeat, they are taken as clusters.
    missing : {"error", "drop", "indicator", "impute"}, default "error"
        What to do about missing values: stop, drop the rows, fill each covariate and add a column that flags the
        filled rows, or use multiple imputation.
    method : {"paper", "refined"}, default "paper"
        "paper" is the method as Yang and Noor-E-Alam published it. "refined" also adjusts the matching weights until
        the covariates are balanced, and is the better choice for a real study.
    lambda_ : float, default 0.1
        λ, the penalty on a split of the tree that creates a small group.
    theta : int, optional
        θ: a group with fewer controls than this is small. The default is max(30, 2p), for p encoded columns.
    psi : int, default 20
        ψ, the number of nearest controls from which each treated unit's matches are chosen.
    solver : {"auto", "exact", "mip"}, default "auto"
        The solver of the integer program: our exact search, or python-mip. Both reach the same optimum.
    exact : list of column names, optional
        Units are matched only if they agree on these columns.
    caliper : float or dict, optional
        The largest gap that a match may have. A number, such as 0.2, applies to the logit of the propensity score, in
        its standard deviations. A dict gives a width for each column, such as {"age": 5} or {"age": "0.2 sd"}.
    cluster : column name, optional
        Rows that share a value of this column, such as the visits of one person, are not independent. The confidence
        interval allows for that.
    weights : column name, optional
        Sampling weights, which say how many people each row stands for. Rows with a weight of 0 are set aside.
    control : value, optional
        The value that means control. Rows that are neither treated nor controls are set aside. By default every row
        that is not treated is a control.
    event : value, optional
        For an outcome with two values, such as alive and dead, the value that counts as 1.
    subgroups : column name, optional
        Match and balance separately within each level of this column, and combine the levels for the overall effect.
    followup : column name, optional
        Each row's time at risk. The outcome then says whether the event happened, or how many times it did.
    horizon : float, optional
        With `followup`, the time at which the risks are compared. The default is the last time at which both groups
        still have enough people at risk.
    imputations : int, default 20
        With `missing="impute"`, the number of completed tables.
    imputation_id : column name, optional
        For a table that was imputed elsewhere and stacked, the column that numbers the copies. Copy 0, if there is
        one, is the original table and is skipped.
    estimand : {"att", "atc", "ate"}, default "att"
        The average effect on the treated, on the controls, or on everyone.
    ratio : int, optional
        Use 1:k matching without replacement, in which each treated unit gets this many controls.
    min_ratio : int, optional
        With `ratio`, keep a treated unit that can get at least this many controls. By default it must get them all.
    max_smd : float, optional
        With `ratio`, keep the largest sample in which no covariate's absolute standardized mean difference (SMD)
        exceeds this limit.

    Returns
    -------
    MatchResult
        The estimate with its confidence interval, the matched sets, the balance table and any warnings.

    Raises
    ------
    InputError
        If the table or an argument cannot be used. The message names the cause and the way out.

    Examples
    --------
    >>> from m5c import datasets
    >>> frame = datasets.load("nhefs").frame
    >>> covariates = ["age", "sex", "wt71", "smokeintensity"]
    >>> result = match(frame, "qsmk", "wt82_71", covariates, method="refined")
    >>> result.n_treated
    403
    >>> result.worst_smd < 0.01
    True
    """
    roles, settings = split_arguments(options_in(locals()))
    return MatchResult(pipeline_for(frame, roles).run(settings))
