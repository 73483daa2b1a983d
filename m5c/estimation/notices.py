"""Sentences that tell the user about the choices that the estimation made from the data."""

from collections.abc import Mapping

from m5c._utils.errors import listed, quoted
from m5c._utils.words import effect_format
from m5c.data.design import Design
from m5c.estimation.intervals import Estimate
from m5c.estimation.score_intervals import FEW_EVENTS
from m5c.estimation.survival import FEWEST_AT_RISK, FEWEST_AT_RISK_SHARE


def horizon_notices(design: Design, horizon: float | None) -> list[str]:
    """Return a sentence that states the horizon, if the user left it to be chosen."""
    if horizon is None or design.followup is None or design.roles.horizon is not None:
        return []
    return [
        f"Risks are compared at a horizon of {horizon:.6g} in {quoted(design.followup.name)}. That is the last time at "
        f"which both groups still have enough people at risk ({FEWEST_AT_RISK_SHARE:.0%} of the group, and "
        f"{FEWEST_AT_RISK} people where it has that many to spare). Set horizon= to choose another."
    ]


def score_interval_notices(primary: Estimate, by_subgroup: Mapping[str, Estimate]) -> list[str]:
    """Return a sentence for the primary estimate, and one for the subgroups, if they were given score intervals."""
    notices = []
    if primary.replaced is not None:
        show = effect_format(primary.effect, primary.se)
        low, high = primary.replaced.ci
        notices.append(
            f"The confidence interval is a score interval, because one group has fewer than {FEW_EVENTS} effective "
            f"events or non-events. The usual formula, which is unreliable with so few, gives {show(low)} to "
            f"{show(high)}."
        )
    switched = [quoted(level) for level, estimate in by_subgroup.items() if estimate.interval == "score"]
    if switched:
        notices.append(
            f"These subgroups have score intervals, because they have fewer than {FEW_EVENTS} effective events or "
            f"non-events in one group: {listed(switched)}. effects_by gives the usual standard error as sandwich_se."
        )
    return notices
