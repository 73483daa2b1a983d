"""An example's table, with the roles and the meanings of its columns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import pandas as pd

YES_OR_NO = "1 = yes, 0 = no"


class Description(NamedTuple):
    """What one column means, and its unit or the coding of its values."""

    meaning: str
    unit_or_coding: str


@dataclass(frozen=True, eq=False)
class Dataset:
    """An example table, and the roles that its columns play.

    Attributes
    ----------
    frame : pandas.DataFrame
        The table, with one row for each unit.
    treatment, outcome : str
        The names of those two columns.
    covariates : list of str
        The names of the columns to match on.
    true_att : float or None
        The true average effect on the treated, if the data are simulated.
    source : str
        Where the data come from.
    question : str
        The causal question that the example poses.
    caveat : str
        A reason to distrust a causal reading, if the example has one of its own.
    experiment_att : float or None
        The estimate from a randomized experiment on the same treated units, if there was one.
    labels : dict
        What a report calls each column.
    descriptions : dict
        The meaning and the unit of each column, which `dictionary` shows as a table.
    """

    frame: pd.DataFrame
    treatment: str
    outcome: str
    covariates: list[str]
    true_att: float | None = None
    source: str = ""
    question: str = ""
    caveat: str = ""
    experiment_att: float | None = None
    labels: dict[str, str] = field(default_factory=dict)
    descriptions: dict[str, Description] = field(default_factory=dict)

    @property
    def arguments(self) -> dict[str, Any]:
        """The columns' roles, for ``match(data.frame, **data.arguments)``."""
        return {"treatment": self.treatment, "outcome": self.outcome, "covariates": list(self.covariates)}

    @property
    def dictionary(self) -> pd.DataFrame:
        """The data dictionary: one row for each column, with its `role`, `meaning` and `unit or coding`."""
        import pandas as pd

        roles = {self.treatment: "treatment", self.outcome: "outcome"}
        roles |= dict.fromkeys(self.covariates, "covariate")
        roles |= {name: "not used" for name in self.frame.columns if name not in roles}
        rows = []
        for name, role in roles.items():
            description = self.descriptions.get(name) or Description(self.labels.get(name, ""), "")
            rows.append([name, role, description.meaning, description.unit_or_coding])
        return pd.DataFrame(rows, columns=["column", "role", "meaning", "unit or coding"])
