"""The clock as written gives a time's parts, and the instant its order and its distance from others."""

from datetime import UTC, datetime, time, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score

from sigtron_bench import load_data
from sigtron_bench.datasets.user_file import load_for_fit
from sigtron_bench.errors import InputError
from sigtron_bench.preprocessing import column_types
from sigtron_bench.preprocessing.new_rows import encode_frame
from sigtron_bench.preprocessing.preprocessor import Preprocessor
from sigtron_bench.readers.spec import DataFile

TIMES = pd.Series(pd.date_range("2021-03-14 05:00", periods=60, freq="307h"))
DENVER = TIMES.dt.tz_localize("America/Denver")


def table(**columns):
    rows = len(next(iter(columns.values())))
    x = np.random.default_rng(0).normal(size=rows).round(3)
    return pd.DataFrame({**columns, "x": x, "y": np.resize(["yes", "no", "no"], rows)})


def compute_unscaled(preprocessor, frame):
    """The features by name, in their own units."""
    x, spans = encode_frame(preprocessor, frame).x, preprocessor.get_feature_slices()
    blocks = [features.scaling.unscale(x[:, spans[features.column]]) for features in preprocessor.features]
    return pd.DataFrame(np.hstack(blocks), columns=preprocessor.feature_names)


def join_notes(fitted):
    return " ".join(fitted.dataset.notes)


ZONES = [
    ZoneInfo(name) for name in ("America/Denver", "Europe/London", "Europe/Berlin", "Asia/Kolkata", "UTC")
]
SPELLINGS = [
    lambda moment: moment.isoformat(),
    lambda moment: moment.isoformat().replace("+00:00", "Z"),
    lambda moment: f"{moment:%Y-%m-%d %H:%M:%S.%f %z}",
    lambda moment: f"{moment:%Y-%m-%d %H:%M:%S %Z}",
    lambda moment: f"{moment:%Y-%m-%d %H:%M:%S %z %Z}",
    lambda moment: f"{moment:%Y-%m-%d %H:%M:%S} {moment.tzinfo}",
    lambda moment: f"{moment.isoformat()}[{moment.tzinfo}]",
    lambda moment: f"{moment:%a %b %d %Y %H:%M:%S GMT%z (%Z)}",
    lambda moment: f"{moment:%a, %d %b %Y %H:%M:%S %z}",
    lambda moment: f"{moment:%a %b %d %H:%M:%S %Z %Y}",
    lambda moment: f"{moment:%b %d, %Y %I:%M:%S %p %Z}",
    lambda moment: f"{moment:%d.%m.%Y %H:%M:%S UTC%z}".replace("C-0", "C-"),
    lambda moment: f"{moment:%Y-%m-%d %H:%M:%S} UTC{moment.isoformat()[-6:].removesuffix(':00')}",
]


@pytest.mark.parametrize("seed", range(4))
def test_whole_weeks_change_no_weekday_hour_or_difference_however_the_zone_is_spelt(fit, seed):
    random = np.random.default_rng(seed)

    def moments(start):
        seconds = start + random.integers(0, 30_000_000, 60)
        return [datetime.fromtimestamp(int(value), ZONES[random.integers(len(ZONES))]) for value in seconds]

    def moved(moment, weeks):
        """With its offset and that offset's name, which the region need not have at the new date."""
        fixed = timezone(moment.utcoffset(), moment.tzname())
        return moment.replace(tzinfo=fixed) + timedelta(weeks=weeks)

    def spelt(moments):
        return [SPELLINGS[random.integers(len(SPELLINGS))](moment) for moment in moments]

    starts, ends = moments(1.6e9), moments(1.61e9)
    preprocessor = fit(table(start=spelt(starts), end=spelt(ends)), features="full").preprocessor
    expected = {
        "start (weekday)": [moment.weekday() for moment in starts],
        "start (hour)": [moment.hour for moment in starts],
        "end (weekday)": [moment.weekday() for moment in ends],
        "end (hour)": [moment.hour for moment in ends],
        "end (days since start)": [
            (b.timestamp() - a.timestamp()) / 86_400 for a, b in zip(starts, ends, strict=True)
        ],
    }
    frames = [table(start=spelt(starts), end=spelt(ends))]
    for weeks in random.integers(-2_000, 2_000, 3).tolist():
        later_starts = spelt([moved(moment, weeks) for moment in starts])
        frames.append(table(start=later_starts, end=spelt([moved(moment, weeks) for moment in ends])))
    for frame in frames:
        found = compute_unscaled(preprocessor, frame)
        for name, values in expected.items():
            np.testing.assert_allclose(found[name], values, atol=1e-8, err_msg=name)


@pytest.mark.parametrize("spelling", range(len(SPELLINGS)))
def test_every_spelling_of_a_zone_gives_the_features_and_the_order_of_the_typed_column(fit, spelling):
    texts = [SPELLINGS[spelling](moment.to_pydatetime()) for moment in DENVER]
    _, typed, _ = load_for_fit(DataFile(path=table(at=DENVER), features="full"), 0)
    assert np.array_equal(fit(table(at=texts), features="full").x, typed.x_train)
    # Berlin's clock is ahead, but each of its times is a minute earlier.
    berlin = (DENVER - pd.Timedelta(minutes=1)).dt.tz_convert("Europe/Berlin")
    texts += [SPELLINGS[spelling](moment.to_pydatetime()) for moment in berlin]
    assert fit(table(at=texts), time="at").groups.tolist() == [*range(1, 120, 2), *range(0, 120, 2)]


def test_local_times_need_no_offset_and_another_zone_is_warned_of(fit, encode):
    zoned = TIMES.dt.tz_localize(timezone(timedelta(hours=-7)))
    fitted = fit(table(at=zoned), features="full")
    local = encode(fitted, table(at=TIMES))
    assert np.array_equal(local.x, fitted.x) and not local.notes
    (note,) = encode(fitted, table(at=zoned.dt.tz_convert(UTC))).notes
    assert note.is_warning and "'at' (60 cells; training had mostly UTC-07:00)" in note.text


def test_an_encoder_of_an_earlier_format_still_takes_the_hour_in_utc(fit):
    for texts, feature, unit in [(DENVER, "at (hour)", 1), (DENVER.dt.strftime("%H:%M %z"), "at", 3_600)]:
        stored = fit(table(at=texts), keep="at").preprocessor.model_dump()
        for field in ("trend", "local_clock", "utc_offsets", "differences"):
            del stored["features"][0]["encoder"][field]
        found = compute_unscaled(Preprocessor.model_validate(stored), table(at=texts))
        np.testing.assert_allclose(found[feature] / unit, DENVER.dt.tz_convert(UTC).dt.hour, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "note_text"), [("BST", "BST is taken for UTC+01:00"), ("XYZT", "XYZT is ignored")]
)
def test_a_doubtful_name_of_a_zone_gets_a_note(fit, encode, name, note_text):
    frame = table(at=TIMES.astype(str) + f" {name}")
    fitted = fit(frame, features="full")
    np.testing.assert_allclose(
        compute_unscaled(fitted.preprocessor, frame)["at (hour)"], TIMES.dt.hour, atol=1e-9
    )
    assert note_text in join_notes(fitted) and note_text in encode(fitted, frame).notes[0].text
    assert join_notes(fit(frame, time="at", features="full")).count(note_text) == 1
    assert "time zone" not in join_notes(fit(table(at=TIMES.dt.strftime("%F %I:%M %p MDT")), features="full"))


def test_the_days_between_two_dates_generalize_to_later_rows(fit, encode):
    random = np.random.default_rng(0)

    def orders(first):
        ordered = pd.Timestamp(first) + pd.to_timedelta(random.integers(0, 300, 300), "D")
        wait = random.integers(1, 21, 300)
        frame = table(ordered=ordered, delivered=ordered + pd.to_timedelta(wait, "D"))
        return frame.assign(y=np.where(wait > 16, "yes", "no"))

    fitted = fit(orders("2024-01-01"), features="full")
    later = encode(fitted, orders("2025-01-01"))
    predicted = LogisticRegression(C=100).fit(fitted.x, fitted.y).predict(later.x)
    assert balanced_accuracy_score(later.y, predicted) > 0.95
    values, _ = fitted.preprocessor.make_value_grid(1, fitted.x, "days since ordered")
    assert set(values) <= set(range(1, 21)) and len(values) > 10


def test_a_difference_from_a_missing_date_is_the_median(fit):
    waits = np.arange(60.0)
    frame = table(start=TIMES, end=TIMES + pd.to_timedelta(waits, "D"))
    preprocessor = fit(frame, features="full").preprocessor
    np.testing.assert_allclose(
        compute_unscaled(preprocessor, frame.assign(start=None))["end (days since start)"], 29.5
    )


def test_the_differences_grow_in_step_with_the_columns(fit):
    random = np.random.default_rng(0)
    for columns, expected in [(4, 6), (20, 54)]:
        dates = {f"d{n}": TIMES + pd.to_timedelta(random.integers(0, 99, 60), "D") for n in range(columns)}
        names = fit(table(**dates), features="full").preprocessor.feature_names
        assert sum("days since" in name for name in names) == expected


def test_the_column_of_time_gives_its_parts_and_differences_but_no_trend(fit):
    frame = table(when=TIMES, joined=TIMES - pd.to_timedelta(np.arange(60), "D"))
    for options in ({}, {"keep": "when"}):
        fitted = fit(frame, features="full", time="when", **options)
        assert fitted.preprocessor.list_parts(0) == ["weekday", "month", "hour", "days since joined"]
        assert ("--keep can't add the trend" in join_notes(fitted)) == bool(options)
    for times, options in [(TIMES, {"drop": "when"}), (TIMES, {"features": "basic"}), (range(60), {})]:
        fitted = fit(table(when=times), **{"features": "full", "time": "when"} | options)
        assert fitted.preprocessor.feature_names == ("x",)


def test_rows_of_different_times_are_no_duplicates(dataset):
    once = table(a=np.arange(60) ** 0.5)
    frame = pd.concat([once] * 4).assign(day=range(240))
    assert dataset(frame, target="y", drop="day").split_reasons
    assert not dataset(frame, target="y", time="day").split_reasons


def test_times_of_day_are_shown_as_times(fit):
    fitted = fit(table(at=TIMES.dt.strftime("%H:30")), keep="at")
    values, _ = fitted.preprocessor.make_value_grid(0, fitted.x)
    assert len(values) > 10 and set(values) <= {time(hour, 30) for hour in range(24)}


@pytest.mark.parametrize(
    ("months", "pattern"),
    [
        ("Jan Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez", "{day}. {month} {year}"),
        (
            "Jänner Feb. März April Mai Juni Juli Aug. Sept. Oktober Nov. Dezember",
            "Mo, {day}. {month} {year}",
        ),
        ("janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.", "{day} {month} {year}"),
        ("ene feb mar abr may jun jul ago sep oct nov dic", "mar, {day} de {month} de {year}"),
        ("gen feb mar apr mag giu lug ago set ott nov dic", "{day}-{month}-{year}"),
        ("jan feb mrt apr mei jun jul aug sep okt nov dec", "{day} {month} {year}"),
    ],
)
def test_months_are_read_in_other_languages(fit, months, pattern):
    texts = [
        pattern.format(day=index.day, month=months.split()[index.month - 1], year=index.year)
        for index in TIMES
    ]
    assert np.array_equal(
        fit(table(at=texts), features="full").x, fit(table(at=TIMES.dt.date), features="full").x
    )
    assert fit(table(at=texts), time="at").groups.tolist() == [*range(60)]


WAITS = pd.Series(pd.to_timedelta(np.random.default_rng(0).integers(0, 200_000, 60), "s"))
DURATIONS = {
    "pandas": str,
    "pasted": lambda wait: str(wait).replace(" ", "\N{NO-BREAK SPACE}"),
    "python": lambda wait: str(wait.to_pytimedelta()),
    "iso": lambda wait: wait.isoformat(),
    "hours": lambda wait: f"{wait // pd.Timedelta(hours=1)}:{str(wait)[-5:]}",
}


@pytest.mark.parametrize("features", ["basic", "full"])
@pytest.mark.parametrize("spelling", DURATIONS)
def test_durations_are_numbers_as_from_parquet(fit, encode, spelling, features):
    written = table(wait=[None, *map(DURATIONS[spelling], WAITS[1:])])
    typed = table(wait=WAITS.mask(WAITS.index == 0)).to_parquet()
    of_text, of_parquet = fit(written, features=features), fit(typed, features=features)
    assert of_text.preprocessor.feature_names[0] == "wait" and np.array_equal(of_text.x, of_parquet.x)
    assert np.array_equal(encode(of_parquet, written).x, encode(of_text, typed).x)


def test_negative_durations_and_whole_days(fit):
    for waits in (WAITS - pd.Timedelta(days=1), (WAITS * 100).dt.round("D")):
        frame = table(wait=waits)
        assert np.array_equal(fit(frame).x, fit(frame.to_parquet()).x)


def test_what_only_looks_like_a_duration_is_none(fit, encode):
    terms = fit(table(term=np.resize(["7 days", "14 days", "30 days"], 60)), keep="term")
    assert terms.preprocessor.feature_names[0] == "term = 7 days"
    assert fit(
        table(at=["24:00", *TIMES[1:].dt.strftime("%H:%M")]), features="basic"
    ).preprocessor.feature_names == ("x",)
    with pytest.raises(InputError, match="'12:30' is not a number"):
        encode(terms, "term,x\n7 days,12:30\n")


def test_sparks_far_timestamps_are_read_right(tmp_path):
    frame = table(until=[datetime(9999, 12, 31), *TIMES[1:].dt.to_pydatetime()])
    frame["until"] = frame["until"].astype("datetime64[us]")
    pq.write_table(
        pa.table(frame), tmp_path / "spark.parquet", use_deprecated_int96_timestamps=True, store_schema=False
    )
    _, rows, _ = load_for_fit(DataFile(path=tmp_path / "spark.parquet", features="full"), 0)
    assert rows.x_train[:, 0].argmax() == 0


def test_periods_are_dates(save):
    months = pd.period_range("2020-01", periods=60, freq="M")
    expected = load_data(table(month=months.to_timestamp()), features="full").fingerprint()
    for data in (table(month=months), save(table(month=months).to_parquet())):
        assert load_data(data, features="full").fingerprint() == expected


@pytest.mark.parametrize(
    ("days", "is_busy", "is_burst"),
    [
        (360, lambda day: (day // 40) % 5 == 1, True),
        (360, lambda day: day < 0, False),
        (1_460, lambda day: day % 365 < 70, False),  # a season comes again
    ],
)
def test_bursts_that_the_date_would_memorize_decide_the_split(dataset, days, is_busy, is_burst):
    random = np.random.default_rng(0)
    day = random.integers(0, days, 1_000)
    is_positive = random.random(1_000) < np.where(is_busy(day), 0.4, 0.03)
    frame = table(date=pd.Timestamp("2021-01-01") + pd.to_timedelta(day, "D")).assign(y=is_positive)
    assert dataset(frame).grouping == ("time" if is_burst else None)
    assert dataset(frame, features="basic").grouping is None  # whose model never sees the date


def test_the_decimal_marks_are_found_once(fit, monkeypatch):
    calls = []
    find = column_types.detect_decimal_marks
    monkeypatch.setattr(
        column_types, "detect_decimal_marks", lambda columns: calls.append(columns) or find(columns)
    )
    fit(table(at=TIMES), outer_folds=5)
    assert len(calls) == 1
