"""The compiled inner loops. The steps that call them are the code to read first."""

from numba import njit

# Kernels release the GIL, so plain threads use every core, and are cached, so only the first run compiles.
kernel = njit(cache=True, nogil=True, error_model="numpy")

# For long sums: reordering lets them use vector instructions.
summing_kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})
