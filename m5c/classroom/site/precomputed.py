"""Compute in advance everything that the explorer's page can show. `templates/explorer-page.js` looks it up."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from m5c.classroom.explorer import changes, panels
from m5c.classroom.explorer.session import Session
from m5c.classroom.explorer.sketches import plots, scatter, tree
from m5c.output.html import Block
from m5c.output.scales import primary_scale
from m5c.report.source import load_source
from m5c.settings import METHODS, Settings, split_arguments

EXAMPLE = "clinic"
# The stops of each slider. They include the defaults, and are closest where the example's tree changes most often.
STOPS: dict[str, tuple[Any, ...]] = {
    "lambda_": (0, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1),
    "theta": (0, 10, 20, 30, 50, 100, 200),
    "psi": (1, 2, 3, 5, 10, 15, 20),
}
# The page offers the matched sets of the first few treated units.
N_UNITS = 4


def precompute() -> dict[str, Any]:
    """Return the page's data, as plain values for JSON.

    Many settings give the same tree, and many matches give the same picture, so each is stored once:

    - `fragments` lists every distinct piece of HTML. Elsewhere a panel is given as a position in this list.
    - `trees[method][λ stop, θ stop]` has the tree's panels, and its position in `matches`.
    - `matches[position][ψ stop]` has the panels that depend on the matches, and the figures behind them.
    """
    builder = _Builder()
    trees = {}
    for method in METHODS:
        stops = product(STOPS["lambda_"], STOPS["theta"])
        trees[method] = {
            f"{lambda_:g},{theta}": builder.add_tree(Settings(method, lambda_, theta)) for lambda_, theta in stops
        }
    defaults = Settings()
    return {
        "stops": STOPS,
        "start": {"lambda_": defaults.lambda_, "theta": builder.session.default_theta, "psi": defaults.psi},
        "study": str(panels.study(builder.session).markup),
        "units": [str(label) for label in builder.session.fit.design.labels[builder.rows]],
        "trees": trees,
        "matches": builder.matches,
        "fragments": list(builder.fragments),
    }


class _Builder:
    """Matches the example under one setting after another, and collects the panels."""

    def __init__(self) -> None:
        source = load_source(example=EXAMPLE)
        roles, settings = split_arguments(source.arguments())
        self.session = Session(source, roles, settings, blind=False)
        self.rows = np.sort(self.session.fit.sample.focal.rows)[:N_UNITS]
        self.fragments: dict[str, int] = {}
        self.matches: list[list[dict[str, Any]]] = []
        self._axes = scatter.default_axes(self.session.fit, self.session.labels)
        self._position_of_tree: dict[object, int] = {}

    def add_tree(self, settings: Settings) -> dict[str, Any]:
        """Return the entry for one method, λ and θ. If its tree is new, match with that tree at every ψ."""
        fit = self.session.pipeline.run(replace(settings, psi=1))  # Only the tree is wanted, and ψ = 1 is quickest.
        identity = (settings.method, changes.cuts(fit.tree))
        if identity not in self._position_of_tree:
            self._position_of_tree[identity] = len(self.matches)
            self.matches.append([self._match(replace(settings, psi=psi)) for psi in STOPS["psi"]])
        return {
            "tree": self._store(tree.diagram(fit)),
            "leaves": self._store(scatter.leaves(fit, self._axes)),
            "nLeaves": fit.tree.n_leaves,
            "whySame": changes.why_same_tree(fit),
            "matches": self._position_of_tree[identity],
        }

    def _match(self, settings: Settings) -> dict[str, Any]:
        fit = self.session.pipeline.run(settings)
        return {
            "estimate": self._store(panels.estimate(self.session, fit, blind=False)),
            "love": self._store(plots.love(fit)),
            "sets": [self._store(scatter.matched_set(fit, row, self._axes)) for row in self.rows],
            "effect": primary_scale(fit).show(fit.effect),
            "effectiveSize": f"{fit.effective_controls:,.0f}",
        }

    def _store(self, block: Block) -> int:
        """Return the position of a piece of HTML among the fragments, adding it if it is new."""
        return self.fragments.setdefault(str(block.markup), len(self.fragments))
