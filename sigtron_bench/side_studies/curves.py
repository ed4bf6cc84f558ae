"""`study curves`: SIGTRON, its slope and the SIC loss."""

from pathlib import Path

from sigtron_bench.analysis.curves import C_ALPHA, CURVES, build_curve_table
from sigtron_bench.report.figures.side_studies import plot_curves
from sigtron_bench.report.figures.style import use_figure_style
from sigtron_bench.side_studies.output import write_study


@use_figure_style()
def write_curves(output_directory: Path) -> str:
    """Write the curves' values and figure into `output_directory`, and return a summary."""
    table = build_curve_table()
    figures = {"curves": plot_curves(table, list(CURVES))}
    write_study(output_directory, "curves", {"c_alpha": C_ALPHA}, {"curves": table}, figures)
    return f"Drew {table.groupby(['curve', 'alpha']).ngroups} curves with |c_α| = {C_ALPHA:g}."
