from fractions import Fraction

import pytest

from sigtron_bench.errors import InputError
from sigtron_bench.execution.config import load_config
from sigtron_bench.readers.limits import iter_cgroup_free_bytes
from sigtron_bench.resources import PRESETS

TEXT = """# Größe
datasets = ["iris"]
repeats = 2
lambdas = [1, "1/4"]
out = "here"

[sic]
alphas = ["7/8", 2]

[[data]]
path = "größe.csv"
"""


def written(tmp_path, text=TEXT, encoding="utf-8"):
    path = tmp_path / "mine.toml"
    path.write_bytes(text.encode(encoding))
    return str(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_config_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    config = load_config(written(tmp_path, TEXT.replace("\n", newline), encoding), {})
    assert (config.name, config.repeats, config.lambdas) == ("mine", 2, (0.25, 1))
    assert config.sic.alphas == (Fraction(7, 8), 2)
    assert (config.run_directory, config.data[0].path) == (tmp_path / "here", tmp_path / "größe.csv")


def test_no_break_spaces_from_a_web_page_count_as_spaces(tmp_path):
    assert load_config(written(tmp_path, TEXT.replace(" = ", "\xa0=\xa0")), {}).repeats == 2


def test_options_override_the_config(tmp_path):
    config = load_config(written(tmp_path), {"repeats": 7, "datasets": ("wine",)})
    assert (config.repeats, config.datasets, config.data, config.lambdas) == (7, ("wine",), (), (0.25, 1))


def test_naming_csvc_lifts_its_size_limit(tmp_path):
    (limited := tmp_path / "limited.toml").write_text('datasets = ["all"]\ncsvc.max_rows = 7500')
    (guided := tmp_path / "guided.toml").write_text('datasets = ["all"]\ncsvc.guided_above = 7500')
    assert load_config(str(guided), {}).csvc_max_rows is None
    assert load_config("quick", {}).csvc_max_rows == 2000
    assert load_config(str(limited), {}).csvc_max_rows == 7500
    assert load_config("paper", {}).csvc_max_rows is None
    assert load_config("quick", {"models": ("csvc",)}).csvc_max_rows is None
    assert load_config(str(limited), {"models": ("csvc",)}).csvc_max_rows is None


@pytest.mark.parametrize("preset", [path.stem for path in PRESETS.glob("*.toml")])
def test_every_preset_loads(preset):
    assert load_config(preset, {}).datasets


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("repeat = 2", "Unknown config key 'repeat'. Did you mean 'repeats'"),
        ("[solver]\nmax_iters = 2", "Did you mean 'max_iter'"),
        ("[[data]]\npath = 'a.csv'\ntraget = 'y'", "Did you mean 'target'"),
        ("[[own_models]]\nname = 'a'\nestimater = 'b'", "Did you mean 'estimator'"),
        ("repeats = 0", "`repeats`.*greater than or equal to 1, not 0"),
        ("repeats = true", "`repeats`.*number"),
        ("lambdas = []", "`lambdas`.*at least 1"),
        ("lambdas = [inf]", "`lambdas`.*not a number"),
        ("select_by = 'macro'", "Did you mean 'macro_f1'"),
        ("shard = '0/3'", "from 1 to N"),
        ("[sic]\nalphas = [2.5]", "between 0 and 2"),
        ("repeats = ", "not valid TOML"),
    ],
)
def test_a_wrong_config_names_the_cause(tmp_path, line, message):
    with pytest.raises(InputError, match=message):
        load_config(written(tmp_path, f"datasets = 'iris'\n{line}\n"), {})


@pytest.mark.parametrize(
    ("membership", "mount", "names"),
    [
        ("0::/job/step", "", ("memory.max", "memory.current", "inactive_file")),
        (
            "3:cpu:/\n4:memory:/job/step",
            "memory",
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ),
    ],
)
def test_a_limit_on_a_parent_cgroup_counts(tmp_path, membership, mount, names):
    job = tmp_path / "sys/fs/cgroup" / mount / "job"
    (job / "step").mkdir(parents=True)
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(membership)
    for directory, limit in ((job, "1000"), (job / "step", "max")):
        (directory / names[0]).write_text(limit + "\n")
        (directory / names[1]).write_text("400\n")
        (directory / "memory.stat").write_text(f"anon 300\n{names[2]} 100\n")
    assert list(iter_cgroup_free_bytes(tmp_path)) == [700]


@pytest.mark.parametrize(
    "line", [r'source = "C:\Users\me"', r'data = [{ path = "data\new.csv" }]', r'out = "a\\b\temp"']
)
def test_a_path_with_backslashes_needs_single_quotes(tmp_path, line):
    (tmp_path / "windows.toml").write_text(f'datasets = "iris"\n# out = "C:\\Users"\n{line}\n')
    with pytest.raises(InputError, match="line 3: a path with backslashes needs single quotes"):
        load_config(str(tmp_path / "windows.toml"), {})


@pytest.mark.parametrize("value", [r"'a\new'", r'"a\\new"', r'"a\u005cnew"'])
def test_backslashes_that_are_meant_are_kept(tmp_path, value):
    (tmp_path / "windows.toml").write_text(f'datasets = "iris"\nout = {value}\n')
    assert load_config(str(tmp_path / "windows.toml"), {}).out.name == "a\\new"
