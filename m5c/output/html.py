"""Small pieces of HTML that display in a notebook and in a report. All text in them is escaped."""

import base64
import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup

from m5c._utils.assets import TEMPLATES

# A block sends the page's title and the estimate under this type, beside its HTML.
FACTS = "application/vnd.m5c.facts+json"
# The environment variable that gives the pictures' format.
PICTURES = "M5C_PICTURES"


@cache
def environment(*folders: Path) -> jinja2.Environment:
    loader = jinja2.FileSystemLoader([TEMPLATES, *folders])
    templates = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return templates


@dataclass(frozen=True)
class Block:
    markup: Markup
    facts: dict[str, Any] = field(default_factory=dict)

    def __html__(self) -> str:
        return self.markup

    def _repr_html_(self) -> str:
        # The last two classes keep Jupyter from typesetting a user's dollar signs.
        return f'<div class="m5c tex2jax_ignore mathjax_ignore">{self.markup}</div>'

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        return {"text/plain": "[m5c output]", **({FACTS: self.facts} if self.facts else {})}


def macro(name: str, *arguments: Any, **options: Any) -> Block:
    """A macro of `templates/blocks.html.j2`, filled in."""
    return Block(getattr(environment().get_template("blocks.html.j2").module, name)(*arguments, **options))


def stack(*blocks: Block | None) -> Block:
    present = [block for block in blocks if block]
    return Block(Markup("\n").join(present), {k: v for block in present for k, v in block.facts.items()})


def styles() -> Block:
    """The blocks' style sheet. Show it once in a notebook."""
    return macro("styles")


def heading(title: str, subtitle: str = "") -> Block:
    return Block(stack(styles(), macro("heading", title, subtitle)).markup, {"title": title})


def say(*paragraphs: object, tone: str = "") -> Block:
    """Paragraphs of plain text. `tone` may be "lead", "small", "note", "good" or "warn"."""
    return macro("paragraphs", [str(text) for text in paragraphs if text], tone)


def number(value: Any, digits: int = 3) -> str:
    if isinstance(value, float):
        text = f"{round(value, digits) + 0.0:,.{digits}f}".replace("-", "−")
        return "–" if math.isnan(value) else text.replace("inf", "∞")
    return f"{value:,}" if type(value) is int else "–" if value is None else str(value)


def table(
    frame: pd.DataFrame,
    formats: Mapping[str, Callable[[Any], Any]] | None = None,
    flags: pd.DataFrame | None = None,
    caption: str = "",
    index: bool = True,
) -> Block:
    """A frame as a table. Numbers, and columns with a format, align right. `flags` marks cells to draw attention to."""
    marked = (
        pd.DataFrame(False, frame.index, frame.columns)
        if flags is None
        else flags.reindex(columns=frame.columns).eq(True)
        if flags.index.equals(frame.index)
        else flags.reindex_like(frame).eq(True)
    )
    columns = [
        {
            "name": name,
            "numeric": values.dtype.kind in "iuf" or name in (formats or {}),
            "cells": [(formats or {}).get(str(name), number)(value) for value in values.tolist()],
            "flags": marked[name].tolist(),
        }
        for name, values in frame.items()
    ]
    return macro("table", frame.index.name or "", list(frame.index), columns, caption, index)


def image(plot: Callable[..., Any], *arguments: Any, alt: str, **options: Any) -> Block:
    """Draw `plot(*arguments, ax=..., **options)` inside the page: as SVG, or for a Word file, as PNG."""
    from m5c.output.plots.style import blank_figure, rendered

    ax, kind = plot(*arguments, ax=blank_figure(), **options), os.environ.get(PICTURES, "svg")
    address = (
        f"data:image/{'svg+xml' if kind == 'svg' else kind};base64,{base64.b64encode(rendered(ax, kind)).decode()}"
    )
    return macro("image", address, alt, float(ax.figure.get_figwidth()))


def picture(plot: Callable[..., Any], *arguments: Any, alt: str, caption: str = "", **options: Any) -> Block:
    """An `image` as a figure. In a report, one with a caption gets a number."""
    return gallery([image(plot, *arguments, alt=alt, **options)], caption)


def gallery(images: list[Block], caption: str = "") -> Block:
    return macro("figure", images, caption)


def side_by_side(blocks: Iterable[Block]) -> Block:
    return macro("grid", list(blocks))
