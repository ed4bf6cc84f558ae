"""The four questions of docs/findings/rare-classes.md, answered from the published runs. It fits nothing."""

import numpy as np

from sigtron_bench.analysis import statistics
from sigtron_bench.analysis.comparisons import ComparisonSet, find_comparisons
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.report.text.labels import format_interval, format_p_value, format_signed
from sigtron_bench.resources import RESULTS
from sigtron_bench.storage.result_files import read_results

# Fixed before the runs were made: the preset, and the two columns.
QUESTIONS = {
    "SIC against plain logistic regression": ("rare", "sic_cv", "logistic-lbfgs"),
    "SIC against logistic regression with a threshold": ("rare", "sic_cv", "logistic-lbfgs+threshold"),
    "both with a threshold": ("rare", "sic+threshold_cv", "logistic-lbfgs+threshold"),
    "in average precision": ("rare-ranking", "sic_cv", "logistic-lbfgs"),
}


def get_main_comparison(preset: str) -> ComparisonSet:
    results = read_results(RESULTS / f"reference-{preset}")
    return find_comparisons(ScoreTable(results, results.manifest.protocol.select_by))[0]


def answers() -> str:
    """As Markdown. The intervals hold together by Bonferroni's rule, and the p-values by Holm's."""
    panels = {preset: get_main_comparison(preset) for preset in ("rare", "rare-ranking")}
    gaps = [
        statistics.compute_differences(panels[preset].parent_means, *pair)
        for preset, *pair in QUESTIONS.values()
    ]
    corrected = statistics.apply_holm_correction(
        np.array([statistics.compute_wilcoxon_p_value(gap) for gap in gaps])
    )
    lines = [
        "| question | SIC | logistic | difference | interval | better / worse | p |",
        "|---|---:|---:|---:|---|---:|---:|",
    ]
    for (question, (preset, *pair)), differences, p in zip(QUESTIONS.items(), gaps, corrected, strict=True):
        record = statistics.count_wins(differences)
        cells = [
            question,
            *(f"{panels[preset].overall_means[key]:.2f}" for key in pair),
            format_signed(record.difference),
        ]
        cells.append(
            format_interval(
                *statistics.compute_bootstrap_interval(
                    differences, statistics.SIGNIFICANCE_LEVEL / len(QUESTIONS)
                )
            )
        )
        lines.append(f"| {' | '.join([*cells, f'{record.wins} / {record.losses}', format_p_value(p)])} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(answers())
