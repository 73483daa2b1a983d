"""The method from end to end: from a checked table to a `Fit`.

A study is made of one or more samples, each of which has its own tree. The ATT and the ATC have one sample. The ATE has
two, because it matches in both directions. With `subgroups`, every level has its own.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from m5c._utils.errors import InputError, quoted
from m5c._utils.threads import quiet_blas
from m5c.data.design import Design, check_design, check_group_sizes, prepare
from m5c.data.sample import Sample
from m5c.estimation.fit import Fit
from m5c.estimation.matched_sample import MatchedSample
from m5c.matching.procedure import SampleMatcher
from m5c.settings import Roles, Settings

# For each estimand, the directions of matching. "att" finds controls for the treated, and "atc" does the reverse.
DIRECTIONS = {"att": ("att",), "atc": ("atc",), "ate": ("att", "atc")}


class Pipeline:
    """Runs the method on one table. It keeps its samples and their latest trees, so that a slider responds quickly.

    `rows` holds the positions of the treated and of the controls. It is given only where those are not the table's own
    two groups, as in the placebo check.
    """

    def __init__(self, design: Design, rows: tuple[np.ndarray, np.ndarray] | None = None) -> None:
        self.design = design
        self._rows = rows
        self._samples: dict[tuple[bool, bool], Sample] = {}
        self._matchers: dict[tuple[Sample, int | None], SampleMatcher] = {}

    @classmethod
    def of(cls, frame: pd.DataFrame, roles: Roles) -> "Pipeline":
        """Check a table, and return the pipeline for it."""
        return cls(prepare(frame, roles))

    def sample(self, swapped: bool = False, singly: bool = False) -> Sample:
        """Return the whole table as a sample. `Sample.of` explains the arguments."""
        key = (swapped, singly)
        if key not in self._samples:
            self._samples[key] = Sample.of(self.design, self._rows, swapped, singly)
        return self._samples[key]

    def run(self, settings: Settings, treated_rows: np.ndarray | None = None) -> Fit:
        """Match the table. With `treated_rows`, only those treated units are matched, and the tree is reused."""
        is_whole_table = self._rows is None
        if is_whole_table:
            check_design(self.design, settings)
        without_replacement = settings.ratio is not None
        directions = DIRECTIONS[settings.estimand]
        wholes = [self.sample(swapped=direction == "atc", singly=without_replacement) for direction in directions]
        subgroups = self.design.subgroups
        with quiet_blas():
            if subgroups is None or not is_whole_table:
                matched_samples = [self._match(whole, settings, treated_rows) for whole in wholes]
                return Fit(settings, tuple(matched_samples), matched_samples[0].sample)
            levels = range(len(subgroups.levels))
            matched_samples = [self._match_level(whole, level, settings) for level in levels for whole in wholes]
            return Fit(settings, tuple(matched_samples), wholes[0])

    def _match(self, whole: Sample, settings: Settings, treated_rows: np.ndarray | None) -> MatchedSample:
        if (whole, None) not in self._matchers:
            self._matchers[whole, None] = SampleMatcher(whole)
        return MatchedSample(*self._matchers[whole, None].match(settings, treated_rows))

    def _match_level(self, whole: Sample, level: int, settings: Settings) -> MatchedSample:
        """Match the rows in one level of `subgroups`. An error says which level it is about."""
        subgroups = self.design.subgroups
        assert subgroups is not None
        name = str(subgroups.levels[level])
        focal_rows = whole.focal.rows[subgroups.codes[whole.focal.rows] == level]
        comparison_rows = whole.comparison.rows[subgroups.codes[whole.comparison.rows] == level]
        try:
            check_group_sizes(self.design, settings, self.design.is_treated[subgroups.codes == level])
            if (whole, level) not in self._matchers:
                sample = whole.regrouped(self.design, focal_rows, comparison_rows)
                self._matchers[whole, level] = SampleMatcher(replace(sample, subgroup=name))
            return MatchedSample(*self._matchers[whole, level].match(settings))
        except InputError as error:
            raise InputError(
                f"In the subgroup where {quoted(subgroups.name)} is {quoted(name)}: {error} "
                "Each level of subgroups is matched separately, so you could also merge small levels."
            ) from None
