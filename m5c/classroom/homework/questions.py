"""The homework's simulated study, and the right answers for one student's table.

`templates/homework.ipynb` asks the questions, in the order of `right_answers`.
"""

import numpy as np
import pandas as pd

from m5c.api import match

N_QUESTIONS = 5
# The notebook asks for at least this many decimal places.
DECIMAL_PLACES = 2
N_PATIENTS = 600

TREATMENT = "programme"
OUTCOME = "pressure_after"
CONFOUNDERS = ["age", "bmi", "smoker", "pressure_before"]
MEDIATOR = "weight_lost"


def simulate(rng: np.random.Generator) -> pd.DataFrame:
    """Return a study of a walking programme, which lowers blood pressure partly by causing weight loss.

    The strengths of the confounding and of the effect are drawn too, so that students' answers differ by much more
    than rounding. The coefficients are invented, and only meant to be plausible.
    """
    confounding = rng.uniform(0.7, 1.3)
    direct_effect = rng.uniform(-5, -1)
    effect_on_weight = rng.uniform(2, 4)

    age = rng.integers(35, 76, N_PATIENTS)
    bmi = rng.normal(28, 4, N_PATIENTS).round(1)
    smoker = rng.binomial(1, 0.25, N_PATIENTS)
    pressure_before = (138 + 0.4 * (age - 55) + 0.8 * (bmi - 28) + rng.normal(0, 9, N_PATIENTS)).round()

    # Doctors recommend the programme to patients at higher risk, which is the source of the confounding.
    risk = 0.02 * (age - 55) + 0.05 * (bmi - 28) + 0.04 * (pressure_before - 138) - 0.3 * smoker
    probability = 1 / (1 + np.exp(1.4 - confounding * risk))
    programme = rng.binomial(1, probability)

    weight_lost = (effect_on_weight * programme + rng.normal(0, 3, N_PATIENTS)).round(1)
    expected_pressure = 138 + 0.8 * (pressure_before - 138) + 0.3 * np.maximum(age - 55, 0) + 3 * smoker
    pressure_after = expected_pressure + direct_effect * programme - weight_lost + rng.normal(0, 4, N_PATIENTS)
    return pd.DataFrame(
        {
            "age": age,
            "bmi": bmi,
            "smoker": smoker,
            "pressure_before": pressure_before.astype(int),
            TREATMENT: programme,
            MEDIATOR: weight_lost,
            OUTCOME: pressure_after.round().astype(int),
        }
    )


def right_answers(table: pd.DataFrame) -> list[float]:
    """Return the answer to each question for this table."""
    treated = table[table[TREATMENT] == 1]
    controls = table[table[TREATMENT] == 0]
    unadjusted_difference = treated[OUTCOME].mean() - controls[OUTCOME].mean()

    pooled_variance = (treated["pressure_before"].var() + controls["pressure_before"].var()) / 2
    smd = (treated["pressure_before"].mean() - controls["pressure_before"].mean()) / np.sqrt(pooled_variance)

    adjusted = match(table, TREATMENT, OUTCOME, CONFOUNDERS, method="refined")
    overadjusted = match(table, TREATMENT, OUTCOME, [*CONFOUNDERS, MEDIATOR], method="refined")
    answers = (unadjusted_difference, smd, adjusted.effect, adjusted.effective_controls, overadjusted.effect)
    return [float(answer) for answer in answers]
