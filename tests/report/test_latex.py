"""The LaTeX tables compile with their stated preamble, in one column and in two."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from sigtron_bench import run_study
from sigtron_bench.report.build import write_report
from sigtron_bench.report.tables.latex import render_latex
from sigtron_bench.report.tables.text_table import Cell, TextTable
from sigtron_bench.storage.result_files import read_results
from tests.analysis.synthetic import make_run, names
from tests.shortcuts import workers_in_this_process

ROOT = Path(__file__).parents[2]
PUBLISHED = sorted([*ROOT.glob("results/reference*/**/tables"), *ROOT.glob("results/losses*/**/tables")])
LAYOUTS = {"one column": "{article}", "two columns": "[journal]{IEEEtran}"}


def run_command(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.fixture(params=LAYOUTS)
def typeset(request, tmp_path):
    """Compiles .tex files into one document, checks it, and returns its text."""
    if not all(map(shutil.which, ["pdflatex", "pdftotext", "pdffonts"])):
        pytest.skip("needs pdflatex and poppler")
    if subprocess.run(["kpsewhich", "IEEEtran.cls"], capture_output=True).returncode:
        pytest.skip("needs IEEEtran, from texlive-publishers")

    def compile_files(paths):
        sources = [path.read_text(encoding="utf-8") for path in paths]
        (preamble,) = {source.splitlines()[0].removeprefix("% Needs ") for source in sources}
        body = "\n".join(sources)
        labels = re.findall(r"\\label\{(.*?)\}", body)
        assert len(set(labels)) == len(labels) == body.count(r"\caption{") > 0
        document = rf"\documentclass{LAYOUTS[request.param]}{preamble}\begin{{document}}Text. "
        (tmp_path / "paper.tex").write_text(f"{document}\n{body}\\end{{document}}", encoding="utf-8")
        done = subprocess.run(
            ["pdflatex", "-interaction=nonstopmode", "paper.tex"], cwd=tmp_path, capture_output=True
        )
        log = done.stdout.decode(errors="replace")
        assert done.returncode == 0, log
        assert not re.findall("Overfull.*|Float too large.*", log)
        assert "Type 3" not in run_command("pdffonts", tmp_path / "paper.pdf")
        return run_command("pdftotext", "-layout", tmp_path / "paper.pdf", "-")

    return compile_files


@pytest.mark.slow
@pytest.mark.parametrize("directory", PUBLISHED, ids=lambda directory: directory.parent.name)
def test_the_published_tables_compile(directory, typeset):
    assert "Repeats" in typeset(sorted(directory.glob("*.tex")))


@pytest.mark.slow
def test_a_run_with_guided_scores_compiles(typeset, tmp_path):
    write_report(read_results(ROOT / "tests/fixtures/format-3/run"), tmp_path, figures=False)
    assert "γ" in typeset(sorted(tmp_path.glob("tables/*.tex")))


def steep(margin, gain):
    return np.logaddexp(0, -gain * margin)


@pytest.fixture(scope="module")
def own_loss_tables(tmp_path_factory):
    directory = tmp_path_factory.mktemp("own")
    losses = [
        {"name": "my_loss", "loss": steep, "grid": {"gain": [1, 2]}},
        {"name": "single", "loss": steep, "params": {"gain": 3}},
    ]
    with workers_in_this_process():
        results = run_study(
            datasets=["sklearn-iris", "sklearn-breast-cancer"],
            models=["my_loss", "single", "single+weights", "logistic-lbfgs"],
            own_losses=losses,
            lambdas=[1, 16],
            repeats=2,
            data_dir=directory / "data",
            jobs=1,
        )
    results.report(directory, figures=False)
    return sorted(directory.glob("tables/*.tex"))


@pytest.mark.slow
def test_a_run_with_own_losses_compiles(typeset, own_loss_tables):
    assert re.search(r"my.loss \(CV\)", typeset(own_loss_tables))


@pytest.mark.slow
def test_names_stay_text(typeset, ragged_tables):
    text = typeset(sorted(ragged_tables.glob("tables/*.tex")))
    assert "<script>alert(1)</script>" in text
    assert "=SUM(A1) & 5%" in text


@pytest.mark.slow
def test_any_character_compiles(typeset, tmp_path):
    codes = [*range(0x250), *range(0x370, 0x460), *range(0x2010, 0x2030), ord("日"), ord("🙂")]
    rows = [[Cell("".join(map(chr, codes[start : start + 8])))] for start in range(0, len(codes), 8)]
    table = TextTable("日本 ą", ["λ +[x] +*"], rows, ["Größe"])
    (tmp_path / "table.tex").write_text(render_latex([table], "all"), encoding="utf-8")
    assert "[U+65E5]" in typeset([tmp_path / "table.tex"])


def test_a_large_table_is_split_into_floats_that_keep_every_cell():
    header = ["Dataset", *(f"method{column}" for column in range(25))]
    rows = [[Cell(f"d{row}"), *(Cell(f"{row}.{column}") for column in range(25))] for row in range(90)]
    latex = render_latex([TextTable("Scores", header, rows)], "scores")
    assert re.findall(r"\\label\{(.*?)\}", latex) == ["tab:scores", *(f"tab:scores-{n}" for n in range(2, 7))]
    cells = re.findall(r"& (\d+\.\d+)", latex)
    assert sorted(cells) == sorted(cell.text for row in rows for cell in row[1:])
    assert latex.count("\nd89 & ") == 2


def test_the_table_by_dataset_gives_the_standard_deviation(tmp_path):
    run = make_run(names(2), ["svm", "logistic"], 3, gains={"svm": 9})
    write_report(run, tmp_path, figures=False)
    scores = run.scores.query("dataset == 'two1' and model == 'logistic'")["accuracy"].to_numpy()
    mean, deviation = f"{scores.mean():.2f}", f"{scores.std(ddof=1):.2f}"
    assert f"{mean} ± {deviation}" in (tmp_path / "tables/datasets.md").read_text(encoding="utf-8")
    assert rf"{mean}\,$\pm$\,{deviation}" in (tmp_path / "tables/datasets.tex").read_text(encoding="utf-8")


def test_a_wide_table_by_dataset_keeps_the_fair_columns_together_and_gives_their_means(tmp_path):
    run = make_run(names(3))
    write_report(run, tmp_path, figures=False)
    first, second = (tmp_path / "tables/datasets.tex").read_text(encoding="utf-8").split(r"\toprule")[1:]
    assert "l2svm" in first and "TOP1" not in first and "TOP1" in second
    (means,) = re.findall(r"^Mean & .*", first, re.MULTILINE)
    assert f"{run.scores.groupby('model')['accuracy'].mean()['svm']:.2f}" in means
