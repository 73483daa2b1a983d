"""Write the lessons and the explorer as pages. Browsers draw the mathematics themselves, from MathML."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from latex2mathml.converter import convert
from markdown_it import MarkdownIt
from markupsafe import Markup
from mdit_py_plugins.dollarmath import dollarmath_plugin
from nbformat import NotebookNode

from m5c._utils.saving import write_text
from m5c.classroom import course
from m5c.classroom.explorer import changes, panels
from m5c.classroom.explorer.explanations import EXPLANATIONS
from m5c.classroom.site.precomputed import precompute
from m5c.output.html import environment
from m5c.report.page import outputs

INDEX = "index.html"
# A Markdown link to a notebook in this folder or another, with the notebook's name and any anchor as its groups.
NOTEBOOK_LINK = re.compile(r"\]\((?:[\w.]+/)*([\w-]+)\.ipynb(#[^)]*)?\)")


class Page(NamedTuple):
    """One page of the site, as the navigation lists it."""

    file_name: str
    title: str


def write_site(folder: Path, student: bool) -> Path:
    """Write a page for each lesson and one for the explorer, and return the path of the index.

    With `student`, the solutions are left out.
    """
    lessons = {path.stem: course.read_lesson(path, student) for path in course.lesson_paths()}
    pages = {}
    for name, notebook in lessons.items():
        file_name = INDEX if name == course.START_PAGE.stem else f"{name}.html"
        pages[name] = Page(file_name, _title(notebook))
    explorer_page = Page(f"{course.EXPLORER.stem}.html", "The explorer")
    pages[course.EXPLORER.stem] = explorer_page

    def write(template: str, page: Page, **content: Any) -> None:
        text = environment().get_template(template).render(page=page, pages=list(pages.values()), **content)
        write_text(folder / page.file_name, text)

    for name, notebook in lessons.items():
        write("lesson.html.j2", pages[name], parts=_render_cells(notebook, pages))
    write(
        "explorer-page.html.j2",
        explorer_page,
        data=precompute(),
        explanations=EXPLANATIONS,
        tasks=panels.TASKS,
        first_status=changes.BEFORE_ANY_MOVE,
    )
    return folder / INDEX


def _title(notebook: NotebookNode) -> str:
    """Return the heading with which a lesson starts."""
    first_line, _, _ = notebook.cells[0].source.partition("\n")
    return first_line.lstrip("# ")


def _render_cells(notebook: NotebookNode, pages: dict[str, Page]) -> list[Markup]:
    """Return the HTML of a lesson's text, its code and its saved outputs."""

    def link_to_page(link: re.Match[str]) -> str:
        name, anchor = link.groups(default="")
        # The sources of the reports have no page, so a link to one leads to the index.
        file_name = pages[name].file_name if name in pages else INDEX
        return f"]({file_name}{anchor})"

    # These are our own notebooks, so the HTML in their text is let through.
    markdown = MarkdownIt("commonmark").enable("table")
    markdown.use(dollarmath_plugin, allow_digits=False, renderer=_mathml)
    parts = []
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            parts.append(Markup(markdown.render(NOTEBOOK_LINK.sub(link_to_page, cell.source))))
        elif cell.cell_type == "code":
            parts.append(Markup('<pre class="code">{}</pre>').format(cell.source))
            parts.extend(outputs(cell))
    return parts


def _mathml(latex: str, options: dict[str, Any]) -> str:
    return str(convert(latex, display="block" if options["display_mode"] else "inline"))
