"""Say where a report answers each item of the STROBE checklist, and which items only the authors can answer."""

from typing import NamedTuple

import pandas as pd

from m5c.estimation.fit import Fit, HoldsFit, as_fit
from m5c.output import html
from m5c.output.printed import PrintedTable

FOR_THE_AUTHORS = "For the authors to write"


class _Item(NamedTuple):
    numbers: str
    subject: str
    where: str


def strobe(result: Fit | HoldsFit | None = None) -> html.Block:
    """Return the checklist for cohort studies. Given the result, it claims only what that design's report has."""
    fit = None if result is None else as_fit(result)
    table = pd.DataFrame(_items(fit), columns=["Item", "What it asks for", "Where"]).set_index("Item")
    caption = "Where this report answers the items of the STROBE checklist for cohort studies."
    return html.printed_table(PrintedTable(table, caption, text_columns=tuple(table.columns)))


def _items(fit: Fit | None) -> list[_Item]:
    has_outcome = fit is None or fit.design.has_outcome
    has_followup = fit is not None and fit.design.followup is not None

    def if_outcome(where: str) -> str:
        return where if has_outcome else "Not covered, as there is no outcome"

    return [
        _Item("1–5", "Title, abstract, background, objectives, study design and setting", FOR_THE_AUTHORS),
        _Item("6a, 8, 10", "Eligibility, sources and measurement, and the study's size", FOR_THE_AUTHORS),
        _Item("6b", "Matching criteria, and the numbers exposed and unexposed", "Methods; flow diagram"),
        _Item(
            "7, 11", "The variables, and how numbers were handled", "Methods name them; the authors must define them"
        ),
        _Item("9, 12a", "Efforts against bias, and statistical methods", "Methods"),
        _Item(
            "12b, 17",
            "Subgroups and other analyses",
            if_outcome("Sensitivity analyses; subgroups, if any were asked for"),
        ),
        _Item("12c, 14b", "Missing data", "Methods; table of missing values, if there were any"),
        _Item(
            "12d, 14c",
            "Loss to follow-up, and follow-up time",
            "Methods; estimates" if has_followup else FOR_THE_AUTHORS,
        ),
        _Item("12e", "Sensitivity analyses", if_outcome("Methods")),
        _Item("13", "Numbers at each stage, with reasons", "Flow diagram, from the data as supplied"),
        _Item("14a", "Characteristics of the participants", "Table 1"),
        _Item("15, 16", "Outcomes, and unadjusted and adjusted estimates with CIs", if_outcome("Table of estimates")),
        _Item("19", "Limitations", "Warnings and assumptions; the authors must add their study's own"),
        _Item("18, 20–22", "Key results in context, interpretation, generalizability and funding", FOR_THE_AUTHORS),
    ]
