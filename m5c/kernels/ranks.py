"""From each profile's rank in each feature to its scaled values."""

import numpy as np

from m5c.kernels import kernel

_BLOCK = 128


@kernel
def look_up(ranks: np.ndarray, start: int, values: np.ndarray, offsets: np.ndarray, x: np.ndarray) -> None:
    """Fill `x` with the profiles from `start` on. Feature j's values lie in `values` from `offsets[j]`."""
    for first in range(0, len(x), _BLOCK):
        for j in range(len(ranks)):
            for at in range(first, min(first + _BLOCK, len(x))):
                x[np.uint64(at), j] = values[np.uint64(offsets[j] + ranks[j, np.uint64(start + at)])]
