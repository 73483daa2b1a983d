"""The arguments of `match`, checked once and frozen.

`Roles` holds the arguments that say how to read the table, and `Settings` those that say how to match it. Each
argument is declared with `option`, from which the command line, plans and reports learn about it.
"""

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from m5c._utils import limits
from m5c._utils.errors import InputError, check_choice, check_number, check_whole

# A matched set may be required to hold one control for every five candidates. More would leave the program no choice.
CANDIDATES_PER_REQUIRED_CONTROL = 5
# The paper's default for θ is the larger of 30 controls and two controls for each encoded column.
SMALLEST_DEFAULT_THETA = 30
DEFAULT_THETA_PER_COLUMN = 2
# Twenty imputations keep the Monte Carlo error small with up to about a third of the information missing.
DEFAULT_IMPUTATIONS = 20
# Rubin's rules estimate the variance between imputations, which takes at least two of them.
FEWEST_IMPUTATIONS = 2

SOLVERS = ("auto", "exact", "mip")
ESTIMANDS = ("att", "atc", "ate")
MISSING = ("error", "drop", "indicator", "impute")
READ_OPTIONS = ("sheet", "decimal", "encoding", "na_values", "skiprows", "verbatim", "clean")
STUDIES = ("simulation", "cdc-case-study")

Names = tuple[Hashable, ...] | None


@dataclass(frozen=True)
class Method:
    """What differs between the methods once the tree is grown. `matching.tree.splits` has their split rules.

    Attributes
    ----------
    distance_power
        The power of a covariate's weight w in the squared distance, Σ w^power · gap².
    least
        The fewest controls in a matched set, when there are enough candidates.
    balances
        Whether equal matching weights are replaced by balancing weights.
    widens
        Whether a unit that has no candidate in its own leaf may look in the rest of the table.
    """

    distance_power: int
    least: int
    balances: bool
    widens: bool

    @property
    def searches_outside_leaf(self) -> bool:
        """The same as `widens`, whose name is kept because it has been released."""
        return self.widens

    @property
    def searches(self) -> str:
        """Where the method looks for matches, in the words that messages use."""
        return "the table" if self.searches_outside_leaf else "its leaf"

    def min_size(self, psi: int) -> int:
        """Return the fewest controls that a matched set must hold when a unit has `psi` candidates."""
        affordable = psi // CANDIDATES_PER_REQUIRED_CONTROL
        return max(1, min(self.least, affordable))


METHODS = {
    "paper": Method(distance_power=1, least=1, balances=False, widens=False),
    "refined": Method(distance_power=2, least=4, balances=True, widens=True),
}


def option(default: Any, kind: str | tuple[str, ...], meaning: str) -> Any:
    """Declare an argument of `match`, which makes it a flag, a key in a plan and a parameter of reports.

    `kind` says how to read the argument from text. It is "column", "columns", "value", "whole", "number" or "widths",
    or else a tuple of the allowed choices. `meaning` is the flag's help.
    """
    return field(default=default, metadata={"kind": kind, "meaning": meaning})


def _store(frozen: object, name: str, value: Any) -> None:
    """Replace a field of a frozen record with its checked form, while the record is being built."""
    object.__setattr__(frozen, name, value)


@dataclass(frozen=True)
class Settings:
    """The arguments that say how to match."""

    method: str = option("paper", tuple(METHODS), "The published method, or ours, which also balances the covariates.")
    lambda_: float = option(0.1, "number", "λ, the penalty on a split that creates a small group.")
    theta: int | None = option(None, "whole", "θ: a group with fewer controls is small. By default max(30, 2p).")
    psi: int = option(20, "whole", "ψ, the number of candidate controls for each treated unit.")
    solver: str = option("auto", SOLVERS, "The solver of the integer program: our exact search, or python-mip.")
    estimand: str = option("att", ESTIMANDS, "The average effect on the treated, on the controls, or on everyone.")
    ratio: int | None = option(None, "whole", "1:k matching without replacement, with this many controls for each.")
    min_ratio: int | None = option(None, "whole", "With ratio, keep a unit that can get at least this many controls.")
    max_smd: float | None = option(None, "number", "With ratio, keep the largest sample with no |SMD| above this.")

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("solver", self.solver, SOLVERS)
        _store(self, "lambda_", check_number("lambda_ (λ)", self.lambda_))
        _store(self, "psi", check_whole("psi (ψ)", self.psi, 1, limits.PSI))
        if self.theta is not None:
            _store(self, "theta", check_whole("theta (θ)", self.theta))
        if isinstance(self.estimand, str):
            _store(self, "estimand", self.estimand.lower())
        check_choice("estimand", self.estimand, ESTIMANDS)
        self._check_matching_without_replacement()

    def _check_matching_without_replacement(self) -> None:
        if self.ratio is None:
            for name in ("min_ratio", "max_smd"):
                if getattr(self, name) is not None:
                    raise InputError(f"{name} applies to 1:k matching without replacement. Set ratio too, such as 1.")
            return
        _store(self, "ratio", check_whole("ratio", self.ratio, 1, limits.PSI))
        if self.estimand == "ate":
            raise InputError(
                "ratio cannot be used with estimand='ate': the ATE matches every row, so some must be used twice."
            )
        if self.solver == "mip":
            raise InputError(
                "ratio cannot be used with solver='mip': 1:k matching solves one assignment problem, and no integer "
                "program for each unit."
            )
        if self.min_ratio is not None:
            _store(self, "min_ratio", check_whole("min_ratio", self.min_ratio, 1, self.ratio))
        if self.max_smd is None:
            return
        _store(self, "max_smd", check_number("max_smd", self.max_smd))
        if self.min_ratio not in (None, self.ratio):
            raise InputError(
                "min_ratio cannot be used with max_smd: a balanced sample gives every unit the same number of "
                "controls. Leave one of them out."
            )

    def theta_for(self, n_columns: int) -> int:
        """Return θ for a table with this many encoded columns."""
        if self.theta is not None:
            return self.theta
        return max(SMALLEST_DEFAULT_THETA, DEFAULT_THETA_PER_COLUMN * n_columns)


@dataclass(frozen=True)
class Roles:
    """The arguments that say which column plays which role, and how to prepare the table."""

    treatment: Hashable = option(None, "column", "The column that says who was treated.")
    outcome: Hashable = option(None, "column", "The outcome. Without one, units are matched on the covariates alone.")
    covariates: Names = option(None, "columns", "The columns to match on. By default, every other usable column.")
    treated: Any = option(None, "value", "The value that means treated, if it is not 1, true, yes or treated.")
    categorical: Names = option(None, "columns", "Columns of codes that must be treated as categories.")
    id: Hashable = option(None, "column", "The column that names the rows. If its values repeat, they are clusters.")
    missing: str = option("error", MISSING, "For missing values: stop, drop the rows, fill and flag, or impute.")
    exact: Names = option(None, "columns", "Match only units that agree on these columns.")
    caliper: Mapping[Hashable, Any] | float | None = option(
        None,
        "widths",
        "The largest gap in a match: 0.2 for the logit of the propensity score in SDs, or age=5, or age=0.2sd.",
    )
    cluster: Hashable = option(None, "column", "Rows that share its value, such as one person's, are not independent.")
    weights: Hashable = option(None, "column", "Sampling weights, which say how many people each row stands for.")
    control: Any = option(None, "value", "The value that means control. Rows that are neither are set aside.")
    event: Any = option(None, "value", "For an outcome with two values, the value that counts as 1.")
    subgroups: Hashable = option(None, "column", "Match and balance separately within each level of this column.")
    followup: Hashable = option(None, "column", "Each row's time at risk. The outcome is then an event or a count.")
    horizon: float | None = option(None, "number", "With followup, the time at which the risks are compared.")
    imputations: int = option(DEFAULT_IMPUTATIONS, "whole", "With missing=impute, the number of completed tables.")
    imputation_id: Hashable = option(None, "column", "The column that numbers the copies of a stacked, imputed table.")

    def __post_init__(self) -> None:
        if self.treatment is None:
            raise InputError("Name the treatment column: treatment=... in Python, --treatment in a command.")
        if isinstance(self.outcome, str) and not self.outcome:
            _store(self, "outcome", None)
        for role in of_kind("column"):
            label = getattr(self, role)
            if not isinstance(label, Hashable):
                raise InputError(f"{role} must be the name of one column; got a {type(label).__name__}.")
        for role in of_kind("columns"):
            _store(self, role, as_names(getattr(self, role)))
        if self.caliper is not None:
            _store(self, "caliper", _checked_caliper(self.caliper))
        self._check_outcome_options()
        self._check_missing_options()

    def _check_outcome_options(self) -> None:
        for name in ("event", "followup"):
            if getattr(self, name) is not None and self.outcome is None:
                raise InputError(f"{name} describes the outcome, and no outcome was named.")
        if self.horizon is None:
            return
        if self.followup is None:
            raise InputError("horizon is a time during follow-up, so it needs followup=, the column of times at risk.")
        _store(self, "horizon", check_number("horizon", self.horizon))
        if self.horizon == 0:
            raise InputError("horizon must be a time after 0, in the units of the followup column.")

    def _check_missing_options(self) -> None:
        check_choice("missing", self.missing, MISSING)
        imputations = check_whole("imputations", self.imputations, FEWEST_IMPUTATIONS, limits.IMPUTATIONS)
        _store(self, "imputations", imputations)
        if self.missing != "impute" and imputations != DEFAULT_IMPUTATIONS:
            raise InputError("imputations applies only with missing='impute' (--missing impute).")
        if self.missing == "impute" and self.imputation_id is not None:
            raise InputError("missing='impute' cannot be used with imputation_id: that table is imputed already.")

    @property
    def column_calipers(self) -> Mapping[Hashable, Any]:
        """The calipers on named columns. Each width is a number in the column's units, or text such as '0.2 sd'."""
        return self.caliper if isinstance(self.caliper, Mapping) else {}

    @property
    def propensity_caliper(self) -> float | None:
        """The caliper on the logit of the propensity score, in its standard deviations, if there is one."""
        return None if isinstance(self.caliper, Mapping) else self.caliper


def _checked_caliper(caliper: Any) -> dict[Hashable, float | str] | float:
    """Return a caliper as one number for the propensity score, or as a width for each named column."""
    if isinstance(caliper, Mapping):
        return {name: _checked_width(name, width) for name, width in caliper.items()}
    try:
        return check_number("caliper", caliper)
    except InputError:
        raise InputError(
            "caliper must be a number of standard deviations of the logit of the propensity score, such as 0.2, or "
            f"must map columns to widths, such as {{'age': 5}}; got {caliper!r}."
        ) from None


def _checked_width(name: Hashable, width: Any) -> float | str:
    """Return one column's caliper as a number, or as text of the form '0.2 sd'."""
    if isinstance(width, str):
        in_sds = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*sds?\s*", width, re.IGNORECASE)
        if in_sds:
            return f"{float(in_sds[1]):.15g} sd"
    try:
        return check_number("caliper", width)
    except InputError:
        raise InputError(
            f"caliper for {name!r} must be a number of 0 or more, or like '0.2 sd'; got {width!r}."
        ) from None


OPTIONS = {declared.name: declared for declared in (*fields(Roles), *fields(Settings))}

# The arguments of the first release may be given by position, in this order. Every later one is keyword-only.
IN_ORDER = [
    "treatment",
    "outcome",
    "covariates",
    "treated",
    "categorical",
    "id",
    "missing",
    "method",
    "lambda_",
    "theta",
    "psi",
    "solver",
    "exact",
    "caliper",
]

# The columns in these roles hold labels. A reader must keep labels such as 1.1 and 1.10 apart.
CODE_ROLES = ("categorical", "exact", "cluster", "id", "subgroups")


def of_kind(*kinds: str) -> list[str]:
    """Return the names of the arguments that were declared with one of these kinds."""
    return [name for name, declared in OPTIONS.items() if declared.metadata["kind"] in kinds]


def options_in(names: Mapping[str, Any]) -> dict[str, Any]:
    """Return the entries of a mapping, such as a notebook's globals, that are arguments of `match`."""
    return {name: value for name, value in names.items() if name in OPTIONS}


def named_columns(arguments: Mapping[str, Any], roles: Iterable[str] | None = None) -> list[Hashable]:
    """Return every column that these arguments of `match` name, or only the columns in the given roles."""
    if roles is None:
        roles = of_kind("column", "columns", "widths")
    columns: list[Hashable] = []
    for role in roles:
        value = arguments.get(role)
        is_propensity_caliper = role == "caliper" and not isinstance(value, Mapping)
        is_left_out = isinstance(value, str) and not value
        if not is_propensity_caliper and not is_left_out:
            columns.extend(as_names(value) or ())
    return columns


def as_names(names: Any) -> Names:
    """Return one name or several as a tuple. None stays None."""
    if names is None:
        return None
    if isinstance(names, Iterable) and not isinstance(names, str):
        return tuple(names)
    return (names,)


def split_arguments(arguments: Mapping[str, Any]) -> tuple[Roles, Settings]:
    """Sort keyword arguments of `match` into roles and settings, and refuse a misspelt one."""
    for name in arguments:
        check_choice("An argument's name", name, OPTIONS)
    role_names = {declared.name for declared in fields(Roles)}
    roles = {name: value for name, value in arguments.items() if name in role_names}
    settings = {name: value for name, value in arguments.items() if name not in role_names}
    return Roles(**roles), Settings(**settings)


def changed_arguments(roles: Roles, settings: Settings) -> dict[str, Any]:
    """Return the arguments of `match` that differ from their defaults, as plain lists, numbers and text."""
    changed = {}
    for record in (roles, settings):
        for declared in fields(record):
            value = getattr(record, declared.name)
            if value != declared.default:
                changed[declared.name] = plain(value)
    return changed


def plain(value: Any) -> Any:
    """Return a value in a form that papermill and JSON can carry. They would turn a tuple or NumPy number into text."""
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list | set | range):
        return [plain(item) for item in value]
    if hasattr(value, "item"):
        value = value.item()
    if isinstance(value, str | int | float | None):
        return value
    return str(value)
