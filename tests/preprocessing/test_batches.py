"""A large file of new rows is encoded in batches, and must give what the whole file gives."""

import pandas as pd
import pytest

from sigtron_bench.errors import InputError
from tests.preprocessing.tables import FORMATS, generate_table, serialize_randomly

TRAINING = "x;city;label\n" + "".join(
    f"{index}.5;{'ab'[index % 2]};{'ny'[index % 3 == 0]}\n" for index in range(12)
)
MANY = 9_000  # rows, which span several chunks of the reader


@pytest.fixture
def both_ways(fit, encode, monkeypatch):
    """Return a function that compares batched with unbatched encoding, and returns the batch sizes."""
    monkeypatch.setattr("sigtron_bench.readers.formats.delimited._MIN_CHUNK_LENGTH", 1)

    def get_outcome(fitted, new, **options):
        try:
            rows = encode(fitted, new, id_columns=["1"], **options)
        except InputError as error:
            return str(error)
        return rows.x.tobytes(), None if rows.y is None else rows.y.tobytes(), rows.notes, rows.ids

    def compare(training, new, **options):
        fitted, steps = fit(training, **options), []
        in_batches = get_outcome(
            fitted, new, batch_size=1, transform_batch=lambda x: steps.append(len(x)) or x
        )
        assert in_batches == get_outcome(fitted, new)
        return steps

    return compare


@pytest.mark.parametrize("seeds", [range(3), pytest.param(range(3, 12), marks=pytest.mark.slow)])
def test_files_saved_in_any_way(both_ways, seeds):
    for seed in seeds:
        frame = generate_table(seed)
        training = serialize_randomly(frame, FORMATS["text"], seed + 100)
        assert (
            len(both_ways(training, serialize_randomly(pd.concat([frame] * 50), FORMATS["text"], seed))) > 1
        )


def test_notes_count_the_rows_of_all_batches(both_ways):
    steps = both_ways(TRAINING, "x;city;label\n" + "1.5;a;y\n?;new;maybe\n2.5;b;n\n" * (MANY // 3))
    assert len(steps) > 1 and sum(steps) == MANY


@pytest.mark.parametrize(
    ("first", "last"),
    [
        ("1", "2,5;a;y"),  # the first mark comes late
        ("1.234", "2,5;a;y"),  # which makes thousands of what seemed a fraction
        ("1.5", "2,5;a;y"),
        ("1.5", "many;a;y"),
        ("1.5", "Total;;"),
    ],
)
@pytest.mark.slow
def test_a_late_row_that_changes_how_the_file_reads(both_ways, first, last):
    steps = both_ways(TRAINING, "x;city;label\n" + f"{first};a;y\n" * MANY + f"{last}\n")
    assert steps[0] < MANY


def test_a_late_date_that_shows_the_day_to_come_first(both_ways):
    training = "when;x;label\n" + "".join(
        f"2024-{index:02}-05;{index % 5};{'ny'[index % 2]}\n" for index in range(1, 13)
    )
    steps = both_ways(training, "when;x\n" + "03/04/2024;1\n" * MANY + "23/04/2024;1\n", features="full")
    assert steps[0] < MANY
