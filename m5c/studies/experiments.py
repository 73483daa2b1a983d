"""The paper's two experiments. The notebooks behind their reports call these classes."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from m5c import datasets
from m5c._utils.errors import InputError
from m5c.data.examples.real import cdc_survey
from m5c.estimation.pipeline import Pipeline
from m5c.output import html
from m5c.report.reproduce import versions
from m5c.result import MatchResult
from m5c.settings import Roles, Settings
from m5c.studies import baselines, scores, views
from m5c.studies.compare import DRAW, check_methods, compare, draw_treated

# The paper repeats each of its experiments this many times.
PAPER_REPEATS = 30


class Experiment:
    """Some methods, run many times on some tables.

    Parameters
    ----------
    methods : list of str, optional
        The methods to run. By default these are the quick ones, and any ablations.
    full : bool, default False
        Whether the default includes the slow methods too.
    repeats, seed, **running
        As for `compare`. `running` may hold `time_limit`, `budget`, `jobs`, `scheduler` and `store`.
    """

    name: str
    tables: tuple[str, ...]
    ablations: tuple[str, ...] = ()

    def __init__(
        self,
        methods: Sequence[str] | None = None,
        full: bool = False,
        repeats: int = PAPER_REPEATS,
        seed: int = 0,
        **running: Any,
    ) -> None:
        self.everything = baselines.QUICK + baselines.SLOW + self.ablations
        if methods is None:
            methods = self.everything if full else baselines.QUICK + self.ablations
        self.methods = [str(method) for method in check_methods(methods)]
        self.repeats = repeats
        self.seed = seed
        self.running = {key: value for key, value in running.items() if value is not None}

    @cached_property
    def runs(self) -> dict[str, pd.DataFrame]:
        """For each table, the runs that `compare` returns."""
        return {table: compare(table, self.methods, self.repeats, self.seed, **self.running) for table in self.tables}

    def left_out(self) -> html.Block:
        """Return a warning that names the methods which were not run."""
        return views.left_out(self.methods, self.everything)

    def reproduce(self) -> html.Block:
        """Return the command that runs this experiment again, with the versions of the software."""
        words = [f"m5c report {self.name}"]
        if tuple(self.methods) == self.everything:
            words.append("--full")
        else:
            words.append(f"--methods {','.join(self.methods)}")
        words.append(f"--repeats {self.repeats} --seed {self.seed}")
        if "time_limit" in self.running:
            words.append(f"--time-limit {self.running['time_limit']:g}")
        if "budget" in self.running:
            words.append(f"--budget {self.running['budget']:g}")
        return html.macro("reproduce", {"Versions": versions()}, [" ".join(words)])


class Simulation(Experiment):
    """The paper's simulation, hyb20var, and our confounded form of it."""

    name = "simulation"
    tables = ("hyb20var", "hyb20var_confounded")
    ablations = baselines.ABLATIONS

    def errors(self, table: str, ablations: bool = False) -> html.Block:
        """Return the methods' errors on one table. With `ablations`, compare the ablations with the whole method."""
        runs = scores.with_errors(self.runs[table])
        if ablations:
            shown = runs["method"].isin(["m5c_mf", *self.ablations])
        else:
            shown = ~runs["method"].isin(self.ablations)
        return views.results(runs[shown], "error", "absolute bias")

    def claims(self) -> html.Block:
        """Return the table that sets the paper's claims against our runs."""
        randomized = scores.simulation_claims(self.runs["hyb20var"], "hyb20var")
        confounded = scores.simulation_claims(self.runs["hyb20var_confounded"], "confounded")
        return views.claims_table(randomized + confounded)


class CaseStudy(Experiment):
    """The paper's case study of poor self-rated health and diabetes, in the CDC's survey."""

    name = "cdc-case-study"
    tables = ("cdc",)

    @classmethod
    def if_available(cls, **options: Any) -> Self | None:
        """Return the study. If its data cannot be had, print how to get it and return None."""
        study = cls(**options)
        try:
            _ = study.data
        except InputError as error:
            print(f"{error}\nThen run this notebook again.")
            return None
        return study

    @cached_property
    def data(self) -> datasets.Dataset:
        """The CDC table."""
        return datasets.load("cdc")

    @cached_property
    def _pipeline(self) -> Pipeline:
        return Pipeline.of(self.data.frame, Roles(**self.data.arguments))

    @cached_property
    def paper(self) -> MatchResult:
        """The result for all the treated units, by the published method."""
        return MatchResult(self._pipeline.run(Settings(method="paper")))

    @cached_property
    def refined(self) -> MatchResult:
        """The result for all the treated units, by the refined method."""
        return MatchResult(self._pipeline.run(Settings(method="refined")))

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """The coefficients of a logistic regression of diabetes on all 21 indicators, on three scales."""
        from statsmodels.discrete.discrete_model import Logit

        indicators = cdc_survey().astype(float)
        diabetes = indicators.pop(self.data.outcome)
        slopes = Logit(diabetes, indicators.assign(const=1.0)).fit(disp=0).params.drop("const")
        scales = {
            "per standard deviation": slopes * indicators.std(),
            "per unit": slopes,
            "per whole range": slopes * (indicators.max() - indicators.min()),
        }
        return pd.DataFrame(scales).sort_values("per standard deviation", key=np.abs, ascending=False)

    @cached_property
    def draws(self) -> pd.DataFrame:
        """For each draw, the published method's estimate and the balance of the three covariates in the paper."""
        rows = []
        for treated_rows in draw_treated(self._pipeline.design.is_treated, self.repeats, self.seed):
            fit = self._pipeline.run(Settings(method="paper"), treated_rows)
            low, high = fit.ci
            row = {"att": fit.effect, "ci_low": low, "ci_high": high}
            balance = fit.balance
            for measure in ("smd", "vr"):
                for covariate in scores.PAPER_SMD:
                    row[f"{measure} {covariate}"] = balance.at[covariate, f"{measure}_after"]
            rows.append(row)
        return pd.DataFrame(rows)

    def about(self) -> html.Block:
        """Return the study's question, and the source of its data."""
        result = self.paper
        return html.say(
            f"{len(self.data.frame):,} adults answered the survey, and {result.n_treated:,} rated their health as "
            f"poor. Diabetes is {100 * result.raw_difference:.1f} percentage points more common among them than among "
            f"the other {result.n_control:,}. How much of that unadjusted difference remains between people who are "
            "otherwise alike?",
            self.data.source,
        )

    def estimates(self) -> html.Block:
        """Return every method's estimates over the draws."""
        half_width = (self.draws["ci_high"] - self.draws["ci_low"]).mean() / 2
        note = (
            f"Each of the {self.repeats} draws takes {DRAW} treated units and all of the controls. The confidence "
            "intervals are for the mean over the draws, and treat the controls as fixed. One draw's own confidence "
            f"interval for m5c_mf is about ±{half_width:.3f}. CPU seconds are for one draw from scratch, on one thread."
        )
        return html.stack(views.results(self.runs["cdc"], "att", "estimate"), html.say(note, tone="small"))

    def claims(self) -> html.Block:
        """Return the table that sets the paper's claims against our runs."""
        return views.claims_table(scores.cdc_claims(self.runs["cdc"], self.draws, self.coefficients))
