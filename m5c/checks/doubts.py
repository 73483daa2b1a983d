"""What should make a reader doubt an estimate, in sentences."""

from collections.abc import Iterator

import numpy as np

from m5c.effects.balance import GOOD_SMD, GOOD_VARIANCE_RATIO
from m5c.errors import listed
from m5c.result import MatchResult

_TRY_REFINED = ' Try method="refined" (--method refined), which'


def doubts(result: MatchResult) -> Iterator[str]:
    n = result.n_treated - result.n_unmatched
    if result.n_unmatched:
        yield (
            f"{result.n_unmatched:,} of {result.n_treated:,} treated units have no control that meets exact and "
            f"caliper. The estimate now describes the {n:,} matched units only."
        )
    yield from _imbalance(result)
    yield from _overlap(result)
    if result.tree.n_leaves == 1:
        hint = f"{_TRY_REFINED} splits for linear fit." if result.settings.method == "paper" else ""
        yield f"The tree has one leaf, so a single linear model sets every weight.{hint}"
    yield from _heavy_controls(result, n)
    if n == 1:
        yield "With one treated unit, there is no standard error and no interval."
    elif n < 30:
        yield f"With only {n} treated units, the interval is probably too short."


def _imbalance(result: MatchResult) -> Iterator[str]:
    table = result.balance
    sizes = table["smd_after"].abs().sort_values(ascending=False, kind="stable")
    if len(poor := sizes[sizes > GOOD_SMD]):
        names = listed((f"{name} ({size:.3f})" for name, size in poor.items()), 6)
        start = f"Poor balance: {len(poor)} of {len(table)} covariates keep an |SMD| above {GOOD_SMD}: {names}."
        if result.settings.method == "paper":
            yield f"{start}{_TRY_REFINED} rebalances them."
        else:
            yield f"{start} {_why_unbalanced(result, list(poor.index))}"
    # A 0/1 column's variance follows from its mean.
    ratios = table["vr_after"][[len(feature.values) > 2 for feature in result.design.features]]
    if len(uneven := ratios[(ratios < GOOD_VARIANCE_RATIO[0]) | (ratios > GOOD_VARIANCE_RATIO[1])]):
        names = listed(f"{name} ({ratio:.2f})" for name, ratio in uneven.items())
        yield f"Uneven spread: the variance ratio is outside 0.5 to 2 for {names}."


def _why_unbalanced(result: MatchResult, names: list[str]) -> str:
    beyond = _beyond_controls(result, within_leaf=True)
    scarce = [name for name in names if beyond[name] >= 0.1 * result.n_treated]
    rest = [name for name in names if name not in scarce]
    reasons = [
        f"On {listed(scarce)}, a tenth or more of the treated lie beyond every control of their leaf." * bool(scarce),
        f"More weight on {listed(rest)} did not help without unbalancing others: too few controls resemble the "
        "treated on all covariates at once." * bool(rest),
    ]
    return " ".join(filter(None, reasons))


def _beyond_controls(result: MatchResult, within_leaf: bool = False) -> dict[str, int]:
    """For each feature, the treated units outside the controls' range."""
    treated, x = result.sample.treated, result.sample.controls.x
    parts = [x[leaf.profiles] for leaf in result.tree.leaves_] if within_leaf else [x]
    low, high = np.array([part.min(axis=0) for part in parts]), np.array([part.max(axis=0) for part in parts])
    home = result.matches.leaf * within_leaf
    counts = treated.count @ ((treated.x < low[home]) | (treated.x > high[home]))
    return {feature.name: int(count) for feature, count in zip(result.design.features, counts, strict=True)}


def _overlap(result: MatchResult) -> Iterator[str]:
    beyond = {name: count for name, count in _beyond_controls(result).items() if count}
    if beyond:
        names = listed(f"{name} ({beyond[name]:,})" for name in sorted(beyond, key=lambda name: -beyond[name]))
        start = "Poor overlap" if max(beyond.values()) > 0.02 * result.n_treated else "A small gap in overlap"
        yield f"{start}: of {result.n_treated:,} treated units, some lie outside the controls' range on {names}."


def _heavy_controls(result: MatchResult, n: int) -> Iterator[str]:
    weights = result.groups[1][1].weights
    assert weights is not None
    heaviest = np.sort(weights)[::-1]
    if result.effective_controls < n / 3 or (n >= 30 and heaviest[0] > 0.1 * n):
        half = int(np.searchsorted(np.cumsum(heaviest), n / 2 - 1e-9)) + 1
        yield (
            f"A few controls carry the weight: half of it rests on {half:,} of them. Together the controls "
            f"count for {result.effective_controls:,.0f} independent ones, against {n:,} treated units."
        )
