"""What `match` returns: the fit, with short methods that hand on to the checks, the summary and the export."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from m5c._utils.errors import InputError
from m5c.estimation.diagnostics.collect import doubts
from m5c.estimation.diagnostics.cross_check import CrossCheck
from m5c.estimation.diagnostics.placebo import Placebo, placebo
from m5c.estimation.diagnostics.sensitivity import Sensitivity, sensitivity
from m5c.estimation.fit import Fit
from m5c.estimation.intervals import Estimate
from m5c.estimation.pipeline import Pipeline, effect_on
from m5c.output import methods, summary
from m5c.output.export import export, export_manuscript
from m5c.output.labels import relabelled
from m5c.output.table_one import table_one


@dataclass(frozen=True, eq=False, repr=False)
class MatchResult(Fit):
    """The outcome of `match`. It never changes: each table is a fresh copy."""

    @classmethod
    def of(cls, fit: Fit) -> Self:
        return cls(fit.settings, fit.sides)

    @cached_property
    def att(self) -> float:
        """The effect on the treated, whatever the estimand. `se` and `ci` belong to `effect`."""
        if self.estimand != "atc":
            return self.parts[0].effect
        try:
            return Pipeline(self.design).run(replace(self.settings, estimand="att")).effect
        except InputError:
            return float("nan")

    def effect_on(self, column: Hashable) -> Estimate:
        """The same matches, applied to another outcome: `effect`, `se` and `ci`."""
        return effect_on(self, column)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What should make a reader doubt the estimate. The first look runs the placebo check."""
        return doubts(self, self._placebo if self.design.has_outcome else None)

    @cached_property
    def _placebo(self) -> Placebo:
        return placebo(self)

    def placebo(self, seed: int = 0) -> Placebo:
        """Match held-out controls as if they were treated, and pool several such draws. Their true effect is 0."""
        return self._placebo if seed == 0 else placebo(self, seed)

    @property
    def sensitivity(self) -> Sensitivity:
        """How strong an unmeasured confounder would have to be, as E-values."""
        return sensitivity(self)

    @cached_property
    def others(self) -> CrossCheck:
        return CrossCheck(self)

    def cross_check(self) -> pd.DataFrame:
        """The effect, its interval and the largest |SMD| by both methods, regression, weighting and propensity
        matching.
        """
        return self.others.table.copy()

    def propensity_scores(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's fitted chance of treatment, whether it was treated, and its weight after matching."""
        rows, weights = (np.concatenate([getattr(g, name) for g in self.groups[1]]) for name in ("rows", "weights"))
        return (
            self.others.propensity,
            self.others.treated,
            np.bincount(rows, weights, len(self.design.labels))[self.others.rows],
        )

    def table_one(self) -> pd.DataFrame:
        """A row a covariate or level: mean (SD) or n (%) by group, before and after matching, with the SMDs."""
        return table_one(self)

    def methods(self) -> str:
        """The methods paragraph, and then its references."""
        text = methods.paragraph(self)
        return "\n\n".join([text, "\n".join(methods.references(text))])

    def labelled(self, labels: Mapping[Any, str]) -> Self:
        """The same result, whose tables, rules and plots use these words in place of column names."""
        return type(self)(self.settings, relabelled(self, labels)) if labels else self

    def export(self, directory: str | Path, *, rows: bool = True, manuscript: bool = True) -> list[Path]:
        """Write the units, pairs, leaves, balance and matched data as CSV files, and give their paths.

        With `manuscript`, Table 1 and the estimates go beside them as LaTeX, and the figures as SVG and PNG.
        Without `rows`, no file has row-level data.
        """
        paths = export(self, directory, rows)
        if manuscript:
            self.export_manuscript(directory)
        return paths

    def export_manuscript(self, directory: str | Path) -> None:
        others = self.cross_check() if self.design.has_outcome else None
        export_manuscript(self, directory, others, self.propensity_scores())

    def to_dict(self) -> dict[str, Any]:
        """The summary as plain values for JSON. What cannot be estimated is None."""
        return summary.as_dict(self, self.att, self.warnings)

    def summary(self) -> str:
        return summary.as_text(self, self.warnings)

    __repr__ = summary

    def _repr_html_(self) -> str:
        from m5c.output.card import card

        return card(self, self.warnings)
