"""Say where a report answers each item of the STROBE checklist, and which items only the authors can answer."""

from typing import NamedTuple

import pandas as pd

from m5c.estimation.fit import Fit, HoldsFit, as_fit
from m5c.output import html
from m5c.output.printed import PrintedTable

FOR_THE_AUTHORS = "For the authors to write"
NO_OUTCOME = "Not applicable, as there is no outcome"


class _Item(NamedTuple):
    numbers: str
    subject: str
    where: str


def strobe(result: Fit | HoldsFit | None = None) -> html.Block:
    """Return the checklist for cohort studies. Given the result, it claims only what that design's report has."""
    fit = None if result is None else as_fit(result)
    table = pd.DataFrame(_items(fit), columns=["Item", "What it asks for", "Where"]).set_index("Item")
    if fit is None:
        # A notebook that does not pass its result has its own headings, and may number its figures differently.
        table["Where"] = table["Where"].str.replace("Figure 1", "Flow diagram").str.removeprefix("Results: ")
    caption = "Where this report answers the items of the STROBE checklist for cohort studies."
    note = "For a cross-sectional study, such as a survey, items 6, 12d, 14 and 15 differ."
    return html.printed_table(PrintedTable(table, caption, note, text_columns=tuple(table.columns)))


def _items(fit: Fit | None) -> list[_Item]:
    """Return the checklist's rows. Without a fit, they say only what is true of every report with an outcome."""
    estimates = "Results: estimates"
    sensitivity = "Methods; Sensitivity analyses"
    missing = "Methods"
    follow_up = FOR_THE_AUTHORS
    if fit is not None:
        if not fit.design.has_outcome:
            estimates = NO_OUTCOME
            sensitivity = NO_OUTCOME
        if fit.design.missing:
            missing = "Methods; Results: participants"
        if fit.design.followup is not None:
            follow_up = "Results give the times at risk; the authors must give the reasons for any loss"
    return [
        _Item("1–5", "Title, abstract, background, objectives, study design and setting", FOR_THE_AUTHORS),
        _Item("6a, 8, 10", "Eligibility, sources and measurement, and the study's size", FOR_THE_AUTHORS),
        _Item("6b", "Matching criteria, and the numbers exposed and unexposed", "Methods; Figure 1"),
        _Item(
            "7, 11", "The variables, and how numbers were handled", "Methods name them; the authors must define them"
        ),
        _Item("9, 12a", "Efforts against bias, and statistical methods", "Methods"),
        _Item("12b, 12e, 17", "Subgroup, sensitivity and other analyses", sensitivity),
        _Item("12c, 14b", "Missing data", missing),
        _Item("12d, 14c", "Loss to follow-up, and follow-up time", follow_up),
        _Item("13", "Numbers at each stage, with reasons", "Figure 1, from the data as supplied"),
        _Item("14a", "Characteristics of the participants", "Table 1"),
        _Item("15, 16", "Outcomes, and unadjusted and adjusted estimates with CIs", estimates),
        _Item("19", "Limitations", "Limitations; the authors must judge the direction and size of each bias"),
        _Item("18, 20–22", "Key results in context, interpretation, generalizability and funding", FOR_THE_AUTHORS),
    ]
