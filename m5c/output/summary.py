"""A result in a few lines of text, or as plain values."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from m5c._utils.errors import listed
from m5c._utils.words import POPULATIONS, counted, effect_format, ratio_text
from m5c.data.encoding import source_columns
from m5c.estimation.fit import Fit


def as_text(result: Fit, warnings: Sequence[str]) -> str:
    show, roles, settings = effect_format(result.effect, result.se), result.design.roles, result.settings
    how = f'(method "{settings.method}"' + (f", 1:{settings.ratio} without replacement)" if settings.ratio else ")")
    lines = [
        f"Matches for {POPULATIONS[result.estimand]} on the covariates of {roles.treatment}, with no outcome {how}"
    ]
    if result.design.has_outcome:
        lines = [
            f"Effect of {roles.treatment} on {roles.outcome}, among {POPULATIONS[result.estimand]} {how}",
            f"  {result.estimand.upper()} {show(result.effect)}, 95% interval {show(result.ci[0])} to "
            f"{show(result.ci[1])}, "
            f"SE {show(result.se)}; raw difference {show(result.raw_difference)}",
        ]
    if result.design.is_binary:
        ratios = (f"{name.replace('_', ' ')} {ratio_text(*row)}" for name, row in result.contrasts.iloc[1:].iterrows())
        lines.append(f"  {'; '.join(ratios).capitalize()}")
    leaves = " and ".join(counted(side.tree.n_leaves, "leaf", "leaves") for side in result.matched_samples)
    lines.append(
        f"  {result.n_treated:,} treated, {counted(result.n_control, 'control')}, {leaves}; "
        f"largest |SMD| after matching {result.worst_smd:.3f}"
    )
    if roles.weights is not None:
        lines.append(f"  Weighted by {roles.weights}")
    if cluster := result.design.cluster:
        lines.append(f"  The interval allows for {len(cluster.levels):,} clusters of {cluster.name}")
    # Seeing them listed is how a reader notices one that was measured after the treatment.
    covariates = listed((column.name for column in source_columns(result.design.features)), 500)
    lines.append(textwrap.fill(f"Matched on: {covariates}", 100, initial_indent="  ", subsequent_indent="    "))
    for label, sentences in (("Warning", warnings), ("Note", result.notices)):
        lines += [textwrap.fill(f"{label}: {text}", 100, subsequent_indent="  ") for text in sentences]
    return "\n".join(lines)


def as_dict(result: Fit, att: float, warnings: Sequence[str]) -> dict[str, Any]:
    return _without_nan(
        {
            "att": att,
            "estimand": result.estimand,
            "effect": result.effect,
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
            "contrasts": result.contrasts.to_dict("index") if result.design.is_binary else None,
            "covariates": [column.name for column in source_columns(result.design.features)],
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
