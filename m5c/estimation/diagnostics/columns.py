"""Doubts about columns that may not be what they were taken for. Nothing is dropped on such a guess."""

from collections.abc import Iterator

from m5c._utils.errors import listed, quoted
from m5c.data.columns.kinds import is_place_code, is_sampling_weight, missing_codes
from m5c.data.encoding import source_columns
from m5c.estimation.fit import Fit


def find_warnings(fit: Fit) -> Iterator[str]:
    design, covariates = fit.design, source_columns(fit.design.features)
    value_labels = design.frame.attrs.get("m5c", {}).get("value_labels", {})
    for column in (design.outcome, *covariates):
        labels = value_labels.get(column.name, {})
        if found := missing_codes(column, labels):
            codes = [column.show(column.levels[at]) for at in found]
            shown = [f"{code} ({labels[code]})" if code in labels else code for code in codes]
            yield (
                f"{quoted(column.name)} is {listed(shown)} in {column.counts[found].sum():,} rows, which looks "
                "like a code "
                "for a missing value but was used as a number. If it is one, declare it, with na_values in "
                "read_table or "
                f"--na-values={','.join(codes)} for every column, and say what to do about blanks with missing."
            )
    for column in covariates:
        if is_place_code(column) and column.name not in [held.name for held in design.exact]:
            yield (
                f"{quoted(column.name)} is matched on as a number, but its name suggests a code. If so, put it in "
                "categorical or exact, or name it as the cluster."
            )
        elif is_sampling_weight(column) and design.weights is None:
            yield (
                f"{quoted(column.name)} looks like a sampling weight, but was matched on as a covariate. If it is one, "
                "name it: weights=... (--weights)."
            )
