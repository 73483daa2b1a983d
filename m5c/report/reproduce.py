"""The command and the line of Python that make a result again."""

import json
import os
import re
import shlex
from typing import Any

from m5c.data.encoding import source_columns
from m5c.estimation.fit import Fit
from m5c.output import html
from m5c.output.methods import versions
from m5c.report.source import Source
from m5c.result import MatchResult
from m5c.settings import as_names, changed_arguments, plain

# Options that are on by default. Each has a flag that takes no value and turns it off.
_SWITCHES = {"rows": "--no-rows", "clean": "--no-clean"}


def python_line(result: MatchResult, source: Source, seed: int = 0) -> str:
    """Return the call of `m5c.match` that gives this result."""
    if source.path:
        reading = dict(source.read_options)
        if source.code_columns:
            reading["code_columns"] = plain(source.code_columns)
        table = _call("m5c.read_table", repr(source.name), reading)
    elif source.example:
        table = _call("m5c.datasets.load", repr(source.example), {"seed": seed} if seed else {}) + ".frame"
    else:
        table = "frame"
    return _call("m5c.match", table, _match_arguments(result.fit))


def _match_arguments(fit: Fit) -> dict[str, Any]:
    return changed_arguments(fit.design.roles, fit.settings)


def _call(function: str, first: str, named: dict[str, Any]) -> str:
    arguments = [first, *(f"{name}={value!r}" for name, value in named.items())]
    return f"{function}({', '.join(arguments)})"


def command(result: MatchResult, source: Source, options: dict[str, Any]) -> str | None:
    """Return the command that writes this report again. `options` are the report's own, such as `by`.

    There is none for a DataFrame, which has no file to name, or for a function that chose the rows to skip.
    """
    if not (source.path or source.example) or callable(source.read_options.get("skiprows")):
        return None
    arguments = _match_arguments(result.fit)
    if source.example:
        words = ["m5c", "report", "--example", source.example]
        defaults = source.dataset.arguments if source.dataset else {}
        arguments = {name: value for name, value in arguments.items() if value != defaults.get(name)}
        if not result.fit.design.has_outcome:
            arguments["outcome"] = ""
    else:
        # Without ./ in front, such a name could be taken for a flag, or for one of the paper's experiments.
        is_ambiguous = source.name.startswith("-") or "." not in source.name
        words = ["m5c", "report", f"./{source.name}" if is_ambiguous else source.name]
    for name, value in (arguments | plain(source.read_options) | options).items():
        words += _flag(name, value)
    if os.name == "nt":
        return " ".join(quote_for_cmd(word) for word in words)
    return shlex.join(words)


def _flag(name: str, value: Any) -> list[str]:
    """Return the words that give one option on the command line. There are none for a default."""
    if name in _SWITCHES:
        return [] if value else [_SWITCHES[name]]
    if value is None or (name == "seed" and value == 0):
        return []
    flag = "--" + name.rstrip("_").replace("_", "-")
    text = _flag_value(name, value)
    # A value that starts with a hyphen would be taken for the next flag.
    return [f"{flag}={text}"] if text.startswith("-") else [flag, text]


def _flag_value(name: str, value: Any) -> str:
    if name == "na_values":
        by_column = value if isinstance(value, dict) else {"*": value}
        return _comma_list(
            [f"{column}={code}" for column, codes in by_column.items() for code in as_names(codes) or ()]
        )
    if name == "skiprows" and isinstance(value, list):
        # The last comma tells a list of one row from a number of rows.
        return "".join(f"{row}," for row in value)
    if isinstance(value, dict):
        return _comma_list([f"{column}={width}" for column, width in value.items()])
    if isinstance(value, list):
        return _comma_list([str(item) for item in value])
    return str(value)


def _comma_list(items: list[str]) -> str:
    """Return the items as one line of CSV, which is how the command reads a list."""
    fields = []
    for item in items:
        needs_quotes = "," in item or '"' in item
        fields.append('"' + item.replace('"', '""') + '"' if needs_quotes else item)
    return ",".join(fields)


def quote_for_cmd(word: str) -> str:
    """Quote one argument for Windows' cmd.exe, which expands % even inside quotes, and for the C runtime behind it."""
    if re.fullmatch(r"[\w./=,:+-]+", word):
        return word
    quoted_parts = []
    for part in word.split("%"):
        # Backslashes are doubled only where they come before a quotation mark, including the closing one.
        escaped = re.sub(r'(\\+)(?="|$)', r"\1\1", part).replace('"', '""')
        quoted_parts.append(f'"{escaped}"' if escaped else "")
    return "^%".join(quoted_parts) or '""'


def reproduce(result: MatchResult, source: Source, seed: int = 0, **options: Any) -> html.Block:
    """Return the data's checksum, the settings, the versions and the commands. `options` are the report's own."""
    fit = result.fit
    covariates = ", ".join(column.name for column in source_columns(fit.design.features))
    labels = json.dumps(source.labels, ensure_ascii=False) if source.labels else ""
    facts = {
        "Data": f"{source.name}, {len(source.frame):,} rows",
        f"SHA-256 of the {'file' if source.path else 'cells'}": source.checksum,
        "Covariates": f"{covariates} (p = {len(fit.design.features)} encoded columns)",
        "Settings": _settings(fit, seed),
        "JSON file for --labels": labels,
        "Versions": versions(),
    }
    lines = [command(result, source, plain(options) | {"seed": seed}), python_line(result, source, seed)]
    return html.macro("reproduce", facts, [line for line in lines if line])


def _settings(fit: Fit, seed: int) -> str:
    """Return the settings that took effect, including the defaults, which the commands leave out."""
    settings = fit.settings
    used = [f"method {settings.method}", f"estimand {fit.estimand.upper()}"]
    if fit.design.has_outcome:
        used += [f"λ = {settings.lambda_:g}", f"θ = {fit.tree.theta_}"]
    if settings.ratio:
        used.append(f"1:{settings.ratio} without replacement")
    else:
        used += [f"ψ = {settings.psi}", f"solver {fit.solver}"]
    if fit.horizon is not None:
        used.append(f"horizon {fit.horizon:.15g}")
    if fit.pooling is not None:
        used.append(f"{fit.pooling.n_imputations} imputations")
    return ", ".join([*used, f"seed {seed}"])
