"""The lessons' exercises answer back: `check("raw-difference", answer)`.

Each function works out the right answer, and what each usual mistake would give.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from m5c import plain
from m5c._utils.errors import check_choice
from m5c.api import match
from m5c.classroom import cutting, worlds
from m5c.data import examples as datasets
from m5c.estimation.balance import balance_table
from m5c.matching.program import select_controls
from m5c.matching.tree.model_tree import CausalM5Tree

Key = tuple[Any, dict[str, Any]]  # the right answer; and for each mistake, what to say and what it gives
EXERCISES: dict[str, Callable[[], Key]] = {}


def _exercise(work: Callable[[], Key]) -> Callable[[], Key]:
    EXERCISES[work.__name__.strip("_").replace("_", "-")] = work
    return work


def check(name: str, answer: Any) -> None:
    """Say whether an answer is right, and if it is not, what probably went wrong."""
    print(verdict(name, answer))


def verdict(name: str, answer: Any) -> str:
    check_choice("The exercise", name, EXERCISES)
    if answer is ...:
        return "Not answered yet. Put your answer in place of the three dots, and run the cell again."
    right, mistakes = EXERCISES[name]()
    answer = np.asarray(answer).item() if np.size(answer) == 1 else answer
    if not isinstance(answer, str if isinstance(right, str) else int | float):
        return (
            f"Not yet. The answer is {'a word in quotes' if isinstance(right, str) else 'one number'}, and this is "
            f"a {type(answer).__name__}."
        )
    if not isinstance(right, str):
        mistakes = mistakes | {
            "The size is right, but the sign is turned. Subtract the controls from the treated.": -right
        }
    if _same(answer, right):
        return "Right."
    return "Not yet. " + next(
        (why for why, value in mistakes.items() if _same(answer, value)), "Go through the steps above once more."
    )


def _same(answer: Any, value: Any) -> bool:
    """A number may be rounded to three digits."""
    return (
        answer.strip().lower() == value
        if isinstance(value, str)
        else math.isclose(answer, value, rel_tol=0.005, abs_tol=1e-9)
    )


def _example(name: str, **changes: Any) -> Any:
    data = datasets.load(name)
    arguments: dict[str, Any] = data.arguments | {"method": "refined"} | changes
    return match(data.frame, **arguments)


def _gap(frame: pd.DataFrame, treatment: str, column: str) -> float:
    return float(frame.groupby(treatment)[column].mean().diff().iloc[-1])


@_exercise
def _prior_gap() -> Key:
    rows = worlds.ten_students()
    return _gap(rows, "tutored", "prior"), {
        "That is the gap in exam scores. Use the column prior.": _gap(rows, "tutored", "exam")
    }


@_exercise
def _effect_on_untutored() -> Key:
    ones, zeros = (worlds.ten_students().query(f"tutored == {arm}") for arm in (1, 0))

    def gaps(units: pd.DataFrame, pool: pd.DataFrame) -> float:
        return float(
            np.mean([pool["exam"][(pool["prior"] - row.prior).abs().idxmin()] - row.exam for row in units.itertuples()])
        )

    return gaps(zeros, ones), {
        "That is the effect on the tutored. Start from each untutored student.": -gaps(ones, zeros),
        "That is the raw difference, with nobody matched.": ones["exam"].mean() - zeros["exam"].mean(),
    }


@_exercise
def _direct_effect() -> Key:
    effects = [
        match(worlds.exercise_study(), "runs", "health", ["age", *more], method="refined").effect
        for more in (["weight_lost"], [], ["in_race"])
    ]
    return effects[0], {
        "That matches on age alone. Add the mediator.": effects[1],
        "That adds the collider, not the mediator.": effects[2],
    }


@_exercise
def _safe_covariate() -> Key:
    world = worlds.exercise_study()
    errors = {
        name: abs(match(world, "runs", "health", [name], method="refined").effect - 5)
        for name in ("age", "weight_lost", "in_race")
    }
    return min(errors, key=errors.__getitem__), {
        "That is a mediator: running changes it, so matching on it hides part of the effect.": "weight_lost",
        "That is a collider: running and health both cause it, so matching on it makes a false link.": "in_race",
    }


@_exercise
def _selection_bias() -> Key:
    data = datasets.load("nsw_cps")
    raw, true = _gap(data.frame, "treat", "re78"), data.experiment_att or 0
    return raw - true, {
        "That is the raw difference, which holds the effect too.": raw,
        "Subtract the effect; you added it.": raw + true,
    }


@_exercise
def _smd_of_age() -> Key:
    groups = datasets.load("nsw_cps").frame.groupby("treat")["age"]
    gap, variances = groups.mean().diff().iloc[-1], groups.var()
    return gap / math.sqrt(variances.mean()), {
        "That is in years. Divide by the pooled standard deviation.": gap,
        "You divided by the variance. Take its square root.": gap / variances.mean(),
        "You divided by the treated's SD alone. Pool both groups' variances.": gap / math.sqrt(variances[1]),
        "You divided by the whole table's SD. Average the two groups' variances.": gap / groups.obj.std(),
    }


@_exercise
def _distinct_neighbours() -> Key:
    frame = datasets.load("nsw_cps").frame
    controls = worlds.nearest_controls(frame, "treat", ["re75"])
    return controls.index.nunique(), {"That counts a control once for each time it is used.": len(controls)}


@_exercise
def _odds_weight() -> Key:
    return 0.2 / 0.8, {
        "That is the score itself.": 0.2,
        "That is the weight for the effect on everyone, 1/(1 − e).": 1 / 0.8,
        "The odds are upside down.": 0.8 / 0.2,
    }


@_exercise
def _treated_lost() -> Key:
    data, columns = datasets.load("tutoring"), ["prior_score", "study_hours"]
    kept = cutting.judge_strata(data, columns, cutting.grid_cells(data.frame[columns], 12))["treated kept"]
    return data.frame["tutored"].sum() - kept, {"Those are the ones who are kept.": kept}


@_exercise
def _grid_columns() -> Key:
    shares = cutting.grid_survival(datasets.load("hyb20var"), 5)
    last = int(shares[shares >= 0.5].index.max())
    return last, {"With that many, more than half are already lost.": last + 1}


@_exercise
def _sdr_by_hand() -> Key:
    y = np.array([1, 2, 3, 10, 11, 12, 13, 14])
    left, right = y[:3], y[3:]
    return y.std() - (3 * left.std() + 5 * right.std()) / 8, {
        "Weight each side by its number of rows.": y.std() - (left.std() + right.std()) / 2,
        "Divide by n, as NumPy's std does, not by n − 1.": y.std(ddof=1)
        - (3 * left.std(ddof=1) + 5 * right.std(ddof=1)) / 8,
        "That is the reduction in variance. Use standard deviations.": y.var() - (3 * left.var() + 5 * right.var()) / 8,
    }


@_exercise
def _leaves_with_penalty() -> Key:
    data = datasets.load("nhefs")
    controls = data.frame.query("qsmk == 0")
    counts = [
        CausalM5Tree(cost).fit(rows[data.covariates], rows["wt82_71"]).n_leaves
        for cost, rows in ((0.6, controls), (0.1, controls), (0.6, data.frame))
    ]
    return counts[0], {
        "That is with the usual λ of 0.1.": counts[1],
        "That tree has seen the treated. Grow it on the controls.": counts[2],
    }


@_exercise
def _two_strata() -> Key:
    return (4 * 1 + 1 * 6) / 5, {
        "That weights the strata equally. Weight them by their treated.": (1 + 6) / 2,
        "That weights them by their controls.": (2 * 1 + 8 * 6) / 10,
        "That weights them by all their rows.": (6 * 1 + 9 * 6) / 15,
    }


@_exercise
def _luckiest_pairing() -> Key:
    treated, controls = np.array([1, 1, 0]), np.array([0, 0, 0, 1, 1])
    return treated.mean() - np.sort(controls)[:3].mean(), {
        "That uses all five controls. A 1:1 matching uses three.": treated.mean() - controls.mean()
    }


@_exercise
def _epsilon_by_hand() -> Key:
    d = np.array([3, 4.5, 7]) - 5
    return abs(d.sum()), {
        "You added the sizes. Keep the signs, so that deviations cancel.": np.abs(d).sum(),
        "That is a, the largest single deviation.": np.abs(d).max(),
        "That is the mean deviation. ε is of the sum.": abs(d.mean()),
    }


@_exercise
def _outside_the_candidates() -> Key:
    candidates = np.array([3, 4, 4.5, 6, 7])
    return select_controls(1, candidates).epsilon, {
        "That takes every candidate. None can cancel, so fewer is better.": (candidates - 1).sum(),
        "That is how many are chosen.": len(plain.choose(candidates[:, None] - 1)),
    }


@_exercise
def _effective_size() -> Key:
    weights = np.array([4, 1, 1, 1, 1])
    return weights.sum() ** 2 / (weights**2).sum(), {
        "That is the number of controls.": 5,
        "Square the sum before you divide.": weights.sum() / (weights**2).sum(),
        "That is the sum of the weights.": weights.sum(),
    }


@_exercise
def _weighted_difference() -> Key:
    result = _example("tutoring")
    return result.effect, {
        "That ignores the column weight.": _gap(result.matched_data(), "tutored", "exam_score"),
        "That is the whole table's raw difference.": result.raw_difference,
    }


@_exercise
def _omitted_balance() -> Key:
    data = datasets.load("nhefs")
    result = _example("nhefs", covariates=["sex", "race", "wt71"])
    weights = result.matched_data()["weight"].reindex(data.frame.index, fill_value=0)
    row = balance_table(data.frame, "qsmk", ["age"], weights).loc["age"]
    return row["smd_after"], {
        "That is before matching.": row["smd_before"],
        "That is the worst of the covariates that were matched on.": result.worst_smd,
    }


@_exercise
def _e_value() -> Key:
    return 2 + math.sqrt(2 * (2 - 1)), {
        "That is the root alone. Add the risk ratio to it.": math.sqrt(2),
        "That is the risk ratio itself.": 2,
    }


@_exercise
def _clustered_error() -> Key:
    rows = worlds.clinic_visits()
    named, unnamed = (
        match(rows, "treated", "pain", ["age", "severity"], method="refined", cluster=name).se
        for name in ("patient", None)
    )
    return named / unnamed, {
        "That is upside down: the honest error goes on top.": unnamed / named,
        "That is the ratio of the variances.": (named / unnamed) ** 2,
        "That is the honest error itself.": named,
    }


@_exercise
def _design_effect() -> Key:
    return 400 / (1 + 19 * 0.1), {
        "That is the design effect. Divide the rows by it.": 1 + 19 * 0.1,
        "The formula has m − 1, not m.": 400 / (1 + 20 * 0.1),
        "That counts each class as one pupil.": 20,
    }


@_exercise
def _ate_from_parts() -> Key:
    return 0.2 * 6 + 0.8 * 1, {
        "That weights the groups equally. Weight them by their sizes.": (6 + 1) / 2,
        "The weights are swapped: the ATT belongs to the treated fifth.": 0.8 * 6 + 0.2 * 1,
    }


@_exercise
def _extend_the_programme() -> Key:
    found = {
        name: match(worlds.training_course(), "trained", "wage", ["skill"], method="refined", estimand=name).effect
        for name in ("att", "atc", "ate")
    }
    return found["atc"], {
        "That is the effect on those who already take it.": found["att"],
        "That includes those who already take it.": found["ate"],
    }


@_exercise
def _smokers_who_stopped() -> Key:
    right = _example("nhefs", exact=["sex"]).effects_by("sex")["att"]
    return right["female"], {
        "That is the men's.": right["male"],
        "That is without exact on sex.": _example("nhefs").effects_by("sex")["att"]["female"],
        "That is both sexes together.": _example("nhefs", exact=["sex"]).effect,
    }


@_exercise
def _risk_ratio() -> Key:
    return 0.30 / 0.20, {
        "That is the odds ratio.": (0.3 / 0.7) / (0.2 / 0.8),
        "That is the risk difference.": 0.30 - 0.20,
        "That is upside down: the treated go on top.": 0.20 / 0.30,
    }


@_exercise
def _draw_error() -> Key:
    return 0.006 * math.sqrt(12_000 / 500), {
        "An error shrinks with the root of the size, not with the size.": 0.006 * 12_000 / 500,
        "Fewer rows make the error larger, not smaller.": 0.006 / math.sqrt(12_000 / 500),
    }


@_exercise
def _after_the_treatment() -> Key:
    world = worlds.exercise_study()
    everything, chosen = (match(world, "runs", "health", names, method="refined").effect for names in (None, ["age"]))
    return everything - chosen, {"That is the careless estimate itself. Subtract the careful one.": everything}
