"""Small simulated tables for the lessons. Each shows one idea, and its true effect is known.

The coefficients in each function define its table. Changing them, or the order of the random draws, changes the table
that a seed gives, on which the text of the lessons and users' copies of them depend.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

# Released copies of the lessons look for `plot_diagram` and `nearest_controls` in this module.
from m5c.classroom.diagrams import plot_diagram as plot_diagram
from m5c.classroom.dictionaries import dictionary as dictionary
from m5c.classroom.neighbours import nearest_controls as nearest_controls


def ten_students(both_outcomes: bool = False) -> pd.DataFrame:
    """Return a class of ten, in which tutoring adds 5 points and the weaker students seek it.

    With `both_outcomes`, the table also has both potential outcomes, which no real table does.
    """
    effect = 5
    students = pd.DataFrame(
        {
            "tutored": [1, 1, 1, 1, 0, 0, 0, 0, 0, 0],
            "prior": [40, 50, 60, 70, 41, 52, 59, 71, 80, 90],
        },
        index=pd.Index(list("ABCDEFGHIJ"), name="student"),
    )
    progress = [4, 6, 5, 3, 5, 3, 6, 3, 5, 4]
    exam_without = students["prior"] + progress
    students["exam"] = exam_without + effect * students["tutored"]
    if both_outcomes:
        students["exam_without"] = exam_without
        students["exam_with"] = exam_without + effect
    return students


def exercise_study(seed: int = 0) -> pd.DataFrame:
    """Return 4,000 adults, for whom running adds 5 points of health: 2 directly, and 3 by way of lost weight.

    `age` is a confounder, `weight_lost` is a mediator, and `in_race` is a collider.
    """
    n_people = 4000
    rng = np.random.default_rng(seed)
    age = rng.uniform(20, 70, n_people).round()
    runs = rng.binomial(1, expit(1.5 - 0.06 * age))
    weight_lost = (2 * runs + rng.normal(0, 2, n_people)).round(1)
    expected_health = 90 - 0.4 * age + 2 * runs + 1.5 * weight_lost
    health = (expected_health + rng.normal(0, 3, n_people)).round(1)
    in_race = rng.binomial(1, expit(3 * runs + 0.5 * (health - 78)))
    return pd.DataFrame({"age": age, "runs": runs, "weight_lost": weight_lost, "health": health, "in_race": in_race})


def clinic_visits(seed: int = 0) -> pd.DataFrame:
    """Return six visits by each of 200 patients. The treatment takes 2 points off their pain."""
    n_patients = 200
    visits_per_patient = 6
    effect = -2
    rng = np.random.default_rng(seed)
    age = rng.integers(30, 80, n_patients)
    severity = rng.normal(size=n_patients).round(2)
    treated = rng.binomial(1, expit(0.7 * severity - 0.8))
    # This noise belongs to the patient, so all of a patient's visits share it.
    usual_pain = 4 + 0.03 * age + severity + effect * treated + rng.normal(size=n_patients)
    patients = pd.DataFrame(
        {"patient": np.arange(n_patients), "age": age, "severity": severity, "treated": treated, "pain": usual_pain}
    )

    visits = patients.loc[patients.index.repeat(visits_per_patient)].reset_index(drop=True)
    noise_of_the_day = rng.normal(0, 0.4, len(visits))
    visits["pain"] = (visits["pain"] + noise_of_the_day).round(1)
    return visits


def training_course(seed: int = 0) -> pd.DataFrame:
    """Return 3,000 workers, of whom the least skilled gain most from a course and are the keenest to take it.

    The column `gain` is each worker's true effect.
    """
    n_workers = 3000
    rng = np.random.default_rng(seed)
    skill = rng.uniform(0, 10, n_workers).round(1)
    trained = rng.binomial(1, expit(1 - 0.4 * skill))
    gain = 5 - 0.5 * skill
    wage = 12 + skill + trained * gain + rng.normal(size=n_workers)
    return pd.DataFrame({"skill": skill, "trained": trained, "wage": wage.round(2), "gain": gain})


def heart_registry(seed: int = 0) -> pd.DataFrame:
    """Return 3,000 patients, some of whom take a new drug that has no effect on their risk of death.

    Younger patients are more likely to get the drug. Those who get it joined later, and are followed for less time.
    """
    n_patients = 3000
    rng = np.random.default_rng(seed)
    age = rng.integers(50, 86, n_patients)
    new_drug = rng.binomial(1, expit(-0.8 - 0.05 * (age - 68)))
    deaths_per_month = 0.012 * np.exp(0.06 * (age - 68))
    months_to_death = rng.exponential(1 / deaths_per_month)
    longest_followup = np.where(new_drug == 1, 36, 72)
    months_to_end_of_study = rng.uniform(6, longest_followup)

    died = months_to_death <= months_to_end_of_study
    months = np.minimum(months_to_death, months_to_end_of_study)
    # Times are rounded up to a tenth of a month, so that none is zero.
    months = np.ceil(10 * months) / 10
    return pd.DataFrame({"age": age, "new_drug": new_drug, "months": months, "died": died.astype(int)})


def diet_study(seed: int = 0, complete: bool = False) -> pd.DataFrame:
    """Return 1,000 patients, for whom a diet lowers blood pressure by 5 mm Hg, with some earlier readings missing.

    Those with a high earlier reading are more likely to diet. The earlier reading is often missing for a patient who
    did not diet and whose later reading is low, so it is missing at random. With `complete`, nothing is missing.
    """
    n_patients = 1000
    effect = -5
    rng = np.random.default_rng(seed)
    age = rng.integers(40, 76, n_patients)
    before = (115 + 0.4 * age + rng.normal(0, 10, n_patients)).round()
    diet = rng.binomial(1, expit(-0.9 + 0.06 * (before - 138)))
    after = (35 + 0.7 * before + 0.1 * age + effect * diet + rng.normal(0, 7, n_patients)).round()
    patients = pd.DataFrame({"age": age, "before": before, "diet": diet, "after": after})
    if complete:
        return patients

    chance_of_missing = np.where((diet == 0) & (after < 135), 0.6, 0.1)
    is_missing = rng.random(n_patients) < chance_of_missing
    patients["before"] = patients["before"].mask(is_missing)
    return patients
