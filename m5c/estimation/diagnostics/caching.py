"""Remember a slow check's result, because a report asks for it in several places."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

from m5c.estimation.fit import Fit

Result = TypeVar("Result")


def once_for_each_fit(check: Callable[[Fit], Result]) -> Callable[[Fit], Result]:
    """Return a version of `check` that keeps its result for as long as the fit exists.

    The result must not refer to the fit, or neither would ever be freed.
    """
    results: WeakKeyDictionary[Fit, Result] = WeakKeyDictionary()

    @wraps(check)
    def remembered(fit: Fit) -> Result:
        if fit not in results:
            results[fit] = check(fit)
        return results[fit]

    return remembered
