"""The workflow of `merge`: combine separate runs into one run with a report."""

import logging
from collections.abc import Sequence
from pathlib import Path

from sigtron_bench.analysis.run import RunAnalysis
from sigtron_bench.outputs.guard import check_output_directory
from sigtron_bench.report.build import write_report
from sigtron_bench.report.contents import list_report_files
from sigtron_bench.storage.merging import describe_machine_differences, merge_results
from sigtron_bench.storage.run_directory import RUN_FILE_NAMES, load_run, lock_run_directory, publish_results
from sigtron_bench.workflows.steps import combine_with_stored

logger = logging.getLogger(__name__)


def execute_merge(
    run_directories: Sequence[Path], out: Path, compression: str | None = None, figures: bool = True
) -> RunAnalysis:
    """Merge the runs in `run_directories` and any run in `out`, write the report, and return its analysis."""
    merged = merge_results({str(run_directory): load_run(run_directory) for run_directory in run_directories})
    report_files = list_report_files(combine_with_stored(merged.manifest, out), figures=figures)
    check_output_directory(out, [*RUN_FILE_NAMES, *report_files])
    with lock_run_directory(out) as store:
        earlier = store.load_results()
        if earlier is not None:
            merged = merge_results({str(out): earlier, "the runs to merge": merged})
        if warning := describe_machine_differences(merged.manifest):
            logger.warning(warning)
        store.import_run(merged)
        results = publish_results(out, store, compression)
        return write_report(results, out, figures=figures)
