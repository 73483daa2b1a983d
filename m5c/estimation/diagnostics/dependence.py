"""Doubts about the rows' independence: clusters that were not named, too few of them, or ones that confound."""

from collections.abc import Iterator

import numpy as np

from m5c._utils.errors import InputError, quoted
from m5c.data.clusters import can_group, likeness
from m5c.data.columns.column import Column
from m5c.data.columns.kinds import is_place_code
from m5c.data.encoding import source_columns
from m5c.data.roles import read_arms
from m5c.estimation.fit import Fit

FEW_CLUSTERS = 20
_MOST_UNUSED_COLUMNS = 100


def find_warnings(fit: Fit) -> Iterator[str]:
    if not fit.design.has_outcome:
        return
    yield from _unnamed(fit) if fit.design.cluster is None else _named(fit, fit.design.cluster)


def _named(fit: Fit, cluster: Column) -> Iterator[str]:
    treated, controls = (len(np.unique(cluster.codes[group.rows])) for group in fit.after)
    if min(treated, controls) < FEW_CLUSTERS:
        yield (
            f"Few clusters: the matched treated come from {treated:,} of {quoted(cluster.name)}, and the controls "
            f"from {controls:,}. Under about {FEW_CLUSTERS} in either group, the interval is probably too short."
        )
    if not fit.sample.bars_own_cluster:
        return
    # Within a cluster that has both, the controls show what its treated would have had.
    codes, errors = cluster.codes[fit.matched_sample.sets.rows], fit.matched_sample.expected[1]
    sizes = np.bincount(codes, minlength=len(cluster.levels))
    shares = (np.bincount(cluster.codes, fit.design.is_treated) / cluster.counts)[sizes > 0]
    means = np.bincount(codes, errors, len(sizes))[sizes > 0] / sizes[sizes > 0]
    if len(means) >= 10 and shares.std() and means.std() and np.corrcoef(shares, means)[0, 1] ** 2 * len(means) > 12:
        yield (
            f"{quoted(cluster.name)} looks like a confounder: in the clusters with more treated rows, the "
            f"{fit.sample.nouns.comparison_units}' "
            "outcomes differ too, beyond what the covariates explain. To compare within it, name it in exact as well."
        )


def _unnamed(fit: Fit) -> Iterator[str]:
    design, treated = fit.design, fit.design.is_treated
    covariates, y = source_columns(design.features), design.outcome.values()
    y = y - np.where(treated, y[treated].mean(), y[~treated].mean())
    seen, held = [], {column.name for column in design.exact}
    for column in filter(can_group, [*covariates, *_unused(fit, covariates)]):
        in_outcome, fixed = likeness(column.codes, y), _treatment_is_fixed(column, treated)
        if column not in covariates:
            telling = fixed or in_outcome > 0.5 or (in_outcome and likeness(column.codes, treated * 1.0))
        elif column.kind == "text":
            steady = (other for other in covariates if other.kind != "text" and len(other.levels) > 20)
            telling = fixed or (in_outcome and any(likeness(column.codes, x.values()) > 0.9 for x in steady))
        else:
            telling = (
                (fixed and in_outcome) or in_outcome > 0.5 or (in_outcome and likeness(column.codes, treated * 1.0))
            )
        if telling and column.name not in held:
            is_label = column.kind == "text" or column.is_whole
            seen.append(((fixed, is_label, in_outcome), column, fixed))
    if not seen:
        return
    _, column, fixed = max(seen, key=lambda item: item[0])
    name = quoted(column.name)
    alike = "all have the same treatment" if fixed else "have outcomes more alike than chance allows"
    start = (
        f"{len(column.codes):,} rows share {len(column.levels):,} values of {name}, and those with one value {alike}"
    )
    if column in covariates and column.kind == "number" and column.is_whole and not fixed:
        if is_place_code(column):
            return  # its name has drawn the same warning
        yield (
            f"{name} is matched on as a number, but behaves like a code: {start}. If it names sites, put it in exact "
            "or categorical; if it names people or groups that recur, name it as the cluster."
        )
    else:
        yield (
            f"The rows do not look independent: {start}. If they are repeats of one person or members of one group, "
            "the interval is too short. Name the column that identifies them: cluster=... (--cluster)."
        )


def _unused(fit: Fit, covariates: list[Column]) -> Iterator[Column]:
    frame, roles = fit.design.frame, fit.design.roles
    known = {column.name for column in covariates} | {roles.treatment, roles.outcome, roles.weights}
    places = [at for at, label in enumerate(frame.columns) if not {label, str(label)} & known]
    for at in places[:_MOST_UNUSED_COLUMNS]:
        try:
            if 10 <= frame.iloc[:, at].nunique() <= len(frame) / 1.3:
                yield read_arms(frame.iloc[:, at])
        except (InputError, TypeError, NotImplementedError):
            continue


def _treatment_is_fixed(column: Column, treated: np.ndarray) -> bool:
    """Whether no group holds both arms, though each arm has many rows that share a group."""
    filled = column.codes >= 0
    ones, shared = np.bincount(column.codes[filled], treated[filled], len(column.levels)), column.counts > 1
    if ((ones > 0) & (ones < column.counts)).any():
        return False
    return bool(min(ones[shared].sum(), (column.counts - ones)[shared].sum()) >= 20)
