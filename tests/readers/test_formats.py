import gzip
import io
import tarfile

import numpy as np
import pytest
from sklearn.datasets import dump_svmlight_file, load_iris

from sigtron_bench.errors import InputError
from sigtron_bench.migrations.saved_models import infer_file_type
from sigtron_bench.readers.formats import open_table
from sigtron_bench.readers.spec import DataFile
from sigtron_bench.readers.table import TrainingSchema
from tests.preprocessing.tables import as_xlsx, compress_zip


def repeat_rows(rows):
    """Return three copies of `rows` with another digit for each #, since equal rows are not split apart."""
    return "".join(rows.replace("#", digit) for digit in "257")


CSV = "size,home town,class\n" + repeat_rows('1.#,Rome,a\n0,"St. John\'s, NL",b\n,Rome,b\n4.#,100 %,b\n')
ARFF_HEADER = """% A comment
@RELATION 'two words'
@ATTRIBUTE size NUMERIC
@attribute 'home town' {Rome, 'St. John\\'s, NL', "100 %"}
@attribute class{a,b}

@DATA
"""
KEEL = """@relation towns
@attribute Class {a, b}
@attribute size real[0.0, 4.0]
@attribute other integer [1, 9]
@attribute town {Rome, NL, all}
@inputs size, town
@outputs Class
@data
"""
FILES = {
    "arff": ARFF_HEADER
    + repeat_rows("1.#,Rome,a\n0, 'St. John\\'s, NL' ,b % why\n?\tRome\tb\n4.#,\"100 %\",b\n"),
    "sparse arff": ARFF_HEADER
    + repeat_rows("{0 1.#}\n{1 'St. John\\'s, NL', 2 b}\n{0 ?,2 b}\n{0 4.#, 1 '100 %', 2 b}\n"),
    "keel": KEEL + repeat_rows("a, 1.#, 1, Rome\nb , 0, 5, NL\nb, <null>, 9, Rome\nb, 4.#, 2, all\n"),
}


@pytest.mark.parametrize("name", FILES)
def test_same_rows_as_the_csv(load, name):
    assert load(FILES[name]).fingerprint() == load(CSV).fingerprint()


def dump_libsvm(x, y, zero_based=False):
    dump_svmlight_file(x, y, buffer := io.BytesIO(), zero_based=zero_based, comment="A comment")
    return buffer.getvalue()


@pytest.mark.parametrize("zero_based", [False, True])
def test_libsvm_as_scikit_learn_writes_it(load, zero_based):
    x, y = load_iris(return_X_y=True)
    x[x < 1.5] = 0
    np.savetxt(text := io.StringIO(), np.column_stack([x, y]), delimiter=",")
    assert load(dump_libsvm(x, y, zero_based)).fingerprint() == load(text.getvalue()).fingerprint()


@pytest.mark.parametrize("test", ["+1 1:3\n", "+1 1:3 7:2\n"])
def test_a_libsvm_test_file_may_be_narrower_or_wider(load, save, test):
    dataset = load("+1 1:1 2:2\n-1 1:2\n-1 1:3 2:4\n", test=save(test, "test"))
    assert dataset.x_test.tolist() == [[1, -1]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (ARFF_HEADER + "1,Rome\n", "line 8 has 2 values, not 3"),
        (ARFF_HEADER + "{7 1}\n", "line 8: '7 1' is not an index"),
        (ARFF_HEADER + "big,Rome,a\nbig,Rome,b\n" * 2, "column 'size': 'big' is not a number"),
        ("@relation r\n@attribute bag relational\n", "line 2: 'bag relational' is not"),
        ("1 1:1\n2 1:1\n1 1:1 1:2\n", "line 3: '1:2' is not a new index:value pair"),
        ("1,2 1:1\n2 1:1\n", "line 1 must begin with one label"),
    ],
)
def test_faults_are_named_with_their_line(load, content, cause):
    with pytest.raises(InputError, match=cause):
        load(content)


def test_in_arff_only_a_bare_question_mark_is_missing(load):
    header = "@attribute tick {t}\n@attribute coat {'?',Y}\n@attribute size real\n@attribute c {a,b}\n@data\n"
    arff = header + repeat_rows("t,'?',1.#,a\n?,Y,'?',b\n?,\"?\",3.#,b\n{0 ?,2 4.#,3 b}\nt,?,6.#,a\n")
    same = "tick,coat,size,c\n" + repeat_rows("1,N,1.#,a\n0,Y,,b\n0,N,3.#,b\n0,N,4.#,b\n1,,6.#,a\n")
    assert load(arff, features="basic").fingerprint() == load(same, features="basic").fingerprint()


def test_parquets_types_read_as_their_text_does(churn, load):
    frame = churn.assign(
        flag=churn.age > 40, score=churn.score.astype("float32"), churned=churn.pop("churned")
    )
    frame = frame.astype({"city": "category", "age": "Int16"})
    assert load(frame.to_parquet()).x_train.tolist() == load(frame).x_train.tolist()


def test_an_archive_must_hold_one_file(plain, load):
    content = plain.to_csv(index=False).encode()
    assert (
        load(compress_zip(content, ["__MACOSX/._data", ".DS_Store"])).fingerprint()
        == load(plain).fingerprint()
    )
    with pytest.raises(InputError, match="zip of 2 files: 'folder/data' and 'other'"):
        load(compress_zip(content, ["other"]))
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        archive.addfile(tarfile.TarInfo("data.csv"))
    with pytest.raises(InputError, match="is a tar archive"):
        load(gzip.compress(buffer.getvalue()))


@pytest.mark.parametrize(
    ("saved_as", "write", "delimiter"),
    [
        ("comma-separated text", lambda f: f.to_csv(), None),
        ("semicolon-separated text", lambda f: f.to_csv(sep=";"), None),
        ("tab-separated text", lambda f: f.to_csv(sep="\t"), None),
        ("bar-separated text", lambda f: f.to_csv(sep="|"), None),
        ("space-separated text", lambda f: f.to_csv(sep=" "), None),
        ("'§'-separated text", lambda f: f.to_csv(sep="§"), "§"),
        (r"'\x1f'-separated text", lambda f: f.to_csv(sep="\x1f"), "\x1f"),
        ("sheet 'Sheet1' of a workbook", lambda f: as_xlsx(f, None), None),
        ("Parquet", lambda f: f.to_parquet(), None),
        ("ARFF or KEEL", lambda f: FILES["arff"], None),
        ("LIBSVM", lambda f: "1 1:1\n2 1:2\n", None),
    ],
)
def test_the_description_in_an_early_model_gives_the_file_type(plain, save, saved_as, write, delimiter):
    spec = DataFile(path=save(write(plain)), delimiter=delimiter)
    assert infer_file_type(saved_as) == open_table(spec.path, spec).layout.file_type


def test_new_rows_without_any_value_are_read_and_reported(save):
    path = save("age,size\n-,\n79,\n,F\n30,M\n,\n")
    table = open_table(path, DataFile(path=path), TrainingSchema(("age", "size"), frozenset("mf"))).read()
    assert table.lines.tolist() == [2, 3, 4, 5, 6]
    assert table.layout.notes == ("Rows without any value get a prediction too: lines 2 and 6 of data.csv.",)
