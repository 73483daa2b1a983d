"""1:k matching without replacement, in which no control is used twice and a unit's controls weigh the same.

With `ratio` alone, each unit gets exactly k controls. With `min_ratio` it may get fewer. With `max_smd`, the largest
balanced sample is selected first and then paired. In all three, every row of the table is its own covariate pattern.
"""

from dataclasses import replace

import numpy as np

from m5c.data.sample import Sample
from m5c.matching import program
from m5c.matching.assignment import Offers, assign_evenly, assign_full_sets
from m5c.matching.candidates import NO_CONTROL, NeighbourSearch
from m5c.matching.matches import ROOT, LeafMatcher, Matches
from m5c.settings import Settings


def match_without_replacement(sample: Sample, matcher: LeafMatcher, settings: Settings) -> Matches:
    """Return the 1:k matched sets that `settings` asks for."""
    ratio = settings.ratio
    assert ratio is not None
    leaf = matcher.tree.route(sample.focal.x)
    focal_points = matcher.constraints.attach(sample.focal)

    def search_in(node: int, units: np.ndarray) -> NeighbourSearch:
        # Units that search the same node have the same covariate weights, so any of their leaves will do.
        any_leaf = leaf[units[0]]
        index = matcher.index_of(node, any_leaf)
        return NeighbourSearch(index, focal_points[units], matcher.distance_weights[any_leaf])

    everyone = np.arange(len(leaf))
    if settings.max_smd is not None:
        # This is imported here because loading SciPy's optimizers would slow the start of every other match.
        from m5c.matching.cardinality.balanced import match_balanced_sample

        controls, selection = match_balanced_sample(sample, search_in(ROOT, everyone), ratio, settings.max_smd)
        matches = _as_matches(sample, matcher, leaf, controls)
        return replace(matches, selection=selection, notices=(selection.sentence,))

    controls = np.empty((len(leaf), ratio), dtype=np.int32)
    n_possibly_lost = 0
    for node, units in matcher.group_by_search_area(everyone, leaf).items():
        search = search_in(node, units)
        if settings.min_ratio is None:
            controls[units] = assign_full_sets(Offers(search.find, len(units), ratio))
        else:
            controls[units], shortfall = _assign_variable_sets(search, settings.min_ratio, ratio)
            n_possibly_lost += shortfall
    matches = _as_matches(sample, matcher, leaf, controls)
    if n_possibly_lost == 0:
        return matches
    notice = (
        f"The search for the most {sample.nouns.focal_units} that can each have {settings.min_ratio} "
        f"{sample.nouns.comparison_units} stopped early. At most {n_possibly_lost:,} more could have been kept."
    )
    return replace(matches, notices=(notice,))


def _assign_variable_sets(search: NeighbourSearch, min_ratio: int, ratio: int) -> tuple[np.ndarray, int]:
    """Give from `min_ratio` to `ratio` controls to as many units as possible.

    Returns each unit's controls, padded with -1, and the most units that a longer search could still add.
    """
    offers = Offers(search.find, len(search.targets), ratio)
    eligible = np.flatnonzero(offers.sizes >= min_ratio)
    controls = assign_evenly(offers, eligible)
    set_sizes = (controls[eligible] != NO_CONTROL).sum(axis=1)
    if min_ratio == 1 or (set_sizes >= min_ratio).all():
        return controls, 0

    # Some units must go so that the others can have enough. Choosing the fewest is an integer program.
    from m5c.matching.cardinality.balanced import most_units_with_enough_controls

    kept, upper_bound = most_units_with_enough_controls(search, min_ratio)
    return assign_evenly(offers, kept), upper_bound - len(kept)


def _as_matches(sample: Sample, matcher: LeafMatcher, leaf: np.ndarray, controls: np.ndarray) -> Matches:
    """Return the record of these sets. Their ε and a only describe them, because no program minimized those."""
    chosen = controls != NO_CONTROL
    deviations = program.weighted_deviations(sample.comparison.x, controls, sample.focal.x, matcher.weights[leaf])
    epsilon, a = program.objective(deviations, chosen)
    return Matches(
        leaf=leaf,
        covariate_weights=matcher.weights,
        candidates=controls,
        chosen=chosen,
        epsilon=epsilon,
        a=a,
        n_control_patterns=len(sample.comparison),
        distance_power=matcher.method.distance_power,
        constraints=matcher.constraints,
    )
