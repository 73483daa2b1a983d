"""Compare two arms: each arm's mean, with its influence terms and its estimated bias.

An estimand is a population. Each arm's mean is an average over that population's units, who bring their observed
outcome to their own arm and an imputed outcome to the other.

    estimand   population     treated arm's mean               control arm's mean
    ATT        the treated    observed                         imputed
    ATC        the controls   imputed                          observed
    ATE        everyone       observed for some, else imputed  observed for some, else imputed

Nothing here asks which estimand it is. The population is simply the focal units of the matched samples that it is
given, with their sampling weights. So a new estimand starts in `pipeline.DIRECTIONS`, which lists its matched samples.
If it reweights the units, that goes in `Sample.unit_weights`, and the balancing weights must aim at the same population
through `Sample.pattern_weights`. The weights are taken here as known. Estimated ones, such as overlap weights, would
also need their own influence terms in `_arm_mean`. A new contrast between the arms belongs in `contrasts.py`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from m5c.data.design import Design
from m5c.data.groups import Group, GroupPair, merged
from m5c.estimation.arm_terms import ArmTerms, MatchedUnits
from m5c.estimation.influence import Arms, Linearized, Statistic, influence_on_mean, sandwich
from m5c.estimation.intervals import Estimate, folded_interval, t_interval, without_interval
from m5c.estimation.matched_sample import MatchedSample


class Comparison(ABC):
    """Weighted treated units and controls that stand for one population. There are two kinds, which follow.

    `horizon` is the time at which risks are compared, if the outcome is the time to an event.
    """

    design: Design
    horizon: float | None

    @property
    @abstractmethod
    def groups(self) -> GroupPair:
        """The treated rows and the control rows, with their weights."""

    @property
    @abstractmethod
    def sampled_rows(self) -> np.ndarray:
        """The rows whose number limits the degrees of freedom."""

    @abstractmethod
    def mean_difference(self) -> float:
        """Return the difference between the arms' mean outcomes, without the work that a standard error takes."""

    @abstractmethod
    def mean_outcomes(self) -> Arms:
        """Return each arm's mean outcome."""

    @abstractmethod
    def with_influence(self, treated: Linearized, control: Linearized) -> Arms:
        """Return a statistic that was computed from each of `groups`, with its influence terms and its bias."""

    @property
    def n(self) -> int:
        """The number of units behind an estimate."""
        return len(self.sampled_rows)

    @cached_property
    def clusters(self) -> np.ndarray | None:
        """The cluster of each row of the table, if clusters were named."""
        return None if self.design.cluster is None else self.design.cluster.codes

    def count_independent(self, rows: np.ndarray) -> int:
        """Return the number of these rows, or of their clusters if clusters were named."""
        if self.clusters is None:
            return len(rows)
        return len(np.unique(self.clusters[rows]))

    @cached_property
    def most_degrees_of_freedom(self) -> int:
        """One less than the number of independent units. However many matches they have, they are the sample."""
        return self.count_independent(self.sampled_rows) - 1

    def estimate(self, statistic: Statistic) -> Estimate:
        """Return a statistic with its confidence interval. Every design has this standard error.

        The squared standard error is the sandwich variance plus the squared bias, so it estimates the mean squared
        error. The bias is not subtracted from the estimate, which stays the matched data's own. Two cases replace the
        t interval afterwards: `max_smd`, in `MatchedComparison.estimate`, and few events, in `contrasts.py`.
        """
        if self.most_degrees_of_freedom < 1:
            return without_interval(statistic.value, self.n)
        variance = sandwich(statistic.rows, statistic.influence, self.clusters)
        se = math.sqrt(variance.value + statistic.bias**2)
        degrees_of_freedom = min(variance.degrees_of_freedom, self.most_degrees_of_freedom)
        return t_interval(statistic.value, se, self.n, degrees_of_freedom, statistic.bias)


class MatchedComparison(Comparison):
    """The focal units of some matched samples, compared with their matches.

    Parameters
    ----------
    matched_samples
        The matched samples whose focal units make up the population.
    units
        For each matched sample, the focal units to include. By default, all of them.
    name
        How the outcomes are imputed: by the matched set's weighted mean ("m5c_mf"), by the leaf's linear model
        ("m5c_m"), or by the set's mean with a correction from that model ("m5c_bc").
    """

    def __init__(
        self,
        matched_samples: Sequence[MatchedSample],
        units: Sequence[np.ndarray] | None = None,
        name: str = "m5c_mf",
        horizon: float | None = None,
    ) -> None:
        self.design = matched_samples[0].sample.design
        self.name = name
        self.horizon = horizon
        chosen_units = [None] * len(matched_samples) if units is None else units
        every_part = map(MatchedUnits, matched_samples, chosen_units)
        self.parts = [part for part in every_part if len(part.units)]

    @cached_property
    def population(self) -> Group:
        """The matched focal units of all the parts, one part after another, with their sampling weights."""
        return merged([part.focal for part in self.parts])

    @property
    def sampled_rows(self) -> np.ndarray:
        return self.population.rows

    @cached_property
    def groups(self) -> GroupPair:
        """The treated and the controls. In an ATE, a row's weight is its own plus what it has as a match."""
        treated = []
        controls = []
        for part in self.parts:
            if part.matched_sample.focal_is_treated:
                treated.append(part.focal)
                controls.append(part.matches)
            else:
                treated.append(part.matches)
                controls.append(part.focal)
        return GroupPair(merged(treated), merged(controls))

    def mean_difference(self) -> float:
        effects = np.concatenate([part.matched_sample.by_unit[self.name][part.units] for part in self.parts])
        return float(np.average(effects, weights=self.population.row_weights))

    def mean_outcomes(self) -> Arms:
        # Each sample has subtracted its own offset from the outcome. Adding it back would cost an outcome near 10⁹ its
        # precision, so the parts are put on the first one's scale, and that offset is added to the finished means.
        origin = self.parts[0].sample.offset
        observed = []
        imputed = []
        for part in self.parts:
            shift = part.sample.offset - origin
            observed.append(_shifted(part.observed_outcomes(), shift))
            imputed.append(_shifted(part.imputed_outcomes(self.name), shift))
        treated, control = self._arms(observed, imputed)
        return Arms(replace(treated, value=treated.value + origin), replace(control, value=control.value + origin))

    def with_influence(self, treated: Linearized, control: Linearized) -> Arms:
        scores = np.zeros(len(self.design.is_treated))
        scores[self.groups.treated.rows] = treated.scores
        scores[self.groups.controls.rows] = control.scores
        observed = [ArmTerms.observed(scores[part.focal.rows]) for part in self.parts]
        imputed = [part.imputed_scores(scores) for part in self.parts]
        mean_scores = self._arms(observed, imputed)
        return Arms(
            replace(mean_scores.treated, value=treated.value), replace(mean_scores.control, value=control.value)
        )

    def estimate(self, statistic: Statistic) -> Estimate:
        """Return a statistic with its confidence interval, which is shorter for a sample that `max_smd` balanced.

        The largest balanced sample has its covariates' differences right at the limit. They are known exactly, so the
        bias is known as well as the outcome is described by a straight line in the covariates.
        """
        usual = super().estimate(statistic)
        samples = [part.matched_sample for part in self.parts]
        if not any(matched.matches.selection is not None for matched in samples):
            return usual
        # With subgroups, the least linear of them decides, which gives the widest interval.
        return folded_interval(usual, bias_uncertainty=max(matched.nonlinearity for matched in samples))

    def _arms(self, observed: Sequence[ArmTerms], imputed: Sequence[ArmTerms]) -> Arms:
        """Send each part's observed terms to its own arm and its imputed terms to the other, and average each arm."""
        treated_terms = []
        control_terms = []
        for part, own_arm, other_arm in zip(self.parts, observed, imputed, strict=True):
            if part.matched_sample.focal_is_treated:
                treated_terms.append(own_arm)
                control_terms.append(other_arm)
            else:
                treated_terms.append(other_arm)
                control_terms.append(own_arm)
        return Arms(self._arm_mean(treated_terms), self._arm_mean(control_terms))

    def _arm_mean(self, parts: Sequence[ArmTerms]) -> Statistic:
        """Return one arm's mean over the population. `arm_terms.py` derives its influence terms and its bias."""
        weights = self.population.row_weights
        outcomes = np.concatenate([terms.outcomes for terms in parts])
        expected = np.concatenate([terms.expected for terms in parts])
        bias = np.concatenate([terms.bias for terms in parts])
        match_rows = np.concatenate([terms.match_rows for terms in parts])
        match_noise = np.concatenate([terms.match_noise for terms in parts])

        influence_of_units = influence_on_mean(expected, weights, self.count_independent(self.population.rows))
        influence_of_matches = match_noise / weights.sum()
        return Statistic(
            value=float(np.average(outcomes, weights=weights)),
            rows=np.concatenate([self.population.rows, match_rows]),
            influence=np.concatenate([influence_of_units, influence_of_matches]),
            bias=float(np.average(bias, weights=weights)),
        )


def _shifted(terms: ArmTerms, shift: float) -> ArmTerms:
    """Return the same terms for an outcome that is higher by `shift`."""
    return replace(terms, outcomes=terms.outcomes + shift, expected=terms.expected + shift)


class FixedWeights(Comparison):
    """Two groups whose weights are taken as given, such as the treated and the controls before matching."""

    def __init__(self, design: Design, groups: GroupPair, horizon: float | None = None) -> None:
        self.design = design
        self.horizon = horizon
        self._groups = groups

    @property
    def groups(self) -> GroupPair:
        return self._groups

    @cached_property
    def sampled_rows(self) -> np.ndarray:
        """The rows of the group that has the fewer independent units."""
        return min((group.rows for group in self.groups), key=self.count_independent)

    def mean_difference(self) -> float:
        outcomes = self.design.outcome.values()
        # Measuring from a typical value keeps the precision of an outcome near 10⁹.
        outcomes -= np.median(outcomes[self.groups.controls.rows])
        return self.groups.treated.mean(outcomes) - self.groups.controls.mean(outcomes)

    def mean_outcomes(self) -> Arms:
        outcomes = self.design.outcome.values()
        treated, controls = self.groups
        return self.with_influence(
            Linearized(treated.mean(outcomes), outcomes[treated.rows]),
            Linearized(controls.mean(outcomes), outcomes[controls.rows]),
        )

    def with_influence(self, treated: Linearized, control: Linearized) -> Arms:
        return Arms(self._arm(treated, self.groups.treated), self._arm(control, self.groups.controls))

    def _arm(self, statistic: Linearized, group: Group) -> Statistic:
        """Return one group's statistic with its influence terms."""
        influence = influence_on_mean(statistic.scores, group.row_weights, self.count_independent(group.rows))
        return Statistic(statistic.value, group.rows, influence)
