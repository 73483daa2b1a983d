"""The record of one warning, and the list of every kind of warning that m5c can give."""

from dataclasses import dataclass
from enum import Enum


class Kind(Enum):
    """A kind of warning. Its value is the title that the warning starts with, and its heading in `docs/warnings.md`.

    The kinds are listed in the order in which they are shown. A mistake in the question or in the table comes before
    a weakness of the match, because fixing the first often removes the second.
    """

    # The choice of covariates
    OUTCOME_DETERMINED = "The covariates determine the outcome"
    TREATMENT_DETERMINED = "The covariates determine the treatment"
    UNNAMED_COVARIATES = "Check the covariates"
    LEFT_OUT_CONFOUNDER = "A confounder may have been left out"

    # The table
    CONSTANT_OUTCOME = "Constant outcome"
    UNEQUAL_FOLLOW_UP = "Follow-up time was not allowed for"
    STACKED_IMPUTATIONS = "Stacked imputations"
    FEW_IMPUTATIONS = "Too few imputations"
    DOUBTFUL_READING = "Check how a column was read"
    MISSING_VALUE_CODE = "Possible code for a missing value"
    CODE_AS_NUMBER = "Possible code used as a number"
    WEIGHT_AS_COVARIATE = "Possible sampling weight"
    FILLED_CONFOUNDER = "Missing values in a confounder"
    DROPPED_ROWS_DIFFER = "The dropped rows differ"

    # The independence of the rows
    UNNAMED_CLUSTERS = "The rows do not look independent"
    CLUSTER_CONFOUNDS = "The clusters may be a confounder"
    FEW_CLUSTERS = "Few clusters"

    # The match
    UNMATCHED_UNITS = "Unmatched units"
    SOLVER_STOPPED = "The solver stopped early"
    POOR_OVERLAP = "Poor overlap"
    POOR_BALANCE = "Poor balance"
    UNEVEN_SPREAD = "Uneven spread"
    UNBALANCED_SUBGROUP = "Unbalanced subgroup"
    CONCENTRATED_WEIGHTS = "A few rows carry the weight"

    # The estimate
    FEW_EVENTS = "Few events"
    SMALL_SAMPLE = "Small sample"
    LARGE_BIAS = "Bias widens the confidence interval"
    PLACEBO_FAILED = "The placebo check failed"
    METHODS_DISAGREE = "The methods disagree"


@dataclass(frozen=True)
class Finding:
    """One warning. `str(finding)` is the whole of it, as `result.warnings` shows it.

    Attributes
    ----------
    kind
        The kind of warning, which gives it its title.
    evidence
        What was found and why it matters, in full sentences.
    advice
        What to change in the call to `match`, in full sentences. A report leaves this out, because its reader cannot
        run anything.
    columns
        The names of the table's columns that the warning is about, if it is about particular ones.
    """

    kind: Kind
    evidence: str
    advice: str = ""
    columns: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        """The few words that name this kind of warning."""
        return self.kind.value

    @property
    def without_advice(self) -> str:
        """The title and the evidence."""
        return f"{self.title}. {self.evidence}"

    def __str__(self) -> str:
        return f"{self.without_advice} {self.advice}".rstrip()
