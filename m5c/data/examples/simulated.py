"""The simulated examples, whose true effect is known.

The coefficients in each function define its example. Changing them, or the order of the random draws, changes the
table that a seed gives, on which saved reports and the lessons' answers depend.
"""

import numpy as np
import pandas as pd

from m5c.data.examples.dataset import YES_OR_NO, Dataset, Description


def draw_treated(rng: np.random.Generator, log_odds: np.ndarray, n_treated: int) -> np.ndarray:
    """Return 1 for `n_treated` rows and 0 for the others, drawn without replacement in proportion to exp(log_odds).

    Adding Gumbel noise and taking the largest values is equivalent to drawing the rows one at a time.
    """
    keys = log_odds + rng.gumbel(size=len(log_odds))
    smallest_treated_key = np.sort(keys)[-n_treated]
    return (keys >= smallest_treated_key).astype(int)


def hyb20var(seed: int, confounded: bool = False) -> Dataset:
    """Return the paper's simulation, which has 5 continuous and 15 binary covariates."""
    n_rows = 20_000
    n_treated = 200
    effect = 2.0
    rng = np.random.default_rng(seed)

    x: dict[int, np.ndarray] = {}
    descriptions = {
        "treated": Description("The unit received the treatment", YES_OR_NO),
        "y": Description("The simulated outcome", "arbitrary units"),
    }
    for j in range(1, 21):
        if j <= 5:
            x[j] = rng.uniform(0, 10, n_rows)
            coding = "uniform from 0 to 10"
        else:
            share_of_ones = rng.uniform(0.1, 0.9)
            x[j] = rng.binomial(1, share_of_ones, n_rows)
            coding = "0 or 1"
        affects_outcome = j in (1, 2, 3, 4, 6, 7)
        meaning = "A covariate that affects the outcome" if affects_outcome else "Noise, unrelated to the outcome"
        descriptions[f"x{j}"] = Description(meaning, coding)

    if confounded:
        log_odds = 0.3 * x[1] + 0.04 * x[4] ** 2 + 0.8 * x[6]
        assignment = "drawn in proportion to exp(0.3·x1 + 0.04·x4² + 0.8·x6)"
    else:
        log_odds = np.zeros(n_rows)
        assignment = "drawn at random"
    treated = draw_treated(rng, log_odds, n_treated)
    baseline = 0.5 * x[1] + 0.3 * x[2] + 0.2 * x[1] * x[6] + 0.5 * np.sin(x[3]) + 0.5 * x[4] ** 2 + 0.3 * x[7]
    outcome = baseline + rng.uniform(0, 1, n_rows) + effect * treated

    covariates = {f"x{j}": values for j, values in x.items()}
    return Dataset(
        frame=pd.DataFrame({**covariates, "treated": treated, "y": outcome}),
        treatment="treated",
        outcome="y",
        covariates=list(covariates),
        true_att=effect,
        source=f"Simulated (seed {seed}) after Yang and Noor-E-Alam's hyb20var, with the treated {assignment}.",
        question="Does matching recover a known effect of 2?",
        descriptions=descriptions,
    )


def hyb20var_confounded(seed: int) -> Dataset:
    """Return the paper's simulation, with a treatment that depends on three of the covariates."""
    return hyb20var(seed, confounded=True)


def tutoring(seed: int) -> Dataset:
    """Return a small table for the lessons, whose outcome is linear in pieces."""
    n_rows = 700
    n_treated = 90
    effect = 5.0
    rng = np.random.default_rng(seed)

    prior_score = rng.integers(30, 101, n_rows)
    study_hours = rng.uniform(0, 20, n_rows).round(1)
    has_job = rng.binomial(1, 0.35, n_rows)
    sleep = rng.normal(7, 1, n_rows).round(1)
    tutored = draw_treated(rng, -0.035 * prior_score + 0.06 * study_hours + 0.4 * has_job, n_treated)

    # Students with a prior score of 60 or more join an advanced class. For the others, study pays only after 8 hours.
    in_advanced_class = 48 + 0.1 * prior_score + 1.6 * study_hours
    in_basic_class = 20 + 0.1 * prior_score + 2 * np.maximum(study_hours - 8, 0)
    exam_score = np.where(prior_score >= 60, in_advanced_class, in_basic_class)
    exam_score += (sleep - 7) - 3 * has_job + rng.normal(0, 2, n_rows) + effect * tutored

    covariates = {
        "prior_score": prior_score,
        "study_hours": study_hours,
        "sleep": sleep,
        "job": np.where(has_job, "yes", "no"),
    }
    return Dataset(
        frame=pd.DataFrame({"tutored": tutored, "exam_score": exam_score.round(1), **covariates}),
        treatment="tutored",
        outcome="exam_score",
        covariates=list(covariates),
        true_att=effect,
        source=f"Simulated (seed {seed}): weaker students seek tutoring, which adds 5 points.",
        question="Did tutoring raise exam scores?",
        labels={
            "tutored": "Tutoring",
            "exam_score": "Exam score (points)",
            "prior_score": "Prior score (points)",
            "study_hours": "Study (hours a week)",
            "sleep": "Sleep (hours a night)",
            "job": "Has a job",
        },
        descriptions={
            "tutored": Description("The student received tutoring", YES_OR_NO),
            "exam_score": Description("Score in the final exam", "points"),
            "prior_score": Description("Score in an exam before the tutoring", "points, from 30 to 100"),
            "study_hours": Description("Usual time spent studying, before the tutoring", "hours a week"),
            "sleep": Description("Usual sleep, before the tutoring", "hours a night"),
            "job": Description("The student has a job", "yes or no"),
        },
    )


def clinic(seed: int) -> Dataset:
    """Return a small table for the explorer. Its outcome changes in small subgroups, so λ and θ matter as well as ψ."""
    n_rows = 420
    n_treated = 80
    effect = -3.0
    rng = np.random.default_rng(seed)

    age = rng.integers(25, 86, n_rows)
    bmi = rng.normal(27, 4, n_rows).round(1)
    pressure = rng.normal(135, 15, n_rows).round()
    physio = draw_treated(rng, 0.025 * age + 0.06 * bmi, n_treated)

    delay_if_older = 12 + 0.9 * (bmi - 27) + np.where(pressure > 152, 9, 0)
    delay_if_younger = np.where(bmi > 31, 6 + 0.1 * (pressure - 135), 0)
    delay = np.where(age > 55, delay_if_older, delay_if_younger)
    days = 10 + 0.05 * age + delay + rng.normal(0, 0.8, n_rows) + effect * physio

    covariates = {"age": age, "bmi": bmi, "pressure": pressure}
    return Dataset(
        frame=pd.DataFrame({"physio": physio, "days": days.round(1), **covariates}),
        treatment="physio",
        outcome="days",
        covariates=list(covariates),
        true_att=effect,
        source=f"Simulated (seed {seed}): older and heavier patients get physiotherapy, which saves 3 days.",
        question="Did physiotherapy speed recovery?",
        labels={
            "physio": "Physiotherapy",
            "days": "Recovery (days)",
            "age": "Age (years)",
            "bmi": "Body mass index",
            "pressure": "Blood pressure (mm Hg)",
        },
        descriptions={
            "physio": Description("The patient received physiotherapy", YES_OR_NO),
            "days": Description("Time to recovery", "days"),
            "age": Description("Age on admission", "years"),
            "bmi": Description("Body mass index on admission", "kg/m²"),
            "pressure": Description("Systolic blood pressure on admission", "mm Hg"),
        },
    )
