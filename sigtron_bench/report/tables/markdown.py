"""Render tables as Markdown. All names are escaped."""

from sigtron_bench.report.tables.text_table import Cell, TextTable, normalize_whitespace

_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "\\`*_[]|$~#"} | {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
)


def render_markdown(tables: list[TextTable]) -> str:
    """Return a Markdown file with `tables`."""
    return "\n".join(map(_render_table, tables))


def escape_markdown(text: str) -> str:
    """Return `text` escaped so that Markdown shows it literally."""
    return normalize_whitespace(text).translate(_ESCAPES)


def _render_cell(cell: Cell) -> str:
    text = f"**{escape_markdown(cell.text)}**" if cell.best else escape_markdown(cell.text)
    return f"{text} ± {cell.spread}" if cell.spread else text


def _render_table(table: TextTable) -> str:
    """Return `table` with its title as a heading, and with its notes."""
    rows = [
        [escape_markdown(name) for name in table.header],
        ["---"] * table.text_columns + ["---:"] * (len(table.header) - table.text_columns),
    ]
    rows += [[_render_cell(cell) for cell in row] for row in table.rows + table.lower_rows]
    grid = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return (
        "\n\n".join([f"### {escape_markdown(table.title)}", grid, *map(escape_markdown, table.notes)]) + "\n"
    )
