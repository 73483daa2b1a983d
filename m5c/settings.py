"""The arguments of `match`, checked once and frozen."""

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from m5c._utils import limits
from m5c._utils.errors import InputError, check_choice, check_number, check_whole


@dataclass(frozen=True)
class Method:
    """What differs between the methods once the tree is grown. `tree.splits` has their split rules."""

    distance_power: int  # candidates are nearest by Σ w^power · gap²
    least: int  # the fewest controls in a set, given enough candidates
    balances: bool  # whether the shares are tilted until the groups balance
    widens: bool  # whether a unit with no candidate in its leaf looks further

    @property
    def searches(self) -> str:
        return "the table" if self.widens else "its leaf"

    def min_size(self, psi: int) -> int:
        # Five candidates for each place leave the program a real choice.
        return max(1, min(self.least, psi // 5))


METHODS = {
    "paper": Method(distance_power=1, least=1, balances=False, widens=False),
    "refined": Method(distance_power=2, least=4, balances=True, widens=True),
}
SOLVERS = ("auto", "exact", "mip")
READ_OPTIONS = ("sheet", "decimal", "encoding", "na_values", "skiprows")
STUDIES = ("simulation", "cdc-case-study")
Names = tuple[Hashable, ...] | None
ESTIMANDS = ("att", "atc", "ate")
MISSING = ("error", "drop", "indicator")


def option(default: Any, kind: str | tuple[str, ...], meaning: str) -> Any:
    """Declare an argument of `match`. It is then also a flag, a plan's key, and an argument of reports and `explore`.

    `kind` says how to read it from text: "column", "columns", "value", "whole", "number", "widths", or the choices.
    """
    return field(default=default, metadata={"kind": kind, "meaning": meaning})


@dataclass(frozen=True)
class Settings:
    """How to match."""

    method: str = option("paper", tuple(METHODS), "The published method, or ours, which balances exactly.")
    lambda_: float = option(0.1, "number", "λ, the penalty on a split that makes a small child.")
    theta: int | None = option(None, "whole", "θ: a child with fewer controls is small. By default max(30, 2p).")
    psi: int = option(20, "whole", "ψ, the candidates offered to each treated unit.")
    solver: str = option("auto", SOLVERS, "For the integer program: our exact search, or python-mip.")
    estimand: str = option("att", ESTIMANDS, "The average effect on the treated, on the controls, or on everyone.")
    ratio: int | None = option(None, "whole", "A cohort: exactly this many controls each, and none used twice.")

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("solver", self.solver, SOLVERS)
        object.__setattr__(self, "lambda_", check_number("lambda_ (λ)", self.lambda_))
        object.__setattr__(self, "psi", check_whole("psi (ψ)", self.psi, 1, limits.PSI))
        if self.theta is not None:
            object.__setattr__(self, "theta", check_whole("theta (θ)", self.theta))
        if isinstance(self.estimand, str):
            object.__setattr__(self, "estimand", self.estimand.lower())
        check_choice("estimand", self.estimand, ESTIMANDS)
        if self.ratio is not None:
            object.__setattr__(self, "ratio", check_whole("ratio", self.ratio, 1, limits.PSI))
            if self.estimand == "ate":
                raise InputError(
                    "ratio cannot be used with estimand='ate': the ATE matches every row, so some must be used twice."
                )
            if self.solver == "mip":
                raise InputError("ratio cannot be used with solver='mip': a cohort is one assignment, with no program.")

    def theta_for(self, n_columns: int) -> int:
        return max(30, 2 * n_columns) if self.theta is None else self.theta


@dataclass(frozen=True)
class Roles:
    """Which column plays which part."""

    treatment: Hashable = option(None, "column", "Says who was treated.")
    outcome: Hashable = option(
        None, "column", "What the treatment may have changed. Without it, only the covariates are matched."
    )
    covariates: Names = option(None, "columns", "To match on. By default, every other usable column.")
    treated: Any = option(None, "value", "The value that means treated, if not 1, true, yes or treated.")
    categorical: Names = option(None, "columns", "Numeric codes to treat as categories.")
    id: Hashable = option(None, "column", "Names the rows; by default the index does. If it repeats, it is a cluster.")
    missing: str = option("error", MISSING, "For blanks: stop, drop the rows, or fill covariates and mark them.")
    exact: Names = option(None, "columns", "Never match across these.")
    caliper: Mapping[Hashable, Any] | None = option(
        None, "widths", "Never match further apart: in a column's units, or as '0.2 sd'."
    )
    cluster: Hashable = option(None, "column", "Rows that share its value, such as one person's, are not independent.")
    weights: Hashable = option(None, "column", "Sampling weights, which say how many people each row stands for.")
    control: Any = option(None, "value", "The value that means control. Rows that are neither are set aside.")

    def __post_init__(self) -> None:
        if self.treatment is None:
            raise InputError("Name the treatment column: treatment=... in Python, --treatment in a command.")
        if isinstance(self.outcome, str) and not self.outcome:
            object.__setattr__(self, "outcome", None)
        for role in of_kind("column"):
            if not isinstance(getattr(self, role), Hashable):
                raise InputError(f"{role} must be the name of one column; got a {type(getattr(self, role)).__name__}.")
        check_choice("missing", self.missing, MISSING)
        for role in of_kind("columns"):
            object.__setattr__(self, role, as_names(getattr(self, role)))
        if self.caliper is not None:
            if not isinstance(self.caliper, Mapping):
                raise InputError(f"caliper must map columns to widths, such as {{'age': 5}}; got {self.caliper!r}.")
            widths = {name: _width(name, w) for name, w in self.caliper.items()}
            object.__setattr__(self, "caliper", widths)


def _width(name: Hashable, width: Any) -> float | str:
    if isinstance(width, str) and (parts := re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*sds?\s*", width, re.IGNORECASE)):
        return f"{float(parts[1]):.15g} sd"
    try:
        return check_number("", width)
    except InputError:
        raise InputError(
            f"caliper for {name!r} must be a number of 0 or more, or like '0.2 sd'; got {width!r}."
        ) from None


OPTIONS = {declared.name: declared for declared in (*fields(Roles), *fields(Settings))}
# The first release's, which may be given by position. Any other must be named.
IN_ORDER = str.split(
    "treatment outcome covariates treated categorical id missing method lambda_ theta psi solver exact caliper"
)


def of_kind(*kinds: str) -> list[str]:
    return [name for name, declared in OPTIONS.items() if declared.metadata["kind"] in kinds]


def options_in(names: Mapping[str, Any]) -> dict[str, Any]:
    """Those of these names that are arguments of `match`."""
    return {name: value for name, value in names.items() if name in OPTIONS}


def named_columns(arguments: Mapping[str, Any]) -> list[Hashable]:
    """Every column that these arguments of `match` name."""
    return [
        name for key in of_kind("column", "columns", "widths") for name in as_names(arguments.get(key) or None) or ()
    ]


def as_names(names: Any) -> tuple[Hashable, ...] | None:
    """One name or several, as a tuple."""
    if names is None:
        return None
    return tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)


def split_arguments(arguments: Mapping[str, Any]) -> tuple[Roles, Settings]:
    """Sort keyword arguments of `match` into roles and settings, refusing a misspelt one."""
    for name in arguments:
        check_choice("An argument's name", name, OPTIONS)
    roles, settings = (
        {f.name: arguments[f.name] for f in fields(kind) if f.name in arguments} for kind in (Roles, Settings)
    )
    return Roles(**roles), Settings(**settings)


def changed_arguments(roles: Roles, settings: Settings) -> dict[str, Any]:
    """The arguments of `match` that differ from their defaults, as plain lists, numbers and text."""
    return {
        declared.name: plain(value)
        for holder in (roles, settings)
        for declared in fields(holder)
        if (value := getattr(holder, declared.name)) != declared.default
    }


def plain(value: Any) -> Any:
    """A value as papermill and JSON can carry it; they would turn a tuple or a NumPy number into text."""
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list | set | range):
        return [plain(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return value if isinstance(value, str | int | float | None) else str(value)
