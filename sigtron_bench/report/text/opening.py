"""The sentences with which the page and the terminal summarize a run."""

from dataclasses import dataclass, field

from sigtron_bench.analysis.run import RunAnalysis
from sigtron_bench.report.text.caveats import list_data_warnings
from sigtron_bench.report.text.headline import format_run_headline, format_sweep_headline
from sigtron_bench.report.text.missed_class import describe_missed_class
from sigtron_bench.report.text.remarks import list_run_remarks, list_sweep_remarks


@dataclass(frozen=True)
class Opening:
    """A report's headline, and the sentences that qualify it."""

    headline: str
    paragraphs: list[str] = field(default_factory=list)  # between the warnings and the first figure
    warnings: list[str] = field(default_factory=list)  # doubts about the data, right under the headline
    remarks: list[str] = field(default_factory=list)  # under the first table
    is_alarm: bool = False  # whether the headline says that the leading method misses a class


def build_opening(analysis: RunAnalysis) -> Opening:
    """Return the opening of the report on a run or a sweep."""
    if not analysis.comparisons:
        return Opening("There is nothing to compare yet.")
    main, warnings = analysis.comparisons[0], list_data_warnings(analysis.table)
    if sweep := analysis.results.manifest.sweep:
        headline = format_sweep_headline(analysis.comparisons, sweep.label)
        return Opening(headline, [], warnings, list_sweep_remarks(main))
    headline, remarks = format_run_headline(main), list_run_remarks(main)
    if alarm_and_advice := describe_missed_class(main):
        alarm, advice = alarm_and_advice
        return Opening(alarm, [advice], warnings, [headline, *remarks], is_alarm=True)
    return Opening(headline, [], warnings, remarks)
