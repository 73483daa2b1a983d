"""The record of how a balanced sample was chosen."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class SampleSelection:
    """How close a balanced sample is to the largest one.

    Attributes
    ----------
    max_smd
        The limit that every |SMD| meets.
    n_focal, kept
        The number of focal units before matching, and in the balanced sample.
    upper_bound
        A number of focal units that no balanced sample can exceed.
    has_candidates
        Whether each focal unit had enough controls within `exact` and `caliper` to be considered at all.
    focal_units
        What a sentence calls the focal units.
    """

    max_smd: float
    n_focal: int
    kept: int
    upper_bound: int
    has_candidates: np.ndarray
    focal_units: str

    @property
    def optimal(self) -> bool:
        """Whether the solver proved that no balanced sample is larger."""
        return self.kept == self.upper_bound

    @property
    def sentence(self) -> str:
        """The result in words."""
        start = f"The sample in which no |SMD| exceeds {self.max_smd:g} keeps"
        if self.kept == self.n_focal:
            return f"{start} all {self.n_focal:,} {self.focal_units}."
        start += f" {self.kept:,} of {self.n_focal:,} {self.focal_units}"
        if self.optimal:
            return f"{start}, which is the most that any such sample can."
        return (
            f"{start}. The solver stopped before proving that this is the most, but no such sample can keep more than "
            f"{self.upper_bound:,}."
        )
