"""Plots of a result. Each takes an optional `ax`, returns the axes, and changes no global style."""

from m5c.output.plots.balance import distribution, love
from m5c.output.plots.curves import survival
from m5c.output.plots.effects import adjustment, estimates, forest
from m5c.output.plots.sets import matched_set, reuse, set_sizes
from m5c.output.plots.trees import tree

__all__ = [
    "adjustment",
    "distribution",
    "estimates",
    "forest",
    "love",
    "matched_set",
    "reuse",
    "set_sizes",
    "survival",
    "tree",
]
