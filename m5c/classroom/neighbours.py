"""Nearest-neighbour matching, the textbook method with which the lessons compare m5c."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.spatial import KDTree


def nearest_controls(
    frame: pd.DataFrame,
    treatment: str,
    columns: Sequence[str],
    *,
    mahalanobis: bool = False,
) -> pd.DataFrame:
    """Return the row of each treated unit's nearest control, in the order of the treated. Controls may repeat.

    The distance is Euclidean, with each column in its standard deviations. With `mahalanobis`, it also allows for the
    correlations between the columns. Of several controls with the same values, the first is always taken.
    """
    covariates = frame[list(columns)]
    coordinates = covariates / covariates.std()
    if mahalanobis:
        # If the correlation matrix is L·Lᵀ, the Mahalanobis distance is the Euclidean distance between the L⁻¹·x.
        root = np.linalg.cholesky(coordinates.corr())
        uncorrelated = np.linalg.solve(root, coordinates.T).T
        coordinates = pd.DataFrame(uncorrelated, index=frame.index)

    is_treated = frame[treatment] == 1
    is_distinct_control = ~is_treated & ~covariates.assign(is_treated=is_treated).duplicated()
    controls = coordinates[is_distinct_control]
    _, positions = KDTree(controls).query(coordinates[is_treated])
    return frame.loc[controls.index[positions]]
