"""One side of a study as tables, under the user's own labels."""

import numpy as np
import pandas as pd

from m5c.estimation.matched_sample import MatchedSample
from m5c.matching.candidates import Constraints


def units(side: MatchedSample, headline: str) -> pd.DataFrame:
    """Indexed by position in the table."""
    treated, matches = side.sample.focal, side.matches
    columns = {"leaf": matches.leaf, "n_matched": side.sets.sizes, "epsilon": matches.epsilon, "a": matches.a}
    table = pd.DataFrame({name: treated.per_row(values) for name, values in columns.items()}, index=treated.rows)
    table.insert(1, "effect", side.by_unit[headline])
    return table


def unmatched(side: MatchedSample, whole_table: bool, ratio: int | None) -> pd.DataFrame:
    """Indexed by position in the table."""
    sample, constraints = side.sample, Constraints.of(side.sample)
    treated, lost = sample.focal, np.flatnonzero(~side.matches.matched)
    leaves, reasons = side.matches.leaf[lost], np.empty(len(lost), dtype=object)
    where, nouns = "the table" if whole_table else "its leaf", sample.nouns
    for number in np.unique(leaves):
        controls = sample.comparison.first_rows[slice(None) if whole_table else side.tree.leaves_[number].patterns]
        lacks = constraints.reasons(treated.first_rows[lost[leaves == number]], controls)
        reasons[leaves == number] = [
            f"Too few {nouns.comparison_units} are left in {where}{f' with {lack}' if lack else ''}."
            if ratio
            else f"No {nouns.comparison_unit} in {where} has {lack}."
            for lack in lacks
        ]
    columns = {"leaf": np.repeat(leaves, treated.count[lost]), "reason": np.repeat(reasons, treated.count[lost])}
    return pd.DataFrame(columns, index=treated.rows[treated.members(lost)])


def pairs(side: MatchedSample) -> pd.DataFrame:
    treated, controls, matches, sets = side.sample.focal, side.sample.comparison, side.matches, side.sets
    by_table = np.argsort(treated.rows)
    patterns = side.pattern[by_table]
    owners, places, shares = sets.pairs(patterns)
    links, inverse = np.unique(patterns[owners] * len(controls) + sets.patterns[sets.home[places]], return_inverse=True)
    unit, control = np.divmod(links, len(controls))
    metric = matches.covariate_weights[matches.leaf[unit]] ** matches.distance_power
    distance = np.sqrt((metric * (controls.x[control] - treated.x[unit]) ** 2).sum(axis=1))
    labels = side.sample.design.labels.to_flat_index()
    ones, zeros = (labels[treated.rows[by_table][owners]], labels[sets.rows[places]])[:: side.sign]
    return pd.DataFrame({"treated": ones, "control": zeros, "weight": shares, "distance": distance[inverse]})
