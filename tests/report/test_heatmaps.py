import pandas as pd
import pytest

from sigtron_bench.report.figures.heatmaps import draw_heatmap
from sigtron_bench.report.figures.style import create_figure, save_figure, use_figure_style


@pytest.fixture(autouse=True)
def in_house_style():
    with use_figure_style():
        yield


def draw_values(cells):
    axes = create_figure(3, 3).subplots()
    values = pd.DataFrame(cells, ["7/8", "8/7"], ["0", "1/2", "2"])
    draw_heatmap(axes, values, x_label="α₋", y_label="α₊", colour_label="$x^$")
    return axes


def test_every_best_cell_is_marked_where_its_number_stands():
    axes = draw_values([[1.0, 2.0, 9.0], [9.0, 4.0, None]])
    assert axes.collections[1].get_offsets().round().tolist() == [[2, 0], [0, 1]]
    assert [text.get_position() for text in axes.texts if text.get_text() == "9.0"] == [(2, 0), (0, 1)]
    assert len(axes.texts) == 5
    assert [label.get_text() for label in axes.get_xticklabels()] == ["0", "1/2", "2"]


def test_no_cell_is_marked_where_all_tie():
    assert len(draw_values([[5.0] * 3] * 2).collections) == 1


def test_saving_keeps_a_dot_in_the_name_and_leaves_no_scratch_file(tmp_path):
    save_figure(draw_values([[1.0, 2.0, 3.0]] * 2).figure, tmp_path / "c_0.4")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["c_0.4.pdf", "c_0.4.png"]
