"""A result in a few lines of text, or as plain values."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from m5c.errors import listed
from m5c.fit import Fit
from m5c.table.encoding import source_columns
from m5c.words import counted, effect_format


def as_text(result: Fit, warnings: Sequence[str]) -> str:
    show, roles = effect_format(result.att, result.se), result.design.roles
    lines = [
        f'Effect of {roles.treatment} on {roles.outcome}, among the treated (method "{result.settings.method}")',
        f"  ATT {show(result.att)}, 95% interval {show(result.ci[0])} to {show(result.ci[1])}, "
        f"SE {show(result.se)} ({result.headline}); raw difference {show(result.raw_difference)}",
        f"  {result.n_treated:,} treated, {counted(result.n_control, 'control')}, "
        f"{counted(result.tree.n_leaves, 'leaf', 'leaves')}; largest |SMD| after matching {result.worst_smd:.3f}",
    ]
    if cluster := result.design.cluster:
        lines.append(f"  The interval allows for {len(cluster.levels):,} clusters of {cluster.name}")
    # Seeing them listed is how a reader notices one that was measured after the treatment.
    covariates = listed((column.name for column in source_columns(result.design.features)), 500)
    lines.append(textwrap.fill(f"Matched on: {covariates}", 100, initial_indent="  ", subsequent_indent="    "))
    for label, sentences in (("Warning", warnings), ("Note", result.notices)):
        lines += [textwrap.fill(f"{label}: {text}", 100, subsequent_indent="  ") for text in sentences]
    return "\n".join(lines)


def as_dict(result: Fit, warnings: Sequence[str]) -> dict[str, Any]:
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
            "warnings": list(warnings),
            "notices": list(result.notices),
        }
    )


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
