"""Write numbers, counts and lists the way that a sentence or a table shows them."""

import math
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

MINUS = "−"
NOT_AVAILABLE = "n/a"

POPULATIONS = {"att": "the treated", "atc": "the controls", "ate": "everyone"}
METHOD_NAMES = {
    "paper": "Published method",
    "refined": "Refined method",
    "regression": "Regression adjustment",
    "iptw": "Inverse probability weighting",
    "psm": "Propensity score matching",
}

# A standard error this small beside its estimate is rounding error, and says nothing about precision.
NEGLIGIBLE_RELATIVE_ERROR = 1e-9
# A number that needs more decimals or more trailing zeros than this is easier to read with an exponent.
MOST_PLAIN_DIGITS = 8
# Journals print smaller p-values as an inequality.
SMALLEST_PRINTED_P = 0.001
LARGEST_PRINTED_P = 0.99
# Below this, a third decimal shows on which side of 0.05 a p-value lies.
THREE_DECIMALS_BELOW_P = 0.1
CURRENCY_SIGNS = ("$", "£", "€")


def decimal_text(value: float, decimals: int) -> str:
    """Return a number with thousands separators, a true minus sign, and no negative zero."""
    if math.isnan(value):
        return NOT_AVAILABLE
    # Adding zero turns -0.0 into 0.0.
    rounded = round(value, decimals) + 0.0
    return f"{rounded:,.{decimals}f}".replace("-", MINUS).replace("inf", "∞")


def significant_text(value: float, digits: int = 4) -> str:
    """Return a number to so many significant digits. A large one keeps all of its whole part.

    Examples
    --------
    >>> significant_text(1.79999995231628), significant_text(123456.7)
    ('1.8', '123,457')
    """
    if 10**digits <= abs(value) < 10 ** (digits + MOST_PLAIN_DIGITS):
        return decimal_text(value, 0)
    if 10**-MOST_PLAIN_DIGITS <= abs(value) < 1:
        decimals = digits - 1 - math.floor(math.log10(abs(value)))
        return decimal_text(value, decimals).rstrip("0").rstrip(".")
    text = f"{value:,.{digits}g}"
    return MINUS + text[1:] if text.startswith("-") else text


def effect_format(effect: float, se: float) -> Callable[[float], str]:
    """Return a function that prints effects to the second significant digit of their standard error.

    Without a usable standard error, it prints about four significant digits of `effect`.
    """
    has_precision = se > NEGLIGIBLE_RELATIVE_ERROR * abs(effect)
    precision = se if has_precision else abs(effect) / 100
    decimals = 1 - math.floor(math.log10(precision)) if 0 < precision < math.inf else 2

    def show(value: float) -> str:
        if not math.isfinite(value):
            return NOT_AVAILABLE
        if abs(decimals) > MOST_PLAIN_DIGITS:
            return f"{value:.4g}".replace("-", MINUS)
        return decimal_text(value, max(decimals, 0))

    return show


def percentage_point_format(effect: float, se: float) -> Callable[[float], str]:
    """Return a function that prints a difference of risks, such as 0.091, as a number of percentage points: 9.1."""
    show = effect_format(100 * effect, 100 * se)
    return lambda value: show(100 * value)


def interval_text(show: Callable[[float], str], low: float, high: float) -> str:
    """Return confidence limits as "low to high", or a dash if there are none."""
    if math.isnan(low) or math.isnan(high):
        return "–"
    return f"{show(low)} to {show(high)}"


def show_ratio(value: float) -> str:
    """Return a ratio to two decimals, or to two significant digits if that would print it as 0.00."""
    if 0 < value < 0.01:
        return significant_text(value, 2)
    return decimal_text(value, 2)


def ratio_text(value: float, low: float, high: float) -> str:
    """Return a ratio with its confidence limits, such as "1.48 (1.10 to 1.99)"."""
    return f"{show_ratio(value)} ({show_ratio(low)} to {show_ratio(high)})"


def p_value_text(p_value: float) -> str:
    """Return a p-value as a table shows it, such as "0.032" or "<0.001"."""
    if p_value < SMALLEST_PRINTED_P:
        return f"<{SMALLEST_PRINTED_P}"
    if p_value > LARGEST_PRINTED_P:
        return f">{LARGEST_PRINTED_P}"
    return decimal_text(p_value, 3 if p_value < THREE_DECIMALS_BELOW_P else 2)


def p_value_clause(p_value: float) -> str:
    """Return a p-value as a sentence shows it, such as "p = 0.032" or "p < 0.001"."""
    text = p_value_text(p_value)
    if text.startswith(("<", ">")):
        return f"p {text[0]} {text[1:]}"
    return f"p = {text}"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """Return a count with its noun, such as "1 leaf" or "1,200 rows"."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {plural or noun + 's'}"


def joined(items: Sequence[str]) -> str:
    """Return the items as a list in prose, such as "a, b and c"."""
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} and {items[-1]}"


def capitalized(text: str) -> str:
    """Return the text with a capital first letter. Unlike `str.capitalize`, this leaves the other letters alone."""
    return text[:1].upper() + text[1:]


class Quantity(NamedTuple):
    """What a column measures, and its unit, which is empty if it is not known."""

    name: str
    unit: str


def split_unit(label: str) -> Quantity:
    """Split a label such as "Weight gain (kg)" into its name and its unit."""
    parts = re.fullmatch(r"(?P<name>.+?) ?[(\[](?P<unit>[^()\[\]]{1,20})[)\]]", label)
    if parts is None:
        return Quantity(label, "")
    # Brackets also hold codings, lists, years and ranges: (1 = yes), (a, b), (1978), (1 to 13).
    is_not_a_unit = re.search(r"[=,]|\d{2}$|\d to \d|yes", parts["unit"])
    if is_not_a_unit:
        return Quantity(label, "")
    return Quantity(parts["name"], parts["unit"])


def with_unit(number: str, unit: str) -> str:
    """Return a printed difference with its unit, such as "3.2 kg" or "−$150"."""
    if unit in CURRENCY_SIGNS:
        sign = MINUS if number.startswith(MINUS) else ""
        return f"{sign}{unit}{number.removeprefix(MINUS)}"
    if unit == "%":
        return f"{number} percentage points"
    return f"{number} {unit}".strip()
