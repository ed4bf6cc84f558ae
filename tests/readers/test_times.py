import numpy as np
import pandas as pd
import pytest

from sigtron_bench.errors import InputError
from sigtron_bench.readers.formats import open_table
from sigtron_bench.readers.normalization import ValueNormalizer
from sigtron_bench.readers.spec import DataFile
from sigtron_bench.readers.table import TableColumn
from sigtron_bench.readers.times import rank_times


@pytest.fixture
def ranks(save):
    def compute_ranks(texts):
        path = save(pd.DataFrame({"day": texts, "y": "a"}))
        table = open_table(path, DataFile(path=path, header=1, delimiter=",")).read()
        return rank_times([TableColumn(table, 0, np.arange(len(texts)))], None, ValueNormalizer())[0].tolist()

    return compute_ranks


@pytest.mark.parametrize(
    "texts",
    [
        ["0001-01-01", "1600-02-29", "1753-01-01", "2000-06-01", "2999-12-31", "9999-12-30", "9999-12-31"],
        ["01.01.0001", "13.05.2024", "31.12.9999"],
        ["1 Jan 0001", "13 May 2024", "Dec 31, 9999"],
        ["0001-01-01T00:00:00Z", "2024-05-13 10:00:00.123456789", "9999-12-31 23:59:59.9999999"],
        ["01/01/70", "13/05/20", "13/05/24"],
        ["09:00 -0500", "10:00 -0500"],
    ],
)
def test_dates_of_any_year_are_put_in_order(ranks, texts):
    assert ranks(texts) == list(range(len(texts)))


@pytest.mark.parametrize(
    "spelling", ["%d-%b-%y", "%d/%m/%y", "%m/%d/%y %H:%M", "%d%b%y", "%b %d, %y", "%b-%y"]
)
@pytest.mark.parametrize(("first", "last"), [(1950, 1984), (1940, 2015), (1995, 2024), (2020, 2080)])
def test_two_digit_years_keep_their_order(ranks, spelling, first, last):
    days = pd.date_range(f"{first}-01-20", f"{last}-12-31", freq="400D")
    assert ranks(days.strftime(spelling)) == list(range(len(days)))


def test_two_digit_years_that_fill_a_century_are_refused(ranks):
    with pytest.raises(InputError, match="line 2, column 'day': '20/01/25' has a two-digit year"):
        ranks([f"20/01/{year % 100:02}" for year in range(1925, 2021)])


def test_a_far_date_in_a_column_that_is_left_out(churn, load):
    days = ["9999-12-31", "0001-01-01"] * 3 + [*churn.joined.astype(str)[6:]]
    expected = load(churn, features="basic").fingerprint()
    assert load(churn.assign(joined=days), features="basic").fingerprint() == expected
