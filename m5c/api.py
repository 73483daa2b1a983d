"""`match`, the way in."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import pandas as pd

from m5c.pipeline import Pipeline
from m5c.result import MatchResult
from m5c.settings import split_arguments


def match(
    frame: pd.DataFrame,
    treatment: Hashable,
    outcome: Hashable,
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
    caliper: Mapping[Hashable, float] | None = None,
    *,
    cluster: Hashable | None = None,
) -> MatchResult:
    """Estimate the average treatment effect on the treated (ATT) by matching.

    Parameters
    ----------
    frame : DataFrame
        A row a unit. It is never changed.
    treatment, outcome : column names
    covariates : column names, optional
        By default, every other usable column.
    treated : optional
        The value that means treated, where it is not 0/1, true/false, yes/no or treated/control.
    categorical : column names, optional
        Numeric codes to treat as categories.
    id : column name, optional
        Names the rows. By default the index does.
    missing : {"error", "drop", "indicator"}
        For blanks in a used column: stop, drop the rows, or fill covariates and mark them.
    method : {"paper", "refined"}
    lambda_, theta : λ and θ
        A split that makes a child of fewer than θ controls (default max(30, 2p)) is penalized by λ.
    psi : int
        ψ, the candidates offered to each treated unit.
    solver : {"auto", "exact", "mip"}
    exact : column names, optional
        Never match across these.
    caliper : {column name: width}, optional
        Never match further apart than this, in the column's own units.
    cluster : column name, optional
        Rows that share its value, such as one person's visits or one school's pupils, are not independent.

    Examples
    --------
    >>> from m5c import datasets
    >>> data = datasets.load("hyb20var")
    >>> result = match(data.frame, data.treatment, data.outcome)
    >>> round(result.att), data.true_att
    (2, 2.0)
    """
    roles, settings = split_arguments({name: value for name, value in locals().items() if name != "frame"})
    return MatchResult.of(Pipeline.of(frame, roles).run(settings))
