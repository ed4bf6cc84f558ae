"""Columns that are easily taken for something else."""

from io import BytesIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from sigtron_bench import load_data
from sigtron_bench.errors import InputError
from sigtron_bench.preprocessing.new_rows import encode_frame
from sigtron_bench.readers.durations import parse_duration_seconds
from sigtron_bench.readers.times import normalize_date, parse_times


def rows(size=60, **columns):
    return pd.DataFrame(
        {
            "a": np.random.default_rng(0).normal(size=size).round(2),
            **columns,
            "y": np.resize([0, 0, 0, 1], size),
        }
    )


@pytest.mark.parametrize(
    ("names", "options", "expected"),
    [
        (["Label", "size", "region"], {}, "Label"),
        (["target", "class", "region"], {}, "target"),
        (["target", "label", "y"], {}, "y"),
        (["size", "shape", "region"], {}, "region"),
        (["class", "size", "region"], {"drop": "class"}, "region"),
        (["label", "size", "region"], {"target": "region"}, "region"),
        (["class", "size", "region"], {}, None),
        (["y", "size", "region"], {}, None),
        (["target", "label", "region"], {}, None),
    ],
)
def test_the_default_target_follows_the_column_names(fit, names, options, expected):
    table = pd.DataFrame(np.random.default_rng(0).integers(2, size=(60, 3)), columns=names)
    if expected is None:
        with pytest.raises(InputError, match=f"ambiguous.*'region'.*'{names[0]}'.*--target"):
            fit(table, **options)
    else:
        fitted = fit(table, **options)
        assert np.array_equal(np.array(fitted.preprocessor.classes, int)[fitted.y], table[expected])


def test_a_column_without_classes_is_no_default_target(fit):
    positions = np.random.default_rng(0).normal(size=(2, 60))
    labels = np.resize(["a", "b", "b"], 60)
    assert fit(pd.DataFrame({"x": positions[0], "y": positions[1], "kind": labels})).preprocessor.target == 2
    assert fit(pd.DataFrame({"label": labels, "x": positions[0], "y": positions[1]})).preprocessor.target == 0


def test_a_target_that_the_file_declares_holds(fit):
    attributes = "@attribute label {a,b}\n@attribute x real\n@attribute kind {p,q}\n"
    header = f"@relation r\n{attributes}@outputs kind\n@data\n"
    rows = "".join(f"{'ab'[index % 2]},{index**0.5},{'ppq'[index % 3]}\n" for index in range(30))
    assert fit(header + rows).preprocessor.classes == ("q", "p")


@pytest.mark.parametrize("kind", [int, str])
def test_pandas_categories_of_numbers_are_categories(load, kind):
    table = rows(shop=np.resize([3, 10, 20, 3, 7], 60))
    expected = load(table, categorical="shop")
    assert expected.x_train.shape[1] == 5
    typed = table.astype({"shop": kind}).astype({"shop": "category", "y": "category"})
    typed.to_parquet(file := BytesIO())
    assert load_data(typed).fingerprint() == load(file.getvalue()).fingerprint() == expected.fingerprint()


def test_pandas_categories_of_words_are_read_as_words_are():
    table = rows(plan=np.resize(["basic", "Basic", "plus", "NA", "pro"], 60))
    assert load_data(table.astype({"plan": "category"})).fingerprint() == load_data(table).fingerprint()


class OtherFrame:
    """All that is asked of a DataFrame of polars."""

    columns = ()

    def __init__(self, frame):
        self.__arrow_c_stream__ = pa.Table.from_pandas(frame).replace_schema_metadata().__arrow_c_stream__


def test_another_librarys_frame_is_read_as_pandas_is(churn, fit):
    assert load_data(OtherFrame(churn)).fingerprint() == load_data(churn).fingerprint()
    fitted = fit(churn)
    np.testing.assert_allclose(encode_frame(fitted.preprocessor, OtherFrame(churn)).x, fitted.x)


def test_full_features_take_a_bound_for_its_number(dataset, fit, encode):
    years = np.resize(np.arange(1, 21), 60)
    plain = rows(years=years)
    capped = rows(years=[{1: "<1", 2: "≤ 2", 19: "19+", 20: ">20"}.get(number, number) for number in years])
    read = dataset(capped, keep="years")  # its period is a multiple of the labels'
    assert read.compute_fingerprint() == dataset(plain, keep="years").compute_fingerprint()
    assert any("counts as its number: 'years' (12 cells)" in note for note in read.notes)
    fitted = fit(plain, keep="years")
    np.testing.assert_allclose(encode(fitted, capped).x, fitted.x)
    with pytest.raises(InputError, match=r"is a bound.*--features full"):
        dataset(capped, features="basic")


def test_a_few_values_with_bounds_stay_categories(dataset):
    assert dataset(rows(age=["<5", "5", ">5"] * 20), features="full").x_train.shape[1] == 4


@pytest.mark.parametrize("features", ["basic", "full"])
def test_times_of_day_are_no_order_in_time(dataset, features):
    table = rows(at=[f"{row * 7 % 24}:{row:02}:00" for row in range(60)])
    read = dataset(table, features=features)
    assert "--time" not in " ".join(read.notes + read.warnings)
    (warning,) = dataset(table, time="at", features=features).warnings
    assert "times of day" in warning
    for ordered in ("2024-03-01 " + table["at"], [f"{row}:00:00" for row in range(60)]):
        assert not dataset(table.assign(at=ordered), time="at").warnings


def test_iso_durations_may_be_negative_or_in_weeks(dataset):
    delays = pd.to_timedelta(np.arange(-30, 30) * 7, unit="h")
    written = dataset(rows(delay=[delay.isoformat() for delay in delays]))
    assert (
        written.compute_fingerprint()
        == dataset(rows(delay=delays / pd.Timedelta(days=1))).compute_fingerprint()
    )
    assert [*map(parse_duration_seconds, ["P1W", "-P2W", "PT-6H-3M"])] == [604_800, -1_209_600, -21_780]


@pytest.mark.parametrize(
    ("zone", "hours"),
    [(" -0300 -03", -3), (" +0545 +0545", 5.75), (".5 +0000 UTC m=+0.000012", 0), ("Z[UTC]", 0)],
)
def test_zones_as_go_and_java_write_them(dataset, zone, hours):
    times = parse_times([normalize_date(f"1970-01-01 12:00:00{zone}")], False, 1969)
    assert (times.clock[0], times.offset[0]) == (12 * 3600, hours * 3600)
    days = pd.date_range("2024-01-01", periods=60, freq="29h").astype(str)
    assert any("Used as dates: 'at'" in note for note in dataset(rows(at=days + zone), features="full").notes)


@pytest.mark.parametrize("folds", [2, 5])
def test_a_short_burst_is_found_with_any_number_of_folds(dataset, folds):
    days = np.random.default_rng(0).integers(400, size=600)
    table = rows(600, opened=pd.Timestamp("2022-02-01") + pd.to_timedelta(days, unit="D"))
    table["y"] = (days >= 217) & (days < 234)
    with pytest.raises(InputError, match=r"can't be split by time.*period in which 'opened'.*--keep opened"):
        dataset(table, outer_folds=folds)
