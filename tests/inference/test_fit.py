import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import make_classification
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import average_precision_score, balanced_accuracy_score, log_loss, roc_auc_score

from sigtron_bench import load_model
from sigtron_bench.inference import comparison
from sigtron_bench.readers.spec import make_data_file
from tests.inference.helpers import POSITIVE, generate_customers, run_fit
from tests.runs.commands import invoke

DEFAULT = "logistic-lbfgs+threshold"


@pytest.fixture
def no_page(monkeypatch):
    """Drawing takes longer than these small fits."""
    monkeypatch.setattr("sigtron_bench.workflows.fit.write_fit_report", lambda *_: None)


def read_row_scores(fit, model=DEFAULT):
    return pd.read_csv(fit.out / "row_scores.csv").loc[lambda rows: rows["model"] == model]


def test_the_answer_comes_first_and_counts_each_row_once(churn):
    rows, positives = read_row_scores(churn), (churn.table["left"] == POSITIVE).sum()
    found, false_positives = (((rows["label"] == label) & (rows["predicted"] == 0)).sum() for label in (0, 1))
    assert len(rows) == 1500
    assert churn.stdout.startswith(
        f"The model finds {found} of the {positives} rows with left = '{POSITIVE}' "
        f"(recall {found / positives:.0%}), with {false_positives} false positives among the "
        f"{1500 - positives:,} other rows (precision {found / (found + false_positives):.0%})."
    )
    assert "did not help by more than chance" in churn.stdout
    # The longest row is whole, in 80 columns.
    assert re.search(r"logistic-lbfgs\+undersample \S+ \S+ to \S+ \d+ \d+ ", churn.stdout)
    assert (churn.saved["model"], churn.saved["warnings"], churn.saved["format_version"]) == (DEFAULT, [], 4)
    assert {"lam", "coefficients", "intercepts"} < set(churn.saved)
    for name, expected in (
        ("balanced_accuracy", balanced_accuracy_score(rows["label"], rows["predicted"])),
        ("average_precision", average_precision_score(rows["label"] == 0, rows["probability"])),
    ):
        estimate = churn.saved["estimate"][name]
        assert estimate["low"] < estimate["value"] == pytest.approx(100 * expected)
        assert estimate["value"] < estimate["high"]


def test_it_compares_every_remedy_and_both_grids_on_five_stratified_folds(churn):
    scores = pd.read_csv(churn.out / "scores.csv")
    logistic = {
        f"logistic-lbfgs{remedy}" for remedy in ("", "+weights", "+smote", "+undersample", "+threshold")
    }
    assert set(scores["model"].str.replace(r":[^+]*", "", regex=True)) == logistic | {
        "sic+threshold",
        "focal+threshold",
        "lightgbm+threshold",
    }
    assert set(scores["repeat"]) == set(range(5))
    assert np.ptp(scores["tp"] + scores["fn"]) <= 1


@pytest.mark.slow
def test_the_page_keeps_labels_as_text_and_report_rebuilds_it(churn, tmp_path):
    page = (churn.out / "report.html").read_text()
    assert "<b>left" not in page
    assert "<i>pro" not in page
    assert "plan = &lt;i&gt;pro" in page
    assert ", 5 outer folds" in page and "5 repeats" not in page  # the heatmaps' captions
    assert (
        page.index("The model finds")
        < page.index("Precision against recall")
        < page.index("The methods on all")
    )
    copy = shutil.copytree(
        churn.out, tmp_path / "copy", ignore=shutil.ignore_patterns("report.html", "store.*")
    )
    assert invoke("report", copy).stdout.startswith("The model finds")
    assert (copy / "report.html").read_text() == page


def test_a_tabulated_threshold_gives_the_tabulated_counts(churn):
    table = (churn.out / "report.html").read_text().partition(">--threshold<")[2].partition("</tbody>")[0]
    lines = [re.findall(r'data-value="([^"]+)"', line) for line in table.split("<tr>")[1:]]
    rows = read_row_scores(churn)
    assert len(lines) > 5
    for cut, share, found, _, false_alarms, _ in lines:
        flagged = rows.loc[rows["probability"] > float(cut), "label"]
        assert ((flagged == 0).sum(), (flagged == 1).sum()) == (int(found), int(false_alarms))
        assert float(share) == pytest.approx(len(flagged) / len(rows))


def test_the_page_gives_the_roc_auc_and_the_average_precision(churn):
    page, rows = (churn.out / "report.html").read_text(), read_row_scores(churn)
    for name, metric in (("ROC AUC", roc_auc_score), ("average precision", average_precision_score)):
        assert f"{name} is {100 * metric(rows['label'] == 0, rows['probability']):.2f} (" in page


def test_a_method_that_is_clearly_better_is_saved_and_its_probabilities_are_not_inflated(tmp_path, no_page):
    def draw(rows, seed):
        random = np.random.default_rng(seed)
        x, is_positive = random.normal(size=(rows, 2)), random.random(rows) < 0.05
        x[is_positive] += (2.2, 1)
        x[~is_positive & (random.random(rows) < 0.01), 0] += 30  # outliers, which weights make matter less
        return pd.DataFrame(x, columns=["a", "b"]).assign(y=is_positive.astype(int))

    fit, new = run_fit(draw(3000, 0), tmp_path, "--model", "logistic-lbfgs+weights"), draw(20_000, 1)
    assert fit.saved["model"] == "logistic-lbfgs+weights"
    assert "The test rows picked it" in fit.stdout
    model = load_model(fit.out)
    assert balanced_accuracy_score(new["y"], model.predict(new)) > 0.82
    plain = LogisticRegression().fit(fit.table[["a", "b"]], fit.table["y"]).predict_proba(new[["a", "b"]])
    assert log_loss(new["y"], model.predict_proba(new)) < 1.05 * log_loss(new["y"], plain)


def test_an_own_model_that_wins_is_named_though_it_cannot_be_saved(tmp_path, no_page):
    x = np.random.default_rng(0).normal(size=(600, 2))
    ring = pd.DataFrame(x, columns=["a", "b"]).assign(y=np.where((x**2).sum(axis=1) > 4, "out", "in"))
    own = 'own_models = [{ name = "bayes", estimator = "sklearn.naive_bayes.GaussianNB" }]'
    fit = run_fit(ring, tmp_path, "--model", "bayes+threshold", config=own)
    assert fit.saved["model"] == DEFAULT
    assert "bayes with a tuned threshold wins" in fit.stdout


@pytest.mark.parametrize("learner", ["trees", "rbf"])
@pytest.mark.slow
def test_an_own_loss_is_saved_in_trees_without_its_code_and_not_with_a_kernel(tmp_path, no_page, learner):
    def ring(seed):
        x = np.random.default_rng(seed).normal(size=(900, 2))
        return pd.DataFrame(x, columns=["a", "b"]).assign(y=np.where((x**2).sum(axis=1) > 4, "out", "in"))

    code = tmp_path / "squared.py"
    code.write_text("def hinge(margin):\n    return (1 - margin).clip(0) ** 2\n")
    own = 'own_losses = [{ name = "mine", loss = "squared.hinge" }]'
    fit = run_fit(ring(0), tmp_path, "--model", f"mine@{learner}+threshold", config=own)
    code.unlink()
    if learner == "rbf":
        assert fit.saved["model"] == DEFAULT and " wins" in fit.stdout
    else:
        assert fit.saved["model"] == "mine@trees+threshold"
        assert balanced_accuracy_score(ring(1)["y"], load_model(fit.out).predict(ring(1))) > 0.85


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ('sweep = "label_noise=0,0.1"', "takes no sweep"),
        ('own_metrics = [{ name = "k", function = "sklearn.metrics.cohen_kappa_score" }]', "no own_metrics"),
    ],
)
def test_what_only_a_run_takes_is_refused(tmp_path, config, cause):
    assert cause in run_fit(generate_customers(300), tmp_path, config=config, status=2).log


@pytest.mark.slow
def test_where_a_grids_models_tie_the_nearest_to_logistic_regression_is_taken(tmp_path, no_page):
    apart = pd.DataFrame({"a": np.r_[0.5:1.5:40j, 9:10:20j], "y": [0] * 40 + [1] * 20})
    fit = run_fit(apart, tmp_path, "--model", "focal+threshold", "--outer-folds", 3, "--keep", "a")
    assert set(pd.read_csv(fit.out / "row_scores.csv")["model"]) == {DEFAULT, "focal:0.5,1,0+threshold"}
    estimate = fit.saved["estimate"]["balanced_accuracy"]
    assert 85 < estimate["low"] < 97 < estimate["value"] == 100  # twenty positives don't make it certain


@pytest.mark.slow
def test_multi_class_uses_weights_instead_of_thresholds(tmp_path):
    x, y = make_classification(
        6000,
        6,
        n_informative=4,
        n_classes=4,
        n_clusters_per_class=1,
        weights=[0.7, 0.2, 0.06],
        random_state=0,
    )
    table = pd.DataFrame(x).add_prefix("x").assign(kind=np.array(list("dcba"))[y])
    fit, new = run_fit(table[:1000], tmp_path), table[1000:]
    assert not pd.read_csv(fit.out / "scores.csv")["model"].str.contains("threshold").any()
    assert "of the 1,000 rows right. Its recall is lowest for kind = " in fit.stdout
    model, plain = load_model(fit.out), LogisticRegression().fit(x[:1000], table["kind"][:1000])
    assert list(model.classes_) == list(plain.classes_)
    assert log_loss(new["kind"], model.predict_proba(new)) < 1.05 * log_loss(
        new["kind"], plain.predict_proba(x[1000:])
    )
    result = invoke("predict", fit.out, tmp_path / "train.csv", "--threshold", 0.5)
    assert (result.exit_code, "needs two classes" in result.stderr) == (2, True)


@pytest.mark.slow
def test_a_higher_cost_of_a_miss_finds_more(tmp_path, no_page):
    cheap, dear = (
        run_fit(generate_customers(1500), tmp_path / str(cost), "--miss-cost", cost, "--model", DEFAULT)
        for cost in (1, 100)
    )
    assert dear.saved["estimate"]["recall"]["value"] > cheap.saved["estimate"]["recall"]["value"] + 40
    rows = read_row_scores(dear)
    wrong = rows.loc[rows["label"] != rows["predicted"], "label"]
    assert dear.saved["estimate"]["miss_cost"]["value"] == pytest.approx(
        (100 * (wrong == 0).sum() + (wrong == 1).sum()) / 15
    )


@pytest.mark.slow
def test_a_metric_of_ranking_picks_the_model_and_balanced_accuracy_the_threshold(tmp_path, no_page):
    fit = run_fit(
        generate_customers(1500),
        tmp_path,
        "--select-by",
        "average_precision",
        "--model",
        "logistic+threshold",
    )
    assert "The average precision is" in fit.stdout
    assert fit.saved["estimate"]["recall"]["value"] > 60


def generate_visits():
    """A coin toss for each patient, whose twelve visits are all alike."""
    random = np.random.default_rng(0)
    patients = pd.DataFrame(random.normal(size=(40, 3)).round(3), columns=list("abc"))
    patients = patients.assign(
        patient_id=[f"P{index}" for index in range(40)], ill=random.choice(["yes", "no"], 40)
    )
    table = patients.loc[patients.index.repeat(12)]
    return table.assign(a=table["a"] + random.normal(0, 0.01, len(table)))


@pytest.mark.slow
def test_groups_widen_the_interval(tmp_path, no_page):
    grouped = run_fit(generate_visits(), tmp_path, "--model", DEFAULT, "--group", "patient_id")
    estimate = grouped.saved["estimate"]["balanced_accuracy"]
    assert grouped.saved["warnings"] == []
    assert estimate["low"] < 50 < estimate["high"]
    assert estimate["high"] - estimate["low"] > 20  # 480 independent rows would give 9


@pytest.mark.parametrize("reverses", [True, False])
@pytest.mark.slow
def test_by_time_a_rule_that_reverses_late_gets_a_warning(tmp_path, no_page, reverses):
    day, x = np.arange(600), np.random.default_rng(0).normal(size=(2, 600))
    is_positive = (x[0] + 0.3 * x[1]) * np.where(reverses & (day >= 500), -1, 1) > 0.5
    fit = run_fit(
        pd.DataFrame({"day": day, "a": x[0], "y": is_positive}), tmp_path, "--time", "day", "--model", DEFAULT
    )
    assert len(read_row_scores(fit)) == 500
    assert "The earliest rows only served for training" in fit.stdout
    assert [text[:22] for text in fit.saved["warnings"]] == ["On the latest 100 rows"] * reverses


@pytest.mark.slow
def test_run_resamples_groups_too_and_repeats_once_for_each_outer_fold(tmp_path):
    generate_visits().to_csv(tmp_path / "visits.csv", index=False)
    options = (
        "--group",
        "patient_id",
        "--outer-folds",
        3,
        "--model",
        "logistic",
        "--jobs",
        1,
        "--out",
        tmp_path,
    )
    output = invoke("run", "--data", tmp_path / "visits.csv", *options).stdout
    low, high = map(float, re.search(r"([\d.]+) to ([\d.]+)", output).groups())
    assert "(480 rows)" in output
    assert high - low > 20
    assert list(pd.read_csv(tmp_path / "scores.csv")["repeat"]) == [0, 1, 2]


def test_run_says_first_that_its_leader_finds_no_positive_and_what_to_run(tmp_path):
    path = tmp_path / "my noise.csv"
    generate_customers(1000).assign(fee=lambda table: np.roll(table["fee"], 1)).drop(columns="calls").to_csv(
        path, index=False
    )
    arguments = (
        "run",
        "--data",
        path,
        "--target",
        "left",
        "--model",
        "sic:1,1",
        "--repeats",
        1,
        "--jobs",
        1,
        "--out",
        tmp_path,
    )
    output = invoke(*arguments).stdout
    assert re.match(r"The leading method, sic:1,1, finds 0 of the \d+ ", " ".join(output.split()))
    assert f"sigtron-bench fit '{path}' --target left\n" in output
    assert "SICClassifier" not in output + (tmp_path / "report.html").read_text()


def test_run_reports_the_metric_that_it_chose_by_and_still_writes_accuracies(tmp_path):
    options = (
        "--model",
        "logistic+weights",
        "--select-by",
        "balanced_accuracy",
        "--repeats",
        1,
        "--out",
        tmp_path,
    )
    assert "Method Balanced accuracy" in " ".join(
        invoke("run", "--dataset", "sklearn-wine", *options).stdout.split()
    )
    assert {"accuracy.csv", "summary.csv", "balanced_accuracy.csv"} <= {
        path.name for path in tmp_path.iterdir()
    }


@pytest.mark.slow
def test_few_positives_give_fewer_folds_or_an_error(tmp_path, no_page):
    def table(positives):
        return generate_customers(200).assign(left=np.arange(200) < positives).sample(frac=1, random_state=0)

    assert "fewer than 5 folds" in run_fit(table(3), tmp_path / "three").log
    assert "at least 3 rows" in run_fit(table(2), tmp_path / "two", status=2).log


def test_grids_are_thinned_by_default_and_named_ones_only_for_a_large_file(tmp_path, monkeypatch):
    generate_customers(300).to_csv(tmp_path / "train.csv", index=False)
    arguments = ("fit", tmp_path / "train.csv", "--dry-run", "--out", tmp_path / "out")
    named = ("--model", "sic+threshold", "--model", "focal+threshold")
    result = invoke(*arguments)
    assert f"{5 * (48 + 6):,} scores to fit: one for each model and outer fold" in result.stdout
    assert "48 of their 552 models" in result.stderr
    assert "--linear" in result.stdout and "--model sic" not in result.stdout  # which would try all 400
    assert f"{5 * (48 + 5):,} scores to fit" in invoke(*arguments, "--linear").stdout
    assert f"{5 * (552 + 1):,} scores to fit" in invoke(*arguments, *named).stdout
    monkeypatch.setattr(comparison, "_REQUESTED_GRID_SECONDS", 0)
    result = invoke(*arguments, *named)
    assert f"{5 * (13 + 1)} scores to fit" in result.stdout
    assert "thinned from 552 models to 13: SIC's α is one of 1/2, 11/10, 2" in result.stderr
    assert not (tmp_path / "out").exists()


def test_a_dry_run_refuses_a_leak_and_never_advises_leaving_out_the_default(tmp_path):
    table = generate_customers(600)
    table.assign(closed=table["left"] == POSITIVE).to_csv(tmp_path / "train.csv", index=False)
    options = ("--target", "left", "--model", "logistic-lbfgs+undersample", "--dry-run")
    arguments = ("fit", tmp_path / "train.csv", *options, "--out", tmp_path / "out")
    assert re.search("Error: .*'closed'", invoke(*arguments).stderr)
    result = invoke(*arguments, "--keep", "closed")
    assert f"goes to {DEFAULT}" in result.stdout
    assert "--model" not in result.stdout


@pytest.mark.slow
def test_an_earlier_model_is_archived(tmp_path, no_page):
    first = run_fit(generate_customers(400), tmp_path, "--model", DEFAULT)
    assert "another model" not in run_fit(generate_customers(400), tmp_path, "--model", DEFAULT).log
    second = run_fit(generate_customers(400, seed=1), tmp_path, "--model", DEFAULT)
    assert "another model" in second.log and "model-earlier-1.json" in second.log
    assert json.loads((second.out / "model-earlier-1.json").read_text()) == first.saved != second.saved


@pytest.mark.parametrize("metric", ["average_precision", "roc_auc"])
@pytest.mark.slow
def test_six_positives_that_rank_first_do_not_make_that_certain(tmp_path, no_page, metric):
    apart = pd.DataFrame({"a": np.r_[0.5:1.5:200j, 9:10:6j], "y": [0] * 200 + [1] * 6})
    estimate = run_fit(apart, tmp_path, "--model", DEFAULT, "--select-by", metric).saved["estimate"][metric]
    # Jeffreys' interval for six of six begins at 67%.
    assert 30 < estimate["low"] < 80
    assert estimate["value"] == pytest.approx(100)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--miss-cost", 5, "--select-by", "f1"), "not both"),
        (("--linear", "--model", "lightgbm"), "not a linear model"),
        (("--miss-cost", 0), "miss_cost"),
        (("--group", "plan", "--time", "fee"), "not both"),
        (("--target", "plan", "--miss-cost", 5), "--miss-cost needs two classes"),
    ],
)
def test_a_wrong_call_is_explained(tmp_path, options, message):
    assert message in run_fit(generate_customers(300), tmp_path, *options, status=2).log


@pytest.mark.slow
def test_meaningless_categories_cost_the_linear_model_little(tmp_path, no_page):
    random = np.random.default_rng(0)
    x = random.normal(size=(6000, 2)).round(2)
    table = pd.DataFrame(x, columns=["a", "b"])
    for name in "uvw":
        table[name] = [f"k{code}" for code in random.integers(80, size=6000)]
    table["y"] = 1 * (random.logistic(size=6000) < x @ [1, 0.7] - 3.5)
    model = load_model(run_fit(table[:1500], tmp_path, "--model", DEFAULT).out)
    new = table[1500:]
    best = roc_auc_score(new["y"], x[1500:] @ [1, 0.7])
    assert roc_auc_score(new["y"], model.decision_function(new)) > best - 0.04


@pytest.mark.parametrize(
    ("text", "lambdas", "warm_start"),
    [("", (2**-13, 128), True), ("lambdas = [1, 2]\nsolver.warm_start = false", (1, 2), False)],
)
def test_lambda_reaches_the_rarer_rows_unless_a_config_says_otherwise(tmp_path, text, lambdas, warm_start):
    (tmp_path / "mine.toml").write_text(text)
    options = {
        "data": (
            make_data_file(path=generate_customers(1100).assign(left=np.arange(1100) < 500), outer_folds=2),
        ),
        "models": [DEFAULT],
        "dry_run": True,
    }
    (model,) = comparison.prepare_comparison(
        comparison.load_fit_config(str(tmp_path / "mine.toml"), options)
    ).study.models
    assert (min(model.lambdas), max(model.lambdas)) == lambdas
    assert model.solver.warm_start == warm_start


@pytest.mark.slow
def test_the_answer_says_that_only_the_default_had_a_threshold(churn, tmp_path, no_page):
    output = run_fit(generate_customers(600), tmp_path, "--model", "lightgbm").stdout
    assert "a tuned threshold, unlike gradient boosting" in output
    assert "--model lightgbm+threshold" in output
    assert "unlike" not in churn.stdout
