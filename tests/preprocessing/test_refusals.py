import gzip

import pytest

from sigtron_bench.errors import InputError


def with_cell(frame, row, column, value):
    changed = frame.astype(object)
    changed.loc[row, column] = value
    return changed


def with_line(frame, number, line):
    lines = frame.to_csv(index=False).splitlines()
    return "\n".join([*lines[: number - 1], line, *lines[number - 1 :]])


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda f: "", {}, "data.csv is empty"),
        (lambda f: f[:0], {}, "no rows of data"),
        (lambda f: f, {"target": "left"}, "no column 'left'.* 'customer_id', 'joined', .* 'churned'"),
        (lambda f: f.assign(churned="no"), {}, "only one class, 'no'"),
        (lambda f: f, {"target": "income"}, "'income'.* looks continuous"),
        (lambda f: f, {"target": "age"}, "'age'.* looks continuous"),
        (lambda f: f, {"positive": "maybe"}, "the classes of 'churned' are 'no' and 'yes'"),
        (lambda f: with_line(f, 9, "1,2"), {}, "line 9 has 2 fields where the header has 7"),
        (lambda f: with_line(f, 2, "1,2,3,4,5,6,no,8"), {}, "line 2 has 8 fields"),
        (lambda f: with_line(f, 9, '1,2,3,4,5,6,"no'), {}, "line 9 has a quote that is never closed"),
        (lambda f: f[["customer_id", "churned"]], {}, "No column .* is left"),
        (lambda f: f.rename(columns={"age": "churned"}), {"target": "churned"}, "numbers: 4 and 7"),
        (lambda f: gzip.compress(f.to_csv().encode())[:-30], {}, "cut off"),
        (lambda f: b"PK\x03\x04 and no more", {}, "can't be read as an xlsx workbook"),
        (lambda f: bytes(range(256)), {}, "neither text nor"),
        (lambda f: f, {"encoding": "ascii"}, "is not ascii text"),
        (lambda f: f, {"encodnig": "utf-8"}, "Did you mean 'encoding'"),
        (lambda f: f, {"test_size": 30}, "less than 1"),
    ],
)
def test_the_cause_is_named(churn, load, change, options, cause):
    with pytest.raises(InputError, match=cause):
        load(change(churn), **options)


@pytest.mark.parametrize("row", range(0, 40, 5))  # the first row, and training and test rows
@pytest.mark.parametrize(
    ("value", "cause"), [("-inf", "is infinite"), ("many", "is not a number"), ("1,5", "has another decimal")]
)
def test_a_bad_cell_is_named_with_line_and_column(churn, load, row, value, cause):
    with pytest.raises(InputError, match=f"line {row + 2}, column 'income': '{value}' {cause}"):
        load(with_cell(churn, row, "income", value))


def test_a_test_file_must_have_the_columns_and_classes(churn, load, save):
    with pytest.raises(InputError, match=r"test\.csv lacks the column 'age'"):
        load(churn, test=save(churn.drop(columns="age"), "test.csv"))
    with pytest.raises(InputError, match="line 7, column 'churned': 'maybe' is not a class"):
        load(churn, test=save(with_cell(churn, 5, "churned", "maybe"), "test.csv"))
