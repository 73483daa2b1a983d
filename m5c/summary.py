"""A result in a few lines of text, or as plain values."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from m5c.result import MatchResult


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


def as_text(result: MatchResult) -> str:
    show, roles = effect_format(result.att, result.se), result.design.roles
    lines = [
        f'Effect of {roles.treatment} on {roles.outcome}, among the treated (method "{result.settings.method}")',
        f"  ATT {show(result.att)}, 95% interval {show(result.ci[0])} to {show(result.ci[1])}, "
        f"SE {show(result.se)} ({result.headline}); raw difference {show(result.raw_difference)}",
        f"  {result.n_treated:,} treated, {counted(result.n_control, 'control')}, "
        f"{counted(result.tree.n_leaves, 'leaf', 'leaves')}; largest |SMD| after matching {result.worst_smd:.3f}",
    ]
    for label, sentences in (("Warning", result.warnings), ("Note", result.notices)):
        lines += [textwrap.fill(f"{label}: {text}", 100, subsequent_indent="  ") for text in sentences]
    return "\n".join(lines)


def as_dict(result: MatchResult) -> dict[str, Any]:
    return _without_nan(
        {
            "att": result.att,
            "se": result.se,
            "ci": list(result.ci),
            "n_treated": result.n_treated,
            "n_control": result.n_control,
            "n_leaves": result.tree.n_leaves,
            "n_unmatched": result.n_unmatched,
            "method": result.settings.method,
            "raw_difference": result.raw_difference,
            "worst_smd": result.worst_smd,
            "effective_controls": result.effective_controls,
            "estimates": result.estimates.to_dict("index"),
            "warnings": list(result.warnings),
            "notices": list(result.notices),
        }
    )


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
