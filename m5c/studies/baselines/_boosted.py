"""What `causal_forest` and `r_learner` share: boosted trees that predict the outcome and the treatment."""

from typing import Any

from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor


def first_stage(seed: int) -> dict[str, Any]:
    """Return econml's arguments for a first stage of boosted trees."""
    return {
        "model_y": HistGradientBoostingRegressor(random_state=seed),
        "model_t": HistGradientBoostingClassifier(random_state=seed),
        "discrete_treatment": True,
        "random_state": seed,
    }
