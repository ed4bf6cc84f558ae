"""A file as people save it gives what the clean one gives."""

import gzip
import io
import unicodedata
from compression import zstd

import pandas as pd
import pytest

from sigtron_bench.readers.numbers import parse_float


def to_csv(frame, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def to_xlsx(frame, notes=False, **options):
    with pd.ExcelWriter(buffer := io.BytesIO(), engine="openpyxl") as writer:
        if notes:
            pd.DataFrame({"About": ["Made up", "by us"]}).to_excel(writer, sheet_name="Notes", index=False)
        frame.to_excel(writer, index=False, **options)
    return buffer.getvalue()


def format_german(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


WAYS = {
    "utf-8 with a mark": lambda f: to_csv(f).encode("utf-8-sig"),
    "utf-16 with tabs": lambda f: to_csv(f, sep="\t").encode("utf-16"),
    "utf-16 without a mark": lambda f: to_csv(f).encode("utf-16-be"),
    "cp1252": lambda f: to_csv(f).encode("cp1252"),
    "one letter in cp1252": lambda f: to_csv(f).encode().replace("ü".encode(), b"\xfc", 3),
    "some accents apart": lambda f: to_csv(f).replace("ü", unicodedata.normalize("NFD", "ü"), 3),
    "gzip": lambda f: gzip.compress(to_csv(f).encode()),
    "zstd": lambda f: zstd.compress(to_csv(f).encode()),
    "old Mac line ends": lambda f: to_csv(f, lineterminator="\r"),
    "no last line end": lambda f: to_csv(f).rstrip(),
    "decimal commas": lambda f: to_csv(f, sep=";", decimal=","),
    "quoted decimal commas": lambda f: to_csv(f, decimal=","),
    "decimal commas, no header": lambda f: to_csv(f.iloc[:, 1:], sep=";", decimal=",", header=False),
    "thousands points": lambda f: to_csv(f.assign(income=f.income.map(format_german)), sep=";", decimal=","),
    "currency": lambda f: to_csv(f.assign(income=f.income.map("${:,.2f}".format, na_action="ignore"))),
    "spaces between": lambda f: to_csv(f, sep=" ", na_rep="NA"),
    "spaces around quotes": lambda f: to_csv(f, quoting=1).replace(",", " , "),
    "titles": lambda f: "Churn, by customer\n\nExported by,Ann\nRows,40\n" + to_csv(f),
    "padded titles": lambda f: "Churn,,,,,,\n,,,,,,\nWho,,,What,,,\n" + to_csv(f),
    "Excel's hint": lambda f: "sep=|\n" + to_csv(f, sep="|"),
    "units": lambda f: to_csv(f).replace("\n", "\n,,,[years],(EUR),[-],\n", 1),
    "totals": lambda f: to_csv(f.assign(churned=1 * (f.churned == "yes"))) + "Total,,,1900,1e5,200,10\n",
    "two files joined": lambda f: to_csv(f[:20]) + to_csv(f[20:]),
    "no header": lambda f: to_csv(f.iloc[:, 1:], header=False),
    "numbers for names": lambda f: to_csv(f.iloc[:, 1:].set_axis(range(6), axis=1)),
    "pandas' index": lambda f: to_csv(f, index=True),
    "R's row names": lambda f: to_csv(f, index=True, index_label=False),
    "empty rows and columns": lambda f: "".join(f",{line},,\n\n,,,\n" for line in to_csv(f).splitlines()),
    "letter case": lambda f: to_csv(f).replace("yes", "YES ", 3).replace("New York", "new  york", 3),
    "question marks": lambda f: to_csv(f, na_rep="?"),
    "rows without a label": lambda f: to_csv(f).replace("\n", "\n1,2024-01-01,Rome,20,1.5,2.5,NA\n", 2),
    "other dates": lambda f: to_csv(f, date_format="%d %b %Y %H:%M"),
    "xlsx": to_xlsx,
    "xlsx, moved, after notes": lambda f: to_xlsx(f, notes=True, startrow=2, startcol=1),
    "xlsx with text for numbers": lambda f: to_xlsx(f.assign(income=f.income.map(format_german))),
}


@pytest.mark.parametrize("way", WAYS)
def test_same_rows_as_the_clean_file(churn, load, way):
    assert load(WAYS[way](churn)).fingerprint() == load(churn).fingerprint()


@pytest.mark.parametrize(
    ("encoding", "labels"),
    [
        ("cp1252", ("gekündigt", "geblieben")),
        ("cp1251", ("клиент ушёл", "остался")),
        ("cp932", ("解約した", "継続する")),
    ],
)
def test_labels_in_a_code_page(churn, load, encoding, labels):
    frame = churn.drop(columns="city").replace({"yes": labels[0], "no": labels[1]})
    dataset = load(to_csv(frame).encode(encoding))
    assert dataset.classes == labels
    assert any("--encoding" in note for note in dataset.notes)


@pytest.mark.parametrize(
    ("text", "decimal", "value"),
    [
        ("1,234.5", ".", 1234.5),
        ("1.234,5", ",", 1234.5),
        ("1\u202f234,5 €", ",", 1234.5),
        ("1'234.5", ".", 1234.5),
        ("12,34,567", ".", 1234567),
        ("−3", ".", -3),
        ("($3.50)", ".", -3.5),
        ("3-", ".", -3),
        ("12.5%", ".", 0.125),
        ("１２．５", ".", 12.5),
        ("1,5E-2", ",", 0.015),
        *[(text, ".", float("nan")) for text in ("1_2", "1,5", "10-14", "(3", "1.2.3", "--3", "3 kg")],
    ],
)
def test_numbers(text, decimal, value):
    assert parse_float(text, decimal) == pytest.approx(value, nan_ok=True)


@pytest.mark.parametrize("header", [True, False])
def test_quotes_around_every_value_are_taken_off(churn, load, header):
    frame = churn[["income", "city", "churned"]].replace({"New York": "Albany, NY", "yes": 1, "no": -1})
    for table in (frame, frame.drop(columns="city")):
        data = load(table.to_csv(index=False, header=header, quoting=1, quotechar="'"))
        assert data.classes == ("1", "-1") and data.fingerprint() == load(table).fingerprint()


@pytest.mark.parametrize("delimiter", ";\t|")
@pytest.mark.parametrize("header", [True, False])
def test_a_first_column_with_decimal_commas_doesnt_set_the_delimiter(churn, load, delimiter, header):
    frame = churn[["score", "city", "churned"]].assign(score=churn.score / 7)
    text = frame.to_csv(index=False, sep=delimiter, decimal=",", header=header)
    assert load(text).fingerprint() == load(frame).fingerprint()


def test_text_that_begins_like_bzip2_is_read_as_text(churn, load):
    text = churn.rename(columns={churn.columns[0]: "Zh9"}).to_csv(index=False).encode()
    assert load(b"B" + text).fingerprint() == load(b"A" + text).fingerprint()
