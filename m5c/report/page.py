"""Lay an executed notebook out as one HTML page."""

import base64
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

import jinja2
from markdown_it import MarkdownIt
from markupsafe import Markup

from m5c._utils.errors import InputError
from m5c.output.html import FACTS, environment
from m5c.version import __version__

_MARKDOWN = MarkdownIt("commonmark", {"html": False}).enable("table")


@dataclass
class Section:
    """The cells from one second-level heading to the next."""

    title: str
    anchor: str
    parts: list[Markup] = field(default_factory=list)


def load_template(path: Path | None) -> jinja2.Template:
    """The stock template, or a user's, which may extend "report.html.j2"."""
    if path is None:
        return environment().get_template("report.html.j2")
    try:
        return environment(path.parent).from_string(path.read_text(encoding="utf-8"))
    except (OSError, UnicodeError, jinja2.TemplateError) as error:
        raise InputError(f"Cannot use the template {path}: {error}.") from None


def facts(notebook: Any) -> dict[str, Any]:
    found = (output for cell in notebook.cells for output in cell.get("outputs", []))
    return {key: value for output in found for key, value in output.get("data", {}).get(FACTS, {}).items()}


def render(notebook: Any, template: jinja2.Template) -> str:
    """Markdown cells and all outputs are shown; code only in cells tagged "show-code"."""
    sections = [Section("", "top")]
    for cell in notebook.cells:
        tags = cell.metadata.get("tags", [])
        if "lesson-only" in tags:
            continue
        if cell.cell_type == "markdown":
            if heading := re.match(r"## +(.*)", cell.source):
                sections.append(Section(heading[1], f"section-{len(sections)}"))
            sections[-1].parts.append(_markdown(cell))
        elif cell.cell_type == "code":
            if "show-code" in tags:
                sections[-1].parts.append(Markup("<pre>{}</pre>").format(cell.source))
            sections[-1].parts += outputs(cell)
    return lay_out(facts(notebook).get("title", "m5c report"), sections, template, notebook)


def lay_out(title: str, sections: list[Section], template: jinja2.Template, notebook: Any = None) -> str:
    try:
        text = template.render(
            title=title, front=sections[0], sections=sections[1:], version=__version__, notebook=notebook
        )
    except jinja2.TemplateError as error:
        raise InputError(f"The template failed: {error}.") from None
    counts = {"figure": count(1), "table": count(1)}
    return re.sub(
        r'<b class="(figure|table)-number"></b>',
        lambda kind: f"<b>{kind[1].capitalize()} {next(counts[kind[1]])}.</b> ",
        text,
    )


def _markdown(cell: Any) -> Markup:
    text = cell.source
    for name, bundle in cell.get("attachments", {}).items():
        kind, content = next(iter(bundle.items()))
        text = text.replace(f"attachment:{name}", f"data:{kind};base64,{content.strip()}")
    return Markup(_MARKDOWN.render(text))


def outputs(cell: Any) -> Iterator[Markup]:
    """Not through nbconvert: loading it and its templates takes half a second, a tenth of a whole report."""
    picture = Markup('<figure><img alt="A plot" src="data:{};base64,{}"></figure>')
    for output in cell.outputs:
        data = output.get("data", {})
        if "text/html" in data:
            yield Markup('<div class="output">{}</div>').format(Markup(data["text/html"]))
        elif "image/svg+xml" in data:
            yield picture.format("image/svg+xml", base64.b64encode(data["image/svg+xml"].encode()).decode())
        elif kind := next((kind for kind in ("image/png", "image/jpeg") if kind in data), None):
            yield picture.format(kind, data[kind].strip())
        elif "text/markdown" in data:
            yield Markup(_MARKDOWN.render(data["text/markdown"]))
        elif output.get("name") == "stdout":
            yield Markup("<pre>{}</pre>").format(output.text)
        elif "text/plain" in data and "application/vnd.jupyter.widget-view+json" not in data:
            yield Markup("<pre>{}</pre>").format(data["text/plain"])
