"""Numbers and counts, as a sentence shows them."""

import math
import re
from collections.abc import Callable


def effect_format(att: float, se: float) -> Callable[[float], str]:
    """A formatter that shows effects to the second digit of their standard error."""
    scale = se if se > 1e-9 * abs(att) else abs(att) / 100
    digits = 1 - math.floor(math.log10(scale)) if 0 < scale < math.inf else 2

    def show(value: float) -> str:
        if not math.isfinite(value):
            return "n/a"
        text = f"{value:.4g}" if abs(digits) > 8 else f"{round(value, max(digits, 0)) + 0.0:,.{max(digits, 0)}f}"
        return text.replace("-", "−")

    return show


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


POPULATIONS = {"att": "the treated", "atc": "the controls", "ate": "everyone"}


def ratio_text(value: float, low: float, high: float) -> str:
    shown = ["∞" if x == math.inf else "n/a" if math.isnan(x) else f"{x:.2f}" for x in (value, low, high)]
    return "{} ({} to {})".format(*shown)


METHOD_NAMES = {
    "paper": "Published method",
    "refined": "Refined method",
    "regression": "Regression",
    "iptw": "Weighting",
    "psm": "Propensity matching",
}


def interval_text(show: Callable[[float], str], low: float, high: float) -> str:
    return f"{show(low)} to {show(high)}" if high >= low else "–"


def joined(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def split_unit(label: str) -> tuple[str, str]:
    """A label such as Weight gain (kg), as its name and its unit."""
    parts = re.fullmatch(r"(.+?) ?[(\[]([^()\[\]]{1,20})[)\]]", label)
    return (parts[1], parts[2]) if parts and not re.search(r"[=,]|\d{2}$|yes", parts[2]) else (label, "")


def with_unit(number: str, unit: str) -> str:
    if unit in ("$", "£", "€"):
        return re.sub(r"^−?", lambda sign: sign[0] + unit, number)
    return f"{number} {'percentage points' if unit == '%' else unit}".strip()
