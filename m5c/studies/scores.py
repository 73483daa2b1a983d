"""Summaries of `compare`'s runs, and the paper's claims set against them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

# As Yang and Noor-E-Alam report them.
PAPER_METHODS = ("m5c_mf", "m5c_m", "iptw", "psm", "bart", "causal_forest", "r_learner", "genetic", "flame")
PAPER_SMD = {"HighBP": 0.005420, "HighChol": 0.009771, "HvyAlcoholConsump": 0.000208}
PAPER_VARIANCE_RATIO = {"HighBP": 0.994167, "HighChol": 0.992210, "HvyAlcoholConsump": 1.001186}
PAPER_SECONDS = {"m5c_m": 44.0, "m5c_mf": 117.8, "iptw": 0.13, "psm": 0.71, "bart": 165.8, "causal_forest": 68.0}

CLOSE, OFTEN, SAME_SPEED = 0.02, 0.25, 3


@dataclass(frozen=True)
class Claim:
    claim: str
    measured: str
    verdict: str


def _verdict(holds: bool) -> str:
    return "agrees" if holds else "disagrees"


def _not_run(claim: str) -> Claim:
    return Claim(claim, "Not run.", "not tested")


def mean_interval(values: pd.Series) -> tuple[float, float, float]:
    """The mean over runs, and its 95% interval."""
    values = values.dropna()
    margin = stats.t.ppf(0.975, len(values) - 1) * values.sem() if len(values) > 1 else np.nan
    return values.mean(), values.mean() - margin, values.mean() + margin


def with_errors(runs: pd.DataFrame) -> pd.DataFrame:
    return runs.assign(error=(runs["att"] - runs["true_att"]).abs())


def summarise(runs: pd.DataFrame, column: str) -> pd.DataFrame:
    """A row a method, including those with no finished run."""
    rows = {}
    for method, group in runs.groupby("method", sort=False):
        mean, low, high = mean_interval(group[column])
        lost = group[group["status"] != "ok"]
        rows[method] = {
            "mean": mean,
            "ci_low": low,
            "ci_high": high,
            "seconds": group["seconds"].mean(),
            "finished": f"{len(group) - len(lost)} of {len(group)}",
            "problem": f"{lost['status'].iloc[0]}: {lost['note'].iloc[0]}" if len(lost) else "",
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def _by_method(runs: pd.DataFrame, column: str) -> pd.DataFrame:
    return runs.pivot(index="repeat", columns="method", values=column).dropna(axis="columns", how="all")


def _is_lower(ours: pd.Series, theirs: pd.Series) -> str:
    """The verdict on "ours is lower", from the 95% interval of the paired differences."""
    _, low, high = mean_interval(theirs - ours)
    return "agrees" if low > 0 else "disagrees" if high < 0 else "too close to call"


def simulation_claims(runs: pd.DataFrame, label: str) -> list[Claim]:
    errors = _by_method(with_errors(runs), "error")
    means, claim = errors.mean(), f"M5C_MF is the least biased of its nine methods ({label})"
    rivals = [method for method in PAPER_METHODS[1:] if method in errors]
    if "m5c_mf" not in errors or not rivals:
        claims = [_not_run(claim)]
    else:
        verdicts = {_is_lower(errors["m5c_mf"], errors[rival]) for rival in rivals}
        verdict = next(word for word in ("disagrees", "too close to call", "agrees") if word in verdicts)
        best, partial = means[rivals].idxmin(), len(rivals) < len(PAPER_METHODS) - 1 and verdict == "agrees"
        measured = f"m5c_mf {means['m5c_mf']:.3f}; best of {len(rivals)} rivals: {best} {means[best]:.3f}."
        claims = [Claim(claim, measured, f"{verdict}, among those run" if partial else verdict)]
    for ablation, words in {
        "no_tree": "The tree lowers the bias",
        "all_candidates": "The program beats taking all ψ candidates",
        "whole_leaf": "The program beats taking the whole leaf",
        "tree_on_all": "The tree should see controls only",
    }.items():
        if {"m5c_mf", ablation} <= set(errors):
            measured = f"m5c_mf {means['m5c_mf']:.3f}; {ablation} {means[ablation]:.3f}."
            claims.append(Claim(f"{words} ({label})", measured, _is_lower(errors["m5c_mf"], errors[ablation])))
        else:
            claims.append(_not_run(f"{words} ({label})"))
    return claims


def cdc_claims(runs: pd.DataFrame, draws: pd.DataFrame, coefficients: pd.DataFrame) -> list[Claim]:
    """`draws` has the paper's method on each draw: `att`, `ci_low`, and each covariate's `smd` and `vr`."""
    tops = coefficients.abs().idxmax()
    share = (tops == "GenHlth").mean()
    claims = [
        Claim(
            "GenHlth has the largest logistic coefficient",
            "; ".join(f"{scale}: {name}" for scale, name in tops.items()) + ".",
            "depends on the scale" if 0 < share < 1 else _verdict(share == 1),
        )
    ]
    for words, what, column in (("positive", "estimate", "att"), ("significant", "95% interval", "ci_low")):
        above = int((draws[column] > 0).sum())
        measured = f"The {what} is above 0 in {above} of {len(draws)} draws."
        claims.append(Claim(f"M5C_MF's effect is consistently {words}", measured, _verdict(above >= 0.9 * len(draws))))
    for measure, words, paper in (("smd", "SMD", PAPER_SMD), ("vr", "variance ratio", PAPER_VARIANCE_RATIO)):
        for name, value in paper.items():
            ours = draws[f"{measure} {name}"].abs().mean()
            claims.append(
                Claim(f"{name} has a mean {words} of {value:.6f}", f"{ours:.6f}", _verdict(abs(ours - value) <= CLOSE))
            )
    estimates, seconds = _by_method(runs, "att"), runs.groupby("method")["seconds"].mean().dropna()
    for method in ("iptw", "psm"):
        claim = f"{method} often has the wrong sign"
        found = estimates[method].dropna() if method in estimates else None
        if found is None:
            claims.append(_not_run(claim))
        else:
            claims.append(
                Claim(
                    claim,
                    f"Negative in {(found < 0).sum()} of {len(found)} draws.",
                    _verdict((found < 0).mean() >= OFTEN),
                )
            )
    for method in ("bart", "causal_forest"):
        claim = f"{method} gives a smaller effect than M5C_MF"
        if {method, "m5c_mf"} <= set(estimates):
            measured = f"{estimates[method].mean():.3f} against {estimates['m5c_mf'].mean():.3f}."
            claims.append(Claim(claim, measured, _is_lower(estimates[method], estimates["m5c_mf"])))
        else:
            claims.append(_not_run(claim))
    for method, paper_seconds in PAPER_SECONDS.items():
        claim = f"{method} takes {paper_seconds:g} CPU seconds"
        if method in seconds:
            ratio = seconds[method] / paper_seconds
            verdict = (
                "agrees"
                if 1 / SAME_SPEED <= ratio <= SAME_SPEED
                else f"differs: {'slower' if ratio > 1 else 'faster'} here"
            )
            claims.append(Claim(claim, f"{seconds[method]:.3g} s", verdict))
        else:
            claims.append(_not_run(claim))
    return claims
