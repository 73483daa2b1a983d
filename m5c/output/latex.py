"""A table of text as LaTeX. It needs the packages array, booktabs and longtable."""

import pandas as pd

_PLAIN = {character: f"\\{character}" for character in "&%$#_{}"}
_NAMED = {
    "\\": "textbackslash",
    "~": "textasciitilde",
    "^": "textasciicircum",
    "<": "textless",
    ">": "textgreater",
    "|": "textbar",
}
_MATH = {
    "−": "-",
    "≤": r"\leq",
    "≥": r"\geq",
    "≠": r"\neq",
    "∞": r"\infty",
    "²": "^2",
    "³": "^3",
    "µ": r"\mu",
    "μ": r"\mu",
}
# After a line break, LaTeX would read [ and * as part of the command.
_ESCAPES = str.maketrans(
    _PLAIN
    | {character: f"\\{name}{{}}" for character, name in _NAMED.items()}
    | {character: f"${code}$" for character, code in _MATH.items()}
    | {"[": "{[}", "]": "{]}", "*": "{*}"}
)


def escape(text: object) -> str:
    return "".join(c if c.isprintable() else " " for c in str(text)).translate(_ESCAPES)


def latex_table(table: pd.DataFrame, caption: str, label: str) -> str:
    def row(*cells: object) -> str:
        return " & ".join(map(escape, cells)) + r" \\"

    width = 0.68 / len(table.columns)
    columns = r"p{0.27\linewidth}" + rf">{{\raggedleft\arraybackslash}}p{{{width:.3f}\linewidth}}" * len(table.columns)
    lines = [
        r"% Needs \usepackage{array,booktabs,longtable}",
        r"{\footnotesize\setlength{\tabcolsep}{1pt}",
        rf"\begin{{longtable}}{{>{{\raggedright\arraybackslash}}{columns}}}",
        rf"\caption{{{escape(caption)}}}\label{{{label}}} \\",
        *(
            line
            for end in ("firsthead", "head")
            for line in (r"\toprule", row(table.index.name or "", *table.columns), rf"\midrule\end{end}")
        ),
        *(row(*cells) for cells in table.itertuples()),
        r"\bottomrule",
        r"\end{longtable}}",
    ]
    return "\n".join(lines).replace(r"\_", r"\_\allowbreak{}") + "\n"
