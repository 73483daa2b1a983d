"""What the units of one matched sample contribute to each arm's mean.

The focal units contribute to both arms. In their own arm they bring their observed outcomes. In the other arm they
bring imputed outcomes, whose error has three sources. With f for the outcome model, w for a focal unit's sampling
weight and K for a comparison row's matching weight:

    Σ w·imputed  =  Σ w·f(focal unit)        which varies with the focal units that were sampled
                 +  Σ K·(y - f(match))       the noise in the matches' outcomes
                 +  Σ K·f(match) - Σ w·f(focal unit)        the bias from matches that are not exact

That is for the estimate m5c_mf, which imputes the matched set's weighted mean. m5c_m imputes the prediction of the
leaf's linear model instead, and m5c_bc adds that model's correction to m5c_mf.

A pattern is a distinct combination of covariate values. Units with the same pattern share a matched set and a
prediction, so those are stored once for each pattern.
"""

from dataclasses import dataclass, field

import numpy as np

from m5c.data.groups import Group
from m5c.estimation.matched_sample import MatchedSample


@dataclass(frozen=True, eq=False)
class ArmTerms:
    """The contribution of some focal units to one arm's mean.

    Attributes
    ----------
    outcomes
        Shape (units,). Each unit's observed or imputed outcome in this arm.
    expected
        Shape (units,). The part of that outcome that belongs to the unit itself: the observed outcome, or else f.
    bias
        Shape (units,). The amount by which each imputed outcome is expected to be too high.
    match_rows, match_noise
        Shape (matches,). The comparison rows behind the imputed outcomes, and K·(y - f) for each of them.
    """

    outcomes: np.ndarray
    expected: np.ndarray
    bias: np.ndarray
    match_rows: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    match_noise: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def observed(cls, outcomes: np.ndarray) -> "ArmTerms":
        """Return the terms for the units' own arm, where nothing is imputed and so nothing is biased."""
        return cls(outcomes=outcomes, expected=outcomes, bias=np.zeros(len(outcomes)))


class MatchedUnits:
    """Some matched focal units of one matched sample, together with the comparison rows in their matched sets.

    Attributes
    ----------
    units
        Shape (units,). The units' positions in `sample.focal.rows`.
    focal, matches
        The units' rows with their sampling weights (w), and the comparison rows with their matching weights (K).
    """

    def __init__(self, matched_sample: MatchedSample, units: np.ndarray | None = None) -> None:
        self.matched_sample = matched_sample
        self.sample = matched_sample.sample
        self.units = matched_sample.matched(units)
        self.focal = Group(self.sample.focal.rows[self.units], self.sample.unit_weights[self.units])
        self._patterns = matched_sample.pattern[self.units]
        self._pattern_totals = matched_sample.pattern_totals(self.units)
        matching_weights = matched_sample.sets.weights(self._pattern_totals)
        # These are positions in `sets.rows`, which holds the matches of all the sample's units.
        self._used = np.flatnonzero(matching_weights > 0)
        self.matches = Group(matched_sample.sets.rows[self._used], matching_weights[self._used])

    def observed_outcomes(self) -> ArmTerms:
        """Return the terms of the mean outcome in the units' own arm."""
        return ArmTerms.observed(self.sample.focal.y[self.units])

    def imputed_outcomes(self, name: str) -> ArmTerms:
        """Return the terms of the mean outcome in the other arm, as the named estimate imputes it."""
        model = self.matched_sample.outcome_model
        counterfactuals = self.matched_sample.counterfactuals
        imputed = counterfactuals[name][self._patterns]
        expected = model.expected[self._patterns]
        if name == "m5c_m":
            rows, noise = self._leaf_model_noise()
            return ArmTerms(imputed, expected, bias=imputed - expected, match_rows=rows, match_noise=noise)
        # `excess` is the matched set's mean f minus the unit's own f.
        # The correction is zero for m5c_mf. For m5c_bc, it cancels as much of the bias as the leaf's model can see.
        correction = imputed - counterfactuals["m5c_mf"][self._patterns]
        return ArmTerms(
            outcomes=imputed,
            expected=expected,
            bias=model.excess[self._patterns] + correction,
            match_rows=self.matches.rows,
            match_noise=self.matches.row_weights * model.residuals[self._used],
        )

    def imputed_scores(self, scores: np.ndarray) -> ArmTerms:
        """Return the terms of the other arm's mean score, where `scores` has an entry for every row of the table.

        The scores are those of a `Linearized` statistic, such as a Kaplan-Meier risk, and there is no outcome model for
        them. But they rise and fall with the outcome that the tree was grown on. So a straight line is fitted from that
        outcome to the scores, and the line turns each of the outcome model's predictions into a predicted score.
        """
        model = self.matched_sample.outcome_model
        weights = self.matches.row_weights
        match_scores = scores[self.matches.rows]
        match_outcomes = self.sample.comparison.y[self.matched_sample.sets.places[self._used]]
        slope = _weighted_slope(match_outcomes, match_scores, weights)

        # This is f for each match, as predicted without the match's own outcome.
        match_predictions = match_outcomes - model.residuals[self._used]
        unexplained = match_scores - slope * match_predictions
        intercept = np.average(unexplained, weights=weights)
        expected = intercept + slope * model.expected[self._patterns]
        return ArmTerms(
            # The mean of `outcomes` is not used, because the caller has the statistic's value already.
            outcomes=expected,
            expected=expected,
            bias=slope * model.excess[self._patterns],
            match_rows=self.matches.rows,
            match_noise=weights * (unexplained - intercept),
        )

    def _leaf_model_noise(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the comparison rows behind the leaves' predictions, and each one's weight times its residual.

        A linear model's prediction is a weighted sum of the outcomes that it was fitted to. Those weights take the
        place of the matching weights. They are those of ordinary least squares, and the residuals are the leaf's own.
        The refined method shrinks a leaf's slopes, which makes them vary less, so there the slopes' noise is somewhat
        overstated. The approximation affects only the standard error of m5c_m, which is never the primary estimate.
        """
        comparison = self.sample.comparison
        patterns = np.flatnonzero(self._pattern_totals)
        leaf_of_pattern = self.matched_sample.matches.leaf[patterns]
        rows = []
        noise = []
        for number in np.unique(leaf_of_pattern):
            leaf = self.matched_sample.tree.leaves_[number]
            in_leaf = patterns[leaf_of_pattern == number]
            focal_totals = self._pattern_totals[in_leaf]
            focal_mean = np.average(self.sample.focal.x[in_leaf], axis=0, weights=focal_totals)

            x = comparison.x[leaf.patterns]
            x_mean = leaf.model.feature_means
            regression_weights = 1 / leaf.model.n + (x - x_mean) @ (leaf.model.inverse @ (focal_mean - x_mean))
            counts = comparison.count[leaf.patterns]
            members = comparison.members(leaf.patterns)
            residuals = comparison.y[members] - np.repeat(leaf.model.predict(x), counts)
            rows.append(comparison.rows[members])
            noise.append(np.repeat(focal_totals.sum() * regression_weights, counts) * residuals)
        return np.concatenate(rows), np.concatenate(noise)


def _weighted_slope(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> float:
    """Return the slope of the weighted least-squares line of y on x, or 0 if x is constant."""
    if x.min() == x.max():
        return 0.0
    deviations = x - np.average(x, weights=weights)
    return float((weights * deviations) @ y / ((weights * deviations) @ deviations))
