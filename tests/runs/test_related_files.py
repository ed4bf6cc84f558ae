"""A table's own splits, and files that were cut from one table."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sigtron_bench import load_data
from sigtron_bench.datasets.shared_rows import find_overlapping_pairs
from sigtron_bench.errors import InputError
from sigtron_bench.execution.study import resolve_study
from sigtron_bench.workflows.study import load_study_config


@pytest.fixture(autouse=True)
def working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(seed=0, rows=60):
    random = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "a": random.normal(size=rows).round(2),
            "b": random.choice(["u", "v", "w"], rows),
            "y": np.resize(["no", "no", "no", "yes"], rows),
        }
    )


def write(files):
    for name, rows in files.items():
        Path(name).parent.mkdir(exist_ok=True, parents=True)
        rows.to_csv(name, index=False)
    return list(files)


def write_folds(name="folds/pumps-3-{fold}{part}.csv"):
    rows, folds = table(), np.arange(60) % 3 + 1
    pairs = [[name.format(fold=fold, part=part) for part in ("tra", "tst")] for fold in (1, 2, 3)]
    for fold, (training, test) in enumerate(pairs, start=1):
        write({training: rows[folds != fold], test: rows[folds == fold]})
    return pairs


def study(config=None, **options):
    return resolve_study(
        load_study_config(config, {"models": ["logistic-lbfgs"], "dry_run": True, **options})
    )


def infos(data):
    return [dataset.info for dataset in study(data=data).datasets]


@pytest.mark.parametrize("name", ["folds/pumps-3-{fold}{part}.csv", "folds/fold_{fold}/{part}.csv"])
def test_fold_files_count_once_and_the_advised_entry_makes_them_one_dataset(name, caplog):
    pairs = write_folds(name)
    found = infos("folds/**/*.csv")
    assert len(found) == 6
    assert {info.parent for info in found} in ({"pumps-3-1tra"}, {"fold_1-tra"})
    (warning,) = {text for info in found for text in info.warnings}
    assert caplog.text.count(warning) == 1
    Path("mine.toml").write_text("[[data]]\n" + re.search(r"splits = .*", warning)[0])
    advised = study("mine.toml")
    (dataset,) = advised.datasets
    assert advised.config.repeats == 3
    assert [split.fingerprint for split in dataset.info.all_splits] == [
        load_data(training, test=test).fingerprint() for training, test in pairs
    ]


def test_splits_are_relative_to_their_config_and_name_their_dataset():
    pairs = write_folds()
    entry = [[Path(path).name for path in pair] for pair in pairs]
    Path("folds/mine.toml").write_text(f"repeats = 2\n[[data]]\nsplits = {entry}\nparent = 'plant'")
    found = study("folds/mine.toml")
    (dataset,) = found.datasets
    assert (dataset.name, dataset.info.parent, found.config.repeats) == ("pumps", "plant", 2)
    assert load_data(**dataset.info.read_with, split=2).fingerprint() == dataset.info.splits[2].fingerprint


def test_the_first_split_settles_the_positive_class():
    rows = table()
    flipped = rows.assign(y=rows["y"].map({"no": "yes", "yes": "no"}))
    second = load_data(splits=[(rows[:40], rows[40:]), (flipped[:40], flipped[40:])], split=1)
    assert (second.classes, second.target_train.sum()) == (("yes", "no"), 30)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"splits": ["a.csv", "b.csv"]}, "must list pairs"),
        ({"splits": [["a.csv", "b.csv"]], "path": "b.csv"}, "`path` or `splits`, not both"),
        ({"splits": [["a.csv", "b.csv"]], "outer_folds": 3}, "has the test rows"),
        ({"splits": [["a.csv", "b.csv"], ["a.csv", "d.csv"]]}, "Split 2: d.csv does not exist"),
        ({"splits": [["a.csv", "b.csv"], ["c.csv", "c.csv"]]}, "Split 2 has the classes 'yes' and 'maybe'"),
    ],
)
def test_splits_that_cannot_be_meant_are_refused(entry, message):
    write({"a.csv": table(), "b.csv": table(1), "c.csv": table(2).replace("no", "maybe")})
    with pytest.raises(InputError, match=message):
        infos([entry])


@pytest.mark.parametrize(
    "names", [("A_TRAIN.csv", "A_TEST.csv"), ("a.data", "a.test"), ("train/a.csv", "test/a.csv")]
)
def test_a_training_and_a_test_file_are_a_pair(names):
    second, first, other = infos(write({names[1]: table(), names[0]: table(1), "b_train.csv": table(2)}))
    assert first.parent == second.parent is not None
    assert f'splits = [["{names[0]}", "{names[1]}"]]' in first.warnings[0]
    assert (other.parent, other.warnings) == (None, ())


def test_a_workbooks_sheets_are_apart_and_one_file_with_two_targets_is_not():
    with pd.ExcelWriter("all.xlsx") as book:
        for seed in (1, 2):
            table(seed).to_excel(book, sheet_name=f"s{seed}", index=False)
    entries = [{"sheet": "s1"}, {"sheet": "s2"}, {"sheet": "s2", "target": "b"}]
    found = infos([{"path": "all.xlsx", "name": f"n{at}", **entry} for at, entry in enumerate(entries)])
    assert [info.parent for info in found] == [None, "n1", "n1"]


def test_shared_rows_are_found_whatever_their_order_labels_and_spelling():
    rows = table()
    part = rows.sample(25, random_state=0).assign(a=lambda some: some["a"].map("{:.3f}".format))
    part = part.assign(id=range(25), b=part["b"].str.upper(), y=np.resize([0, 1], 25))[["id", "a", "b", "y"]]
    found = infos(
        write({"whole.csv": rows, "other1.csv": table(1), "other2.csv": table(2), "part.csv": part})
    )
    assert [info.parent for info in found] == ["whole", None, None, "whole"]


@pytest.mark.parametrize(
    ("given", "parents", "warning"),
    [
        (["p", "p"], ["p", "p"], ""),
        ([None, "p"], ["p", "p"], "one parent"),
        (["p", "q"], ["p", "q"], "not indep"),
    ],
)
def test_a_given_parent_stays_and_only_a_shared_one_ends_the_warning(given, parents, warning):
    found = infos([{"path": table(), "parent": parent} for parent in given])
    assert [info.parent for info in found] == parents
    assert [warning in text for text in found[0].warnings] == ([True] if warning else [])


@pytest.mark.parametrize("possible_rows", [8, 100, 1000, 10**5])
def test_rows_that_coincide_by_chance_are_not_shared(possible_rows):
    random = np.random.default_rng(0)
    files = [random.integers(possible_rows, size=size, dtype=np.uint64) for size in [15, 40, 300, 3000] * 5]
    assert not list(find_overlapping_pairs(files))
    whole = np.arange(possible_rows, dtype=np.uint64)  # each once, as in a table of all combinations
    assert ((0, 1) in find_overlapping_pairs([whole[::5], whole])) == (possible_rows > 8)


@pytest.mark.parametrize("option", [{"target": "y"}, {"positive": "yes"}])
def test_an_error_names_the_one_file_of_several(option):
    names = write(
        {"a/data.csv": table(), "b/data.csv": table().rename(columns={"y": "z"}).replace("yes", "ja")}
    )
    with pytest.raises(InputError, match=r"^b/data\.csv: "):
        infos([{"path": name, **option} for name in names])


def test_a_glob_does_not_compare_each_file_with_all_others(monkeypatch):
    for number in range(50):
        Path(f"{number}.csv").touch()
    comparisons = []
    monkeypatch.setattr("sigtron_bench.readers.spec.DataFile.__eq__", lambda *pair: comparisons.append(pair))
    assert len(load_study_config(None, {"data": "*.csv"}).data) == 50
    assert len(comparisons) < 50
