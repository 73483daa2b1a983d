"""The paper's two experiments. The notebooks behind their reports call these."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from m5c._utils.errors import InputError
from m5c.data import examples as datasets
from m5c.data.examples.real import cdc_survey
from m5c.estimation.pipeline import Pipeline
from m5c.output import html
from m5c.report.reproduce import versions
from m5c.result import MatchResult
from m5c.settings import Roles, Settings
from m5c.studies import baselines, scores, views
from m5c.studies.compare import DRAW, check_methods, compare, draw_treated


class Experiment:
    """`running` goes to `compare`: time_limit, budget, jobs, scheduler and store."""

    name: str
    tables: tuple[str, ...]
    ablations: tuple[str, ...] = ()

    def __init__(
        self, methods: Sequence[str] | None = None, full: bool = False, repeats: int = 30, seed: int = 0, **running: Any
    ) -> None:
        self.everything = baselines.QUICK + baselines.SLOW + self.ablations
        usual = self.everything if full else baselines.QUICK + self.ablations
        self.methods = [str(method) for method in check_methods(usual if methods is None else methods)]
        self.repeats, self.seed = repeats, seed
        self.running = {key: value for key, value in running.items() if value is not None}

    @cached_property
    def runs(self) -> dict[str, pd.DataFrame]:
        """`compare`'s rows for each table."""
        return {table: compare(table, self.methods, self.repeats, self.seed, **self.running) for table in self.tables}

    def left_out(self) -> html.Block:
        return views.left_out(self.methods, self.everything)

    def reproduce(self) -> html.Block:
        chosen = "--full" if tuple(self.methods) == self.everything else f"--methods {','.join(self.methods)}"
        limit = "".join(
            f" --{key.replace('_', '-')} {self.running[key]:g}"
            for key in ("time_limit", "budget")
            if key in self.running
        )
        command = f"m5c report {self.name} {chosen} --repeats {self.repeats} --seed {self.seed}{limit}"
        return html.macro("reproduce", {"Versions": versions()}, [command])


class Simulation(Experiment):
    name, tables, ablations = "simulation", ("hyb20var", "hyb20var_confounded"), baselines.ABLATIONS

    def errors(self, table: str, ablations: bool = False) -> html.Block:
        runs = scores.with_errors(self.runs[table])
        is_ablation = runs["method"].isin(self.ablations)
        shown = is_ablation | (runs["method"] == "m5c_mf") if ablations else ~is_ablation
        return views.results(runs[shown], "error", "absolute bias")

    def claims(self) -> html.Block:
        pairs = zip(self.runs.values(), ("hyb20var", "confounded"), strict=True)
        return views.claims_table([claim for pair in pairs for claim in scores.simulation_claims(*pair)])


class CaseStudy(Experiment):
    name, tables = "cdc-case-study", ("cdc",)

    @classmethod
    def if_available(cls, **options: Any) -> Self | None:
        """The study, or None after saying how to get the data."""
        study = cls(**options)
        try:
            _ = study.data
        except InputError as error:
            print(f"{error}\nThen run this notebook again.")
            return None
        return study

    @cached_property
    def data(self) -> datasets.Dataset:
        return datasets.load("cdc")

    @cached_property
    def _pipeline(self) -> Pipeline:
        return Pipeline.of(self.data.frame, Roles(**self.data.arguments))

    @cached_property
    def paper(self) -> MatchResult:
        """All the treated, by the published method."""
        return MatchResult(self._pipeline.run(Settings()))

    @cached_property
    def refined(self) -> MatchResult:
        return MatchResult(self._pipeline.run(Settings("refined")))

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """A logistic regression of diabetes on all 21 indicators, on three scales."""
        from statsmodels.discrete.discrete_model import Logit

        x = cdc_survey().astype(float)
        y = x.pop(self.data.outcome)
        slopes = Logit(y, x.assign(const=1.0)).fit(disp=0).params.drop("const")
        scales = {
            "per standard deviation": slopes * x.std(),
            "per unit": slopes,
            "per whole range": slopes * (x.max() - x.min()),
        }
        return pd.DataFrame(scales).sort_values("per standard deviation", key=np.abs, ascending=False)

    @cached_property
    def draws(self) -> pd.DataFrame:
        """The published method on each draw: its interval, and the balance of the paper's three covariates."""
        rows, drawn = [], draw_treated(self.paper.fit.design.is_treated, self.repeats, self.seed)
        for result in (self._pipeline.run(Settings(), treated) for treated in drawn):
            balance = result.balance
            measures = {
                f"{m} {name}": balance.at[name, f"{m}_after"] for m in ("smd", "vr") for name in scores.PAPER_SMD
            }
            rows.append({"att": result.effect, "ci_low": result.ci[0], "ci_high": result.ci[1], **measures})
        return pd.DataFrame(rows)

    def about(self) -> html.Block:
        result = self.paper
        return html.say(
            f"{len(self.data.frame):,} adults answered the survey, and {result.n_treated:,} rated their health as "
            f"poor. Diabetes is {100 * result.raw_difference:.1f} percentage points more common among them than among "
            f"the other {result.n_control:,}. How much of that gap remains between people who are otherwise alike?",
            self.data.source,
        )

    def estimates(self) -> html.Block:
        width = (self.draws["ci_high"] - self.draws["ci_low"]).mean() / 2
        note = (
            f"{self.repeats} draws of {DRAW} treated, each against all controls. The intervals are for the mean over "
            f"draws, and treat the controls as fixed; one draw's own interval for m5c_mf is about ±{width:.3f}. "
            "CPU seconds are for one draw from scratch, on one thread."
        )
        return html.stack(views.results(self.runs["cdc"], "att", "estimate"), html.say(note, tone="small"))

    def claims(self) -> html.Block:
        return views.claims_table(scores.cdc_claims(self.runs["cdc"], self.draws, self.coefficients))
