"""Small pieces of HTML that display both in a notebook and in a report. All the text in them is escaped."""

import base64
import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from markupsafe import Markup

from m5c._utils.assets import TEMPLATES
from m5c._utils.words import decimal_text
from m5c.output.printed import PrintedTable, aligned_flags, column_groups, column_headings

# A block sends the page's title and the estimate under this MIME type, beside its HTML.
FACTS = "application/vnd.m5c.facts+json"
# The environment variable that gives the pictures' format: "svg", or "png" for a Word file.
PICTURES = "M5C_PICTURES"
_PICTURE_TYPES = {"svg": "image/svg+xml", "png": "image/png"}


@cache
def environment(*folders: Path) -> jinja2.Environment:
    """Return the Jinja environment that finds our templates, and then those in `folders`."""
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader([TEMPLATES, *folders]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return templates


@dataclass(frozen=True)
class Block:
    """A piece of a page. `facts` are plain values that a batch reads back from the executed notebook."""

    markup: Markup
    facts: dict[str, Any] = field(default_factory=dict)

    def __html__(self) -> str:
        return self.markup

    def _repr_html_(self) -> str:
        # The last two classes keep Jupyter from typesetting a user's dollar signs.
        return f'<div class="m5c tex2jax_ignore mathjax_ignore">{self.markup}</div>'

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        bundle: dict[str, Any] = {"text/plain": "[m5c output]"}
        if self.facts:
            bundle[FACTS] = self.facts
        return bundle


def macro(name: str, *arguments: Any, **options: Any) -> Block:
    """Fill in a macro of `templates/blocks.html.j2`."""
    macros = environment().get_template("blocks.html.j2").module
    return Block(getattr(macros, name)(*arguments, **options))


def stack(*blocks: Block | None) -> Block:
    """Return the blocks one under another, skipping any that is None."""
    present = [block for block in blocks if block]
    facts: dict[str, Any] = {}
    for block in present:
        facts.update(block.facts)
    return Block(Markup("\n").join(present), facts)


def side_by_side(blocks: Iterable[Block]) -> Block:
    """Return the blocks in as many columns as the page has room for."""
    return macro("grid", list(blocks))


def styles() -> Block:
    """Return the blocks' style sheet. Show it once in a notebook."""
    return macro("styles")


# Text


def heading(title: str, subtitle: str = "") -> Block:
    """Return the page's title, with the style sheet."""
    block = stack(styles(), macro("heading", title, subtitle))
    return Block(block.markup, {"title": title})


def subheading(title: str) -> Block:
    """Return a heading inside a section."""
    return macro("subheading", title)


def say(*paragraphs: object, tone: str = "") -> Block:
    """Return paragraphs of plain text, skipping empty ones. `tone` may be "lead", "small", "note" or "warn"."""
    return macro("paragraphs", [str(text) for text in paragraphs if text], tone)


def paragraph(*sentences: str, title: str = "") -> Block:
    """Return one paragraph of plain or `cited` sentences. A `title` opens it in bold."""
    text = Markup(" ").join(sentence for sentence in sentences if sentence)
    return macro("paragraph", text, title)


def cited(sentence: str, item: str) -> Markup:
    """Return a sentence that ends by citing the table or figure named `item`, as in "... (Table 2)."

    The numbers are known only when a report is laid out. In a notebook, the citation stays empty.
    """
    return Markup('{}<span class="citation" data-item="{}"></span>.').format(sentence.removesuffix("."), item)


def number(value: Any, digits: int = 3) -> str:
    """Return a cell's value as text: a float to `digits` decimals, and a missing value as a dash."""
    if value is None:
        return "–"
    if isinstance(value, float):
        return "–" if math.isnan(value) else decimal_text(value, digits)
    if isinstance(value, int) and not isinstance(value, bool):
        return f"{value:,}"
    return str(value)


# Tables


class _Column(NamedTuple):
    """One column of a table, as the macro `table` reads it."""

    name: Any
    numeric: bool
    cells: list[Any]
    flags: list[bool]


def table(
    frame: pd.DataFrame,
    formats: Mapping[str, Callable[[Any], Any]] | None = None,
    flags: pd.DataFrame | None = None,
    caption: str = "",
    index: bool = True,
) -> Block:
    """Return a frame as a table.

    Parameters
    ----------
    frame : DataFrame
    formats : {column: function}, optional
        How to print these columns' cells. They align right, as numbers do.
    flags : DataFrame of bool, optional
        The cells to draw attention to.
    caption : str
        In a report, a table with a caption gets a number.
    index : bool
        Whether to show the frame's index as the first column.
    """
    formats = formats or {}
    marked = aligned_flags(frame, flags)
    columns = []
    for position, (name, values) in enumerate(frame.items()):
        show = formats.get(str(name), number)
        column = _Column(
            name=name,
            numeric=values.dtype.kind in "iuf" or name in formats,
            cells=[show(value) for value in values.tolist()],
            flags=marked.iloc[:, position].tolist(),
        )
        columns.append(column)
    return macro("table", frame.index.name or "", list(frame.index), columns, caption, index)


def printed_table(printed: PrintedTable, item: str = "") -> Block:
    """Return a table whose cells are already text, with its caption and its note. `item` names it for `cited`."""
    cells = printed.cells
    marked = printed.flag_of_each_cell()
    columns = []
    for position, name in enumerate(column_headings(cells)):
        column = _Column(
            name=name,
            numeric=name not in printed.text_columns,
            cells=cells.iloc[:, position].tolist(),
            flags=marked.iloc[:, position].tolist(),
        )
        columns.append(column)
    corner = cells.index.name or ""
    options = {"groups": column_groups(cells), "note": printed.note, "item": item}
    return macro("table", corner, list(cells.index), columns, printed.caption, True, **options)


# Figures


def image(plot: Callable[..., Any], *arguments: Any, alt: str, **options: Any) -> Block:
    """Draw `plot(*arguments, ax=..., **options)` inside the page: as SVG, or for a Word file, as PNG."""
    # A page without pictures should not wait for matplotlib to load.
    from m5c.output.plots.style import blank_figure, rendered

    ax = plot(*arguments, ax=blank_figure(), **options)
    kind = os.environ.get(PICTURES, "svg")
    content = base64.b64encode(rendered(ax, kind)).decode()
    return macro("image", f"data:{_PICTURE_TYPES[kind]};base64,{content}", alt, float(ax.figure.get_figwidth()))


def picture(plot: Callable[..., Any], *arguments: Any, alt: str, caption: str = "", **options: Any) -> Block:
    """Return one `image` as a figure. In a report, a figure with a caption gets a number."""
    return gallery([image(plot, *arguments, alt=alt, **options)], caption)


def gallery(images: list[Block], caption: str = "", item: str = "") -> Block:
    """Return some images as one figure. `item` names it for `cited`."""
    return macro("figure", images, caption, item)
