"""The lessons as pages that need no network and no script. Browsers draw the mathematics themselves, from MathML."""

import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from markdown_it import MarkdownIt
from markupsafe import Markup
from mdit_py_plugins.dollarmath import dollarmath_plugin

from m5c._utils.saving import write_text
from m5c.classroom import course
from m5c.output.html import environment
from m5c.report.page import outputs


def _mathematics(latex: str, options: dict[str, Any]) -> str:
    return str(convert(latex, display="block" if options["display_mode"] else "inline"))


# These are our own notebooks, so their HTML is let through.
_MARKDOWN = MarkdownIt("commonmark").enable("table").use(dollarmath_plugin, allow_digits=False, renderer=_mathematics)


def write_site(folder: Path, student: bool) -> Path:
    """Write a page for each lesson, and return the path of the index."""
    lessons = {path.stem: course.read_lesson(path, student) for path in [*course.lesson_paths(), course.EXPLORER]}
    files = {stem: f"{stem}.html" if at else "index.html" for at, stem in enumerate(lessons)}
    for stem, notebook in lessons.items():
        parts = []
        for cell in notebook.cells:
            if cell.cell_type == "markdown":
                source = re.sub(r"\((?:\.\./)?([\w-]+)\.ipynb\)", lambda link: f"({files[link[1]]})", cell.source)
                parts.append(Markup(_MARKDOWN.render(source)))
            else:
                parts += [Markup('<pre class="code">{}</pre>').format(cell.source), *outputs(cell)]
        title = notebook.cells[0].source.partition("\n")[0].lstrip("# ")
        write_text(folder / files[stem], environment().get_template("lesson.html.j2").render(title=title, parts=parts))
    return folder / "index.html"
