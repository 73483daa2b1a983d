"""The same question put to other methods: regression, weighting and propensity matching, beside both of ours.

They take the same rows, covariates, estimand, weights and clusters, but know nothing of `exact` and `caliper`. Each is
a few lines of NumPy, because loading statsmodels or scikit-learn would take longer than all of them together.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy.special import expit

from m5c._utils.errors import InputError
from m5c._utils.words import METHOD_NAMES, effect_format
from m5c.data.groups import pooled_sd
from m5c.estimation.balance import GOOD_SMD
from m5c.estimation.fit import Fit
from m5c.estimation.inference import sandwich
from m5c.estimation.intervals import t_interval
from m5c.estimation.pipeline import Pipeline
from m5c.settings import METHODS

COLUMNS = ["effect", "ci_low", "ci_high", "worst_smd"]


_MADE: WeakKeyDictionary[Fit, "CrossCheck"] = WeakKeyDictionary()


class CrossCheck:
    @classmethod
    def of(cls, fit: Fit) -> "CrossCheck":
        """Return the cross-check of a fit, which is computed once and kept for as long as the fit is."""
        if fit not in _MADE:
            _MADE[fit] = cls(fit)
        return _MADE[fit]

    def __init__(self, fit: Fit) -> None:
        self.settings, self.design, self.clusters = fit.settings, fit.design, fit.sample.clusters
        self._own = (fit.effect, *fit.ci, fit.worst_smd)
        sample = fit.sample
        # In the patterns' order, so that the table's cannot change a digit.
        groups = (sample.focal, sample.comparison)[:: fit.matched_sample.sign]
        self.rows, self.y = (np.concatenate([getattr(group, name) for group in groups]) for name in ("rows", "y"))
        self.treated = np.arange(len(self.rows)) < fit.n_treated
        self.weights = np.ones(len(self.rows)) if fit.design.weights is None else fit.design.weights[self.rows]
        self.weights /= self.weights.mean()
        self.x = np.ones((len(self.rows), 1 + len(fit.design.features)))
        self.x[:, 1:] = np.concatenate([group.per_row(group.x) for group in groups])
        self.x[:, 1:] -= self.x[:, 1:].mean(axis=0)
        self.x[:, 1:] /= [pooled_sd(feature, fit.before) or 1 for feature in fit.design.features]
        self.target = self.weights * {"att": self.treated, "atc": ~self.treated, "ate": 1}[fit.estimand]
        self.target /= self.target.sum()
        self._pipeline = Pipeline(fit.design)
        self._after = fit.after

    def propensity_scores(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each row's fitted chance of treatment, whether it was treated, and its weight after matching."""
        weights = np.zeros(len(self.design.labels))
        for group in self._after:
            weights[group.rows] = group.weights
        return self.propensity, self.treated, weights[self.rows]

    @cached_property
    def table(self) -> pd.DataFrame:
        self.design.need_outcome("The cross-check")
        rows = {
            name: self._own if name == self.settings.method else self._matched(name, self.settings.ratio)
            for name in METHODS
        }
        rows |= {"regression": self._regression(), "iptw": self._weighting(), "psm": self._propensity_matching()}
        return pd.DataFrame.from_dict(rows, orient="index", columns=COLUMNS)

    @cached_property
    def balanced(self) -> pd.Series | None:
        """The refined method with replacement, if it balances where the chosen one does not."""
        if self._own[-1] <= GOOD_SMD:
            return None
        row = pd.Series(self._matched("refined", None), COLUMNS) if self.settings.ratio else self.table.loc["refined"]
        return row if row["worst_smd"] <= GOOD_SMD else None

    def find_warnings(self) -> Iterator[str]:
        """A method that differs by more than either interval reaches.

        An unbalanced one cannot unseat a balanced one.
        """
        table, own = self.table, self.table.loc[self.settings.method]
        reach = (table["ci_high"] - table["ci_low"]) / 2
        far = (table["effect"] - own["effect"]).abs() > np.maximum(reach, reach[own.name]) + 1e-9 * abs(own["effect"])
        if len(others := table[far & ((table["worst_smd"] <= GOOD_SMD) | (own["worst_smd"] > GOOD_SMD))]):
            show = effect_format(own["effect"], reach[own.name] / 2)
            figures = ", ".join(
                f"{METHOD_NAMES[str(name)].lower()} gives {show(x)}" for name, x in others["effect"].items()
            )
            yield (
                f"The methods disagree by more than their intervals allow: this one gives {show(own['effect'])}, "
                f"but {figures}."
            )

    def _matched(self, method: str, ratio: int | None) -> tuple[float, ...]:
        with suppress(InputError):
            fit = self._pipeline.run(replace(self.settings, method=method, ratio=ratio))
            return fit.effect, *fit.ci, fit.worst_smd
        return (math.nan,) * 4

    def _summary(self, signed: np.ndarray, influence: np.ndarray) -> tuple[float, ...]:
        """Every method is a weighted sum of the outcomes, whose weights are `signed`."""
        variance, freedom = sandwich(self.rows, influence, self.clusters)
        found = t_interval(float(signed @ self.y), math.sqrt(variance), 0, freedom)
        return found.effect, *found.ci, float(np.abs(signed @ self.x[:, 1:]).max())

    def _sides(self) -> list[tuple[int, np.ndarray]]:
        """The arms whose outcome must be imputed for some of the target, each with its sign."""
        return [(sign, arm) for sign, arm in ((1, self.treated), (-1, ~self.treated)) if self.target[~arm].any()]

    def _imputed(self, parts: list[tuple[int, np.ndarray, np.ndarray, np.ndarray]]) -> tuple[float, ...]:
        """For each imputed arm: its sign, its rows, their weights as stand-ins, and every row's expected outcome."""
        sign_of = np.where(self.treated, 1, -1)
        signed, effects, noise = sign_of * self.target, sign_of * self.y, np.zeros(len(self.y))
        for sign, arm, weights, expected in parts:
            signed[arm] += sign * weights
            effects[~arm] += sign * expected[~arm]
            noise[arm] = sign * weights * (self.y - expected)[arm]
        return self._summary(signed, self.target * (effects - self.target @ effects) + noise)

    def _regression(self) -> tuple[float, ...]:
        """A linear model in each arm, which predicts for the other."""
        parts = []
        for sign, arm in self._sides():
            x, w = self.x[arm], self.weights[arm]
            inverse = np.linalg.pinv((x.T * w) @ x, 1e-11, hermitian=True)
            weights = w * (x @ (inverse @ ((self.target * ~arm) @ self.x)))
            parts.append((sign, arm, weights, self.x @ (inverse @ (w * self.y[arm] @ x))))
        return self._imputed(parts)

    @cached_property
    def _logistic(self) -> tuple[np.ndarray, np.ndarray]:
        """The log odds of treatment and the information matrix. A trace of ridge keeps separated data finite."""
        slopes, ridge = np.zeros(self.x.shape[1]), 1e-4 * np.eye(self.x.shape[1])
        slopes[0] = math.log(self.weights[self.treated].sum() / self.weights[~self.treated].sum())

        def loss(values: np.ndarray) -> float:
            odds = self.x @ values
            return float(self.weights @ (np.logaddexp(0, odds) - self.treated * odds) + values @ ridge @ values / 2)

        for _ in range(60):
            chance, before = expit(self.x @ slopes), loss(slopes)
            scaled = self.x * np.sqrt(self.weights * chance * (1 - chance))[:, None]
            information = scaled.T @ scaled + ridge
            step = np.linalg.solve(information, self.weights * (self.treated - chance) @ self.x - ridge @ slopes)
            while loss(slopes + step) > before + 1e-9 * abs(before):
                step /= 2
            slopes += step
            if step @ information @ step < 1e-8:
                break
        return np.clip(self.x @ slopes, -30, 30), information

    @property
    def propensity(self) -> np.ndarray:
        """Each row's fitted chance of treatment, in the order of `treated`."""
        return expit(self._logistic[0])

    def _weighting(self) -> tuple[float, ...]:
        """Inverse probability weights, normalised. The interval allows for the score's being estimated."""
        chance = self.propensity
        tilt, slope = {"att": (chance, 1 - chance), "atc": (1 - chance, -chance), "ate": (1, 0)}[self.settings.estimand]
        signed = self.weights * tilt / np.where(self.treated, chance, 1 - chance)
        influence = np.zeros(len(self.y))
        for sign, arm in ((1, self.treated), (-1, ~self.treated)):
            signed[arm] /= sign * signed[arm].sum()
            influence[arm] = signed[arm] * (self.y[arm] - sign * signed[arm] @ self.y[arm])
        pull = np.linalg.solve(self._logistic[1], (influence * (slope - (self.treated - chance))) @ self.x)
        return self._summary(signed, influence + self.weights * (self.treated - chance) * (self.x @ pull))

    def _propensity_matching(self) -> tuple[float, ...]:
        """1:1 on the log odds, with replacement. Rows with one score share a match."""
        score, parts = self._logistic[0].round(9), []
        for sign, arm in self._sides():
            values, home, counts = np.unique(score[arm], return_inverse=True, return_counts=True)
            nearest = np.searchsorted((values[1:] + values[:-1]) / 2, score[~arm])
            weights = (np.bincount(nearest, self.target[~arm], len(values)) / counts)[home]
            # The outcome expected at a score is the mean of the 21 nearest scores' outcomes.
            sums = [np.convolve(v, np.ones(21))[10:-10] for v in (np.bincount(home, self.y[arm]), counts)]
            parts.append((sign, arm, weights, np.interp(score, values, sums[0] / sums[1])))
        return self._imputed(parts)
