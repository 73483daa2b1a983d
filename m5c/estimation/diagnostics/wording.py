"""Quote an effect in a warning on the scale that the summary and the report use."""

from collections.abc import Callable

from m5c._utils.words import effect_format

# These outcomes' effects are differences of risks, which are shown in percentage points.
RISK_OUTCOMES = ("binary", "event")


def effect_wording(outcome_kind: str, effect: float, se: float) -> Callable[[float], str]:
    """Return a function that prints an effect, or a part of one, to the precision that `se` allows."""
    if outcome_kind not in RISK_OUTCOMES:
        return effect_format(effect, se)
    show = effect_format(100 * effect, 100 * se)
    return lambda value: f"{show(100 * value)} percentage points"


def range_wording(show: Callable[[float], str], first: float, last: float) -> str:
    """Return "first to last", with any unit given only once."""
    first_number = show(first).removesuffix(" percentage points")
    return f"{first_number} to {show(last)}"
