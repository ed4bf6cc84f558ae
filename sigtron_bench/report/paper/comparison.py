"""Write the files of `compare`. docs/reference/report.md describes them."""

from pathlib import Path

import pandas as pd

from sigtron_bench.analysis import paper
from sigtron_bench.analysis.paper_layout import PaperLayout
from sigtron_bench.analysis.summaries import add_search_markers, add_warm_start_marker
from sigtron_bench.outputs.guard import guard_outputs
from sigtron_bench.report.contents import FIGURE_EXTENSIONS, TYPESET_EXTENSIONS, add_extensions
from sigtron_bench.report.figures.scatter import plot_paper_comparison
from sigtron_bench.report.figures.style import save_figure, use_figure_style
from sigtron_bench.report.paper.page import PAPER_PAGE_FILES, write_paper_page
from sigtron_bench.report.paper.sources import PaperSources
from sigtron_bench.report.tables import paper_layout
from sigtron_bench.report.tables.files import write_tables
from sigtron_bench.storage.results import Results


def write_comparison(
    results: Results, differences: pd.DataFrame, sources: PaperSources, output_directory: Path
) -> None:
    """Write the files of `compare`. `differences` has the run's and the paper's accuracy by dataset."""
    layout = PaperLayout(paper.build_paper_score_table(results))
    frames = {
        "tables/paper": add_warm_start_marker(paper.build_comparison_frame(differences), results.manifest),
        "tables/paper_datasets": add_warm_start_marker(differences, results.manifest),
        "tables/paper_layout_summary": add_search_markers(layout.build_summary_frame(), layout.table),
    }
    typeset_tables = {"tables/paper_layout_summary": [paper_layout.build_summary_table(layout)]}
    for group in ("two", "multi"):
        accuracy_stem, sizes_stem = (
            f"tables/paper_layout_{name}_{group}" for name in ("accuracy", "datasets")
        )
        frames[accuracy_stem] = add_search_markers(layout.build_accuracy_frame(group), layout.table)
        frames[sizes_stem] = layout.build_sizes_frame(group)
        has_datasets = bool(layout.list_datasets(group))
        typeset_tables[accuracy_stem] = (
            [paper_layout.build_accuracy_table(layout, group)] if has_datasets else []
        )
        typeset_tables[sizes_stem] = [paper_layout.build_sizes_table(layout, group)] if has_datasets else []
    file_names = [
        *add_extensions(frames, ["csv"]),
        *add_extensions(typeset_tables, TYPESET_EXTENSIONS),
        *add_extensions(["figures/paper"], FIGURE_EXTENSIONS),
        *PAPER_PAGE_FILES,
    ]
    with guard_outputs(output_directory, file_names), use_figure_style():
        write_tables(typeset_tables, frames, output_directory)
        save_figure(plot_paper_comparison(differences), output_directory / "figures/paper")
        write_paper_page(sources, results.manifest, output_directory)
