"""A DataFrame is read as its file would be."""

import numpy as np
import pandas as pd
import pytest

from sigtron_bench import load_data
from sigtron_bench.datasets.user_file import load_file, load_for_fit
from sigtron_bench.errors import InputError
from sigtron_bench.preprocessing.new_rows import encode_frame
from sigtron_bench.readers.spec import DataFile, make_data_file

CHANGES = {
    "plain": lambda frame: frame,
    "nullable": lambda frame: frame.convert_dtypes(),
    "arrow": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "categorical": lambda frame: frame.astype({"city": "category", "churned": "category"}),
    "numbered": lambda frame: frame.set_axis(range(7), axis=1),
    "named index": lambda frame: frame.set_index(["city", "joined"]),
    "index of dates": lambda frame: frame.set_index("joined").rename_axis(None),
    "shuffled": lambda frame: frame.sample(frac=1, random_state=0),
    "months": lambda frame: frame.assign(joined=frame["joined"].dt.to_period("M")),
    "booleans": lambda frame: frame.assign(churned=frame["churned"] == "yes"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_frame_gives_what_its_files_give(churn, tmp_path, change):
    frame = CHANGES[change](churn)
    before = frame.copy()
    frame.to_csv(tmp_path / "data.csv")
    frame.rename(columns=str).to_parquet(tmp_path / "data.parquet")
    dataset, rows, preprocessor = load_for_fit(make_data_file(path=frame, features="full"), 0)
    for name in ("data.csv", "data.parquet"):
        of_file, _, its_preprocessor = load_for_fit(make_data_file(path=tmp_path / name, features="full"), 0)
        assert (dataset.compute_fingerprint(), dataset.classes) == (
            of_file.compute_fingerprint(),
            of_file.classes,
        )
        assert preprocessor.feature_names == its_preprocessor.feature_names
    np.testing.assert_allclose(encode_frame(preprocessor, frame).x, rows.x_train, atol=1e-12)
    pd.testing.assert_frame_equal(frame, before)


def test_intervals_and_sparse_columns_are_read_as_their_text(churn, save):
    frame = churn.assign(age=pd.cut(churn["age"], [0, 30, 50, 99]), score=churn["score"].astype("Sparse"))
    assert load_data(frame).fingerprint() == load_data(save(frame)).fingerprint()


def test_test_rows_may_be_a_frame_too(churn, save):
    of_files = load_data(save(churn[:30]), test=save(churn[30:], "test.csv"))
    assert load_data(churn[:30], test=churn[30:]).fingerprint() == of_files.fingerprint()
    with pytest.raises(InputError, match="test DataFrame lacks the column 'age' of DataFrame"):
        load_data(churn[:30], test=churn[30:].drop(columns="age"))


def test_a_number_is_first_the_name_of_a_column(churn):
    numbered = churn.set_axis(range(7), axis=1)
    assert load_data(numbered, target=np.int64(2)).classes == load_data(churn, target="city").classes


def test_the_rows_survive_a_dump_to_python_and_stay_out_of_json(churn):
    spec = make_data_file(path=churn, test=churn)
    again = DataFile.model_validate(spec.model_dump(exclude_defaults=True))
    assert again == spec and again.path.frame is churn and again.dataset_name == "dataframe"
    assert spec.explicit_options == {"path": "<DataFrame>", "test": "<DataFrame>"}
    assert "Zürich" not in spec.model_dump_json() + repr(spec)


def test_what_is_no_table_is_refused(churn):
    for data, cause in [
        (churn.to_numpy(), "a path or a pandas DataFrame, not ndarray"),
        (churn[:0], "DataFrame is empty"),
        (churn[["churned"]], "too few columns"),
    ]:
        with pytest.raises(InputError, match=cause):
            load_data(data)


def test_any_split_can_be_loaded(churn):
    dataset = load_file(make_data_file(path=churn, outer_folds=3), 0)
    for index, split in enumerate(dataset.splits):
        assert load_data(churn, outer_folds=3, split=index).fingerprint() == split.compute_fingerprint()
    for wrong in (3, -1, 0.5):
        with pytest.raises(InputError, match="3 splits, so `split` must be a whole number from 0 to 2"):
            load_data(churn, outer_folds=3, split=wrong)


def test_each_tested_row_has_its_line(churn, save):
    churn.loc[5, "churned"] = None
    path = save("A title\n\n" + churn.to_csv(index=False))
    dataset = load_file(make_data_file(path=path, outer_folds=3), 0)
    lines = path.read_text(encoding="utf-8").splitlines()
    assert sorted(np.concatenate(dataset.test_lines)) == [line for line in range(4, 44) if line != 9]
    for split, tested in zip(dataset.splits, dataset.test_lines, strict=True):
        assert [lines[line - 1].split(",")[-1] for line in tested] == [
            dataset.classes[y] for y in split.y_test
        ]


def test_the_preprocessor_names_the_free_text_that_it_left_out(churn):
    churn.insert(0, "remark", [f"called us on day {day} about the bill" for day in range(40)])
    assert load_for_fit(make_data_file(path=churn), 0)[2].free_text == ("remark",)
