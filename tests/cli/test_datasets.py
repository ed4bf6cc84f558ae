import tarfile

import pytest
from click.testing import CliRunner

from sigtron_bench.cli import main


def datasets(*arguments):
    return CliRunner().invoke(main, ["datasets", *map(str, arguments)], catch_exceptions=False)


def test_list_shows_the_papers_figures():
    rows = {line.split()[0]: line.split()[1:] for line in datasets("list").stdout.splitlines()[1:]}
    assert len(rows) == 118
    assert rows["adult"] == ["32561", "16281", "14", "2", "3.18", "2.10"]
    assert rows["abalone"][-2:] == ["0.46-0.53", "0.53-0.82"]


def test_an_unknown_dataset_exits_with_2():
    result = datasets("fetch", "--dataset", "irsi")
    assert result.exit_code == 2 and "Did you mean 'iris'" in result.stderr


def test_verify_downloads_nothing_unasked(tmp_path):
    result = datasets("verify", "--data-dir", tmp_path)
    assert result.exit_code == 2 and "--source" in result.stderr


@pytest.mark.slow
def test_the_real_archive_matches_the_paper(delgado_archive):
    result = datasets("verify", "--source", delgado_archive)
    assert result.exit_code == 0
    assert result.stdout.startswith(("117 of 117 ", "118 of 118 "))  # a copy may lack miniboone


def test_a_copy_with_a_row_removed_fails_by_name(delgado_archive, tmp_path):
    copy, options = tmp_path / "copy", ["--data-dir", tmp_path / "data"]
    with tarfile.open(delgado_archive) as tar:
        for member in tar:
            if member.isfile() and member.name.removeprefix("./").startswith(("iris/", "spectf/", "wine/")):
                tar.extract(member, copy, filter="data")
    assert datasets("fetch", "--source", copy, *options).stdout == "Datasets ready: 3 of 3.\n"
    assert datasets("verify", *options).stdout.startswith("3 of 3 ")
    assert datasets("fetch", "zoo", "--source", copy, *options).exit_code == 1

    for path in (copy / "iris/iris_R.dat", copy / "spectf/spectf_test_R.dat"):
        path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))
    result = datasets("verify", "--source", copy, *options)
    assert result.exit_code == 1
    assert "iris: the 150 row numbers in conxuntos.dat don't split the data file's 149 rows" in result.stdout
    assert "spectf: 186 test rows where the paper has 187" in result.stdout
    assert "1 of 3 " in result.stdout


def test_describe_prints_what_was_understood(tmp_path):
    (tmp_path / "f.csv").write_text("[red]y,x,z\n" + "a,1,5\nb,2,7\nb,4,9\n" * 10)
    result = datasets("describe", "--data", tmp_path / "f.csv", "--target", "[red]y", "--drop", "z")
    assert "The target is '[red]y'." in result.stdout and "Left out as asked: 'z'." in result.stdout


def test_describe_refuses_bad_input_with_2(tmp_path):
    (tmp_path / "f.csv").touch()
    for arguments, cause in [
        (["--data", tmp_path / "f.csv"], "is empty"),
        (["--target", "y"], "needs --data"),
    ]:
        result = datasets("describe", *arguments)
        assert result.exit_code == 2 and cause in result.stderr


def test_list_shows_a_groups_ratios_parents_and_defects():
    rows = {line.split()[0]: line.split()[1:] for line in datasets("list", "keel").stdout.splitlines()[1:]}
    assert rows["keel-yeast4"] == ["1187", "297", "8", "2", "28.10", "3.8%", "yeast", "rare"]
    assert rows["keel-winequality-white-3_vs_7"][5] == f"{283 / 900:.1%}"
    assert rows["keel-abalone9-18"][-1] == "defective"


@pytest.mark.slow
def test_the_real_imbalanced_archives_match_the_catalog(rare_archives):
    result = datasets("verify", "--source", rare_archives[0], "--source", rare_archives[1])
    assert result.exit_code == 0
    assert result.stdout == "122 of 122 datasets match the catalog's sizes and positives.\n"
    assert "doesn't hold imblearn-isolet" in result.stderr and "lost their decimal points" in result.stderr


def test_the_variable_names_one_source_even_with_spaces(tmp_path, monkeypatch):
    monkeypatch.setenv("SIGTRON_BENCH_SOURCE", str(tmp_path / "my data.zip"))
    assert f"--source {tmp_path / 'my data.zip'} doesn't exist" in datasets("fetch", "iris").stderr
