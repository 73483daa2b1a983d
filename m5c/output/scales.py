"""The units in which effects are printed, so that every sentence, table and plot of one result uses the same ones."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from m5c._utils.words import (
    capitalized,
    decimal_text,
    effect_format,
    interval_text,
    p_value_clause,
    show_ratio,
    split_unit,
    with_unit,
)
from m5c.data.design import Design
from m5c.estimation.fit import Fit
from m5c.output.names import event_name, time_unit

PERCENTAGE_POINTS = "percentage points"
_RATIO_NAMES = {
    "risk_ratio": "risk ratio",
    "odds_ratio": "odds ratio",
    "hazard_ratio": "hazard ratio",
    "rate_ratio": "rate ratio",
}


@dataclass(frozen=True)
class Scale:
    """How one contrast between the groups is printed.

    Attributes
    ----------
    name, unit
        Such as "risk difference" and "percentage points". The unit is empty if there is none or it is not known.
    multiplier
        What a value is multiplied by to put it in that unit.
    show
        Multiplies a value and prints it, without the unit.
    outcome
        The words for the outcome, without its unit.
    """

    name: str
    unit: str
    multiplier: float
    show: Callable[[float], str]
    outcome: str

    @property
    def label(self) -> str:
        """The name and the unit, as a table's row shows them."""
        return capitalized(f"{self.name}, {self.unit}" if self.unit else self.name)

    @property
    def axis_label(self) -> str:
        """The name, the outcome and the unit, as a plot's axis shows them."""
        label = f"{capitalized(self.name)} for {self.outcome}"
        return f"{label} ({self.unit})" if self.unit else label

    def with_unit(self, value: float) -> str:
        """Return a value with its unit, such as "9.1 percentage points"."""
        return with_unit(self.show(value), self.unit)

    def interval(self, low: float, high: float) -> str:
        """Return confidence limits, such as "2.0 to 16.2"."""
        return interval_text(self.show, low, high)

    def with_interval(self, value: float, low: float, high: float) -> str:
        """Return a value as a table shows it, such as "9.1 (2.0 to 16.2)"."""
        if math.isnan(low) or math.isnan(high):
            return self.show(value)
        return f"{self.show(value)} ({self.interval(low, high)})"

    def in_sentence(self, value: float, low: float, high: float, p_value: float = math.nan) -> str:
        """Return a value as a sentence shows it, such as "3.2 kg (95% CI 2.1 to 4.4; p < 0.001)"."""
        if math.isnan(low) or math.isnan(high):
            return self.with_unit(value)
        details = f"95% CI {self.interval(low, high)}"
        if not math.isnan(p_value):
            details += f"; {p_value_clause(p_value)}"
        return f"{self.with_unit(value)} ({details})"

    def group_value(self, value: float) -> str:
        """Return one group's own mean, risk or rate, of which this contrast is the difference."""
        if self.unit == PERCENTAGE_POINTS and self.multiplier == 100:
            decimals = 1 if not 0 < value < 0.01 else 2
            return f"{decimal_text(100 * value, decimals)}%"
        return self.show(value)


def primary_scale(fit: Fit) -> Scale:
    """Return the scale of `fit.effect`."""
    return _difference_scale(fit, fit.primary_contrast, fit.effect, fit.se)


def contrast_scale(fit: Fit, contrast: str) -> Scale:
    """Return the scale of one row of `fit.contrast_table`."""
    if contrast in _RATIO_NAMES:
        return Scale(_RATIO_NAMES[contrast], "", 1, show_ratio, event_name(fit.design))
    row = fit.contrast_table.loc[contrast]
    return _difference_scale(fit, contrast, row["estimate"], row["se"])


def _difference_scale(fit: Fit, contrast: str, estimate: float, se: float) -> Scale:
    """Return the scale of a difference, which is printed to the precision of its standard error."""
    design = fit.design
    outcome = event_name(design)
    multiplier = 1
    if contrast == "risk_difference":
        name = "risk difference"
        unit = PERCENTAGE_POINTS
        multiplier = 100
    elif contrast == "rate_difference":
        name = "rate difference"
        multiplier = _rate_multiplier(design)
        unit = _rate_unit(design, multiplier)
    elif contrast == "rmst_difference":
        name = "difference in restricted mean survival time"
        unit = time_unit(design)
    else:
        name = "mean difference"
        outcome, unit = split_unit(design.outcome.title)
    show = effect_format(multiplier * estimate, multiplier * se)
    return Scale(name, unit, multiplier, lambda value: show(multiplier * value), outcome)


def _rate_multiplier(design: Design) -> int:
    """Return the smallest power of ten of person-time in which the whole table has at least one event."""
    assert design.followup is not None
    rate = design.outcome.values().sum() / design.followup.values().sum()
    return 10 ** max(0, -math.floor(math.log10(rate)))


def _rate_unit(design: Design, multiplier: int) -> str:
    unit = time_unit(design)
    if multiplier == 1:
        return f"per person-{unit.removesuffix('s')}" if unit else "per unit of person-time"
    return f"per {multiplier:,} person-{unit}" if unit else f"per {multiplier:,} units of person-time"
