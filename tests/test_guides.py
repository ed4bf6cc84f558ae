"""The shell examples of the guides run, from the files that each guide has its reader write."""

import re
import shlex
from contextlib import nullcontext
from pathlib import Path

import pandas as pd
import pytest

from tests.runs.commands import get_output
from tests.shortcuts import no_figures

pytestmark = pytest.mark.slow
GUIDES = Path(__file__).parent.parent / "docs" / "guides"


@pytest.fixture(autouse=True)
def empty_working_directory(tmp_path, monkeypatch, rare_archives):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SIGTRON_BENCH_SOURCE", str(rare_archives[0]))


def find_code_blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def run_guide(guide, module):
    """The guide's text, and what its commands print. Each file that it names must then exist."""
    text = (GUIDES / guide).read_text(encoding="utf-8")
    Path(module).write_text(find_code_blocks(text, "python")[0])
    Path("mine.toml").write_text(find_code_blocks(text, "toml")[0])
    commands = "".join(find_code_blocks(text, "sh")).splitlines()
    printed = []
    for command in commands:
        with no_figures() if "--reference" in command else nullcontext():
            printed.append(get_output(*shlex.split(command)[1:]))
    named = re.findall(r"`(results/mine/.+?)`", text)
    assert named and [name for name in named if not Path(name).is_file()] == []
    return text, printed


def test_the_way_from_a_formula_to_a_paper():
    text, printed = run_guide("own-loss.md", "mine.py")
    assert "shifted (CV)" in printed[1]
    table = pd.read_csv("results/mine/beside-reference/balanced_accuracy.csv")
    assert table[["shifted_cv", "shifted_top1", "sic_cv", "logistic-lbfgs+threshold"]].notna().all(axis=None)
    included = re.findall(r"\{(.+)\}$", find_code_blocks(text, "latex")[0], re.MULTILINE)
    assert len(included) == 6
    for name in included:
        assert Path(f"{name}.tex").is_file() or Path(f"{name}.pdf").is_file()
    assert "Ours" in Path("ablation/tables/metrics.tex").read_text()
    assert pd.read_csv("ablation/tables/metrics.csv")["f2"].notna().all()


def test_the_way_from_a_classifier_to_its_place_beside_the_published_runs():
    text, _ = run_guide("own-model.md", "shrunken.py")
    table = pd.read_csv("results/mine/beside-reference/balanced_accuracy.csv")
    assert len(table) == 10 and table[["lda", "lda+smote", "sic_cv"]].notna().all(axis=None)

    Path("sampler.toml").write_text(find_code_blocks(text, "toml")[1])
    get_output("run", "--config", "sampler.toml", "--model", "logistic-lbfgs+adasyn", "--no-figures")
    assert len(pd.read_csv("results/sampler/scores.csv")) == 5
