"""Match the largest 1:k sample in which no encoded column's |SMD| exceeds `max_smd`."""

import numpy as np

from m5c._utils.errors import InputError, listed, quoted
from m5c.data.encoding import source_columns
from m5c.data.groups import Group, GroupPair, pooled_sd, unmatched_groups
from m5c.data.sample import Sample
from m5c.matching.candidates import NeighbourSearch
from m5c.matching.cardinality.formulation import NO_LIMITS, BalanceLimits, SelectionProgram
from m5c.matching.cardinality.pairing import pair_within_pools
from m5c.matching.cardinality.pools import Pools
from m5c.matching.cardinality.record import SampleSelection
from m5c.matching.cardinality.search import bound_the_size, select_sample


def match_balanced_sample(
    sample: Sample, search: NeighbourSearch, ratio: int, max_smd: float
) -> tuple[np.ndarray, SampleSelection]:
    """Return each unit's controls, of shape (units, ratio), and the record of how the sample was chosen.

    A unit that is left out has only -1. Raises `InputError` if the limit leaves no sample.
    """
    pools = Pools(search, sample.unit_weights / sample.unit_weights.mean(), ratio)
    balance = _balance_limits(sample, max_smd)
    selected = select_sample(pools, balance)
    # If no unit has enough controls, the limit is not to blame, and the caller says what is.
    if len(selected.units) == 0 and pools.has_candidates.any():
        raise _no_sample_error(sample, pools, balance, max_smd, is_proved=selected.upper_bound == 0)
    selection = SampleSelection(
        max_smd=max_smd,
        n_focal=len(sample.focal),
        kept=len(selected.units),
        upper_bound=selected.upper_bound,
        has_candidates=pools.has_candidates,
        focal_units=sample.nouns.focal_units,
    )
    return pair_within_pools(pools, selected), selection


def most_units_with_enough_controls(search: NeighbourSearch, ratio: int) -> tuple[np.ndarray, int]:
    """Return the most units that can have `ratio` controls each, balanced or not, and a bound on their number."""
    selected = select_sample(Pools(search, np.ones(len(search.targets)), ratio), NO_LIMITS)
    return selected.units, selected.upper_bound


def _balance_limits(sample: Sample, max_smd: float) -> BalanceLimits:
    """Return the limit on each encoded column, in the pooled SDs that the balance table uses.

    A subgroup must meet the limit in its own SDs, and the whole table in the table's. The table's gap is a weighted
    mean of its subgroups' gaps, so both hold if each subgroup meets the limit in the smaller of the two SDs.
    """
    features = sample.design.features
    own_groups = unmatched_groups(sample)
    sds = np.array([pooled_sd(feature, own_groups) for feature in features])
    if sample.subgroup is not None:
        table_groups = _whole_table(sample)
        sds = np.minimum(sds, [pooled_sd(feature, table_groups) for feature in features])
    # A column that is constant within each group has no SD, and is balanced only if the two constants are equal.
    has_sd = sds > 0
    return BalanceLimits(np.arange(len(features)), np.where(has_sd, sds, 1.0), np.where(has_sd, max_smd, 0.0))


def _whole_table(sample: Sample) -> GroupPair:
    """Return all the table's treated and controls. They are sorted by weight, so that row order changes no sum."""
    design = sample.design
    groups = []
    for rows in (np.flatnonzero(design.is_treated), np.flatnonzero(~design.is_treated)):
        if design.weights is None:
            groups.append(Group(rows))
        else:
            by_weight = rows[np.argsort(design.weights[rows])]
            groups.append(Group(by_weight, design.weights[by_weight]))
    return GroupPair(*groups)


def _no_sample_error(
    sample: Sample, pools: Pools, balance: BalanceLimits, max_smd: float, is_proved: bool
) -> InputError:
    """Return the error for a limit that leaves no sample, naming the covariates that are the cause."""
    program = SelectionProgram(pools, pools.first_options(), balance)
    covariates = source_columns(sample.design.features)
    covariate_of_column = np.array([covariates.index(feature.column) for feature in sample.design.features])
    is_beyond_overlap = bound_the_size(program).reachable == 0

    def is_impossible(some_covariates: list[int]) -> bool:
        limits = balance.only(np.isin(covariate_of_column, some_covariates))
        if is_beyond_overlap:
            return bound_the_size(SelectionProgram(pools, program.options, limits)).reachable == 0
        return len(select_sample(pools, limits).units) == 0

    # Drop each covariate without which the others are still impossible to balance. Every one that remains is needed.
    # Those that were best balanced before matching are dropped first.
    smds = np.abs(sample.focal.x.mean(axis=0) - sample.comparison.x.mean(axis=0)) / balance.sds
    worst_smds = [smds[covariate_of_column == number].max() for number in range(len(covariates))]
    causes = np.argsort(worst_smds, kind="stable").tolist()
    for covariate in causes.copy():
        others = [cause for cause in causes if cause != covariate]
        if others and is_impossible(others):
            causes = others

    names = listed(quoted(covariates[cause].name) for cause in reversed(causes))
    verdict = "No sample has" if is_proved else "The solver found no sample that has"
    cause = f"The cause is {names}, which" if len(causes) == 1 else f"The cause is {names}, which together"
    loosen = ", loosen exact or caliper" if len(pools.search.index.widths) else ""
    return InputError(
        f"{verdict} every |SMD| within max_smd={max_smd:g} at a ratio of 1:{pools.ratio}. {cause} cannot be balanced "
        f"that closely. Raise max_smd{loosen}, or check that the treated and the controls overlap there."
    )
