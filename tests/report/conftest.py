import pytest

from sigtron_bench.report.build import write_report
from tests.analysis.synthetic import EVERYTHING, make_run, names
from tests.shortcuts import no_figures

AWKWARD_DATASETS = ["<script>alert(1)</script>", "=SUM(A1) & 5%_of $x^$", "[a]|*b* \\{c}~#--é"]
AWKWARD_MODEL = "=_my $model_$ & <b>100%</b>"


@pytest.fixture(scope="session")
def awkward_names():
    return [*AWKWARD_DATASETS, AWKWARD_MODEL]


@pytest.fixture(scope="session")
def ragged_run():
    """Like the reference run: some datasets have fewer repeats, and C-SVC ran on a part of them."""
    datasets = dict.fromkeys(AWKWARD_DATASETS, 2) | names(16, 14)
    models, cheap = [*EVERYTHING, AWKWARD_MODEL], list(datasets)[:-2]
    also = [(cheap, models, 2), (cheap[:20], ["csvc"], 1)]
    return make_run(datasets, models, 1, also=also, gains={AWKWARD_MODEL: 4, "csvc": 8})


@pytest.fixture(scope="session")
def ragged_tables(ragged_run, tmp_path_factory):
    """Its report, without figures."""
    directory = tmp_path_factory.mktemp("ragged")
    with no_figures():
        write_report(ragged_run, directory)
    return directory


@pytest.fixture(scope="session")
def ragged_report(ragged_run, tmp_path_factory):
    directory = tmp_path_factory.mktemp("ragged")
    write_report(ragged_run, directory)
    return directory
