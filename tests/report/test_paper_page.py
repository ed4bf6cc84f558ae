"""`paper.html`, against the published scores as pandas reads them."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest

from sigtron_bench.analysis.paper_scores import collect_paper_scores
from sigtron_bench.errors import InputError
from sigtron_bench.report.paper import method_claims, score_claims, verdicts
from sigtron_bench.report.paper.figures import PAPER_FIGURES
from sigtron_bench.report.paper.sources import load_paper_sources
from sigtron_bench.resources import REFERENCE, SIDE_STUDIES
from sigtron_bench.storage.result_files import read_results, write_results
from sigtron_bench.storage.results import Results
from sigtron_bench.storage.side_studies import load_side_study
from tests.runs.commands import get_output

RUN_ACCURACY = 12.34


@pytest.fixture(scope="module")
def reference():
    return read_results(REFERENCE)


@pytest.fixture(scope="module")
def sources(reference):
    return load_paper_sources(reference, REFERENCE)


@pytest.fixture(scope="module")
def partial_output(reference, tmp_path_factory):
    """The output of `compare` on a run that has only `svm` on `iris`, with `RUN_ACCURACY`."""
    directory = tmp_path_factory.mktemp("partial")
    scores = reference.scores.query("dataset == 'iris' and model == 'svm'").assign(accuracy=RUN_ACCURACY)
    config = reference.manifest.config.model_copy(update={"name": "<i>mine</i>"})
    write_results(directory, Results(scores, reference.manifest.replace(config=config)))
    assert "paper.html" in get_output("compare", directory)
    return directory


def read_table_row(path, name):
    (line,) = (line for line in path.read_text().splitlines() if re.match(rf"\| {name}‡? \|", line))
    return [cell.strip() for cell in line.strip("|").split("|")]


@pytest.mark.slow
def test_the_page_has_every_table_and_figure_in_order_and_as_a_file(partial_output):
    page = (partial_output / "paper.html").read_text()
    assert re.findall(r"<figcaption>Table (\w+):", page) == ["I", "II", "III", "IV", "V", "VI"]
    assert re.findall(r"<figcaption>Figure (\d):", page) == list("123456789")
    assert page.count('src="data:image/png') == 9
    assert "<i>mine" not in page and "&lt;i&gt;mine" in page
    assert len(list(partial_output.glob("tables/paper_table_?.tex"))) == 6
    assert len(list(partial_output.glob("figures/paper_figure_?.pdf"))) == 9


@pytest.mark.slow
def test_the_runs_score_wins_and_all_others_are_published_and_marked(partial_output, reference):
    table = partial_output / "tables/paper_table_4.md"
    iris = reference.scores.query("dataset == 'iris'").groupby("model")["accuracy"].mean()
    name, top1, maxa, *_, svm, _, _ = read_table_row(table, "iris")
    assert (name, svm) == ("iris", f"{RUN_ACCURACY} (91.47)")
    assert top1 == f"{iris.filter(regex='^sic:').max():.2f}‡ (97.33)"
    assert maxa.startswith(f"{iris['sic:7/8,8/7']:.2f}‡")
    assert "".join(read_table_row(table, "wine")).count("‡") == 1  # on the name of a wholly published row
    claims = pd.read_csv(partial_output / "tables/paper_claims.csv", index_col="claim")
    assert claims.loc["The mean of svm on 117 datasets", "verdict"] == "fails"
    assert claims.loc["The mean of l2svm on 117 datasets", ["verdict", "is_published"]].tolist() == [
        "holds",
        True,
    ]


@pytest.mark.slow
def test_the_reference_needs_no_other_scores_and_has_the_known_failures(reference, sources):
    assert not sources.scores.is_published.any(axis=None)
    claims = {claim.claim: claim for claim in score_claims.iter_heatmap_claims(sources.scores)}
    (lean,) = (claim for text, claim in claims.items() if "α₋ > 1" in text)
    assert lean.verdict.startswith("fails") and lean.ours.startswith("−0.20")
    assert all(claim.verdict.startswith("holds") for claim in score_claims.iter_mean_claims(sources.scores))


@pytest.mark.slow
def test_a_verdict_follows_the_scores(reference):
    is_right_half = reference.scores["model"].str.fullmatch(r"sic:.*,(2|3/2|4/3)")
    tilted = reference.scores.assign(accuracy=reference.scores["accuracy"] + 5 * is_right_half)
    claims = score_claims.iter_heatmap_claims(collect_paper_scores(Results(tilted, reference.manifest)))
    assert [claim.verdict for claim in claims if "α₋ > 1" in claim.claim] == ["holds"]


@pytest.mark.slow
def test_compared_heatmaps_share_a_colour_scale(sources):
    for number, pair_count in ((7, 2), (9, 1)):
        figure = PAPER_FIGURES[number - 1].plot(sources)
        limits = [axes.collections[0].get_clim() for axes in figure.axes if axes.get_ylabel() in ("α₊", "π")]
        assert len(limits) == 2 * pair_count and limits[::2] == limits[1::2]


@pytest.mark.parametrize(
    ("shift", "expected"),
    [
        (1, "holds"),
        (0.01, "holds, within noise"),
        (0, "fails, within noise"),
        (-1, "fails"),
        (np.nan, "not tested"),
    ],
)
def test_a_lead_is_judged_by_its_sign_and_its_interval(shift, expected):
    assert verdicts.check_lead("", "", pd.Series(np.linspace(-1, 1, 21)) + shift).verdict == expected


def test_a_range_needs_both_ends_and_a_best_value_needs_a_rival():
    assert verdicts.check_values("", [70, 80], [70.4, 79.6]).verdict == "holds"
    assert verdicts.check_values("", [70, 80], [70.0, 80.6]).verdict == "fails"
    accuracy = pd.DataFrame({"a": [1.0] * 6, "b": 2.0, "c": 3.0})
    assert verdicts.check_best("", "", accuracy, ["a", "c"]).ours.startswith("c minus b: +1.00")
    assert verdicts.check_best("", "", accuracy, ["b"]).verdict == "fails"
    assert verdicts.check_best("", "", accuracy, ["d"]).verdict == "not tested"


def test_of_the_formulas_only_the_lower_bound_fails():
    failed = [claim.claim for claim in method_claims.iter_formula_claims() if claim.verdict != "holds"]
    assert len(failed) == 1 and "bounded below" in failed[0]


def test_a_side_study_in_the_runs_directory_replaces_the_published_one(tmp_path):
    assert load_side_study(tmp_path, "line-search").is_published
    for path in SIDE_STUDIES.glob("line-search*.*"):
        shutil.copy(path, tmp_path)
    by_dataset = pd.read_csv(tmp_path / "line-search-by-dataset.csv").query("search == 'bisection'")
    by_dataset.to_csv(tmp_path / "line-search-by-dataset.csv", index=False)
    study = load_side_study(tmp_path, "line-search")
    assert not study.is_published
    assert next(method_claims.iter_line_search_claims(study)).verdict == "not tested"

    (tmp_path / "line-search.json").write_text("{")
    with pytest.raises(InputError, match=r"study line-search.*damaged"):
        load_side_study(tmp_path, "line-search")
