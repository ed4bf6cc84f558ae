import csv
import html
import re
import shutil
import subprocess

import pandas as pd
import pytest
from markdown_it import MarkdownIt  # comes with rich

from sigtron_bench.analysis.run import analyze_run
from sigtron_bench.report.build import write_report
from sigtron_bench.report.tables.latex import escape_latex
from sigtron_bench.report.tables.markdown import escape_markdown
from sigtron_bench.report.terminal import print_analysis
from tests.analysis.synthetic import FOCAL, LINEAR, SIC, drop_scores, make_run, names, with_scores
from tests.shortcuts import blank_figures


def read_files(directory):
    return {
        str(path.relative_to(directory)): path.read_bytes()
        for path in directory.rglob("[!.]*")
        if path.is_file()
    }


def strip_hidden_content(page):
    return re.sub(r"<(script|style)\b.*?</\1>|src=\"[^\"]*\"", "", page, flags=re.DOTALL)


@pytest.mark.slow
def test_a_whole_run_has_every_figure_in_both_formats(ragged_report):
    heatmaps = [
        f"{time}{grid}_{group}"
        for time in ("", "time_")
        for grid in ("sic", "focal")
        for group in ("all", "two", "multi")
    ]
    others = ["histogram", "critical_difference", "differences", "gain_imbalance", "gain_mismatch"]
    expected = {f"{name}.{ending}" for name in heatmaps + others for ending in ("png", "pdf")}
    assert set(read_files(ragged_report / "figures")) == expected


SPARSE_RUNS = {
    "one family": make_run(names(0, 2), FOCAL),
    "one model": make_run(names(2), ["sic:7/8,8/7"]),
    "one model on one dataset": make_run(names(0, 1), ["svm"], 1),
    "two-class only": make_run(names(3), ["sic:1,1", *LINEAR]),
    "a grid of one": make_run(names(1), ["sic:1,1"], grids={"sic": ["sic:1,1"], "focal": FOCAL}),
    "all tie": with_scores(make_run(names(6), LINEAR), accuracy=100.0),
    "long names": make_run(names(6), ["logistic", "a long name, " * 12, "another long name, " * 12]),
    "no whole grid": drop_scores(make_run(names(2), SIC), "model == 'sic:3/4,0'"),
    "nothing shared": make_run(names(2), [], also=[(["two0"], ["svm"], 1), (["two1"], ["mine"], 1)]),
    "no scores": drop_scores(make_run(names(2)), "repeat >= 0"),
    "no datasets": make_run({}),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", SPARSE_RUNS)
def test_sparse_runs_show_no_empty_frame_and_no_nan(kind, tmp_path, capsys):
    with blank_figures(lay_out=True):
        write_report(SPARSE_RUNS[kind], tmp_path)
    print_analysis(analyze_run(SPARSE_RUNS[kind]))
    page = strip_hidden_content((tmp_path / "report.html").read_text())
    texts = [path.read_text() for path in tmp_path.rglob("*.*") if path.suffix in (".csv", ".tex", ".md")]
    for text in (page, capsys.readouterr().out, *texts):
        assert not re.search(r"\b(nan|NaN|None|inf|<NA>)\b", text)
    assert not re.search(r"<(tbody|p|ul|dl|section[^>]*)>\s*</", page)
    assert set(re.findall(r'href="#(\w+)"', page)) == set(re.findall(r'<section id="(\w+)"', page))


@pytest.mark.slow
def test_a_report_is_rebuilt_exactly_and_drops_what_no_longer_applies(tmp_path):
    run = make_run(names(6), ["svm", "l2svm"])
    write_report(run, tmp_path / "first")
    write_report(run, tmp_path / "second")
    assert read_files(tmp_path / "first") == read_files(tmp_path / "second")
    (tmp_path / "first/figures/mine.png").write_text("the user's")
    write_report(drop_scores(run, "repeat >= 0"), tmp_path / "first")
    assert set(read_files(tmp_path / "first")) == {
        "accuracy.csv",
        "summary.csv",
        "report.html",
        "figures/mine.png",
    }


@blank_figures()
def test_another_metric_gets_files_of_its_own(tmp_path):
    run = make_run(names(2), ["svm", "l2svm"])
    write_report(run, tmp_path)
    before = read_files(tmp_path)
    write_report(run, tmp_path, "mcc")
    assert [name for name, content in before.items() if read_files(tmp_path)[name] != content] == [
        "report.html"
    ]
    expected = run.scores.query("model == 'svm'").groupby("dataset")["mcc"].mean()
    assert pd.read_csv(tmp_path / "mcc.csv")["svm"].tolist() == pytest.approx(expected.tolist())
    assert pd.read_csv(tmp_path / "summary_mcc.csv")["svm"].iloc[-1] == pytest.approx(expected.mean())


@blank_figures(lay_out=True)
def test_a_datasets_figure_stays_in_its_directory_and_goes_when_it_is_not_asked_for(tmp_path):
    run = make_run({"../$a^$": 2}, SIC)
    write_report(run, tmp_path, "mcc", per_dataset=True)
    directory = tmp_path / "figures/datasets_mcc"
    assert sorted(path.suffix for path in directory.glob("sic_*")) == [".pdf", ".png"]
    write_report(drop_scores(run, "repeat >= 0"), tmp_path, "mcc")
    assert not list(directory.iterdir())


@pytest.mark.slow
def test_no_csv_cell_is_a_formula(ragged_tables, awkward_names):
    cells = {
        cell
        for path in ragged_tables.rglob("*.csv")
        for row in csv.reader(path.read_text().splitlines())
        for cell in row
    }
    assert not [cell for cell in cells if cell.startswith("=")]
    assert set(awkward_names) <= {cell.removeprefix("'") for cell in cells}


def test_names_stay_text_in_markdown(ragged_tables, awkward_names):
    rendered = MarkdownIt().enable("table").render((ragged_tables / "tables/datasets.md").read_text())
    cells = re.findall(r"<t[hd][^>]*>([^<]*)</t[hd]>", rendered)
    assert set(awkward_names) <= set(map(html.unescape, cells))


def test_a_line_break_in_a_name_does_not_end_a_row():
    assert escape_markdown("a\n\nb") == escape_latex("a\n\nb") == "a b"


def extract_pdf_text(path):
    return subprocess.run(
        ["pdftotext", "-layout", path, "-"], capture_output=True, text=True, check=True
    ).stdout


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs pdftotext, from poppler")
@pytest.mark.parametrize("figure", ["differences", "critical_difference", "gain_imbalance"])
def test_names_stay_text_in_figures(figure, ragged_report, awkward_names):
    assert awkward_names[-1] in extract_pdf_text(ragged_report / f"figures/{figure}.pdf")


@pytest.mark.slow
def test_no_figure_has_a_type_3_font(ragged_report):
    for path in ragged_report.glob("figures/*.pdf"):
        assert set(re.findall(rb"/Subtype /(Type\d)", path.read_bytes())) == {b"Type0"}


@pytest.mark.slow
@blank_figures(lay_out=True)
def test_the_remedies_stand_side_by_side(tmp_path):
    tuned = [f"{model}+threshold" for model in (*SIC, "logistic-lbfgs")]
    run = make_run(
        names(7),
        [*SIC, *tuned, "logistic-lbfgs", "logistic-lbfgs+smote", "svm"],
        gains=dict.fromkeys(tuned, 9),
    )
    write_report(run, tmp_path)
    means = run.scores.groupby("model")["accuracy"].mean()
    table = pd.read_csv(tmp_path / "tables/remedies.csv").set_index(["model", "remedies"])
    assert list(table.index) == [
        ("sic", "none"), ("sic", "threshold"),
        ("logistic-lbfgs", "none"), ("logistic-lbfgs", "smote"), ("logistic-lbfgs", "threshold"),
    ]  # fmt: skip
    gain = means["logistic-lbfgs+threshold"] - means["logistic-lbfgs"]
    assert table.loc[("logistic-lbfgs", "threshold"), "difference"] == pytest.approx(gain, abs=1e-4)
    assert (
        f"| +smote |  | {means['logistic-lbfgs+smote']:.2f} |"
        in (tmp_path / "tables/remedies.md").read_text()
    )
    assert {"remedies", "threshold_sic", "gain_ratio", "sic+threshold_all"} <= {
        path.stem for path in tmp_path.glob("figures/*.png")
    }


@pytest.mark.slow
def test_workers_save_the_same_files_as_one_process(tmp_path):
    run = make_run(names(1), SIC)
    for jobs in (1, 2):
        write_report(run, tmp_path / str(jobs), jobs=jobs)
    assert "figures/sic_all.pdf" in read_files(tmp_path / "2")
    assert read_files(tmp_path / "1") == read_files(tmp_path / "2")
