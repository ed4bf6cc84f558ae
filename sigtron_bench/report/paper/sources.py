"""The inputs of `paper.html`, and the mark for those that are not the run's own."""

from dataclasses import dataclass
from pathlib import Path

from sigtron_bench.analysis.paper_scores import PaperScores, collect_paper_scores
from sigtron_bench.storage.results import Results
from sigtron_bench.storage.side_studies import SideStudy, load_side_study

GEOMETRY_DATASET = "spectf"
PUBLISHED_NOTE = "‡ Wholly or partly from the published scores, since the run lacks them."


@dataclass(frozen=True)
class PaperSources:
    """The scores of the main study, and the three side studies."""

    scores: PaperScores
    geometry: SideStudy
    line_search: SideStudy
    c_alpha: SideStudy


def load_paper_sources(results: Results, run_directory: Path) -> PaperSources:
    """Return the scores of `results` and the side studies in `run_directory`, or else the published ones."""
    return PaperSources(
        collect_paper_scores(results),
        load_side_study(run_directory, "geometry", GEOMETRY_DATASET),
        load_side_study(run_directory, "line-search"),
        load_side_study(run_directory, "c-alpha"),
    )


def mark_published(text: str, is_published: bool) -> str:
    """Return `text`, with the mark of `PUBLISHED_NOTE` if `is_published`."""
    return f"{text}‡" if is_published else text
