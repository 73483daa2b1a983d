"""The label of each of the explorer's controls, and the explanation that stands beside it."""

from typing import NamedTuple


class Explanation(NamedTuple):
    label: str
    text: str


EXPLANATIONS = {
    "lambda_": Explanation(
        "λ, penalty",
        "A tree splits the controls into groups, or leaves. A split that makes a small group loses λ from its score.",
    ),
    "theta": Explanation("θ, small group", "A group is small if it has fewer than θ controls."),
    "psi": Explanation("ψ, candidates", "A unit's matches are chosen from the ψ nearest controls in its leaf."),
    "method": Explanation(
        "Method", "Paper weights a unit's matches equally. Refined adjusts the weights to balance the groups."
    ),
    "blind": Explanation("Blind", "Hide the effect while you choose."),
    "unit": Explanation("Show the matches of row", ""),
    "trade": Explanation(
        "Vary ψ", "Draw the bias–variance trade-off: more candidates use more controls, from farther away."
    ),
    "sweep": Explanation("Sweep a grid", "Tabulate the estimate and the balance over a grid of λ, θ and ψ."),
    "report": Explanation("Write the report", "Save an HTML report of the current settings beside this notebook."),
}
