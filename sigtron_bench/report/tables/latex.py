"""Render tables as LaTeX floats for a document with one or two columns. All names are escaped."""

import math
import re
import unicodedata
from dataclasses import replace

from sigtron_bench.report.tables.text_table import Cell, Row, TextTable, normalize_whitespace

PREAMBLE = r"\usepackage{booktabs, graphicx}"

_GREEK = {
    "α": "alpha", "β": "beta", "γ": "gamma", "δ": "delta", "ε": "varepsilon", "ζ": "zeta", "η": "eta",
    "θ": "theta", "ι": "iota", "κ": "kappa", "λ": "lambda", "μ": "mu", "µ": "mu", "ν": "nu", "ξ": "xi",
    "π": "pi", "ρ": "rho", "σ": "sigma", "τ": "tau", "υ": "upsilon", "φ": "varphi", "χ": "chi", "ψ": "psi",
    "ω": "omega", "Γ": "Gamma", "Δ": "Delta", "Θ": "Theta", "Λ": "Lambda", "Ξ": "Xi", "Π": "Pi",
    "Σ": "Sigma", "Φ": "Phi", "Ψ": "Psi", "Ω": "Omega",
}  # fmt: skip
_COMMANDS = (
    {character: f"\\{character}" for character in "&%#_"}
    | {letter: f"$\\{name}$" for letter, name in _GREEK.items()}
    # After the \\ that ends a row, LaTeX would read these two as that command's options.
    | {"[": "{[}", "*": "{*}"}
    # As text, these come from a font that a small installation of TeX has only as a Type 3 bitmap.
    | {
        "$": r"$\mathdollar$",
        "−": "$-$",
        "×": r"$\times$",
        "±": r"$\pm$",
        "†": r"$^\dagger$",
        "‡": r"$^\ddagger$",
    }
    | {"{": r"$\{$", "}": r"$\}$", "\\": r"$\backslash$", "<": "$<$", ">": "$>$", "|": "$|$"}
    | {"≥": r"$\geq$", "≤": r"$\leq$", "²": "$^2$", "₊": "$_+$", "₋": "$_-$"}
    | {"~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "…": r"\dots{}"}
)
# What pdflatex knows without a package: these letters, and European ones with the accents below.
_LETTERS = "ßæÆœŒøØłŁı–—‘’“”"
_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_END_OF_EUROPEAN = "\u0180"

# Sizes in rows and characters. A table that is a little wider than the available space is scaled to fit.
_MAX_ROW_COUNT = 40
_MAX_ROW_COUNT_WITH_LOWER_ROWS = 44  # beyond it, the rows below the rule get floats of their own
_COLUMN_WIDTH = 78
_PAGE_WIDTH = 135
_MIN_COLUMNS_PER_FLOAT = 7  # not counting the first column, and whatever their widths
_MIN_HEADING_WIDTH = 8
_MAX_PENDING_FLOATS = 20  # LaTeX fails at 52 unplaced floats, and \clearpage flushes them
_LONG_TABLE_FLOATS = 4  # such a table ends with \clearpage, since the floats of several files add up
_SHRINK_TO_FIT = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}"


def render_latex(tables: list[TextTable], name: str) -> str:
    """Return a LaTeX file with `tables`, whose labels begin with "tab:" and `name`."""
    floats = []
    for table in tables:
        label = f"tab:{name}-{table.tag}" if table.tag else f"tab:{name}"
        first, *continued = _split_table(table)
        spans_columns = sum(_measure_column_widths(table)) > _COLUMN_WIDTH
        floats.append(_render_float(first, label, spans_columns))
        for number, part in enumerate(continued, start=2):
            part = replace(part, title=f"{part.title} (continued)")
            floats.append(_render_float(part, f"{label}-{number}", spans_columns))
            if number % _MAX_PENDING_FLOATS == 0 or number == len(continued) + 1 >= _LONG_TABLE_FLOATS:
                floats.append("\\clearpage\n")
    return "\n".join([f"% Needs {PREAMBLE}", *floats])


def escape_latex(text: str) -> str:
    """Return `text` escaped so that LaTeX prints it literally."""
    escaped = "".join(map(_escape_character, normalize_whitespace(text)))
    return re.sub("-(?=-)", "-{}", escaped)  # -- would become a dash


def _escape_with_subscripts(text: str) -> str:
    """Escape the heading or note `text`, and give the ratios r_c and r_sc their subscripts."""
    return re.sub(r"(?<!\S)r\\_(s?c)(?=[, ]|$)", r"$r_{\1}$", escape_latex(text))


def _escape_character(character: str) -> str:
    if character in _COMMANDS:
        return _COMMANDS[character]
    if character.isascii() or character in _LETTERS:
        return character
    base, *accents = list(unicodedata.normalize("NFD", character))
    is_latin = base.isascii() and base.isalpha()
    if is_latin and character < _END_OF_EUROPEAN and accents[0] in _ACCENTS:
        return character
    # Only LuaLaTeX and XeLaTeX define \Umathchar. pdflatex gets the bare letter, or the code point.
    fallback = base if is_latin else f"[U+{ord(character):04X}]"
    return rf"{{\ifdefined\Umathchar {character}\else {fallback}\fi}}"


def _split_table(table: TextTable) -> list[TextTable]:
    """Split `table` into parts that each fit on a page, and that all have its first column."""
    parts = []
    for columns in _group_columns(table):
        narrow = table.select_columns([0, *columns])
        for rows in _split_range(len(table.rows), math.ceil(len(table.rows) / _MAX_ROW_COUNT)):
            parts.append(replace(narrow, rows=narrow.rows[rows.start : rows.stop], lower_rows=[]))
        lower_rows = narrow.lower_rows
        if len(parts[-1].rows) + len(lower_rows) <= _MAX_ROW_COUNT_WITH_LOWER_ROWS:
            parts[-1] = replace(parts[-1], lower_rows=lower_rows)
            continue
        for rows in _split_range(len(lower_rows), math.ceil(len(lower_rows) / _MAX_ROW_COUNT)):
            parts.append(replace(narrow, rows=lower_rows[rows.start : rows.stop], lower_rows=[]))
    return parts


def _group_columns(table: TextTable) -> list[list[int]]:
    """Return the column indices of each float of `table`, without the first column."""
    widths = _measure_column_widths(table)
    available_width = max(_PAGE_WIDTH - widths[0], _COLUMN_WIDTH)
    if len(widths) - 1 <= _MIN_COLUMNS_PER_FLOAT or sum(widths[1:]) <= available_width:
        return [list(range(1, len(widths)))]
    repeated = table.repeated_columns
    if len(repeated) >= _MIN_COLUMNS_PER_FLOAT:  # they would leave no room for the others
        repeated = repeated[:1]
    available_width = max(available_width - sum(widths[column] for column in repeated), 1)
    first_side_column = len(widths) - table.side_columns
    main = [column for column in range(1, first_side_column) if column not in repeated]
    side = list(range(first_side_column, len(widths)))
    groups = []
    for section in (main, side) if side else (main,):
        count_by_width = sum(widths[column] for column in section) / available_width
        count_by_columns = len(section) / (_MIN_COLUMNS_PER_FLOAT - len(repeated))
        for part in _split_range(len(section), math.ceil(min(count_by_width, count_by_columns))):
            groups.append(sorted([*repeated, *section[part.start : part.stop]]))
    return groups


def _split_range(length: int, count: int) -> list[range]:
    count = max(min(count, length), 1)
    return [range(length * part // count, length * (part + 1) // count) for part in range(count)]


def _measure_cell_widths(table: TextTable) -> list[int]:
    rows = table.rows + table.lower_rows
    return [max((len(row[index].full_text) for row in rows), default=0) for index in range(len(table.header))]


def _wrap_headings(table: TextTable) -> list[list[str]]:
    """Return the lines of each heading, wrapped at spaces and before remedies to its column's width."""
    headings = []
    for heading, cell_width in zip(table.header, _measure_cell_widths(table), strict=True):
        lines = [""]
        for word in re.split(r"(?=[ +])", normalize_whitespace(heading)):
            if lines[-1] and len(lines[-1] + word) > max(cell_width, _MIN_HEADING_WIDTH):
                lines.append(word.lstrip())
            else:
                lines[-1] += word
        headings.append(lines)
    return headings


def _measure_column_widths(table: TextTable) -> list[int]:
    """Return each column's width in characters, including two for the gap between columns."""
    columns = zip(_measure_cell_widths(table), _wrap_headings(table), strict=True)
    return [2 + max(cell_width, *map(len, lines)) for cell_width, lines in columns]


def _render_heading(lines: list[str], alignment: str) -> str:
    text = r"\\".join(map(_escape_with_subscripts, lines))
    return text if len(lines) == 1 else rf"\begin{{tabular}}[b]{{@{{}}{alignment}@{{}}}}{text}\end{{tabular}}"


def _render_cell(cell: Cell) -> str:
    text = rf"\textbf{{{escape_latex(cell.text)}}}" if cell.best else escape_latex(cell.text)
    return rf"{text}\,$\pm$\,{cell.spread}" if cell.spread else text


def _render_row(row: Row, wraps_text: bool) -> str:
    if wraps_text:  # \raggedright redefines \\
        return " & ".join(rf"\raggedright {_render_cell(cell)}" for cell in row) + r" \tabularnewline[2pt]"
    return " & ".join(map(_render_cell, row)) + r" \\"


def _format_wrapping_columns(table: TextTable) -> str:
    """Return paragraph columns that share the line's width, in proportion to the roots of their widths."""
    weights = [math.sqrt(width) for width in _measure_column_widths(table)]
    return "".join(rf"p{{{0.92 * weight / sum(weights):.3f}\linewidth}}" for weight in weights)


def _render_float(table: TextTable, label: str, spans_columns: bool) -> str:
    environment, placement = ("table*", "tp") if spans_columns else ("table", "htbp")
    alignments = "l" * table.text_columns + "r" * (len(table.header) - table.text_columns)
    column_spec = _format_wrapping_columns(table) if table.wraps_text else alignments
    lines = [
        rf"\begin{{{environment}}}[{placement}]",
        rf"\caption{{{escape_latex(table.title)}}}\label{{{label}}}",
        r"\smallskip\centering\footnotesize\setlength{\tabcolsep}{4pt}",
        _SHRINK_TO_FIT + "{%",
        rf"\begin{{tabular}}{{{column_spec}}}",
        r"\toprule",
        " & ".join(map(_render_heading, _wrap_headings(table), alignments, strict=True)) + r" \\",
        r"\midrule",
        *(_render_row(row, table.wraps_text) for row in table.rows),
    ]
    if table.lower_rows:
        lines += [r"\midrule", *(_render_row(row, table.wraps_text) for row in table.lower_rows)]
    lines += [r"\bottomrule", r"\end{tabular}}"]
    if table.notes:
        notes = _escape_with_subscripts(" ".join(table.notes))
        lines.append(rf"\par\smallskip\parbox{{\linewidth}}{{\scriptsize\raggedright {notes}}}")
    lines.append(rf"\end{{{environment}}}")
    return "\n".join(lines) + "\n"
