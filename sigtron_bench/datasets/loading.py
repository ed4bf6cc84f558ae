"""`load_data`: a user's file, a DataFrame or a dataset of the catalog, as arrays."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
lazy import pandas as pd

from sigtron_bench.datasets.dataset import Dataset, Split
from sigtron_bench.datasets.user_file import load_file
from sigtron_bench.errors import InputError, WorkError, translate_stored_text, use_python_option_names
from sigtron_bench.formatting import format_count
from sigtron_bench.readers.spec import DataFile, FrameSource, make_data_file
from sigtron_bench.resources import read_environment_options
lazy from sigtron_bench.datasets.outer_folds import split_into_outer_folds
lazy from sigtron_bench.datasets.prepare import prepare_datasets
lazy from sigtron_bench.datasets.suites.registry import select_datasets

PathArgument = str | os.PathLike[str]


@dataclass(frozen=True)
class LoadedData:
    """Training rows and test rows, encoded and scaled.

    `y_train` and `y_test` index `classes`, whose first is the positive one of two. scikit-learn takes
    1 for positive, so give it `target_train` and `target_test`.
    """

    name: str
    x_train: NDArray[np.float64]
    y_train: NDArray[np.int64]
    x_test: NDArray[np.float64]
    y_test: NDArray[np.int64]
    classes: tuple[str, ...]
    origin: str
    # For a user's file: sentences on how it was read, and the arguments of `load_data` that reproduce it.
    notes: tuple[str, ...] = ()
    read_with: dict[str, Any] = field(default_factory=dict)

    @property
    def target_train(self) -> NDArray[np.int64]:
        """The training labels with 1 for the positive class of two. With more classes, `y_train`."""
        return self._to_sklearn_labels(self.y_train)

    @property
    def target_test(self) -> NDArray[np.int64]:
        """The test labels with 1 for the positive class of two. With more classes, `y_test`."""
        return self._to_sklearn_labels(self.y_test)

    def fingerprint(self) -> str:
        """Return a hash of the features and the labels."""
        return Split(self.x_train, self.y_train, self.x_test, self.y_test).compute_fingerprint()

    def _to_sklearn_labels(self, labels: NDArray[np.int64]) -> NDArray[np.int64]:
        return 1 - labels if len(self.classes) == 2 else labels


def load_data(
    path: PathArgument | pd.DataFrame | None = None,
    *,
    target: str | int | None = None,
    test: PathArgument | pd.DataFrame | None = None,
    positive: str | float | None = None,
    seed: int = 0,
    split: int = 0,
    features: Literal["basic", "full"] | None = None,
    source: PathArgument | Sequence[PathArgument] | None = None,
    data_dir: PathArgument | None = None,
    **options: Any,
) -> LoadedData:
    """Read a data file as `sigtron-bench run --data` does: split, encoded, imputed and scaled.

    Parameters
    ----------
    path : a CSV, TSV, xlsx, Parquet, ARFF, KEEL, LIBSVM, npz or mat file, optionally compressed by
        gzip, bzip2, xz or zip. Or a DataFrame, which is read as its file would be, and is left unchanged.
        Where there is no such file, the name of a dataset in the catalog, such as "sklearn-iris".
    target : the column of labels, by name or by its number from 1. By default the one that is named
        like a target, or else the last.
    test : a file or a DataFrame of test rows. Without one, 30% of each class are tested.
        Copies of a row, detected groups and drift are respected as in `run`.
    positive : the label of the positive class. By default the rarer of two.
    seed : the seed of the split.
    split : which split, counted from 0, of a dataset that has several, or of the `outer_folds`.
    features : "full", the default, or "basic", which has no dates, no indicators of missing values and
        fewer categories, and leaves outliers as they are.
    source, data_dir : for a dataset of the catalog, as `--source` and `--data-dir`. Of the other options,
        such a dataset takes only `outer_folds`.
    **options : `name`, `test_size`, `drop`, `keep`, `categorical`, `missing`, `format`, `encoding`,
        `delimiter`, `decimal`, `header`, `sheet`, `group`, `time` and `outer_folds`, as on the command line.
        `splits`, a list of pairs of a training and a test file, stands in place of `path`.

    Returns
    -------
    The features `x_train` and `x_test`, and the labels `target_train` and `target_test`, in which 1 is
    the positive class of two. `y_train` and `y_test` index `classes`, so there 0 is the positive one.
    `notes` says how the file was read. It includes any sign of leakage, which is also raised as a warning.

    Raises
    ------
    ValueError : if the file can't be read, or can be read in two ways. The message names the cause.
    RuntimeError : if a dataset of the catalog can't be fetched.

    Examples
    --------
    >>> data = load_data("sklearn-iris")
    >>> data.x_train.shape
    (75, 4)
    """
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"The seed must be a whole number, 0 or more, not {seed!r}.")
    with use_python_option_names():
        spec = make_data_file(
            path=path, target=target, test=test, positive=positive, features=features, **options
        )
        if _is_user_file(spec):
            dataset = load_file(spec, seed)
            for warning in dataset.warnings:
                warnings.warn(translate_stored_text(warning), stacklevel=2)
            return _extract_split(dataset, split)
        name = _resolve_catalog_name(str(spec.path))
        if file_options := [
            option for option in spec.explicit_options if option not in ("path", "outer_folds")
        ]:
            raise InputError(
                f"{path} does not exist as a file, and the dataset {name} takes no `{file_options[0]}`."
            )
        dataset = _load_by_name(name, source, data_dir, int(seed))
        if spec.outer_folds:
            dataset = split_into_outer_folds(dataset, spec.outer_folds, int(seed))
        return _extract_split(dataset, split)


def _is_user_file(spec: DataFile) -> bool:
    """Return whether `spec` refers to files or a DataFrame, and not to a dataset of the catalog."""
    if spec.splits or isinstance(spec.path, FrameSource):
        return True
    return bool(spec.path.suffix) or len(spec.path.parts) > 1 or spec.path.is_file()


def _extract_split(dataset: Dataset, index: int) -> LoadedData:
    """Return the split `index` of `dataset` as writable arrays, with the warnings appended to the notes."""
    split_count = len(dataset.splits)
    if not isinstance(index, Integral) or not 0 <= index < split_count:
        allowed = "0" if split_count == 1 else f"a whole number from 0 to {split_count - 1}"
        raise InputError(
            f"{dataset.name} has {format_count(split_count, 'split')}, so `split` must be {allowed}, not "
            f"{index!r}."
        )
    split = dataset.splits[index]
    read_with = dict(dataset.read_with)
    if read_with and index:
        read_with["split"] = int(index)
    return LoadedData(
        name=dataset.name,
        x_train=np.require(split.x_train, requirements="W"),
        y_train=split.y_train.copy(),
        x_test=np.require(split.x_test, requirements="W"),
        y_test=split.y_test.copy(),
        classes=dataset.classes,
        origin=dataset.origin,
        notes=(*dataset.notes, *dataset.warnings),
        read_with=read_with,
    )


def _resolve_catalog_name(text: str) -> str:
    """Return the single dataset that `text` names, or raise an error that also says it is no file."""
    try:
        names = select_datasets([text])
    except InputError as error:
        raise InputError(f"{text} does not exist. {error}") from None
    if len(names) > 1:
        raise InputError(f"{text} does not exist as a file, and stands for {len(names)} datasets. Name one.")
    return names[0]


def _load_by_name(
    name: str, source: PathArgument | Sequence[PathArgument] | None, data_dir: PathArgument | None, seed: int
) -> Dataset:
    """Fetch and prepare the dataset as the commands do, under the same environment variables."""
    defaults = read_environment_options()
    source = source or defaults.get("source", ())
    sources = [source] if isinstance(source, str | os.PathLike) else source
    data_dir = data_dir or defaults.get("data_dir")
    ready, causes = prepare_datasets([name], Path(data_dir) if data_dir else None, [*map(str, sources)], seed)
    if not ready:
        raise WorkError(f"{name} is not available: {causes[name]}.")
    return ready[0].load()
