"""Warn about columns that may not be what they were taken for. These are guesses, so they never change a result."""

from collections.abc import Iterator

from m5c._utils.errors import listed, quoted
from m5c._utils.words import counted
from m5c.data.columns.column import Column
from m5c.data.columns.purposes import is_place_code, is_sampling_weight
from m5c.data.columns.sentinels import missing_codes
from m5c.data.design import Design
from m5c.data.encoding import source_columns
from m5c.data.record import record_of
from m5c.estimation.diagnostics.finding import Finding, Kind
from m5c.estimation.fit import Fit


def find_warnings(fit: Fit) -> Iterator[Finding]:
    """Yield the doubts that arose while the columns were read, and then those about what their numbers mean."""
    design = fit.design
    for sentence in design.warnings:
        yield Finding(Kind.DOUBTFUL_READING, sentence)

    covariates = source_columns(design.features)
    for column in (design.outcome, *covariates):
        yield from _missing_value_codes(design, column)

    matched_exactly = {column.name for column in design.exact}
    for column in covariates:
        if is_place_code(column) and column.name not in matched_exactly:
            evidence = f"{quoted(column.name)} is matched on as a number, but its name suggests a code."
            advice = "If it is one, put it in categorical or exact, or name it as the cluster."
            yield Finding(Kind.CODE_AS_NUMBER, evidence, advice, (column.name,))
        elif is_sampling_weight(column) and design.weights is None:
            evidence = f"{quoted(column.name)} looks like a sampling weight, but was matched on as a covariate."
            advice = "If it is one, name it in weights=... (--weights)."
            yield Finding(Kind.WEIGHT_AS_COVARIATE, evidence, advice, (column.name,))


def _missing_value_codes(design: Design, column: Column) -> Iterator[Finding]:
    """Warn about values such as 999, or those with a label such as "Refused", that were used as numbers."""
    labels = record_of(design.frame).value_labels.get(column.name, {})
    levels = missing_codes(column, labels)
    if not levels:
        return
    codes = [column.show(column.levels[level]) for level in levels]
    described = [f"{code} ({labels[code]})" if code in labels else code for code in codes]
    n_rows = int(column.counts[levels].sum())
    evidence = (
        f"{quoted(column.name)} is {listed(described)} in {counted(n_rows, 'row')}, which looks like a code for a "
        "missing value but was used as a number."
    )
    advice = (
        f"If it is one, declare it with na_values in read_table, or with --na-values={','.join(codes)}, which applies "
        "to every column. Then choose how to handle missing values with missing=... (--missing)."
    )
    yield Finding(Kind.MISSING_VALUE_CODE, evidence, advice, (column.name,))
