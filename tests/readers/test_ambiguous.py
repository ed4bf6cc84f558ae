"""What reads two ways needs an option."""

import io

import pandas as pd
import pytest

from sigtron_bench.errors import InputError


def test_a_stray_word_in_the_first_row_is_not_taken_for_the_header(churn, load):
    with pytest.raises(InputError, match="line 2, column 'age'"):
        load(churn[["age", "churned"]].assign(age=["old", *churn.age[1:]]))


def test_a_comma_that_reads_two_ways_needs_the_option(load):
    text = "x;y\n" + "1,500;a\n2;b\n3;b\n" * 4
    with pytest.raises(InputError, match="`decimal="):
        load(text)
    for decimal, plain in [(",", "1.5"), (".", "1500")]:
        assert load(text, decimal=decimal).fingerprint() == load(text.replace("1,500", plain)).fingerprint()


def test_a_first_row_that_reads_two_ways_needs_the_option(load):
    text = "5,7,c\n" + "1,4,a\n2,3,b\n" * 5
    with pytest.raises(InputError, match="`header=1`, or with `header=0`"):
        load(text)
    assert (load(text, header=1).classes, load(text, header=0).classes) == (("b", "a"), ("a", "b", "c"))


def test_several_sheets_of_data_need_the_option(churn, load):
    with pd.ExcelWriter(book := io.BytesIO(), engine="openpyxl") as writer:
        churn[:30].to_excel(writer, sheet_name="old", index=False)
        churn.to_excel(writer, sheet_name="new", index=False)
    with pytest.raises(InputError, match=r"'old' and 'new'\. Choose one with `sheet`"):
        load(book.getvalue())
    assert load(book.getvalue(), sheet="New").fingerprint() == load(churn).fingerprint()
