"""Sentences that tell the user about the choices that the estimation made from the data."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from m5c._utils.errors import listed, quoted
from m5c._utils.words import effect_format
from m5c.data.design import Design
from m5c.estimation.intervals import Estimate
from m5c.estimation.score_intervals import FEW_EVENTS
from m5c.estimation.survival import FEWEST_AT_RISK, FEWEST_AT_RISK_SHARE

# A shift of half a standard error brings a 95% confidence interval's coverage down to 92%.
HARMLESS_SHIFT_IN_SES = 0.5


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


def survival_contrast_notices(contrast_table: pd.DataFrame) -> list[str]:
    """Return a sentence for each secondary contrast of a time to an event that is unreliable on this table.

    The rate ratio and the hazard ratio agree if the hazards are constant. If they disagree, the rates are comparing one
    stretch of follow-up in the treated with another in the controls.
    """
    notices = []
    if contrast_table.at["risk_difference", "interval"] == "score":
        notices.append(
            "With so few events or non-events, the confidence intervals of the hazard ratio and of the restricted mean "
            "survival time may be too narrow."
        )
    rate_ratio = contrast_table.at["rate_ratio", "estimate"]
    hazard_ratio = contrast_table.at["hazard_ratio", "estimate"]
    with np.errstate(divide="ignore", invalid="ignore"):
        shift = abs(np.log(rate_ratio) - np.log(hazard_ratio))
    if shift > HARMLESS_SHIFT_IN_SES * contrast_table.at["rate_ratio", "se"]:
        notices.append(
            f"The rate ratio ({rate_ratio:.2f}) differs from the hazard ratio ({hazard_ratio:.2f}), because the hazard "
            "changes over time and the groups were at risk for different lengths of time. The rates can then differ "
            "even if the treatment does nothing, so rely on the risks instead."
        )
    return notices
