"""CPU time and memory of reading users' files.

`pandas`: `load_data`, and encoding new rows, against `pandas.read_csv`.
Each format, up to a million rows: what ten times the rows cost.
Name `pandas` or formats as arguments to measure only those.
"""

import gzip
import math
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow as pa
from openpyxl import Workbook
from pyarrow import csv

from benchmarks.common import check_figure, get_peak_bytes, measure_interleaved
from benchmarks.generated import write_file
from sigtron_bench import load_data
from sigtron_bench.datasets.user_file import load_for_fit
from sigtron_bench.preprocessing.new_rows import encode_file
from sigtron_bench.readers.spec import DataFile

SIZES = (10_000, 100_000, 1_000_000)
TURNS = 3
NAMES = ["id", "city", "age", "income", "x1", "x2", "x3", "label"]


def generate_rows(count: int) -> Iterator[list]:
    random = Random(0)
    for number in range(count):
        income = round(random.uniform(0, 1e5), 2) if random.random() < 0.95 else "?"
        city, age = f"city{random.randrange(5)}", random.randrange(18, 90)
        measured = [round(random.gauss(), 6) for _ in range(3)]
        yield [f"c{number}", city, age, income, *measured, int(random.random() < 0.2)]


def format_lines(count: int, delimiter: str = ",") -> str:
    return "".join(delimiter.join(map(str, row)) + "\n" for row in generate_rows(count))


def write_csv(path: Path, count: int) -> None:
    path.write_text(",".join(NAMES) + "\n" + format_lines(count))


def write_european(path: Path, count: int) -> None:
    text = ";".join(NAMES) + "\n" + format_lines(count, ";").replace(".", ",")
    path.write_bytes(gzip.compress(text.encode(), compresslevel=1))


def write_arff(path: Path, count: int) -> None:
    kinds = ["string", "string", *["numeric"] * 5, "{0,1}"]
    header = "".join(f"@attribute {name} {kind}\n" for name, kind in zip(NAMES, kinds, strict=True))
    path.write_text(f"@relation bench\n{header}@data\n{format_lines(count)}")


def write_libsvm(path: Path, count: int) -> None:
    with path.open("w") as file:
        for _, _, *values, label in generate_rows(count):
            pairs = (f"{index}:{value}" for index, value in enumerate(values, 1) if value != "?")
            print(label, *pairs, file=file)


def write_xlsx(path: Path, count: int) -> None:
    book = Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(NAMES[-2:])
    for row in generate_rows(count):
        sheet.append(row[-2:])
    book.save(path)


WRITERS = {
    "csv": ("CSV, 8 columns", write_csv),
    "european": ("gzipped CSV with decimal commas, 8 columns", write_european),
    "arff": ("ARFF, 8 columns", write_arff),
    "libsvm": ("LIBSVM, 6 columns", write_libsvm),
    "xlsx": ("xlsx, 2 columns", write_xlsx),
}


def measure(path: Path, warm_up: Path) -> tuple[float, float]:
    """Seconds and added megabytes, without those of the imports, which would flatter the ratios."""
    load_data(warm_up)
    memory, start = get_peak_bytes(), time.process_time()
    load_data(path)
    return time.process_time() - start, (get_peak_bytes() - memory) / 1e6


def run_in_new_process(function: Callable, *arguments: object):
    """A process's peak of memory never falls, and its children inherit it."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def write_numbers(path: Path, count: int, decimals: int) -> None:
    """Thirty measurements, and a label that is 1 in two rows of a thousand."""
    random = np.random.default_rng(0)
    columns = {f"v{index}": random.normal(size=count).round(decimals) for index in range(30)}
    csv.write_csv(pa.table(columns | {"label": (random.random(count) < 0.002).astype(int)}), path)


def compare_with_pandas(
    what: str, read: Callable[[Path], object], path: Path, ceiling: float, goal: float
) -> bool:
    works = {"ours": partial(read, path), "pandas": partial(pd.read_csv, path)}
    ours, theirs = measure_interleaved(works, min_seconds=math.inf, max_tries=TURNS).values()
    return check_figure(
        f"{what}, {ours:.2f} s, over pandas' {theirs:.2f} s", ours / theirs, ceiling=ceiling, goal=goal
    )


def check_speed() -> bool:
    holds = []
    with TemporaryDirectory() as directory:
        path = Path(directory, "data.csv")
        write_file(path, 150_000, 24, 0.1)
        holds.append(compare_with_pandas("load_data, 150,000 × 25", load_data, path, ceiling=1.5, goal=1))
        for decimals, ceiling, goal in ((15, 3, 2), (6, 4, 2.5)):
            write_numbers(path, 285_000, decimals)
            holds.append(
                compare_with_pandas(
                    f"load_data, 285,000 × 31 with {decimals} decimals", load_data, path, ceiling, goal
                )
            )
        write_csv(path, 5_000)
        _, _, preprocessor = load_for_fit(DataFile(path=path), 0)
        write_csv(path, 1_000_000)
        encode = partial(encode_file, preprocessor, id_columns=["id"])
        holds.append(
            compare_with_pandas("new rows, 1,000,000 × 8 with text and missing values", encode, path, 4.8, 3)
        )
    return all(holds)


def check_linear_growth(formats: list[str]) -> bool:
    print("| file | " + " | ".join(f"{size:,} rows" for size in SIZES) + " | last step: time, memory |")
    print("|---" * (len(SIZES) + 2) + "|")
    growths = []
    with TemporaryDirectory() as directory:
        path, warm_up = Path(directory, "data"), Path(directory, "warm-up")
        for title, write in (WRITERS[name] for name in formats):
            write(warm_up, 100)
            costs = []
            for size in SIZES:
                run_in_new_process(write, path, size)
                costs.append(run_in_new_process(measure, path, warm_up))
            growth = [large / small for small, large in zip(*costs[-2:], strict=True)]
            cells = " | ".join(f"{seconds:.2f} s, {megabytes:.0f} MB" for seconds, megabytes in costs)
            print(f"| {title} | {cells} | {growth[0]:.1f}×, {growth[1]:.1f}× |", flush=True)
            growths += growth
    return check_figure("cost of ten times the rows", max(growths), ceiling=17, goal=12)


def main() -> None:
    names = sys.argv[1:] or [*WRITERS, "pandas"]
    formats = [name for name in names if name != "pandas"]
    # The formats go first, since their processes inherit this one's peak of memory.
    holds = [not formats or check_linear_growth(formats), "pandas" not in names or check_speed()]
    if not all(holds):
        sys.exit("A figure is above its ceiling.")


if __name__ == "__main__":
    main()
