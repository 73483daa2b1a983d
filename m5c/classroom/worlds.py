"""Small made-up tables for the lessons. Each shows one idea, and its true effect is known."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.spatial import KDTree
from scipy.special import expit

from m5c.output.plots import style


def ten_students(both_outcomes: bool = False) -> pd.DataFrame:
    """Tutoring adds 5 points. With `both_outcomes`, the table also has what nobody can observe."""
    rows = pd.DataFrame(
        {"tutored": [1] * 4 + [0] * 6, "prior": [40, 50, 60, 70, 41, 52, 59, 71, 80, 90]},
        pd.Index(list("ABCDEFGHIJ"), name="student"),
    )
    without = rows["prior"] + [4, 6, 5, 3, 5, 3, 6, 3, 5, 4]
    rows["exam"] = without + 5 * rows["tutored"]
    return rows.assign(exam_without=without, exam_with=without + 5) if both_outcomes else rows


def exercise_study(seed: int = 0) -> pd.DataFrame:
    """Running adds 5 points of health: 2 directly, and 3 by way of the weight that it takes off."""
    rng, n = np.random.default_rng(seed), 4000
    age = rng.uniform(20, 70, n).round()
    runs = rng.binomial(1, expit(1.5 - 0.06 * age))
    weight_lost = (2 * runs + rng.normal(0, 2, n)).round(1)
    health = (90 - 0.4 * age + 2 * runs + 1.5 * weight_lost + rng.normal(0, 3, n)).round(1)
    in_race = rng.binomial(1, expit(3 * runs + 0.5 * (health - 78)))
    return pd.DataFrame({"age": age, "runs": runs, "weight_lost": weight_lost, "health": health, "in_race": in_race})


def clinic_visits(seed: int = 0) -> pd.DataFrame:
    """Six visits by each of 200 patients. The treatment takes 2 points off their pain."""
    rng, n = np.random.default_rng(seed), 200
    age, severity = rng.integers(30, 80, n), rng.normal(size=n).round(2)
    treated = rng.binomial(1, expit(0.7 * severity - 0.8))
    pain = 4 + 0.03 * age + severity - 2 * treated + rng.normal(size=n)
    people = pd.DataFrame({"patient": np.arange(n), "age": age, "severity": severity, "treated": treated, "pain": pain})
    visits = people.loc[people.index.repeat(6)].reset_index(drop=True)
    return visits.assign(pain=(visits["pain"] + rng.normal(0, 0.4, len(visits))).round(1))


def training_course(seed: int = 0) -> pd.DataFrame:
    """The unskilled gain most from the course, and are the keenest to take it. `gain` is each person's true effect."""
    rng, n = np.random.default_rng(seed), 3000
    skill = rng.uniform(0, 10, n).round(1)
    trained, gain = rng.binomial(1, expit(1 - 0.4 * skill)), 5 - 0.5 * skill
    return pd.DataFrame(
        {
            "skill": skill,
            "trained": trained,
            "wage": (12 + skill + trained * gain + rng.normal(size=n)).round(2),
            "gain": gain,
        }
    )


def nearest_controls(frame: pd.DataFrame, treatment: str, columns: Sequence[str]) -> pd.DataFrame:
    """Each treated row's nearest control, with replacement, measuring each column in standard deviations."""
    x, treated = frame[list(columns)] / frame[list(columns)].std(), frame[treatment] == 1
    # Of several controls with the same values, the first stands for all.
    pool = x[~treated].drop_duplicates()
    return frame.loc[pool.index[KDTree(pool).query(x[treated])[1]]]


def plot_diagram(ax: Axes | None = None) -> Axes:
    """The causes in `exercise_study`."""
    boxes = {
        "runs": (0, 0, "runs\n(treatment)", style.TREATED),
        "health": (4, 0, "health\n(outcome)", style.INK),
        "age": (2, 2.1, "age\n(confounder)", style.ACCENT),
        "weight": (2, 0.85, "weight_lost\n(mediator)", style.MUTED),
        "race": (2, -1.4, "in_race\n(collider)", style.MUTED),
    }
    ax = style.axes(ax, (5.6, 3.6))
    frames = {"boxstyle": "round,pad=0.4", "facecolor": "white", "linewidth": 1.6}
    texts = {
        name: ax.text(x, y, words, ha="center", va="center", bbox=frames | {"edgecolor": colour})
        for name, (x, y, words, colour) in boxes.items()
    }
    for cause, result in map(
        str.split, ("age runs", "age health", "runs health", "runs weight", "weight health", "runs race", "health race")
    ):
        ends = {"patchA": texts[cause].get_bbox_patch(), "patchB": texts[result].get_bbox_patch()}
        ax.annotate(
            "", boxes[result][:2], boxes[cause][:2], arrowprops={"arrowstyle": "-|>", "color": style.INK, **ends}
        )
    ax.set(xlim=(-0.8, 4.8), ylim=(-1.9, 2.6))
    ax.set_axis_off()
    return ax
