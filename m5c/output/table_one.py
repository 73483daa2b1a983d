"""The tables that a reviewer looks for, as text."""

import math

import numpy as np
import pandas as pd

from m5c._utils.words import METHOD_NAMES, effect_format, interval_text, ratio_text
from m5c.data.encoding import Feature
from m5c.data.groups import Group
from m5c.estimation.balance import measure
from m5c.estimation.fit import Fit

HEADINGS = {
    "treated_before": "Treated, before",
    "control_before": "Controls, before",
    "smd_before": "SMD before",
    "treated_after": "Treated, after",
    "control_after": "Controls, after",
    "smd_after": "SMD after",
}


def _describe(feature: Feature, group: Group, digits: int) -> str:
    mass = group.mass(feature)
    if _is_counted(feature):
        total = len(group.rows) if group.weights is None else group.weights.sum()
        return f"{mass[1] * total:,.0f} ({mass[1]:.1%})"
    mean, size = mass @ feature.values, group.effective_size
    sd = math.sqrt(mass @ (feature.values - mean) ** 2 / (1 - 1 / size)) if size > 1 + 1e-9 else math.nan
    if feature.column.kind == "date":
        return f"{feature.column.show(round(mean))} ({sd:,.0f} days)"
    text = f"{mean:.3g} ({sd:.2g})" if not -9 < digits < 7 else f"{mean:,.{max(digits, 0)}f} ({sd:,.{max(digits, 0)}f})"
    return text.replace("nan", "n/a").replace("-", "−")


def _is_counted(feature: Feature) -> bool:
    return feature.values.tolist() == [0, 1]


def table_one(fit: Fit, with_outcome: bool = False) -> pd.DataFrame:
    """A row a covariate or level: mean (SD) or n (%) by group, before and after matching, with the SMDs."""
    features, smds = list(fit.design.features), fit.balance
    if with_outcome and len(fit.design.outcome.levels) > 1:
        features.append(Feature(f"Outcome: {fit.design.outcome.title}", fit.design.outcome))
        smds = pd.concat([smds, measure(features[-1:], fit.before, fit.after) * np.nan])
    rows = []
    for feature, smd in zip(features, smds.to_dict("records"), strict=True):
        spread = math.sqrt(np.cov(feature.values, aweights=fit.before.controls.mass(feature) + 1e-12, ddof=0))
        digits, row = 2 - math.floor(math.log10(max(spread, feature.span / 1000))), dict[str, object]()
        for when, pair in zip(("before", "after"), (fit.before, fit.after), strict=True):
            row |= {
                f"{arm}_{when}": _describe(feature, g, digits)
                for arm, g in zip(("treated", "control"), pair, strict=True)
            }
            row[f"smd_{when}"] = smd[f"smd_{when}"]
        rows.append(row)
    return pd.DataFrame(rows, index=smds.index)


def printed_table_one(fit: Fit) -> pd.DataFrame:
    """With the groups' sizes above and the outcome below, and every cell as text."""
    table = table_one(fit, with_outcome=True)
    for when in ("before", "after"):
        table[f"smd_{when}"] = [
            "" if math.isnan(x) else f"{round(x, 2) + 0.0:.2f}".replace("-", "−") for x in table[f"smd_{when}"]
        ]
    sizes = {"Rows": lambda group: len(group.rows), "Effective sample size": lambda group: group.effective_size}
    top = [
        [text for pair in (fit.before, fit.after) for text in (*(f"{size(g):,.0f}" for g in pair), "")]
        for size in sizes.values()
    ]
    return pd.concat([pd.DataFrame(top, list(sizes), table.columns), table]).rename(columns=HEADINGS).rename_axis("")


def table_one_caption(fit: Fit) -> str:
    weighted = "Figures" if fit.design.weights is not None else "After matching, figures"
    return (
        f"The groups before and after matching: mean (SD) or n (%). {weighted} are weighted, counts too. SMD is the "
        "standardized mean difference; up to 0.1 in size is taken as balanced."
    )


def flow(fit: Fit) -> pd.DataFrame:
    """Every row that was read, by arm, and what became of it."""
    aside, analysed = fit.design.set_aside, np.array([fit.n_treated, fit.n_control, 0])
    matched = np.array([len(group.rows) for group in fit.after] + [0])
    lost, used = np.zeros(3, int), np.isin(np.arange(len(fit.design.labels)), fit.matched_rows)
    for side in fit.matched_samples:
        lost[int(side.sample.swapped)] = (~used[side.sample.focal.rows]).sum()
    rows = {"Read": analysed + sum(map(np.array, aside.values()), np.zeros(3, int))}
    rows |= {f"Set aside: {reason}": np.array(counts) for reason, counts in aside.items()}
    rows |= {"Analysed": analysed, "Found no match": lost, "Not needed as a match": analysed - matched - lost}
    table = pd.DataFrame.from_dict(
        rows | {"In the matched data": matched}, orient="index", columns=["Treated", "Controls", "Neither"]
    )
    return (table if table["Neither"].any() else table.drop(columns="Neither")).assign(All=table.sum(axis=1))


def estimates(fit: Fit, others: pd.DataFrame) -> pd.DataFrame:
    """The headline, its ratios if there are any, and the cross-check's rows."""
    show, own = effect_format(fit.effect, fit.se), fit.settings.method
    rows = {"Before matching": [show(fit.raw_difference), "", f"{fit.balance['smd_before'].abs().max():.3f}"]}
    for name in sorted(others.index, key=lambda name: name != own):
        effect, low, high, smd = others.loc[name]
        label = f"{METHOD_NAMES[name]} (reported)" if name == own else METHOD_NAMES[name]
        rows[label] = [show(effect), interval_text(show, low, high), "n/a" if math.isnan(smd) else f"{smd:.3f}"]
        for kind, row in fit.contrasts.iloc[1:].iterrows() if name == own and fit.design.is_binary else ():
            rows[f"as {'an odds' if kind == 'odds_ratio' else 'a risk'} ratio"] = [
                *ratio_text(*row)[:-1].split(" ("),
                "",
            ]
    return pd.DataFrame.from_dict(
        rows, orient="index", columns=["Effect", "95% interval", "Largest |SMD|"]
    ).rename_axis("Method")
