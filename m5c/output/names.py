"""What sentences, tables and plots call the groups, the outcome and the parts of a study."""

from typing import NamedTuple

from m5c._utils.words import METHOD_NAMES, significant_text, split_unit
from m5c.data.columns.column import Column
from m5c.data.columns.spelling import tidy
from m5c.data.design import Design
from m5c.data.encoding import source_columns
from m5c.data.sample import Nouns
from m5c.estimation.fit import Fit

ESTIMAND_NAMES = {
    "att": "average treatment effect on the treated (ATT)",
    "atc": "average treatment effect on the controls (ATC)",
    "ate": "average treatment effect (ATE)",
}
# A group that pools more values of the treatment column than this is not named by listing them.
MOST_VALUES_LISTED = 3
# A longer name of the treatment would make a table's headings too tall, so they then show only its values.
LONGEST_TITLE_IN_HEADING = 28
LONGEST_UNBROKEN_DEFINITION = 13
# Single precision holds about seven digits, so more would show its rounding error, as in 1.79999995.
LEVEL_DIGITS = 6
FEWEST_LEVEL_DIGITS = 3
_VALUES_THAT_MEAN_YES = ("1", "y", "yes", "true")
_TIME_UNITS = ("hours", "days", "weeks", "months", "years")


class GroupNames(NamedTuple):
    """A text for each of the two groups."""

    treated: str
    controls: str


def in_quotes(name: str) -> str:
    """Return a user's name in quotation marks, which set it apart from our own words."""
    return f"“{name}”"


def column_title(design: Design, label: object) -> str:
    """Return the words for a column of the table: its label if it has one, or else its name."""
    name = tidy(label)
    return design.words.get(name, name)


def treatment_name(design: Design) -> str:
    """Return the words for the treatment column."""
    return column_title(design, design.roles.treatment)


def treatment_phrase(design: Design) -> str:
    """Return the treatment in quotation marks, with the two values that are compared unless 1 or yes means treated."""
    values = group_values(design)
    name = in_quotes(treatment_name(design))
    if values.treated.lower() in _VALUES_THAT_MEAN_YES:
        return name
    return f"{name} ({values.treated} versus {values.controls})"


def design_name(fit: Fit) -> str:
    """Return the kind of matching in a few words, such as "1:1 cardinality matching"."""
    settings = fit.settings
    if settings.max_smd is not None:
        return f"1:{settings.ratio} cardinality matching"
    if settings.ratio:
        return f"1:{settings.ratio} optimal matching without replacement"
    kind = "tree-based matching" if fit.design.has_outcome else "matching with replacement"
    return f"{kind}, {METHOD_NAMES[settings.method].lower()}"


def covariate_names(design: Design) -> list[str]:
    """Return the words for each covariate. A category is named once, whatever its number of levels."""
    return [column.title for column in source_columns(design.features)]


def group_values(design: Design) -> GroupNames:
    """Return each group's values of the treatment column, such as "yes" and "no"."""

    def listed(values: tuple[str, ...]) -> str:
        return " or ".join(values) if len(values) <= MOST_VALUES_LISTED else "any other value"

    return GroupNames(listed(design.group_values.treated), listed(design.group_values.control))


def group_definitions(design: Design) -> GroupNames:
    """Return the condition that defines each group, such as "smoker = yes"."""
    name = treatment_name(design)
    values = group_values(design)
    return GroupNames(f"{name} = {values.treated}", f"{name} = {values.controls}")


def group_names(design: Design) -> GroupNames:
    """Return a heading for each group, such as "Treated (smoker = yes)"."""
    name = treatment_name(design)
    values = group_values(design)
    prefix = f"{name} = " if len(name) <= LONGEST_TITLE_IN_HEADING else ""
    if len(prefix) + max(map(len, values)) <= LONGEST_UNBROKEN_DEFINITION:
        # No-break spaces keep a short definition on one line of a narrow heading.
        prefix = prefix.replace(" ", "\u00a0")
    return GroupNames(f"Treated ({prefix}{values.treated})", f"Controls ({prefix}{values.controls})")


def event_name(design: Design) -> str:
    """Return the outcome's words, with the value that counts as the event unless that is plainly 1 or yes."""
    value = design.event_value
    if value is None or value.lower() in _VALUES_THAT_MEAN_YES:
        return design.outcome.title
    return f"{design.outcome.title} = {value}"


def time_unit(design: Design) -> str:
    """Return the unit of follow-up time, if the column's label or name states one, or else an empty text."""
    assert design.followup is not None
    title = design.followup.title
    stated = (split_unit(title).unit or title).lower()
    return stated if stated in _TIME_UNITS else ""


def horizon_name(fit: Fit) -> str:
    """Return the time at which risks are compared, such as "365 days" or "time 365"."""
    assert fit.horizon is not None
    number = significant_text(fit.horizon, LEVEL_DIGITS)
    unit = time_unit(fit.design)
    return f"{number} {unit}" if unit else f"time {number}"


def level_name(column: Column, level: object) -> str:
    """Return one value of a column that has few of them, as a tick or a row's label."""
    if column.kind == "number" and not column.is_whole:
        # As few digits as still tell the column's values apart.
        for digits in range(FEWEST_LEVEL_DIGITS, LEVEL_DIGITS + 1):
            if len({significant_text(value, digits) for value in column.levels}) == len(column.levels):
                break
        return significant_text(float(str(level)), digits)
    return column.show(level)


def unit_nouns(fit: Fit) -> Nouns:
    """Return the words for the units that were matched, and for their matches. In an ATE, each group is both."""
    if fit.estimand == "ate":
        return Nouns("unit", "units", "match", "matches")
    return fit.sample.nouns


def part_name(part: Fit) -> str:
    """Return the words for one of several trees, such as "Tree of the controls, where sex = male"."""
    name = f"Tree of the {part.sample.nouns.comparison_units}"
    if part.sample.subgroup is None:
        return name
    assert part.design.subgroups is not None
    return f"{name}, where {part.design.subgroups.title} = {part.sample.subgroup}"
