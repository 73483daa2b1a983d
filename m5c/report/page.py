"""Lay an executed notebook out as one HTML page, with a main part and a supplement."""

import base64
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from markdown_it import MarkdownIt
from markupsafe import Markup

from m5c._utils.errors import InputError
from m5c.output.html import FACTS, environment
from m5c.version import __version__

# The tags that a notebook's cells may carry.
LEAVE_OUT_TAG = "lesson-only"
SHOW_CODE_TAG = "show-code"
SUPPLEMENT_TAG = "supplement"

_MARKDOWN = MarkdownIt("commonmark", {"html": False}).enable("table")
_SUPPLEMENT_TITLE = Markup('<h1 class="supplement" id="supplement">Supplement</h1>')
# The macros in templates/blocks.html.j2 leave these two placeholders. A user's text is escaped, so it cannot hold one.
_NUMBER_PLACEHOLDER = re.compile(r'<b class="(?P<kind>figure|table)-number"(?: data-item="(?P<item>[\w-]*)")?></b>')
_CITATION_PLACEHOLDER = re.compile(r'<span class="citation" data-item="(?P<item>[\w-]*)"></span>')
_EMPTY_OUTPUT = re.compile(r"(?:\s|</?div[^>]*>)*")
_WIDGET = "application/vnd.jupyter.widget-view+json"


@dataclass
class Section:
    """The cells from one second-level heading to the next."""

    title: str
    anchor: str
    parts: list[Markup] = field(default_factory=list)
    in_supplement: bool = False

    @property
    def is_empty(self) -> bool:
        """Whether the section is a heading whose cells all showed nothing, as when they need an outcome."""
        has_outputs = len(self.parts) > 1
        only_heading = has_outputs and self.parts[0].striptags() == self.title
        return only_heading and all(_EMPTY_OUTPUT.fullmatch(part) for part in self.parts[1:])


def load_template(path: Path | None) -> jinja2.Template:
    """Return the stock template, or a user's own, which may extend "report.html.j2"."""
    if path is None:
        return environment().get_template("report.html.j2")
    try:
        return environment(path.parent).from_string(path.read_text(encoding="utf-8"))
    except (OSError, UnicodeError, jinja2.TemplateError) as error:
        raise InputError(f"Cannot use the template {path}: {error}.") from None


def facts(notebook: Any) -> dict[str, Any]:
    """Return the plain values, such as the title and the estimate, that the notebook's blocks sent with their HTML."""
    found: dict[str, Any] = {}
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            found.update(output.get("data", {}).get(FACTS, {}))
    return found


def render(notebook: Any, template: jinja2.Template) -> str:
    """Return an executed notebook as a page. It shows the Markdown and the outputs, and code only where asked to."""
    sections = [Section("", "top")]
    for cell in notebook.cells:
        tags = cell.metadata.get("tags", [])
        if LEAVE_OUT_TAG in tags:
            continue
        if cell.cell_type == "markdown":
            heading = re.match(r"## +(.*)", cell.source)
            if heading:
                in_supplement = sections[-1].in_supplement or SUPPLEMENT_TAG in tags
                sections.append(Section(heading[1], f"section-{len(sections)}", in_supplement=in_supplement))
            sections[-1].parts.append(_markdown(cell))
        elif cell.cell_type == "code":
            if SHOW_CODE_TAG in tags:
                sections[-1].parts.append(_preformatted(cell.source))
            sections[-1].parts.extend(outputs(cell))
    sections = [section for section in sections if not section.is_empty]
    supplement = [section for section in sections if section.in_supplement]
    if supplement:
        supplement[0].parts.insert(0, _SUPPLEMENT_TITLE)
    title = facts(notebook).get("title", "m5c report")
    return lay_out(title, sections, template, notebook)


def lay_out(title: str, sections: list[Section], template: jinja2.Template, notebook: Any = None) -> str:
    """Fill in the template, and number the tables and figures. The first section is what precedes the contents."""
    try:
        page = template.render(
            title=title,
            front=sections[0],
            sections=sections[1:],
            version=__version__,
            notebook=notebook,
        )
    except jinja2.TemplateError as error:
        raise InputError(f"The template failed: {error}.") from None
    return _with_numbers(page)


class _Caption(NamedTuple):
    """A table or a figure: its place in the page, the name by which it is cited, and its number."""

    position: int
    item: str
    number: str


def _with_numbers(page: str) -> str:
    """Number the captions as Table 1, Figure 1 and, in the supplement, Table S1, and fill in the citations."""
    supplement_start = page.find(_SUPPLEMENT_TITLE)
    counts: Counter[str] = Counter()
    captions = []
    for placeholder in _NUMBER_PLACEHOLDER.finditer(page):
        in_supplement = 0 <= supplement_start < placeholder.start()
        series = placeholder["kind"].capitalize() + (" S" if in_supplement else " ")
        counts[series] += 1
        captions.append(_Caption(placeholder.start(), placeholder["item"], f"{series}{counts[series]}"))

    def fill_citation(placeholder: re.Match[str]) -> str:
        """Cite the next item of that name, as a page may show several results. A user's notebook may have none."""
        named = [caption for caption in captions if caption.item == placeholder["item"]]
        if not named:
            return ""
        cited = next((caption for caption in named if caption.position > placeholder.start()), named[-1])
        return f' (<a href="#{_anchor(cited.number)}" class="citation">{cited.number}</a>)'

    numbers = iter(f'<b id="{_anchor(caption.number)}">{caption.number}.</b> ' for caption in captions)
    page = _CITATION_PLACEHOLDER.sub(fill_citation, page)
    return _NUMBER_PLACEHOLDER.sub(lambda _: next(numbers), page)


def _anchor(number: str) -> str:
    return number.lower().replace(" ", "-")


def _markdown(cell: Any) -> Markup:
    """Return a Markdown cell as HTML, with its attached pictures inside it."""
    text = cell.source
    for name, bundle in cell.get("attachments", {}).items():
        mime_type, content = next(iter(bundle.items()))
        text = text.replace(f"attachment:{name}", f"data:{mime_type};base64,{content.strip()}")
    return Markup(_MARKDOWN.render(text))


def outputs(cell: Any) -> Iterator[Markup]:
    """Yield each output of a code cell as HTML, in the richest form that a static page can show.

    nbconvert could do this, but loading it and its templates takes half a second, which is a tenth of a whole report.
    """
    for output in cell.outputs:
        data = output.get("data", {})
        if "text/html" in data:
            yield Markup('<div class="output">{}</div>').format(Markup(data["text/html"]))
        elif "image/svg+xml" in data:
            yield _picture("image/svg+xml", base64.b64encode(data["image/svg+xml"].encode()).decode())
        elif "image/png" in data:
            yield _picture("image/png", data["image/png"])
        elif "image/jpeg" in data:
            yield _picture("image/jpeg", data["image/jpeg"])
        elif "text/markdown" in data:
            yield Markup(_MARKDOWN.render(data["text/markdown"]))
        elif output.get("name") == "stdout":
            yield _preformatted(output.text)
        elif "text/plain" in data and _WIDGET not in data:
            yield _preformatted(data["text/plain"])


def _picture(mime_type: str, content: str) -> Markup:
    return Markup('<figure><img alt="A plot" src="data:{};base64,{}"></figure>').format(mime_type, content.strip())


def _preformatted(text: str) -> Markup:
    return Markup("<pre>{}</pre>").format(text)
