"""Summaries of the runs that `compare` returns, and the paper's claims set against them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

# These are the methods and the figures that Yang and Noor-E-Alam report.
PAPER_METHODS = ("m5c_mf", "m5c_m", "iptw", "psm", "bart", "causal_forest", "r_learner", "genetic", "flame")
PAPER_SMD = {"HighBP": 0.005420, "HighChol": 0.009771, "HvyAlcoholConsump": 0.000208}
PAPER_VARIANCE_RATIO = {"HighBP": 0.994167, "HighChol": 0.992210, "HvyAlcoholConsump": 1.001186}
PAPER_SECONDS = {"m5c_m": 44.0, "m5c_mf": 117.8, "iptw": 0.13, "psm": 0.71, "bart": 165.8, "causal_forest": 68.0}

# The paper's words are not exact, so we have to say how we read them. A balance figure agrees if it is this close.
CLOSE = 0.02
# "Consistently" and "often" mean in at least these shares of the draws.
CONSISTENTLY = 0.9
OFTEN = 0.25
# The paper's times are from another machine, so they agree if they are within this factor.
SAME_SPEED = 3

# For each ablation, the claim that holds if the whole method has a smaller error than the ablation has.
_ABLATION_CLAIMS = {
    "no_tree": "The tree lowers the bias",
    "all_candidates": "The program beats taking all ψ candidates",
    "whole_leaf": "The program beats taking the whole leaf",
    "tree_on_all": "The tree should see controls only",
}


@dataclass(frozen=True)
class Claim:
    """One of the paper's claims, what we measured, and whether the two agree."""

    claim: str
    measured: str
    verdict: str


class MeanInterval(NamedTuple):
    """A mean over runs, with the limits of its 95% confidence interval."""

    mean: float
    low: float
    high: float


def mean_interval(values: pd.Series) -> MeanInterval:
    """Return the mean of the finished runs, with Student's 95% confidence interval."""
    values = values.dropna()
    mean = values.mean()
    margin = np.nan
    if len(values) > 1:
        margin = stats.t.ppf(0.975, len(values) - 1) * values.sem()
    return MeanInterval(mean, mean - margin, mean + margin)


def with_errors(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the runs with a column `error`, the distance from each estimate to the true effect."""
    return runs.assign(error=(runs["att"] - runs["true_att"]).abs())


def summarise(runs: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return one row for each method, with its mean of this column. A method with no finished run keeps its row."""
    rows = {}
    for method, own_runs in runs.groupby("method", sort=False):
        interval = mean_interval(own_runs[column])
        unfinished = own_runs[own_runs["status"] != "ok"]
        problem = ""
        if len(unfinished):
            first = unfinished.iloc[0]
            problem = f"{first['status']}: {first['note']}"
        rows[method] = {
            "mean": interval.mean,
            "ci_low": interval.low,
            "ci_high": interval.high,
            "seconds": own_runs["seconds"].mean(),
            "finished": f"{len(own_runs) - len(unfinished)} of {len(own_runs)}",
            "problem": problem,
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def simulation_claims(runs: pd.DataFrame, label: str) -> list[Claim]:
    """Judge the paper's claims about its simulation. `label` names the simulation that the runs come from."""
    errors = _by_method(with_errors(runs), "error")
    claims = [_least_biased_claim(errors, label)]
    for ablation, words in _ABLATION_CLAIMS.items():
        claim = f"{words} ({label})"
        if "m5c_mf" in errors and ablation in errors:
            measured = f"m5c_mf {errors['m5c_mf'].mean():.3f}; {ablation} {errors[ablation].mean():.3f}."
            claims.append(Claim(claim, measured, _verdict_on_lower(errors["m5c_mf"], errors[ablation])))
        else:
            claims.append(_not_run(claim))
    return claims


def _least_biased_claim(errors: pd.DataFrame, label: str) -> Claim:
    claim = f"M5C_MF is the least biased of its nine methods ({label})"
    all_rivals = [method for method in PAPER_METHODS if method != "m5c_mf"]
    rivals = [method for method in all_rivals if method in errors]
    if "m5c_mf" not in errors or not rivals:
        return _not_run(claim)
    verdicts = {_verdict_on_lower(errors["m5c_mf"], errors[rival]) for rival in rivals}
    if "disagrees" in verdicts:
        verdict = "disagrees"
    elif "too close to call" in verdicts:
        verdict = "too close to call"
    elif len(rivals) < len(all_rivals):
        verdict = "agrees, among those run"
    else:
        verdict = "agrees"
    means = errors.mean()
    best = means[rivals].idxmin()
    return Claim(
        claim, f"m5c_mf {means['m5c_mf']:.3f}; best of {len(rivals)} rivals: {best} {means[best]:.3f}.", verdict
    )


def cdc_claims(runs: pd.DataFrame, draws: pd.DataFrame, coefficients: pd.DataFrame) -> list[Claim]:
    """Judge the paper's claims about its case study.

    `draws` has a row for each draw of the paper's method, with `att`, `ci_low`, and each covariate's `smd` and `vr`.
    `coefficients` has a row for each indicator and a column for each scale.
    """
    estimates = _by_method(runs, "att")
    seconds = runs.groupby("method")["seconds"].mean().dropna()
    return [
        _largest_coefficient_claim(coefficients),
        _consistency_claim("positive", "estimate", draws["att"]),
        _consistency_claim("significant", "95% confidence interval", draws["ci_low"]),
        *_balance_claims(draws, "smd", "SMD", PAPER_SMD),
        *_balance_claims(draws, "vr", "variance ratio", PAPER_VARIANCE_RATIO),
        *(_wrong_sign_claim(estimates, method) for method in ("iptw", "psm")),
        *(_smaller_effect_claim(estimates, method) for method in ("bart", "causal_forest")),
        *(_speed_claim(seconds, method) for method in PAPER_SECONDS),
    ]


def _largest_coefficient_claim(coefficients: pd.DataFrame) -> Claim:
    largest = coefficients.abs().idxmax()
    as_claimed = largest == "GenHlth"
    depends_on_scale = as_claimed.any() and not as_claimed.all()
    verdict = "depends on the scale" if depends_on_scale else _verdict(as_claimed.all())
    measured = "; ".join(f"{scale}: {name}" for scale, name in largest.items())
    return Claim("GenHlth has the largest logistic coefficient", f"{measured}.", verdict)


def _consistency_claim(quality: str, quantity: str, values: pd.Series) -> Claim:
    n_above = int((values > 0).sum())
    return Claim(
        f"M5C_MF's effect is consistently {quality}",
        f"The {quantity} is above 0 in {n_above} of {len(values)} draws.",
        _verdict(n_above >= CONSISTENTLY * len(values)),
    )


def _balance_claims(draws: pd.DataFrame, measure: str, measure_name: str, published: dict[str, float]) -> list[Claim]:
    claims = []
    for covariate, theirs in published.items():
        ours = draws[f"{measure} {covariate}"].abs().mean()
        claim = f"{covariate} has a mean {measure_name} of {theirs:.6f}"
        claims.append(Claim(claim, f"{ours:.6f}", _verdict(abs(ours - theirs) <= CLOSE)))
    return claims


def _wrong_sign_claim(estimates: pd.DataFrame, method: str) -> Claim:
    claim = f"{method} often has the wrong sign"
    if method not in estimates:
        return _not_run(claim)
    is_negative = estimates[method].dropna() < 0
    measured = f"Negative in {is_negative.sum()} of {len(is_negative)} draws."
    return Claim(claim, measured, _verdict(is_negative.mean() >= OFTEN))


def _smaller_effect_claim(estimates: pd.DataFrame, method: str) -> Claim:
    claim = f"{method} gives a smaller effect than M5C_MF"
    if method not in estimates or "m5c_mf" not in estimates:
        return _not_run(claim)
    measured = f"{estimates[method].mean():.3f} against {estimates['m5c_mf'].mean():.3f}."
    return Claim(claim, measured, _verdict_on_lower(estimates[method], estimates["m5c_mf"]))


def _speed_claim(seconds: pd.Series, method: str) -> Claim:
    claim = f"{method} takes {PAPER_SECONDS[method]:g} CPU seconds"
    if method not in seconds:
        return _not_run(claim)
    ratio = seconds[method] / PAPER_SECONDS[method]
    if ratio > SAME_SPEED:
        verdict = "differs: slower here"
    elif ratio < 1 / SAME_SPEED:
        verdict = "differs: faster here"
    else:
        verdict = "agrees"
    return Claim(claim, f"{seconds[method]:.3g} s", verdict)


def _by_method(runs: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return a row for each repeat, and a column for each method that finished at least one run."""
    return runs.pivot(index="repeat", columns="method", values=column).dropna(axis="columns", how="all")


def _verdict(holds: bool) -> str:
    return "agrees" if holds else "disagrees"


def _verdict_on_lower(first: pd.Series, second: pd.Series) -> str:
    """Judge the claim that `first` is the lower, by the 95% confidence interval of the differences, paired by run."""
    difference = mean_interval(second - first)
    if difference.low > 0:
        return "agrees"
    if difference.high < 0:
        return "disagrees"
    return "too close to call"


def _not_run(claim: str) -> Claim:
    return Claim(claim, "Not run.", "not tested")
