"""The examples by name."""

from __future__ import annotations

from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any

from m5c._utils.errors import check_choice, check_whole

if TYPE_CHECKING:
    import pandas as pd

REAL = ("nhefs", "nsw_cps", "cdc")
SIMULATED = ("hyb20var", "hyb20var_confounded", "tutoring", "clinic")
NAMES = REAL + SIMULATED


@dataclass(frozen=True, eq=False)
class Dataset:
    """A table and the parts that its columns play. `true_att` is None unless the data are simulated."""

    frame: pd.DataFrame
    treatment: str
    outcome: str
    covariates: list[str]
    true_att: float | None = None
    source: str = ""
    question: str = ""
    caveat: str = ""
    # The answer of a randomized experiment on the same treated units, where there was one.
    experiment_att: float | None = None
    labels: dict[str, str] = field(default_factory=dict)  # what a report calls the columns

    @property
    def arguments(self) -> dict[str, Any]:
        """For `match(data.frame, **data.arguments)`."""
        return {"treatment": self.treatment, "outcome": self.outcome, "covariates": list(self.covariates)}


def load(name: str, seed: int = 0) -> Dataset:
    """An example: one of `NAMES`. `seed` picks the draw of a simulated one.

    Examples
    --------
    >>> load("nhefs").frame.shape
    (1566, 11)
    """
    check_choice("The example", name, NAMES)
    seed = check_whole("seed", seed)
    if name in REAL:
        return getattr(import_module("m5c.data.examples.real"), name)()
    return getattr(import_module("m5c.data.examples.simulated"), name)(seed)
