"""A result as a few lines of text, or as plain values for JSON."""

import dataclasses
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from m5c._utils.words import POPULATIONS, counted, effect_format, interval_text, p_value_clause
from m5c.data.encoding import source_columns
from m5c.estimation.diagnostics.adjustment import adjustment
from m5c.estimation.diagnostics.verdict import checks_made
from m5c.estimation.fit import Fit
from m5c.estimation.intervals import Estimate
from m5c.output import sentences
from m5c.output.estimate_tables import subgroup_table
from m5c.output.names import treatment_name

LINE_WIDTH = 100


def as_text(fit: Fit, warnings: Sequence[str]) -> str:
    """Return the key figures, the result in plain words, the warnings and the notices."""
    paragraphs = [
        "\n".join([_title(fit), *_key_figures(fit)]),
        _wrapped(" ".join([sentences.provisional_sentence(warnings), *sentences.result_sentences(fit)]).strip()),
        _wrapped(" ".join([sentences.covariates_sentence(fit), *sentences.design_sentences(fit)])),
    ]
    if fit.design.subgroups is not None and fit.design.has_outcome:
        subgroups = subgroup_table(fit, fit.design.roles.subgroups)
        paragraphs.append(f"{subgroups.caption}\n{subgroups.cells.rename_axis(None).to_string()}")
    remarks = [_wrapped(f"Warning: {warning}", indent="  ") for warning in warnings]
    remarks += [_wrapped(f"Note: {notice}", indent="  ") for notice in fit.notices]
    remarks.append(_wrapped(" ".join(checks_made(fit))))
    return "\n\n".join([*paragraphs, "\n".join(remarks)])


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(text, LINE_WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def _title(fit: Fit) -> str:
    design = f'method "{fit.settings.method}"'
    if fit.settings.ratio:
        design += f", 1:{fit.settings.ratio} without replacement"
    treatment = treatment_name(fit.design)
    population = POPULATIONS[fit.estimand]
    if not fit.design.has_outcome:
        return f"Matches for {population} by {treatment}, with no outcome ({design})"
    return f"Effect of {treatment} on {fit.design.outcome.title}, among {population} ({design})"


def _key_figures(fit: Fit) -> list[str]:
    """Return the figures in the outcome's own units, as `result.effect` and `result.se` give them."""
    lines = []
    if fit.design.has_outcome:
        show = effect_format(fit.effect, fit.se)
        lines.append(
            f"  {fit.estimand.upper()} {show(fit.effect)} (95% CI {interval_text(show, *fit.ci)}; "
            f"{p_value_clause(fit.p_value)}), SE {show(fit.se)}, estimated bias {show(fit.bias)}"
        )
    n_leaves = sum(part.tree.n_leaves for part in fit.parts)
    leaves = counted(n_leaves, "leaf", "leaves")
    if len(fit.parts) > 1:
        leaves += f" in {len(fit.parts)} trees"
    lines.append(
        f"  {fit.n_treated:,} treated, {counted(fit.n_control, 'control')}, {leaves}; "
        f"largest |SMD| after matching {fit.worst_smd:.3f}"
    )
    return lines


def as_dict(fit: Fit, att: float, warnings: Sequence[str]) -> dict[str, Any]:
    """Return the summary as plain values. Every design has every key, and whatever does not apply is None."""
    design = fit.design
    has_outcome = design.has_outcome
    has_contrasts = design.outcome_kind not in ("none", "continuous")
    has_subgroup_effects = has_outcome and design.subgroups is not None
    summary = {
        "att": att,
        "estimand": fit.estimand,
        "effect": fit.effect,
        "se": fit.se,
        "ci": fit.ci,
        "p_value": fit.p_value,
        "bias": fit.bias,
        "n_treated": fit.n_treated,
        "n_control": fit.n_control,
        "n_leaves": fit.tree.n_leaves,
        "n_unmatched": fit.n_unmatched,
        "method": fit.settings.method,
        "outcome_kind": design.outcome_kind,
        "horizon": fit.horizon,
        "raw_difference": fit.raw_difference,
        "unadjusted": _estimate(fit.unadjusted) if has_outcome else None,
        "worst_smd": fit.worst_smd,
        "effective_controls": fit.effective_controls,
        "estimates": fit.estimates,
        "contrasts": _contrasts(fit.contrast_table) if has_contrasts else None,
        "unadjusted_contrasts": _contrasts(fit.unadjusted_contrasts) if has_contrasts else None,
        "adjustment": adjustment(fit)["change"].to_dict() if has_outcome else None,
        "subgroups": fit.effects_by(design.roles.subgroups) if has_subgroup_effects else None,
        "subgroup_p_value": None if fit.subgroup_test is None else fit.subgroup_test.p_value,
        "dropped": fit.dropped_comparison,
        "selection": _selection(fit),
        "missing": [dataclasses.asdict(count) for count in design.missing],
        "imputation": _imputation(fit),
        "covariates": [column.name for column in source_columns(design.features)],
        "warnings": warnings,
        "notices": fit.notices,
    }
    return _plain(summary)


def _estimate(estimate: Estimate) -> dict[str, Any]:
    return {"effect": estimate.effect, "se": estimate.se, "ci": estimate.ci, "p_value": estimate.p_value}


def _contrasts(table: pd.DataFrame) -> pd.DataFrame:
    return table[["estimate", "ci_low", "ci_high", "p_value"]]


def _selection(fit: Fit) -> dict[str, Any] | None:
    """Return how `max_smd` was solved, summed over the subgroups."""
    selections = [part.matches.selection for part in fit.parts if part.matches.selection is not None]
    if not selections:
        return None
    return {
        "max_smd": fit.settings.max_smd,
        "kept": sum(selection.kept for selection in selections),
        "upper_bound": sum(selection.upper_bound for selection in selections),
        "optimal": all(selection.optimal for selection in selections),
    }


def _imputation(fit: Fit) -> dict[str, Any] | None:
    if fit.pooling is None:
        return None
    return {
        "n_imputations": fit.pooling.n_imputations,
        "fraction_missing_information": fit.pooling.fraction_missing_information,
        "monte_carlo_error": fit.pooling.monte_carlo_error,
    }


def _plain(value: Any) -> Any:
    """Return a value that JSON can hold. A table becomes one entry for each row, and NaN and infinity become None."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("index")
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
