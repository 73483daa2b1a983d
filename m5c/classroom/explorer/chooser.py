"""The explorer's choice of table: an example, or an uploaded file and the roles of its columns."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import ipywidgets as widgets

from m5c._utils.folders import scratch_folder
from m5c.classroom.explorer import controls, panels
from m5c.data import examples
from m5c.output import html
from m5c.report.source import Source, load_source
from m5c.settings import MISSING

# A file reaches Python as one message, and Jupyter's server (Tornado) drops any message of more than 10 MiB.
LARGEST_UPLOAD_MB = 10


class TableChooser:
    """The controls that choose a table.

    `use(source, arguments)` is called with each choice, and `attempt(action)` runs an action and shows its errors.
    The explorer places `menu`, which is always visible, and `form`, which appears after an upload.
    """

    def __init__(
        self,
        first_example: str | None,
        use: Callable[[Source, dict[str, Any]], None],
        attempt: Callable[[Callable[[], None]], None],
    ) -> None:
        self._use = use
        self._uploaded: Source | None = None
        self._folder = scratch_folder()

        self.example = widgets.Dropdown(options=examples.NAMES, value=first_example, layout=controls.FULL_WIDTH)
        self.upload = widgets.FileUpload(description="Upload", layout=controls.FULL_WIDTH).add_class("m5c-upload")
        hint = panels.hint(f"Pick an example, or upload a table of up to {LARGEST_UPLOAD_MB} MB.")
        choices = widgets.HBox([self.example, self.upload]).add_class("m5c-halves")
        self.menu = widgets.VBox([choices, widgets.HTML(hint._repr_html_())]).add_class("m5c-control")

        self.treatment = widgets.Dropdown(description="Treatment")
        self.treated = widgets.Text(description="Treated is", placeholder="1, true or yes")
        self.outcome = widgets.Dropdown(description="Outcome")
        self.missing = widgets.Dropdown(description="If missing", options=MISSING)
        self.covariates = widgets.SelectMultiple(description="Covariates", rows=6)
        self.confirm = widgets.Button(description="Match this table", button_style="primary")
        roles = widgets.VBox([self.treatment, self.treated, self.outcome, self.missing])
        self._roles = widgets.HBox(
            [roles, self.covariates, self.confirm], layout={"display": "none", "flex_flow": "row wrap"}
        )
        self.form = widgets.VBox([*_size_guard(), self._roles])

        self.example.observe(lambda _: attempt(self._open_example), "value")
        self.upload.observe(lambda _: attempt(self._read_upload), "value")
        self.confirm.on_click(lambda _: attempt(self._open_upload))

    def _open_example(self) -> None:
        if self.example.value is None:
            return
        source = load_source(example=self.example.value)
        self._roles.layout.display = "none"
        self._use(source, source.arguments())

    def _read_upload(self) -> None:
        """Read the uploaded file, and offer its columns in the form."""
        files = self.upload.value
        if isinstance(files, dict):  # ipywidgets 7, which Colab has, gives a dict by file name.
            files = [{"name": name, "content": file["content"]} for name, file in files.items()]
        if not files:
            return
        name = Path(files[0]["name"]).name.lstrip(".") or "table"
        path = Path(self._folder.name) / name
        path.write_bytes(files[0]["content"])
        self._uploaded = load_source(path)

        columns = [str(column) for column in self._uploaded.frame.columns]
        for selector in (self.treatment, self.outcome, self.covariates):
            selector.options = columns
        self.treatment.value = None
        self.outcome.value = None
        self._roles.layout.display = "flex"

    def _open_upload(self) -> None:
        assert self._uploaded is not None
        taken = (self.treatment.value, self.outcome.value)
        covariates = [name for name in self.covariates.value if name not in taken]
        arguments = {
            "treatment": self.treatment.value,
            "outcome": self.outcome.value,
            "covariates": covariates or None,
            "treated": self.treated.value or None,
            "missing": self.missing.value,
        }
        self._use(self._uploaded, arguments)
        self.example.value = None
        self._roles.layout.display = "none"


def _size_guard() -> list[widgets.Widget]:
    """Return a script that refuses a file that is too large, and the place where it says so.

    Python never hears of such a file, so only the browser can give the message.
    """
    script = html.environment().get_template("upload-guard.js").render(largest_mb=LARGEST_UPLOAD_MB)
    output = {"output_type": "display_data", "data": {"application/javascript": script}, "metadata": {}}
    runner = widgets.Output(outputs=(output,), layout={"display": "none"})
    return [runner, widgets.HTML('<div class="m5c-too-large" role="alert"></div>')]
