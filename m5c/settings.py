"""The arguments of `match`, checked once and frozen."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from m5c import limits
from m5c.errors import InputError, check_choice, check_number, check_whole


@dataclass(frozen=True)
class Method:
    """What differs between the methods once the tree is grown. `tree.splits` has their split rules."""

    headline: str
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
    "paper": Method("m5c_mf", distance_power=1, least=1, balances=False, widens=False),
    "refined": Method("m5c_bc", distance_power=2, least=4, balances=True, widens=True),
}
SOLVERS = ("auto", "exact", "mip")
MISSING = ("error", "drop", "indicator")


@dataclass(frozen=True)
class Settings:
    """How to match."""

    method: str = "paper"
    lambda_: float = 0.1
    theta: int | None = None
    psi: int = 20
    solver: str = "auto"

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("solver", self.solver, SOLVERS)
        object.__setattr__(self, "lambda_", check_number("lambda_ (λ)", self.lambda_))
        object.__setattr__(self, "psi", check_whole("psi (ψ)", self.psi, 1, limits.PSI))
        if self.theta is not None:
            object.__setattr__(self, "theta", check_whole("theta (θ)", self.theta))

    def theta_for(self, n_columns: int) -> int:
        return max(30, 2 * n_columns) if self.theta is None else self.theta


@dataclass(frozen=True)
class Roles:
    """Which column plays which part."""

    treatment: Hashable
    outcome: Hashable
    covariates: tuple[Hashable, ...] | None = None
    treated: Any = None
    categorical: tuple[Hashable, ...] | None = None
    id: Hashable | None = None
    missing: str = "error"
    exact: tuple[Hashable, ...] | None = None
    caliper: Mapping[Hashable, float] | None = None
    cluster: Hashable | None = None

    def __post_init__(self) -> None:
        for role in ("treatment", "outcome"):
            if getattr(self, role) is None:
                raise InputError(f"Name the {role} column: {role}=... in Python, --{role} in a command.")
        check_choice("missing", self.missing, MISSING)
        for role in ("covariates", "categorical", "exact"):
            object.__setattr__(self, role, as_names(getattr(self, role)))
        if self.caliper is not None:
            if not isinstance(self.caliper, Mapping):
                raise InputError(f"caliper must map columns to widths, such as {{'age': 5}}; got {self.caliper!r}.")
            widths = {name: check_number(f"caliper for {name!r}", w) for name, w in self.caliper.items()}
            object.__setattr__(self, "caliper", widths)


ROLE_NAMES = tuple(field.name for field in fields(Roles))
SETTING_NAMES = tuple(field.name for field in fields(Settings))


def as_names(names: Any) -> tuple[Hashable, ...] | None:
    """One name or several, as a tuple."""
    if names is None:
        return None
    return tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)


def split_arguments(arguments: Mapping[str, Any]) -> tuple[Roles, Settings]:
    """Sort keyword arguments of `match` into roles and settings, refusing a misspelt one."""
    for name in arguments:
        check_choice("An argument's name", name, ROLE_NAMES + SETTING_NAMES)
    roles: dict[str, Any] = dict.fromkeys(("treatment", "outcome")) | {
        k: v for k, v in arguments.items() if k in ROLE_NAMES
    }
    return Roles(**roles), Settings(**{k: v for k, v in arguments.items() if k in SETTING_NAMES})


def changed_arguments(roles: Roles, settings: Settings) -> dict[str, Any]:
    """The arguments of `match` that differ from their defaults, as plain lists, numbers and text."""
    return {
        field.name: plain(value)
        for holder in (roles, settings)
        for field in fields(holder)
        if (value := getattr(holder, field.name)) != field.default
    }


def plain(value: Any) -> Any:
    """A value as papermill and JSON can carry it; they would turn a tuple or a NumPy number into text."""
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return value if isinstance(value, str | int | float | None) else str(value)
