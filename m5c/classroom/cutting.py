"""Ways to cut a table into strata, and to estimate an effect within them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import seaborn
from matplotlib import pyplot
from sklearn.cluster import KMeans
from sklearn.preprocessing import minmax_scale
from sklearn.tree import DecisionTreeClassifier

# Released copies of the lessons look for these four functions in this module.
from m5c.classroom.tree_steps import decisions as decisions
from m5c.classroom.tree_steps import plot_curves as plot_curves
from m5c.classroom.tree_steps import sdr_curve as sdr_curve
from m5c.classroom.tree_steps import theorem_1 as theorem_1
from m5c.data.examples import Dataset
from m5c.matching.tree.model_tree import CausalM5Tree
from m5c.output.plots import style

# A direction in which a stratum's controls vary by less than this fraction of the most is constant but for rounding.
ZERO_SINGULAR_VALUE = 1e-9
PANELS_PER_ROW = 3
# The width and the height of one panel of `plot_strata`, in inches.
PANEL_WIDTH = 3
PANEL_HEIGHT = 2.7


class StratifiedEstimate(NamedTuple):
    """Two estimates of the effect on the treated units whose stratum has a control."""

    n_strata: int
    n_treated_kept: int
    stratification: float  # A treated unit is compared with the mean of its stratum's controls.
    regression_adjustment: float  # It is compared with the prediction of a line that is fitted to them.


def grid_cells(x: pd.DataFrame, bins: int) -> np.ndarray:
    """Return the number of each row's cell, when every column is cut into `bins` ranges of equal width."""
    coarsened = x.apply(pd.cut, bins=bins, labels=False)
    return coarsened.groupby(list(x.columns)).ngroup().to_numpy()


def kmeans_cells(x: pd.DataFrame, n_cells: int) -> np.ndarray:
    """Return the number of each row's k-means group, with every column scaled to run from 0 to 1."""
    return KMeans(n_cells, random_state=0).fit_predict(minmax_scale(x))


def strata(data: Dataset, columns: Sequence[str], bins: int) -> dict[str, np.ndarray]:
    """Return each row's stratum under six rules. The first two rules cut only the first column."""
    x = data.frame[list(columns)]
    is_control = data.frame[data.treatment] == 0
    control_x = x[is_control]
    control_y = data.frame.loc[is_control, data.outcome]

    entropy_tree = DecisionTreeClassifier(criterion="entropy", max_leaf_nodes=bins * bins, random_state=0)
    entropy_tree.fit(control_x, control_y > control_y.median())
    model_tree = CausalM5Tree().fit(control_x, control_y)
    return {
        "equal width": grid_cells(x.iloc[:, :1], bins),
        "quantile": pd.qcut(x.iloc[:, 0], bins, labels=False, duplicates="drop").to_numpy(),
        "k-means": kmeans_cells(x, bins * bins),
        "grid": grid_cells(x, bins),
        "entropy": entropy_tree.apply(x),
        "causal M5 tree": model_tree.apply(x),
    }


def estimate_within(data: Dataset, columns: Sequence[str], stratum: np.ndarray) -> StratifiedEstimate:
    """Estimate the effect on the treated within strata. `stratum` has one entry for each row of the table."""
    x = data.frame[list(columns)].to_numpy(dtype=float)
    y = data.frame[data.outcome].to_numpy(dtype=float)
    is_treated = data.frame[data.treatment].to_numpy() == 1
    differences_from_mean: list[float] = []
    differences_from_line: list[float] = []
    for rows in data.frame.groupby(stratum).indices.values():
        treated = rows[is_treated[rows]]
        controls = rows[~is_treated[rows]]
        if len(treated) == 0 or len(controls) == 0:
            continue
        # The line passes through the controls' means. If they are too few to fix it, the smallest slopes are taken.
        mean_x = x[controls].mean(axis=0)
        mean_y = y[controls].mean()
        slopes, *_ = np.linalg.lstsq(x[controls] - mean_x, y[controls] - mean_y, rcond=ZERO_SINGULAR_VALUE)
        predictions = mean_y + (x[treated] - mean_x) @ slopes
        differences_from_mean.extend(y[treated] - mean_y)
        differences_from_line.extend(y[treated] - predictions)
    return StratifiedEstimate(
        n_strata=len(set(stratum)),
        n_treated_kept=len(differences_from_mean),
        stratification=float(np.mean(differences_from_mean)),
        regression_adjustment=float(np.mean(differences_from_line)),
    )


def judge_strata(data: Dataset, columns: Sequence[str], stratum: np.ndarray) -> dict[str, float]:
    """Return the result of `estimate_within`, under the names that released copies of the lessons use."""
    estimate = estimate_within(data, columns, stratum)
    return {
        "strata": estimate.n_strata,
        "treated kept": estimate.n_treated_kept,
        "ATT by means": estimate.stratification,
        "ATT by lines": estimate.regression_adjustment,
    }


def grid_survival(data: Dataset, bins: int) -> pd.Series:
    """Return the fraction of the treated who have a control in their cell, as more and more covariates are cut."""
    is_treated = data.frame[data.treatment].to_numpy() == 1
    fractions = {}
    for n_covariates in range(1, len(data.covariates) + 1):
        cells = grid_cells(data.frame[data.covariates[:n_covariates]], bins)
        has_control = np.isin(cells[is_treated], cells[~is_treated])
        fractions[n_covariates] = has_control.mean()
    return pd.Series(fractions, name="fraction of the treated with a control").rename_axis("number of covariates")


def plot_strata(data: Dataset, columns: Sequence[str], cuts: dict[str, np.ndarray]) -> None:
    """Draw the rows on two columns, coloured by stratum, in one panel for each entry of `cuts`."""
    n_across = min(len(cuts), PANELS_PER_ROW)
    n_down = int(np.ceil(len(cuts) / PANELS_PER_ROW))
    _, panels = pyplot.subplots(
        n_down,
        n_across,
        figsize=(PANEL_WIDTH * n_across, PANEL_HEIGHT * n_down),
        sharex=True,
        sharey=True,
        squeeze=False,
        layout="constrained",
    )
    palette = np.array(seaborn.color_palette("colorblind"))
    for ax, (title, stratum) in zip(panels.flat, cuts.items(), strict=False):
        stratum_numbers, _ = pd.factorize(stratum)
        colours = palette[stratum_numbers % len(palette)]
        style.axes(ax).scatter(data.frame[columns[0]], data.frame[columns[1]], c=colours, s=9)
        style.name_axes(ax, columns[0], columns[1], title)
        ax.label_outer()
