"""The methods that `compare` runs, one module each. To add one, add a module with

    def estimate(x, treated, y, seed) -> float

where `x` is a float array of the encoded covariates, `treated` a boolean array and `y` the outcomes. A method
whose fit depends on the controls alone may also have `estimate_draws(x, treated, y, seed, draws)`, which fits
once and gives the estimate for each draw (an array of treated rows).
"""

import pkgutil
from importlib import import_module
from types import ModuleType

from m5c.report.runs.worker import NotInstalled

# The quick methods need no extra package. An ablation is the paper's method with one part taken out.
QUICK = ("m5c_mf", "m5c_m", "m5c_refined", "iptw", "psm")
SLOW = ("bart", "causal_forest", "r_learner", "genetic", "flame")
ABLATIONS = ("no_tree", "all_candidates", "whole_leaf", "tree_on_all")


def names() -> list[str]:
    """Return the name of every method."""
    return [module.name for module in pkgutil.iter_modules(__path__) if not module.name.startswith("_")]


def module_name(name: str) -> str:
    """Return the full name of a method's module."""
    return f"{__name__}.{name}"


def load(name: str) -> ModuleType:
    """Import a method's module, or say which package it needs."""
    try:
        return import_module(module_name(name))
    except ModuleNotFoundError as error:
        package = str(error.name).split(".")[0].replace("_", "-")
        raise NotInstalled(f'needs {package}: pip install {package} (in the extra "baselines")') from None
