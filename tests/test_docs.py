"""The docs' examples run, and their links lead somewhere. A page's Python blocks share their names."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import click
import pandas as pd
import pytest
from sklearn.datasets import make_classification

from sigtron_bench.cli import main
from tests.runs.commands import COMMAND, get_output, invoke
from tests.shortcuts import no_figures, workers_in_this_process

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
MANUAL = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
PAGES = [page for page in MANUAL if BLOCK.search(page.read_text(encoding="utf-8"))]


def test_the_examples_are_found():
    assert ROOT / "docs" / "python.md" in PAGES


@pytest.fixture
def reader_directory(tmp_path, monkeypatch):
    """The working folder, with the files that the examples take the reader to have."""
    monkeypatch.chdir(tmp_path)
    x, y = make_classification(random_state=0)
    pd.DataFrame(x).add_prefix("usage_").assign(churned=y).to_csv("churn.csv", index=False)
    stored = ROOT / "tests" / "fixtures" / "model-1"
    shutil.copytree(stored, "results/churn-fit")
    shutil.copy(stored / "new.csv", "new.csv")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_examples_run(page, reader_directory):
    text, names = page.read_text(encoding="utf-8"), {"__name__": "example"}
    for block in BLOCK.finditer(text):
        # The empty lines make a traceback point at the right line of the page.
        code = "\n" * text.count("\n", 0, block.start(1)) + block[1]
        with workers_in_this_process():
            exec(compile(code, str(page), "exec"), names)


def drop_times(text):
    """Its words, less the lines and the numbers that depend on the machine's speed or size."""
    text = re.sub(r"^(Compiling the solver|.*% fitted:).*$", "", text, flags=re.MULTILINE)
    times = r"takes roughly .* of memory\.|[\d.,]+ (ms|seconds|minutes)$"
    text = re.sub(times + "|─+", "", text, flags=re.MULTILINE)
    # The last digits of a score are the processor's.
    return re.sub(r"(\.\d{3})\d{4,}", r"\1", text).split()


def sessions():
    """By command: its arguments on the page, and the output that the page shows."""
    page = (ROOT / "docs" / "guides" / "getting-started.md").read_text(encoding="utf-8")
    found = re.findall(r"^```console\n\$ sigtron-bench (.*?)\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    assert [command.split()[0] for command, _ in found] == ["fit", "predict", "run"]
    return {command.split()[0]: (shlex.split(command), shown) for command, shown in found}


@pytest.fixture
def clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "datasets" / "example", tmp_path / "datasets" / "example")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")


@pytest.mark.slow
def test_getting_started_shows_what_fit_and_predict_print(clone):
    """In real processes, so that `fit` is run once just as a user runs it."""
    for arguments, shown in map(sessions().get, ("fit", "predict")):
        done = subprocess.run(
            [*COMMAND, *arguments], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=True
        )
        assert drop_times(done.stdout) == drop_times(shown)


@pytest.mark.slow
@no_figures()
def test_getting_started_shows_what_run_prints(clone):
    arguments, shown = sessions()["run"]
    assert drop_times(get_output(*arguments)) == drop_times(shown)


@pytest.mark.parametrize("page", MANUAL, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w\- ]", "", one.lower()).replace(" ", "-") for one in headings], anchor


def command_names(command=main, names=()):
    yield names
    for name, inner in command.commands.items() if isinstance(command, click.Group) else ():
        yield from command_names(inner, (*names, name))


@pytest.mark.parametrize("names", list(command_names()), ids=" ".join)
def test_every_help_ends_with_an_example(names):
    *_, heading, example = invoke(*names, "--help").stdout.splitlines()
    assert heading.strip() == "Example:"
    assert example.split()[: 1 + len(names)] == ["sigtron-bench", *names]
