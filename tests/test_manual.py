"""The commands, configs, options and files that the manual names are real.

tests/test_docs.py follows its links and runs its Python.
"""

import re
import shlex
from pathlib import Path

import click
import pytest

from sigtron_bench.cli import main
from tests.runs.commands import invoke

ROOT = Path(__file__).parent.parent
PATHS = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
TEXTS = {path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8") for path in PATHS}
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
MAKEFILE = (ROOT / "Makefile").read_text(encoding="utf-8")


def find_code_blocks(text, language):
    return [code for name, code in FENCE.findall(text) if name == language]


def find_code_spans(text):
    """What stands between single backticks."""
    return [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", FENCE.sub("", text))]


def list_shell_lines(text):
    """From the blocks for a shell, and from the prose."""
    lines = find_code_spans(text)
    for code in find_code_blocks(text, "sh"):
        lines += code.replace("\\\n", " ").splitlines()
    for code in find_code_blocks(text, "console"):
        lines += re.findall(r"^\$ (.*)", code, re.MULTILINE)
    return [line.removeprefix("exec ") for line in lines]


def found(pattern):
    """The first group of each match in the manual's code."""
    lines = [line for text in TEXTS.values() for line in list_shell_lines(text)]
    matches = {match for line in lines for match in re.findall(pattern, line)}
    assert matches
    return matches


def list_options(command):
    names = {"--help"}
    for parameter in command.params:
        names.update(parameter.opts, parameter.secondary_opts)
    for inner in getattr(command, "commands", {}).values():
        names |= list_options(inner)
    return names


def test_the_readme_links_to_every_page():
    assert [page for page in TEXTS if page != "README.md" and f"]({page}" not in TEXTS["README.md"]] == []


def test_every_block_says_its_language_so_that_no_example_goes_unchecked():
    languages = {language for text in TEXTS.values() for language, _ in FENCE.findall(text)}
    assert languages <= {"sh", "console", "python", "toml", "latex", "text"}


@pytest.mark.parametrize("line", sorted(found(r"^sigtron-bench (.*)")))
def test_commands_parse(line):
    command, arguments = main, shlex.split(line, comments=True)
    while isinstance(command, click.Group) and not arguments[0].startswith("-"):
        command = command.commands[arguments.pop(0)]
    if arguments not in ([], ["--help"]):  # the prose may just name a command
        command.make_context(command.name, arguments)


def test_options_exist():
    of_other_programs = ("pip ", "make ", "dask ", "python ", "benchmarks.", "#SBATCH")
    lines = [line for text in TEXTS.values() for line in list_shell_lines(text)]
    ours = " ".join(line for line in lines if not line.startswith(of_other_programs))
    named = set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", ours))
    assert "--dry-run" in named
    assert named - list_options(main) <= {"--nthreads"}  # Dask's


def test_make_targets_exist():
    rules = re.findall(r"^([a-z][a-z -]*):", MAKEFILE, re.MULTILINE)
    assert found(r"\bmake ([a-z][a-z-]*)") <= set(" ".join(rules).split())


def test_benchmarks_exist():
    assert found(r"\bbenchmarks\.(\w+)") <= {path.stem for path in ROOT.glob("benchmarks/*.py")}


def test_presets_exist():
    assert found(r"--config ([a-z-]+)(?: |$)") <= {path.stem for path in ROOT.glob("configs/*.toml")}


def test_source_files_that_the_manual_names_exist():
    sources = [
        path.as_posix()
        for directory in ("sigtron_bench", "tests")
        for path in ROOT.glob(f"{directory}/**/*.py")
    ]
    named = found(r"^(\w+/[\w/]+\.py)$") - {path.relative_to(ROOT).as_posix() for path in ROOT.glob("*/*.py")}
    assert [name for name in named if not any(path.endswith(f"/{name}") for path in sources)] == []


def test_pages_that_the_source_points_to_exist():
    patterns = ["Makefile", ".ci/*", "configs/*", "benchmarks/*.py", "sigtron_bench/**/*.py", "tests/**/*.py"]
    texts = [
        path.read_text(encoding="utf-8") for glob in patterns for path in ROOT.glob(glob) if path.is_file()
    ]
    named = {page for text in texts for page in re.findall(r"docs/[\w/-]+\.md", text)}
    assert named
    assert named <= set(TEXTS)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page, text in TEXTS.items() if find_code_blocks(text, "toml")])
def test_configs_can_be_planned(page, tmp_path, monkeypatch):
    """A Python block is saved under the last file name that the prose before it gives."""
    monkeypatch.chdir(tmp_path)
    Path("churn.csv").write_bytes((ROOT / "datasets/example/generated-churn.csv").read_bytes())
    text, end_of_last = TEXTS[page], 0
    for block in FENCE.finditer(text):
        language, code = block.groups()
        modules = re.findall(r"`(\w+\.py)`", text[end_of_last : block.start()])
        end_of_last = block.end()
        if language == "python" and modules:
            Path(modules[-1]).write_text(code, encoding="utf-8")
        elif language == "toml":
            Path("example.toml").write_text(code, encoding="utf-8")
            names_data = re.search(r"^(datasets|data|\[\[data)\b", code, re.MULTILINE)
            data = [] if names_data else ["--dataset", "sklearn-breast-cancer"]
            result = invoke("run", "--config", "example.toml", "--dry-run", *data)
            assert result.exit_code == 0, result.output
