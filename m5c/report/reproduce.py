"""The command and the Python that make a result again."""

import os
import re
import shlex
from typing import Any

from m5c.data.encoding import source_columns
from m5c.output import html
from m5c.output.methods import versions
from m5c.report.source import Source
from m5c.result import MatchResult
from m5c.settings import as_names, changed_arguments, plain


def python_line(result: MatchResult, source: Source, seed: int = 0) -> str:
    arguments = changed_arguments(result.fit.design.roles, result.fit.settings)
    if source.path:
        table = f"m5c.read_table({_call([source.name], source.read_options)})"
    elif source.example:
        table = f"m5c.datasets.load({_call([source.example], {'seed': seed} if seed else {})}).frame"
    else:
        table = "frame"
    return f"m5c.match({table}, {_call([], arguments)})"


def _call(values: list[Any], named: dict[str, Any]) -> str:
    return ", ".join([*map(repr, values), *(f"{name}={value!r}" for name, value in named.items())])


def command(result: MatchResult, source: Source, options: dict[str, Any]) -> str | None:
    """None for a frame, which has no file to name."""
    if not (source.path or source.example) or callable(source.read_options.get("skiprows")):
        return None
    own = source.dataset.arguments if source.dataset else {}
    arguments = {
        k: v for k, v in changed_arguments(result.fit.design.roles, result.fit.settings).items() if v != own.get(k)
    }
    if source.example and not result.fit.design.has_outcome:
        arguments["outcome"] = ""
    file = f"./{source.name}" if source.name.startswith("-") or "." not in source.name else source.name
    words = ["m5c", "report", *(["--example", source.example] if source.example else [file])]
    for name, value in (arguments | plain(source.read_options) | options).items():
        if name == "na_values":
            given = value if isinstance(value, dict) else {"*": value}
            value = [f"{column}={code}" for column, codes in given.items() for code in as_names(codes) or ()]
        elif name == "skiprows" and isinstance(value, list):
            value = "".join(f"{row}," for row in value)
        elif isinstance(value, dict):
            value = [f"{column}={width}" for column, width in value.items()]
        if isinstance(value, list):
            value = ",".join(
                '"{}"'.format(str(x).replace('"', '""')) if set(str(x)) & set(',"') else str(x) for x in value
            )
        if name == "rows":
            words += [] if value else ["--no-rows"]
        elif value is not None and (name, value) != ("seed", 0):
            flag = f"--{name.rstrip('_').replace('_', '-')}"
            words += [f"{flag}={value}"] if str(value).startswith("-") else [flag, str(value)]
    return " ".join(map(quote_for_cmd, words)) if os.name == "nt" else shlex.join(words)


def quote_for_cmd(word: str) -> str:
    """One argument for Windows' cmd.exe, which expands % even inside quotes, and for the C runtime behind it."""
    if re.fullmatch(r"[\w./=,:+-]+", word):
        return word
    parts = (re.sub(r'(\\+)(?="|$)', r"\1\1", part).replace('"', '""') for part in word.split("%"))
    return "^%".join(f'"{part}"' if part else "" for part in parts) or '""'


def reproduce(result: MatchResult, source: Source, seed: int = 0, **options: Any) -> html.Block:
    """Settings, versions, the data's checksum and the command. `options` are the report's own."""
    settings, roles = result.fit.settings, result.fit.design.roles
    facts = {
        "Data": f"{source.name}, {len(source.frame):,} rows",
        f"SHA-256 of the {'file' if source.path else 'cells'}": source.checksum,
        "Treatment, outcome": f"{roles.treatment}, {roles.outcome or 'none'}",
        "Covariates": ", ".join(column.name for column in source_columns(result.fit.design.features))
        + f" (p = {len(result.fit.design.features)} encoded columns)",
        "Settings": f"method {settings.method}, λ = {settings.lambda_:g}, θ = {result.tree.theta_}, "
        f"ψ = {settings.psi}, solver {result.fit.solver}, missing {roles.missing}, seed {seed}",
        "Clusters": roles.cluster,
        "Design": f"{result.fit.estimand.upper()}, "
        + (f"1:{settings.ratio} without replacement" if settings.ratio else "with replacement"),
        "Sampling weights": roles.weights,
        "Exact": ", ".join(map(str, roles.exact or ())),
        "Caliper": ", ".join(f"{name} ± {width}" for name, width in roles.column_calipers.items()),
        "Versions": versions(),
    }
    lines = [command(result, source, plain(options) | {"seed": seed}), python_line(result, source, seed)]
    return html.macro("reproduce", facts, [line for line in lines if line])
