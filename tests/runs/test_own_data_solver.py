"""The solver's defaults for the user's own data, and for the catalog's datasets."""

from sigtron_bench.execution.config import load_config
from sigtron_bench.models.settings import SolverSettings

OWN_DATA = {"data": "table.csv"}


def test_own_data_gets_whitening_more_iterations_and_larger_lambdas():
    config = load_config("quick", OWN_DATA)
    assert (config.solver, config.extend_lambdas) == (SolverSettings(whiten=True, max_iter=1000), True)


def test_keys_that_the_user_sets_hold():
    config = load_config("quick", OWN_DATA | {"lambdas": [1, 2], "solver": {"whiten": False, "tol": 0.1}})
    assert (config.solver, config.extend_lambdas) == (SolverSettings(tol=0.1, max_iter=1000), False)


def test_the_catalogs_datasets_keep_the_papers_solver():
    for preset in ("workstation", "rare"):
        config = load_config(preset, {})
        assert (config.solver, config.extend_lambdas) == (SolverSettings(), False)
