"""Plots of a result. Each takes an optional `ax`, returns the axes, and changes no global style."""

from m5c.output.plots import *  # noqa: F403
from m5c.output.plots import __all__ as __all__
