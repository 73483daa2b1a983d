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

# When no covariate is to blame outright, an error names at most this many.
MOST_NAMED = 3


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
    covariates = source_columns(sample.design.features)
    covariate_of_column = np.array([covariates.index(feature.column) for feature in sample.design.features])
    program, reachable, _ = bound_the_size(SelectionProgram(pools, pools.first_options(), balance))
    if reachable == 0:
        smds = np.abs(sample.focal.x.mean(axis=0) - sample.comparison.x.mean(axis=0)) / balance.sds
        causes = _necessary_causes(program, covariate_of_column, _ranked_covariates(smds, covariate_of_column))
        together = "" if len(causes) == 1 else " taken together"
        names = listed(quoted(covariates[cause].name) for cause in causes)
        explanation = f"The cause is {names}{together}: no set of treated units and controls is that close."
    else:
        # Fractions of rows could be balanced, so the limit is too fine for whole rows. That is a matter of degree, and
        # is worst on the columns that have the most values.
        n_values = np.array([len(feature.values) for feature in sample.design.features])
        causes = _ranked_covariates(n_values, covariate_of_column)[:MOST_NAMED]
        names = listed(quoted(covariates[cause].name) for cause in causes)
        explanation = f"The groups overlap, but the limit is too fine, most likely for {names}."

    verdict = "No sample has" if is_proved else "The solver found no sample that has"
    loosen = ", loosen exact or caliper" if len(pools.search.index.widths) else ""
    return InputError(
        f"{verdict} every |SMD| within max_smd={max_smd:g} at a ratio of 1:{pools.ratio}. {explanation} "
        f"Raise max_smd{loosen}, or check that these covariates are confounders."
    )


def _ranked_covariates(scores: np.ndarray, covariate_of_column: np.ndarray) -> list[int]:
    """Return the covariates' numbers in descending order of the highest score among their encoded columns."""
    ranked_columns = np.argsort(-scores, kind="stable")
    return list(dict.fromkeys(covariate_of_column[ranked_columns].tolist()))


def _necessary_causes(program: SelectionProgram, covariate_of_column: np.ndarray, suspects: list[int]) -> list[int]:
    """Return covariates that cannot be balanced together, but could be if any one of them were left out.

    Starting with the last of the `suspects`, each is cleared if the others are still impossible without it.
    """
    causes = suspects
    for suspect in reversed(suspects):
        others = [cause for cause in causes if cause != suspect]
        limits = program.balance.only(np.isin(covariate_of_column, others))
        if others and bound_the_size(SelectionProgram(program.pools, program.options, limits)).reachable == 0:
            causes = others
    return causes
