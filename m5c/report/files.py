"""The files of one report. They are checked before the work begins, and written only when it has succeeded."""

import os
from pathlib import Path

import jinja2
import nbformat

from m5c._utils.errors import InputError
from m5c._utils.saving import check_target, replacing
from m5c.report import page
from m5c.report.launch import picture_format

StrPath = str | os.PathLike[str]

# People ask for these formats, and must not get HTML under such a name.
_UNSUPPORTED_FORMATS = (".pdf", ".doc", ".odt", ".rtf", ".tex")


def _as_path(path: StrPath | None) -> Path | None:
    return Path(path).expanduser() if path else None


class ReportFiles:
    """A report's output, the user's own notebook and template, and the place to keep the executed notebook."""

    def __init__(
        self,
        output: StrPath,
        notebook: StrPath | None = None,
        template: StrPath | None = None,
        keep_notebook: StrPath | bool | None = None,
        data: StrPath | None = None,
    ) -> None:
        self.output = Path(output).expanduser()
        self.notebook = _as_path(notebook)
        self.pictures = picture_format(self.output)
        inputs = [self.notebook, _as_path(template), _as_path(data)]
        check_target(self.output, inputs)
        if self.output.suffix.lower() in _UNSUPPORTED_FORMATS:
            raise InputError(
                f"A report is HTML or .docx, not {self.output.suffix}. For a PDF, print the HTML from a browser."
            )
        self.kept_notebook: Path | None = None
        if keep_notebook is True:
            self.kept_notebook = self.output.with_suffix(".ipynb")
        elif keep_notebook:
            self.kept_notebook = _as_path(keep_notebook)
        if self.kept_notebook:
            check_target(self.kept_notebook, [*inputs, self.output])
        self.template: jinja2.Template = page.load_template(_as_path(template))

    def save(self, executed: nbformat.NotebookNode) -> Path:
        """Lay out an executed notebook, write the report and any kept notebook, and return the report's path."""
        text = page.render(executed, self.template)
        targets = [self.output]
        if self.kept_notebook:
            targets.append(self.kept_notebook)
        with replacing(*targets) as (report_draft, *notebook_drafts):
            if self.output.suffix.lower() == ".docx":
                from m5c.report.word import as_word

                report_draft.write_bytes(as_word(text))
            else:
                report_draft.write_text(text, encoding="utf-8", errors="replace")
            for draft in notebook_drafts:
                draft.write_text(nbformat.writes(executed), encoding="utf-8", errors="replace")
        return self.output
