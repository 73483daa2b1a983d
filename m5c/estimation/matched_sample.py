"""One matched sample: its focal units, their matched sets, and each focal unit's estimated effect.

The focal units are those whose effect is wanted, and the comparison group is where their matches come from. For the ATT
the focal units are the treated, and for the ATC they are the controls. The ATE has one matched sample of each kind.

A focal unit's outcome in its own arm is observed. Its outcome in the other arm, the counterfactual, is imputed in one
of three ways:

    m5c_mf  the weighted mean outcome of its matched set
    m5c_m   the prediction of its leaf's linear model
    m5c_bc  m5c_mf, plus the difference that the leaf's model predicts between the unit and its matched set
"""

from functools import cached_property

import numpy as np

from m5c._utils.threads import quiet_blas
from m5c.data.sample import Sample
from m5c.estimation.outcome_model import OutcomeModel, nonlinearity, outcome_model
from m5c.matching.matches import Matches
from m5c.matching.sets import MatchedSets
from m5c.matching.tree.model_tree import CausalM5Tree
from m5c.matching.tree.prediction import Prediction, predict

ESTIMATES = ("m5c_mf", "m5c_m", "m5c_bc")
# With this many covariate patterns among the matches, the outcome model is fitted without the candidates that were not
# chosen. On the CDC example, that takes 0.05 seconds instead of 0.2.
ENOUGH_PATTERNS = 5000


class MatchedSample:
    """The result of matching one sample.

    A focal unit is identified by its position in `sample.focal.rows`. Units with the same covariate pattern have the
    same matched set, so most arrays have one entry for each pattern. Every outcome here is minus `sample.offset`.

    Attributes
    ----------
    sets
        The matched sets, row by row.
    pattern
        Shape (focal units,). The covariate pattern of each unit.
    """

    def __init__(self, sample: Sample, tree: CausalM5Tree, matches: Matches, prediction: Prediction | None) -> None:
        self.sample = sample
        self.tree = tree
        self.matches = matches
        self.sets = MatchedSets(sample, matches.weight_matrix)
        self.pattern = sample.focal.per_row(np.arange(len(sample.focal)))
        self._known_prediction = prediction

    @property
    def focal_is_treated(self) -> bool:
        """Whether the focal units are the table's treated units, as opposed to its controls."""
        return not self.sample.swapped

    @property
    def sign(self) -> int:
        """The factor that turns "focal minus comparison" into "treated minus control"."""
        return 1 if self.focal_is_treated else -1

    @property
    def primary_name(self) -> str:
        """The name of the estimate that is the weighted difference in the matched data."""
        return "m5c_mf" if self.matches.balancing_weights is None else "m5c_bc"

    def matched(self, units: np.ndarray | None = None) -> np.ndarray:
        """Return those of the given focal units that have a match. By default, all of the units are considered."""
        if units is None:
            units = np.arange(len(self.pattern))
        return units[self.matches.matched[self.pattern[units]]]

    def pattern_totals(self, units: np.ndarray) -> np.ndarray:
        """Return the total sampling weight of the given units in each pattern, with shape (focal patterns,)."""
        return np.bincount(self.pattern[units], self.sample.unit_weights[units], minlength=len(self.sample.focal))

    @cached_property
    def by_unit(self) -> dict[str, np.ndarray]:
        """Each focal unit's effect by each estimate, with shape (focal units,).

        It is NaN for a unit without a match. It is NaN for every unit if there is no outcome, and also with follow-up
        time, because one censored time says nothing about one person's effect.
        """
        design = self.sample.design
        if not design.has_outcome or design.followup is not None:
            return {name: np.full(len(self.pattern), np.nan) for name in ESTIMATES}
        effects = {}
        for name in ESTIMATES:
            counterfactual = np.where(self.matches.matched, self.counterfactuals[name], np.nan)
            effects[name] = self.sign * (self.sample.focal.y - counterfactual[self.pattern])
        return effects

    @cached_property
    def counterfactuals(self) -> dict[str, np.ndarray]:
        """Each focal pattern's imputed outcome in the other arm by each estimate, with shape (focal patterns,)."""
        focal = self.sample.focal
        comparison = self.sample.comparison
        weight_matrix = self.matches.weight_matrix
        models = [leaf.model for leaf in self.tree.leaves_]
        slopes = np.array([model.slopes for model in models])[self.matches.leaf]
        feature_means = np.array([model.feature_means for model in models])[self.matches.leaf]
        outcome_means = np.array([model.outcome_mean for model in models])[self.matches.leaf]

        if self.sample.bars_own_cluster:
            set_mean = self.sets.average(comparison.y[self.sets.places])
        else:
            set_mean = weight_matrix @ comparison.mean
        leaf_prediction = outcome_means + ((focal.x - feature_means) * slopes).sum(axis=1)
        if self.matches.balancing_weights is None:
            covariate_gaps = focal.x - weight_matrix @ comparison.x
            corrected = set_mean + (covariate_gaps * slopes).sum(axis=1)
        else:
            # Balancing weights have already made the correction.
            corrected = set_mean
        return {"m5c_mf": set_mean, "m5c_m": leaf_prediction, "m5c_bc": corrected}

    @cached_property
    def prediction(self) -> Prediction:
        """The predicted outcome in the comparison group's arm. It is fitted only when a standard error needs it."""
        if self._known_prediction is not None:
            return self._known_prediction
        has_enough_matches = len(self.sets.patterns) >= ENOUGH_PATTERNS
        fitted_on = self.sets.patterns if has_enough_matches else self.matches.candidate_patterns
        with quiet_blas():
            return predict(self.sample, self.tree, fitted_on)

    @cached_property
    def outcome_model(self) -> OutcomeModel:
        """The outcome's signal and noise, from which the standard errors are made."""
        return outcome_model(self.sample, self.matches, self.sets, self.prediction)

    @cached_property
    def nonlinearity(self) -> float:
        """The part of the outcome model that is not linear in the covariates, from 0 to 1."""
        with quiet_blas():
            return nonlinearity(self.sample, self.matches, self.sets, self.prediction)
