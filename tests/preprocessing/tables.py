"""Random tables, and the ways to save one."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd

WORDS = ["Zürich", "São Paulo", "a,b", "semi;colon", "it's", 'say "hi"', "plain", "x|y"]


def generate_table(seed, rows=40):
    """Numbers of any size, counts, words and a tick, some with gaps, and then a label."""
    random = np.random.default_rng(seed)
    makers = [
        lambda: random.normal(size=rows) * 10.0 ** random.integers(-8, 9),
        lambda: random.integers(-5, 15, rows).astype(float),
        lambda: random.choice(random.choice(WORDS, 3, replace=False), rows),
        lambda: random.choice(["x", None], rows),
    ]
    frame = pd.DataFrame({"size": random.normal(size=rows).round(4), "age": random.integers(20, 30, rows)})
    for number in range(random.integers(1, 5)):
        column = pd.Series(makers[random.integers(len(makers))]())
        frame[f"mesure n°{number}"] = column.mask(random.random(rows) < random.choice([0, 0.15]))
    return frame.assign(label=random.permutation(np.resize(["yes", "no", "no"], rows)))


def as_text(frame, random):
    delimiter, decimal = [(",", "."), (";", ","), (";", "."), ("\t", ","), ("|", "."), (",", ",")][
        random.integers(6)
    ]
    text = frame.to_csv(
        index=False,
        sep=delimiter,
        decimal=decimal,
        quoting=random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]).item(),
        lineterminator=random.choice(["\n", "\r\n", "\r"]).item(),
        na_rep=random.choice(["", "?", "NA"]).item(),
    )
    return text.encode(random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]).item())


def as_xlsx(frame, random):
    frame.to_excel(buffer := io.BytesIO(), index=False, engine="openpyxl")
    return buffer.getvalue()


def as_parquet(frame, random):
    return frame.to_parquet(index=False, compression=random.choice(["snappy", "gzip", None]))


def as_arff(frame, random):
    def quote_text(text):
        return "'" + text.replace("'", "\\'") + "'"

    def format_cell(value):
        return "?" if pd.isna(value) else quote_text(value) if isinstance(value, str) else repr(value)

    lines = ["@relation random"]
    for name, column in frame.items():
        is_numeric = pd.api.types.is_numeric_dtype(column)
        kind = "numeric" if is_numeric else "{" + ",".join(map(quote_text, column.dropna().unique())) + "}"
        lines.append(f"@attribute {quote_text(name)} {kind}")
    rows = [[*map(format_cell, row)] for row in frame.astype(object).to_numpy()]
    if random.integers(2):
        data = ["{" + ", ".join(f"{index} {text}" for index, text in enumerate(row)) + "}" for row in rows]
    else:
        data = [*map(",".join, rows)]
    return "\n".join([*lines, "@data", *data]).encode()


def as_libsvm(frame, random):
    """For numbers without gaps, and the label last."""
    rows = frame.astype(object).to_numpy()
    pairs = ([f"{index}:{value!r}" for index, value in enumerate(row[:-1], 1) if value] for row in rows)
    return "".join(" ".join([row[-1], *own]) + "\n" for row, own in zip(rows, pairs, strict=True)).encode()


def compress_zip(content, others=()):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("folder/data", *others):
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


FORMATS = {"text": as_text, "xlsx": as_xlsx, "parquet": as_parquet, "arff": as_arff}
COMPRESSIONS = {
    "none": bytes,
    "gz": lambda content: gzip.compress(content, mtime=0),
    "bz2": bz2.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
    "zip": compress_zip,
}


def serialize_randomly(frame, write, seed):
    random = np.random.default_rng(seed)
    return COMPRESSIONS[random.choice(list(COMPRESSIONS))](write(frame, random))
