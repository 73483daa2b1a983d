"""The explorer's choice of table: an example, or an uploaded file and its columns."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import ipywidgets as w

from m5c._utils.folders import scratch_folder
from m5c.data import examples as datasets
from m5c.report.source import Source, load_source
from m5c.settings import MISSING


class TableChooser(w.VBox):
    """Calls `use(source, arguments)` with each choice. `attempt` runs an action and shows its errors."""

    def __init__(
        self,
        first: str | None,
        use: Callable[[Source, dict[str, Any]], None],
        attempt: Callable[[Callable[[], None]], None],
    ) -> None:
        self._use, self._uploaded = use, list[Source]()
        self._folder = scratch_folder()
        self.example = w.Dropdown(
            description="Example",
            options=datasets.NAMES,
            value=first,
            layout={"width": "14em"},
            style={"description_width": "initial"},
        )
        self.upload = w.FileUpload(description="Upload", layout={"width": "9em"})
        self.treatment, self.outcome = w.Dropdown(description="Treatment"), w.Dropdown(description="Outcome")
        self.treated = w.Text(description="Treated is", placeholder="1, true or yes")
        self.missing = w.Dropdown(description="Blanks", options=MISSING)
        self.covariates = w.SelectMultiple(description="Covariates", rows=5)
        self.confirm = w.Button(description="Match this table", button_style="primary")
        roles = w.VBox([self.treatment, self.treated, self.outcome, self.missing])
        self._columns = w.HBox(
            [roles, self.covariates, self.confirm], layout={"display": "none", "flex_flow": "row wrap"}
        )
        self.choices = [self.example, self.upload]  # the explorer lays these out among its own controls
        super().__init__([self._columns])
        self.example.observe(lambda _: attempt(self._open_example), "value")
        self.upload.observe(lambda _: attempt(self._read_upload), "value")
        self.confirm.on_click(lambda _: attempt(self._open_upload))

    def _open_example(self) -> None:
        if self.example.value:
            source = load_source(example=self.example.value)
            self._columns.layout.display = "none"
            self._use(source, source.arguments())

    def _read_upload(self) -> None:
        files = self.upload.value
        if isinstance(files, dict):  # as ipywidgets 7 has it, on Colab
            files = [{"name": name, "content": file["content"]} for name, file in files.items()]
        for file in files:
            path = Path(self._folder.name) / (Path(file["name"]).name.lstrip(".") or "table")
            path.write_bytes(file["content"])
            self._uploaded[:] = [load_source(path)]
            names = [str(name) for name in self._uploaded[0].frame.columns]
            self.treatment.options = self.outcome.options = self.covariates.options = names
            self.treatment.value = self.outcome.value = None
            self._columns.layout.display = "flex"

    def _open_upload(self) -> None:
        roles = {"treatment": self.treatment.value, "outcome": self.outcome.value}
        covariates = [name for name in self.covariates.value if name not in roles.values()]
        options = {
            "covariates": covariates or None,
            "treated": self.treated.value or None,
            "missing": self.missing.value,
        }
        self._use(self._uploaded[0], roles | options)
        self.example.value = None
