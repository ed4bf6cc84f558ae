"""Write `paper.html`, and each of its tables and figures as files."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from sigtron_bench.files import write_text
from sigtron_bench.report.contents import FIGURE_EXTENSIONS, TYPESET_EXTENSIONS, add_extensions
from sigtron_bench.report.figures.saving import open_figure_saver
from sigtron_bench.report.figures.style import use_figure_style
from sigtron_bench.report.page.render import render_template
from sigtron_bench.report.paper import method_claims, score_claims
from sigtron_bench.report.paper.figures import PAPER_FIGURES
from sigtron_bench.report.paper.sources import PUBLISHED_NOTE, PaperSources, mark_published
from sigtron_bench.report.paper.tables import add_published_note, build_paper_tables
from sigtron_bench.report.paper.verdicts import RULES, Claim
from sigtron_bench.report.tables.files import write_tables
from sigtron_bench.report.tables.paper import list_departures
from sigtron_bench.report.tables.text_table import Cell, TextTable
from sigtron_bench.storage.manifest import Manifest

PAPER_PAGE_NAME = "paper.html"
_CLAIMS_STEM = "tables/paper_claims"
_TABLE_STEMS = [f"tables/paper_table_{number}" for number in range(1, 7)]
_FIGURE_STEMS = [f"figures/paper_figure_{number}" for number in range(1, len(PAPER_FIGURES) + 1)]
PAPER_PAGE_FILES = (
    PAPER_PAGE_NAME,
    f"{_CLAIMS_STEM}.csv",
    *add_extensions([*_TABLE_STEMS, _CLAIMS_STEM], TYPESET_EXTENSIONS),
    *add_extensions(_FIGURE_STEMS, FIGURE_EXTENSIONS),
)


def write_paper_page(sources: PaperSources, manifest: Manifest, output_directory: Path) -> None:
    """Write `PAPER_PAGE_FILES`. `manifest` describes the run behind `sources`."""
    with open_figure_saver(None) as submit_figure, use_figure_style():
        for stem, figure in zip(_FIGURE_STEMS, PAPER_FIGURES, strict=True):
            submit_figure(figure.plot(sources), output_directory / stem)
        tables, claims = build_paper_tables(sources.scores), build_claim_frame(sources)
        claim_tables = [
            _build_claim_table(str(topic), rows).with_tag(str(number))
            for number, (topic, rows) in enumerate(claims.groupby("topic", sort=False), start=1)
        ]
        # A document gives each float a number of its own.
        typeset_tables = {
            stem: [replace(table, title=f"The paper's {table.title}")]
            for stem, table in zip(_TABLE_STEMS, tables, strict=True)
        }
        write_tables(typeset_tables | {_CLAIMS_STEM: claim_tables}, {_CLAIMS_STEM: claims}, output_directory)
    scores = sources.scores
    caveats = list_departures(manifest)
    if scores.setting_differences:
        caveats.append(
            f"The published scores differ from this run in: {'; '.join(scores.setting_differences[:5])}."
        )
    variables = {
        "run_name": manifest.config.name,
        "tables": tables,
        "captions": [figure.caption for figure in PAPER_FIGURES],
        "figures": {
            number: output_directory / f"{stem}.png" for number, stem in enumerate(_FIGURE_STEMS, start=1)
        },
        "claim_tables": claim_tables,
        "verdict_counts": Counter(claims["verdict"]),
        "rules": RULES,
        "caveats": caveats,
        "dataset_count": len(scores.accuracy),
        "own_dataset_count": int((~scores.is_published).any(axis=1).sum()),
        "published_note": PUBLISHED_NOTE,
    }
    write_text(output_directory / PAPER_PAGE_NAME, render_template("paper.html", variables))


def build_claim_frame(sources: PaperSources) -> pd.DataFrame:
    """Return `tables/paper_claims.csv`: a row for each claim of the paper."""
    scores = sources.scores

    def mark_all(claims: Iterable[Claim], is_published: bool) -> list[Claim]:
        return [claim._replace(is_published=is_published) for claim in claims]

    claims_by_topic = {
        "the formulas": method_claims.iter_formula_claims(),
        "the geometry (Figure 3)": mark_all(
            method_claims.iter_geometry_claims(sources.geometry), sources.geometry.is_published
        ),
        "the line search (Figure 4)": mark_all(
            method_claims.iter_line_search_claims(sources.line_search), sources.line_search.is_published
        ),
        "|c_α| (Figure 5)": mark_all(
            method_claims.iter_c_alpha_claims(sources.c_alpha), sources.c_alpha.is_published
        ),
        "the means (Table II)": score_claims.iter_mean_claims(scores),
        "the grids (Figures 6 and 9)": score_claims.iter_grid_claims(scores),
        "the heatmaps (Figures 7 and 8)": score_claims.iter_heatmap_claims(scores),
        "the run times": score_claims.iter_time_claims(scores),
    }
    rows = [(topic, *claim) for topic, claims in claims_by_topic.items() for claim in claims]
    return pd.DataFrame(rows, columns=["topic", *Claim._fields])


def _build_claim_table(topic: str, claims: pd.DataFrame) -> TextTable:
    rows = [
        [
            Cell(claim["claim"]),
            Cell(claim["paper"]),
            Cell(mark_published(claim["ours"], claim["is_published"])),
            Cell(claim["verdict"], best=claim["verdict"].startswith("fails")),
        ]
        for claim in claims.to_dict("records")
    ]
    header = ["Claim", "The paper", "Ours", "Verdict"]
    table = TextTable(f"The paper's claims on {topic}", header, rows, text_columns=4, wraps_text=True)
    return add_published_note(table)
