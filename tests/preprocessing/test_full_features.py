"""`features="full"`: indicators of missing values, dates, more categories, and compressed outliers."""

import re
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import scale

from sigtron_bench.preprocessing.new_rows import encode_frame
from sigtron_bench.preprocessing.preprocessor import Preprocessor

TIMES = pd.Series(pd.date_range("2021-03-14 05:00", periods=60, freq="307h"))


def table(rows=60, **columns):
    x = np.random.default_rng(0).normal(size=rows).round(3)
    return pd.DataFrame({**columns, "x": x, "y": np.resize(["yes", "no", "no"], rows)})


def assert_standardized(x, expected):
    expected = np.asarray(expected, dtype=float)
    np.testing.assert_allclose(x, scale(expected) * np.sqrt(1 - 1 / len(expected)), atol=1e-9)


def test_full_is_the_default_and_is_not_recorded(churn, load):
    default, basic, full = load(churn), load(churn, features="basic"), load(churn, features="full")
    assert (full.fingerprint(), full.read_with) == (default.fingerprint(), default.read_with)
    assert basic.read_with == default.read_with | {"features": "basic"}
    assert default.x_train.shape[1] > basic.x_train.shape[1]


def test_missing_values_get_an_indicator_or_a_category(fit):
    frame = table(debt=np.resize([1.5, np.nan, 4, 9, 2], 60), job=np.resize(["a", "a", "b", None], 60))
    fitted = fit(frame, features="full")
    debt = SimpleImputer(strategy="median", add_indicator=True).fit_transform(frame[["debt"]])
    assert_standardized(fitted.x[:, [0, 1, 4]], np.column_stack([debt, frame.x]))
    job = np.column_stack([frame.job == "b", frame.job.isna()])
    np.testing.assert_allclose(fitted.x[:, 2:4], 2 * (job - job.mean(axis=0)))
    np.testing.assert_allclose(
        fitted.preprocessor.compute_feature_deviations(), fitted.x.std(axis=0), rtol=0.01
    )
    assert fitted.preprocessor.feature_names == ("debt", "debt is missing", "job = b", "job is missing", "x")


def test_a_date_gives_a_number_and_its_parts(fit):
    fitted = fit(table(when=TIMES), features="full")
    parts = [(TIMES - TIMES[0]).dt.total_seconds(), TIMES.dt.day_of_week, TIMES.dt.month, TIMES.dt.hour]
    assert_standardized(fitted.x[:, :4], np.column_stack(parts))
    assert Preprocessor.model_validate_json(fitted.preprocessor.model_dump_json()) == fitted.preprocessor


@pytest.mark.parametrize(
    ("times", "parts"),
    [
        (TIMES.dt.date, ("weekday", "month")),
        (pd.date_range("2024-01-01", periods=60, freq="2D"), ("weekday",)),  # months only repeat the date
        (TIMES.dt.strftime("%H:%M"), ()),
    ],
)
def test_only_parts_that_add_something_are_used(fit, times, parts):
    assert fit(table(when=times), keep="when").preprocessor.encoders[0].parts == parts


DAYS = TIMES.dt.normalize()
SPELLINGS = {
    **{pattern: DAYS.dt.strftime(pattern) for pattern in ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d %b %Y"]},
    "digits": DAYS.dt.strftime("%Y%m%d"),
    "zone": DAYS.dt.strftime("%Y-%m-%dT02:00+02:00"),
    "spreadsheet": (DAYS - pd.Timestamp("1899-12-30")).dt.days,
    "unix": (DAYS - pd.Timestamp(0)).dt.total_seconds(),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_dates_read_alike_however_they_are_spelt(fit, encode, name):
    clean, other = fit(table(date=DAYS), features="full"), table(date=SPELLINGS[name])
    assert np.array_equal(fit(other, features="full").x, clean.x)
    for fitted in (clean, fit(table(date=SPELLINGS["%d/%m/%Y"]), features="full")):
        encoded = encode(fitted, other)
        assert np.array_equal(encoded.x, clean.x) and not encoded.notes


def test_the_order_of_day_and_month_is_the_training_files_or_is_warned_of(fit, encode):
    new = "date,x\n03/04/2022,0\n"
    iso, day_first = (fit(table(date=dates), features="full") for dates in (DAYS, SPELLINGS["%d/%m/%Y"]))
    assert np.array_equal(encode(day_first, new).x, encode(iso, "date,x\n2022-04-03,0\n").x)
    (note,) = encode(iso, new).notes
    assert note.is_warning and "the month is taken to be first in 'date'" in note.text


def test_two_digit_years_of_new_rows_fall_among_the_training_years(fit, encode):
    births = pd.Series(pd.date_range("1950-01-20", periods=60, freq="201D"))
    fitted = fit(table(born=births), features="full")
    assert np.array_equal(encode(fitted, table(born=births.dt.strftime("%d-%b-%y"))).x, fitted.x)


def test_later_dates_are_clipped_to_the_training_range_without_a_warning(fit, encode):
    fitted = fit(table(when=TIMES), features="full", keep="when")
    encoded = encode(fitted, table(when=TIMES + pd.Timedelta(days=4000)))
    assert (encoded.x[:, 0] == fitted.x[:, 0].max()).all() and not encoded.notes


def test_unreadable_dates_count_as_missing_and_a_missing_date_column_is_refused(fit, encode):
    fitted = fit(table(when=TIMES))
    unreadable = encode(fitted, table(when="soon"))
    assert np.array_equal(unreadable.x, encode(fitted, table(when=None)).x)
    assert any(note.is_warning and "can't be read as dates" in note.text for note in unreadable.notes)
    with pytest.raises(ValueError, match="lacks the column 'when'"):
        encode(fitted, table())
    with pytest.raises(ValueError, match="lacks the column 'when'"):
        encode_frame(fitted.preprocessor, table())


def test_categories_beyond_a_hundred_need_a_few_rows(fit):
    frame = table(1250, shop=[f"s{n % 150}" for n in range(1200)] + [f"t{n}" for n in range(50)])
    assert [fit(frame, features=features).x.shape[1] for features in ("basic", "full")] == [101, 151]


@pytest.mark.parametrize("wild", [[9999999], [-1e300, 1e300], [9999999] * 20])
def test_a_few_wild_values_dont_flatten_a_column(fit, wild):
    amounts = np.random.default_rng(1).normal(100, 20, 600).round(2)
    amounts[7 : 7 + len(wild)] = wild
    fitted = fit(table(600, amount=amounts), features="full")
    assert fitted.x[30:, 0].std() > 0.3 and np.corrcoef(fitted.x[30:, 0], amounts[30:])[0, 1] > 1 - 1e-12
    assert f"'amount' ({str(amounts[7])!r} in line 9" in " ".join(fitted.dataset.notes)


def test_outliers_keep_their_order_and_stay_apart(fit, encode):
    amounts = np.r_[np.random.default_rng(0).lognormal(3.7, 0.6, 580).round(2), [5e3] * 10, [5e4] * 10]
    fitted = fit(table(600, amount=amounts), features="full")
    is_fraud = amounts == 5e4
    assert LogisticRegression(C=100).fit(fitted.x, is_fraud).score(fitted.x, is_fraud) == 1
    rising = [-1e300, -1e6, -500, 0, 40, 400, 5e3, 5e4, 5e5, 1e300]
    assert (np.diff(encode(fitted, table(10, amount=rising)).x[:, 0]) > 0).all()
    assert fitted.preprocessor.make_value_grid(0, fitted.x)[0][-1] == pytest.approx(5e4)


@pytest.mark.parametrize("unit", [1e-310, 1e-200, 1, 1e306])
def test_outliers_of_any_size_give_finite_features(fit, unit):
    amounts = np.r_[-1.7e308, np.arange(58) * unit, 1.7e308]
    x = fit(table(amount=amounts), features="full").x[:, 0]
    assert np.isfinite(x).all() and (np.diff(x) > 0).all()


def test_the_note_on_outliers_has_a_count_and_the_worst_three(fit):
    columns = {f"c{n}": np.r_[10.0 ** (n + 3), np.linspace(0, 1, 59)] for n in range(30)}
    (note,) = [note for note in fit(table(**columns), features="full").dataset.notes if "Outliers" in note]
    assert "30 cells in 30 columns" in note and re.findall(r"'(c\d+)'", note) == ["c29", "c28", "c27"]


def test_an_encoder_of_an_earlier_format_still_clips(fit, save):
    stored = fit(table(amount=np.arange(60) ** 1.5), features="full").preprocessor.model_dump()
    del stored["features"][0]["encoder"]["tail_width"]
    encoded = encode_frame(Preprocessor.model_validate(stored), table(2, amount=[1e5, 1e6]))
    assert encoded.x[0, 0] == encoded.x[1, 0] and "were clipped" in encoded.notes[0].text


@pytest.mark.parametrize(
    ("key_path", "value", "cause"),
    [
        (("features", 0, "encoder", "limits"), (9, 1), "rising order"),
        (("features", 0, "encoder", "quantiles"), (0, 9, 1, 10), "rising order"),
        (("features", 0, "encoder", "tail_width"), 0, "greater than 0"),
        (("features", 1, "encoder", "limits"), (9, 1), "rising order"),
        (("features", 2, "encoder", "differences", 0, "column"), 0, "a used column of dates"),
        (("labels", "classes"), ("yes", "yes"), "has a duplicate"),
    ],
)
def test_a_record_that_would_predict_otherwise_is_refused(fit, key_path, value, cause):
    frame = table(amount=np.arange(60) ** 1.5, start=DAYS, end=TIMES)
    stored = part = fit(frame, features="full").preprocessor.model_dump()
    for key in key_path[:-1]:
        part = part[key]
    part[key_path[-1]] = value
    with pytest.raises(ValueError, match=cause):
        Preprocessor.model_validate(stored)


def test_a_far_date_doesnt_flatten_a_column(fit):
    fitted = fit(table(end=["9999-12-31", "0001-01-01", *DAYS[2:].astype(str)]), features="full")
    assert fitted.x[2:, 0].std() > 0.3 and fitted.x[:, 0].argmax() == 0


def test_test_rows_decide_nothing(load, save):
    train = table(when=TIMES, size=np.arange(60) ** 1.5, shop=np.resize([*"abc"], 60))
    odd = train.assign(when="2099-01-01 00:30", size=[np.nan, 1e9] * 30, shop=None)
    same, other = (load(train, test=save(test, "test.csv"), features="full") for test in (train, odd))
    assert np.array_equal(same.x_train, other.x_train) and not np.array_equal(same.x_test, other.x_test)


def test_a_value_grid_has_the_features_of_its_values(fit):
    frame = table(
        debt=np.resize([0.1, np.nan, 0, 9e4, 2.25], 60),
        job=np.resize(["a", "a", "B", "c", None], 60),
        sex=np.resize([*"ffm"], 60),
        tick=np.resize(["x", None], 60),
        when=TIMES,
    )
    fitted = fit(frame, features="full")
    preprocessor, expected = fitted.preprocessor, [[0, 0.1, 2.25, 9e4], [*"aBc"], [*"fm"], ["x"]]
    for index, present in enumerate(expected):
        values, block = preprocessor.make_value_grid(index, fitted.x)
        assert values == present + ["missing"] * (index != 2)
        new = frame[: len(values)].assign(**{frame.columns[index]: [*present, None][: len(values)]})
        np.testing.assert_allclose(
            block, encode_frame(preprocessor, new).x[:, preprocessor.get_feature_slices()[index]]
        )
    dates, block = preprocessor.make_value_grid(4, fitted.x)
    assert len(dates) == 20 and set(dates) <= set(TIMES) and isinstance(dates[0], datetime)
    assert np.ptp(block, axis=0).nonzero()[0].tolist() == [0]
    hours, block = preprocessor.make_value_grid(4, fitted.x, "hour")
    assert set(hours) <= set(TIMES.dt.hour) and np.ptp(block, axis=0).nonzero()[0].tolist() == [3]
