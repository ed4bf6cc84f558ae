import pytest

from sigtron_bench.datasets.suites.registry import get_catalog_info, select_datasets
from sigtron_bench.errors import InputError


@pytest.mark.parametrize(
    ("pattern", "count"),
    [
        ("all", 118),
        ("*", 118),
        ("two-class", 51),
        ("multi-class", 67),
        ("sklearn-*", 3),
        ("*iris", 1),
        ("keel", 100),
        ("imblearn", 27),
        ("rare", 90),
        ("keel-yeast*", 14),
        ("*yeast*", 1),
    ],
)
def test_groups_and_globs(pattern, count):
    assert len(select_datasets([pattern])) == count


def test_names_come_once_in_the_order_asked():
    assert select_datasets(["Wine", "spect*", "wine"]) == ["wine", "spect", "spectf"]


def test_every_name_selects_itself():
    names = select_datasets(["all", "keel", "imblearn", "sklearn-*"])
    assert "pittsburg-bridges-MATERIAL" in names
    assert select_datasets(names) == select_datasets([name.lower() for name in names]) == names


def test_an_unknown_name_gets_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'ionosphere'"):
        select_datasets(["ionosfere"])
    with pytest.raises(InputError, match="No dataset matches"):
        select_datasets(["qq*"])


def test_shapes_need_no_data():
    assert get_catalog_info("miniboone").dimensions == (65032, 65032, 50, 2)
