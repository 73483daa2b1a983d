"""Doubts about balance and overlap, each with its cause."""

from collections.abc import Iterator

import numpy as np

from m5c._utils.errors import listed
from m5c.estimation.balance import EXACT_SMD, GOOD_SMD, GOOD_VARIANCE_RATIO
from m5c.estimation.fit import Fit


def find_warnings(fit: Fit) -> Iterator[str]:
    yield from _imbalance(fit)
    for part in fit.parts:
        yield from _gaps(part)
    # A 0/1 column's variance follows from its mean.
    ratios = fit.balance["vr_after"][[len(feature.values) > 2 for feature in fit.design.features]]
    if len(uneven := ratios[(ratios < GOOD_VARIANCE_RATIO[0]) | (ratios > GOOD_VARIANCE_RATIO[1])]):
        names = listed(f"{name} ({ratio:.2f})" for name, ratio in uneven.items())
        yield f"Uneven spread: the variance ratio is outside 0.5 to 2 for {names}."


def beyond_controls(fit: Fit, within_leaf: bool = False, margin: float = 0.0) -> np.ndarray:
    """For each feature, the treated units outside the controls' range, widened by this part of itself."""
    treated, x = fit.sample.focal, fit.sample.comparison.x
    parts = [x[leaf.patterns] for leaf in fit.tree.leaves_] if within_leaf else [x]
    low, high = np.array([part.min(axis=0) for part in parts]), np.array([part.max(axis=0) for part in parts])
    low, high = low - margin * (high - low), high + margin * (high - low)
    home = fit.matches.leaf if within_leaf else 0
    return treated.count @ ((treated.x < low[home]) | (treated.x > high[home]))


def _imbalance(fit: Fit) -> Iterator[str]:
    sizes = fit.balance["smd_after"].abs().reset_index(drop=True).sort_values(ascending=False, kind="stable")
    names = fit.balance.index
    if len(poor := sizes[sizes > GOOD_SMD]):
        shown = listed((f"{names[j]} ({size:.3f})" for j, size in zip(poor.index, poor, strict=True)), 6)
        yield (
            f"Poor balance: {len(poor)} of {len(sizes)} covariates keep an |SMD| above {GOOD_SMD}: {shown}. "
            + _why_unbalanced(fit, poor.index.to_numpy())
        )
    elif fit.matches.balancing_weights is not None and sizes.iloc[0] > EXACT_SMD:
        yield (
            "Weak overlap: too few rows resemble the other group to balance "
            f"{listed(names[sizes.index[sizes > EXACT_SMD]], 6)} "
            f"exactly without resting on a handful of them. The largest |SMD| is left at {sizes.iloc[0]:.3f}."
        )


def _why_unbalanced(fit: Fit, poor: np.ndarray) -> str:
    names, reasons = fit.balance.index, []
    two_valued = np.array([len(fit.design.features[j].values) == 2 for j in poor])
    beyond = sum(beyond_controls(part)[poor] for part in fit.parts)
    lost = "some rows lie beyond every row of the other group"
    if len(fit.matched_samples) == 1:
        lost = f"{fit.sample.nouns.focal_units} lie beyond every {fit.sample.nouns.comparison_unit}"
    hopeless = (beyond >= 0.1 * fit.n_units) | (two_valued & (beyond > 0))
    if hopeless.any():
        reasons.append(f"On {listed(names[poor[hopeless]])}, {lost}; no method can help.")
    if hopeless.all():
        return reasons[0]
    rest = poor[~hopeless]
    if fit.settings.ratio:
        reasons.append(
            'A cohort\'s shares are equal, so only closeness balances it. Without ratio, method="refined" can '
            "shift them."
        )
    elif fit.settings.method == "paper" and not fit.design.has_outcome:
        reasons.append('Closeness alone does not balance them. method="refined" (--method refined) is built to.')
    elif fit.settings.method == "paper":
        cause = "The tree has one leaf, and its" if fit.tree.n_leaves == 1 else "Each leaf's"
        reasons.append(
            f"{cause} linear model gives little weight to a covariate that it does not need. "
            f'method="refined" (--method refined) is built to balance {"the others" if hopeless.any() else "them"}.'
        )
    else:
        reasons.append(
            f"Too few rows resemble the other group to mend {listed(names[rest])} while keeping the others balanced."
        )
    return " ".join(reasons)


def _gaps(fit: Fit) -> Iterator[str]:
    features, beyond, far = fit.design.features, beyond_controls(fit), beyond_controls(fit, margin=1)
    nouns = fit.sample.nouns
    absent = [j for j, feature in enumerate(features) if len(feature.values) == 2 and beyond[j]]
    if absent:
        high = fit.sample.comparison.x[0] == 0
        levels = listed(
            f"{features[j].condition(0, None) if high[j] else features[j].condition(None, 0)} ({beyond[j]:,})"
            for j in absent
        )
        yield (
            f"Poor overlap: no {nouns.comparison_unit} has {levels}. That many {nouns.focal_units} "
            "are matched across it; leave "
            "them out, "
            "or merge levels."
        )
    # Were the groups alike, about 2·n_treated/n_control of the treated would lie outside the controls' range.
    by_chance = 3 + 8 * fit.n_units / len(fit.sample.comparison.rows)
    if fit.sample.model_clusters is not None:
        by_chance *= len(fit.sample.model_clusters) / len(np.unique(fit.sample.model_clusters)) / 2
    outside = [
        j
        for j in np.argsort(-beyond, kind="stable")
        if j not in absent and (far[j] or beyond[j] > max(0.02 * fit.n_units, min(by_chance, 0.2 * fit.n_units)))
    ]
    if outside:
        names = listed(f"{features[j].name} ({beyond[j]:,})" for j in outside)
        start = "Poor overlap" if beyond[outside[0]] > 0.02 * fit.n_units else "A small gap in overlap"
        yield (
            f"{start}: of {fit.n_units:,} {nouns.focal_units}, some lie outside the "
            f"{nouns.comparison_units}' range on {names}."
        )
