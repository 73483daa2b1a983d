"""Write a printed table as LaTeX. It needs the packages array, booktabs and longtable."""

from m5c.output.printed import INDENT, PrintedTable, column_groups, column_headings

# The shares of the line that the rows' labels and all the other columns take. The rest is left for the gaps.
LABEL_WIDTH = 0.27
CELLS_WIDTH = 0.68

_BACKSLASHED = {character: f"\\{character}" for character in "&%$#_{}"}
_COMMANDS = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "†": r"\dag{}",
    INDENT: r"\hspace*{1em}",
}
_MATHEMATICS = {
    "−": "$-$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "≠": r"$\neq$",
    "∞": r"$\infty$",
    "²": "$^2$",
    "³": "$^3$",
    "µ": r"$\mu$",
    "μ": r"$\mu$",
    "Σ": r"$\Sigma$",
}
# After a line break, LaTeX would read these as part of the command.
_BRACED = {character: f"{{{character}}}" for character in "[]*"}
_ESCAPES = str.maketrans(_BACKSLASHED | _COMMANDS | _MATHEMATICS | _BRACED)


def escape(text: object) -> str:
    """Return text that LaTeX prints as it is. A long name may break after an underscore."""
    printable = "".join(c if c.isprintable() or c == INDENT else " " for c in str(text))
    return printable.translate(_ESCAPES).replace(r"\_", r"\_\allowbreak{}")


def latex_table(table: PrintedTable, label: str) -> str:
    """Return a table that may run over several pages, with its headings on each. `label` is for \\ref."""
    n_columns = len(table.cells.columns)
    label_column = rf">{{\raggedright\arraybackslash}}p{{{LABEL_WIDTH}\linewidth}}"
    cell_column = rf">{{\raggedleft\arraybackslash}}p{{{CELLS_WIDTH / n_columns:.3f}\linewidth}}"
    headings = _headings(table)
    lines = [
        r"% Needs \usepackage{array,booktabs,longtable}",
        r"{\footnotesize\setlength{\tabcolsep}{1pt}",
        rf"\begin{{longtable}}{{{label_column}{cell_column * n_columns}}}",
        rf"\caption{{{escape(table.caption)}}}\label{{{label}}} \\",
        *headings,
        r"\endfirsthead",
        *headings,
        r"\endhead",
        *_body(table),
        r"\bottomrule",
    ]
    if table.note:
        note_width = LABEL_WIDTH + CELLS_WIDTH
        lines.append(
            _row([rf"\multicolumn{{{n_columns + 1}}}{{p{{{note_width:.2f}\linewidth}}}}{{{escape(table.note)}}}"])
        )
    lines.append(r"\end{longtable}}")
    return "\n".join(lines) + "\n"


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _headings(table: PrintedTable) -> list[str]:
    lines = [r"\toprule"]
    spanning = [rf"\multicolumn{{{group.span}}}{{c}}{{{escape(group.title)}}}" for group in column_groups(table.cells)]
    if spanning:
        lines.append(_row(["", *spanning]))
    headings = [table.cells.index.name or "", *column_headings(table.cells)]
    return [*lines, _row([escape(heading) for heading in headings]), r"\midrule"]


def _body(table: PrintedTable) -> list[str]:
    lines = []
    flags = table.flag_of_each_cell().to_numpy()
    for label, texts, row_flags in zip(table.cells.index, table.cells.to_numpy(), flags, strict=True):
        cells = [escape(label)]
        for text, is_flagged in zip(texts, row_flags, strict=True):
            cells.append(rf"\textbf{{{escape(text)}}}" if is_flagged else escape(text))
        lines.append(_row(cells))
    return lines
