import numpy as np
import pandas as pd
import pytest

from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.datasets.prepare import prepare_datasets
from sigtron_bench.models.registry import resolve_models
from sigtron_bench.models.settings import ModelSettings
from tests.analysis.synthetic import SIC, make_run, with_scores
from tests.toy_data import run_search, with_arrays


def fit_score_table(dataset):
    models = resolve_models(SIC, ModelSettings())
    scores = pd.DataFrame([run_search(model, dataset).to_cells() for model in models])
    run = make_run({"real": 2}, SIC, 1)
    return ScoreTable(with_scores(run, **scores[["lambda", "cv_score", "accuracy"]]))


@pytest.mark.slow
def test_shuffling_the_test_labels_changes_no_choice_behind_sic_cv(tmp_path):
    dataset = prepare_datasets(["sklearn-breast-cancer"], tmp_path, None)[0][0].load()
    shuffled = with_arrays(dataset, y_test=np.random.default_rng(0).permutation(dataset.y_test))
    before, after = fit_score_table(dataset), fit_score_table(shuffled)
    chosen = before.grids["sic"].get_cv_selection_mask()
    assert 0 < chosen.to_numpy().sum() < len(SIC)
    assert chosen.equals(after.grids["sic"].get_cv_selection_mask())
    assert before.results.scores["lambda"].equals(after.results.scores["lambda"])
    assert after.means.loc["real", "sic_cv"] < 70 < 90 < before.means.loc["real", "sic_cv"]
