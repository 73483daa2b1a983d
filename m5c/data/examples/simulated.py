"""The simulated examples, whose true effect is known."""

import numpy as np
import pandas as pd

from m5c.data.examples.catalogue import Dataset


def draw_treated(rng: np.random.Generator, log_odds: np.ndarray, n_treated: int) -> np.ndarray:
    """Flag `n_treated` rows, drawn without replacement in proportion to exp(log_odds)."""
    keys = log_odds + rng.gumbel(size=len(log_odds))
    return (keys >= np.sort(keys)[-n_treated]).astype(int)


def hyb20var(seed: int, confounded: bool = False) -> Dataset:
    """The paper's simulation: 20,000 rows, 200 treated, a true effect of 2."""
    rng, n = np.random.default_rng(seed), 20_000
    frame = pd.DataFrame({f"x{j}": rng.uniform(0, 10, n) for j in range(1, 6)})
    frame = frame.assign(**{f"x{j}": rng.binomial(1, rng.uniform(0.1, 0.9), n) for j in range(6, 21)})
    covariates = list(frame.columns)
    x1, x2, x3, x4, _, x6, x7 = frame.to_numpy().T[:7]
    frame["treated"] = draw_treated(rng, (0.3 * x1 + 0.04 * x4**2 + 0.8 * x6) * confounded, 200)
    untreated = 0.5 * x1 + 0.3 * x2 + 0.2 * x1 * x6 + 0.5 * np.sin(x3) + 0.5 * x4**2 + 0.3 * x7
    frame["y"] = untreated + rng.uniform(0, 1, n) + 2 * frame["treated"]
    drawn = "drawn in proportion to exp(0.3·x1 + 0.04·x4² + 0.8·x6)" if confounded else "drawn at random"
    source = f"Simulated (seed {seed}) after Yang and Noor-E-Alam's hyb20var, with the treated {drawn}."
    return Dataset(frame, "treated", "y", covariates, 2.0, source, "Does matching recover a known effect of 2?")


def hyb20var_confounded(seed: int) -> Dataset:
    return hyb20var(seed, confounded=True)


def tutoring(seed: int) -> Dataset:
    """A small table for the lessons, whose outcome is linear in pieces."""
    rng, n = np.random.default_rng(seed), 700
    prior, hours, job = rng.integers(30, 101, n), rng.uniform(0, 20, n).round(1), rng.binomial(1, 0.35, n)
    sleep = rng.normal(7, 1, n).round(1)
    tutored = draw_treated(rng, -0.035 * prior + 0.06 * hours + 0.4 * job, 90)
    # Those with a prior score of 60 or more join an advanced class; elsewhere, study pays only after 8 hours.
    score = np.where(prior >= 60, 48 + 0.1 * prior + 1.6 * hours, 20 + 0.1 * prior + 2 * np.maximum(hours - 8, 0))
    score += 1.0 * (sleep - 7) - 3 * job + rng.normal(0, 2, n) + 5 * tutored
    covariates = {"prior_score": prior, "study_hours": hours, "sleep": sleep, "job": np.where(job, "yes", "no")}
    frame = pd.DataFrame({"tutored": tutored, "exam_score": score.round(1), **covariates})
    source = f"Simulated (seed {seed}): weaker students seek tutoring, which adds 5 points."
    labels = {"tutored": "Tutoring", "exam_score": "Exam score (points)", "prior_score": "Prior score (points)"}
    labels |= {"study_hours": "Study (hours a week)", "sleep": "Sleep (hours a night)", "job": "Has a job"}
    question = "Did tutoring raise exam scores?"
    return Dataset(frame, "tutored", "exam_score", list(covariates), 5.0, source, question, labels=labels)


def clinic(seed: int) -> Dataset:
    """A small table for the explorer. Its outcome bends in small corners, so λ and θ matter as well as ψ."""
    rng, n = np.random.default_rng(seed), 420
    age, bmi, pressure = rng.integers(25, 86, n), rng.normal(27, 4, n).round(1), rng.normal(135, 15, n).round()
    treated = draw_treated(rng, 0.025 * age + 0.06 * bmi, 80)
    older, younger = 12 + 0.9 * (bmi - 27) + 9 * (pressure > 152), (bmi > 31) * (6 + 0.1 * (pressure - 135))
    days = 10 + 0.05 * age + np.where(age > 55, older, younger) + rng.normal(0, 0.8, n) - 3 * treated
    frame = pd.DataFrame({"physio": treated, "days": days.round(1), "age": age, "bmi": bmi, "pressure": pressure})
    labels = {
        "physio": "Physiotherapy",
        "days": "Recovery (days)",
        "age": "Age (years)",
        "bmi": "Body mass index",
        "pressure": "Blood pressure (mm Hg)",
    }
    source = f"Simulated (seed {seed}): older and heavier patients get physiotherapy, which saves 3 days."
    return Dataset(
        frame,
        "physio",
        "days",
        ["age", "bmi", "pressure"],
        -3.0,
        source,
        "Did physiotherapy speed recovery?",
        labels=labels,
    )
