"""`explore`, the function that opens the explorer."""

from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from m5c.classroom.explorer.widget import Explorer
from m5c.data.examples import Dataset
from m5c.report.source import load_source
from m5c.settings import READ_OPTIONS, options_in

# On NHEFS the published tree has small groups, so λ and θ matter as well as ψ.
FIRST_EXAMPLE = "nhefs"


def explore(
    frame: pd.DataFrame | Dataset | str | Path | None = None,
    treatment: Hashable | None = None,
    outcome: Hashable | None = None,
    *,
    example: str | None = None,
    blind: bool = False,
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
    **arguments: Any,
) -> Explorer:
    """Return a Jupyter widget with sliders for λ, θ and ψ, which shows how a match depends on them.

    Parameters
    ----------
    frame : DataFrame or path, optional
        The table, or a file that `read_table` can read. With neither this nor `example`, NHEFS is opened.
    treatment, outcome : column name, optional
        The column that says who was treated, and the outcome. An example supplies its own.
    example : str, optional
        The name of an example, such as "clinic", to use in place of `frame`.
    blind : bool, default False
        Hide the effect, and show the placebo check in its place, so that the settings are chosen without seeing it.
    method, lambda_, theta, psi
        Where the controls start. They mean what they do in `match`.
    covariates, treated, control, event, categorical, id, cluster, weights, followup, horizon
        The roles of the columns, as in `match`.
    missing, imputations, imputation_id
        What to do about missing values, as in `match`. With imputation, each move matches every completed table.
    estimand, exact, caliper, subgroups, ratio, min_ratio, max_smd, solver
        The design, as in `match`. It stays fixed while the sliders move.
    **arguments
        For a file, the options of `read_table`, such as `sheet` and `decimal`.

    Returns
    -------
    Explorer
        The widget, which appears when it is the last expression in a cell. Its `result` is the `MatchResult` for the
        current settings, and `tried` lists every setting so far. Assigning to `lambda_`, `theta`, `psi`, `method` or
        `blind` moves that control.

    Raises
    ------
    InputError
        If the table or an argument cannot be used.

    Examples
    --------
    >>> explorer = explore(example="clinic")
    >>> explorer.lambda_ = 0.5
    >>> explorer.result.tree.n_leaves
    3
    >>> explorer.tried["λ"].tolist()
    [0.1, 0.5]
    """
    given = options_in(locals())
    read_options = {name: arguments.pop(name) for name in READ_OPTIONS if name in arguments}
    if frame is None and example is None:
        example = FIRST_EXAMPLE
    source = load_source(frame, example, arguments=given, **read_options)
    # Whatever is left in `arguments` is misspelt. It is passed on, to be refused with the nearest valid name.
    return Explorer(source, source.arguments(**given) | arguments, blind)
