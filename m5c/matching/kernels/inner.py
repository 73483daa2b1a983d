"""The decorator for a function that only kernels call."""

from collections.abc import Callable
from typing import Any

from numba.extending import register_jitable


def inner_kernel(function: Callable[..., Any]) -> Any:
    """Compile a function as part of the kernels that call it, with their `fastmath` setting.

    It gets no entry point from Python and no cache of its own, which makes a first run's compilation shorter.
    """
    return register_jitable(error_model="numpy")(function)
