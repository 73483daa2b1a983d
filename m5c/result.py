"""What `match` returns: the fit, with short methods that hand on to the checks, the summary and the export."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from m5c import summary
from m5c.checks.doubts import doubts
from m5c.checks.placebo import Placebo, placebo
from m5c.checks.sensitivity import Sensitivity, sensitivity
from m5c.export import export
from m5c.fit import Fit


@dataclass(frozen=True, eq=False, repr=False)
class MatchResult(Fit):
    """The outcome of `match`. It never changes: each table is a fresh copy."""

    @classmethod
    def of(cls, fit: Fit) -> Self:
        return cls(fit.sample, fit.settings, fit.effects)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What should make a reader doubt the estimate. The first look runs the placebo check."""
        return doubts(self, self._placebo)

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

    def export(self, directory: str | Path) -> list[Path]:
        """Write the units, pairs, leaves, balance and matched data as CSV files."""
        return export(self, directory)

    def to_dict(self) -> dict[str, Any]:
        """The summary as plain values for JSON. What cannot be estimated is None."""
        return summary.as_dict(self, self.warnings)

    def summary(self) -> str:
        return summary.as_text(self, self.warnings)

    __repr__ = summary

    def _repr_html_(self) -> str:
        from m5c.display.card import card

        return card(self, self.warnings)
