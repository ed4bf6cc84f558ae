"""What `fit`'s answer and page say where a file is awkward."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.font_manager import findfont, get_font

from sigtron_bench.inference.model_selection import select_model
from sigtron_bench.inference.report.figure_labels import DRAWABLE_TEXT
from sigtron_bench.inference.report.figures import plot_partial_dependence
from sigtron_bench.inference.report.summary import build_fit_opening
from sigtron_bench.inference.report.tables import build_methods_table, describe_dependence_plots
from sigtron_bench.inference.saved_model import ColumnEffect, read_model
from sigtron_bench.report.figures.style import use_figure_style
from sigtron_bench.storage.run_directory import load_run


def make_effect(column, *values):
    probabilities = [(0.1, 0.9)] * len(values)
    return ColumnEffect(
        column=column, importance=0.2, part=None, ordered=0, values=values, probabilities=probabilities
    )


def test_the_font_has_every_character_that_is_taken_for_drawable():
    font = get_font(findfont("DejaVu Sans"))
    assert all(font.get_char_index(code) for code in range(0x3000) if DRAWABLE_TEXT.fullmatch(chr(code)))


@pytest.mark.slow
@use_figure_style()
def test_each_panel_is_named_in_the_figure_or_below_it(churn):
    long_name = "WHAT WAS THE MAIN REASON WHY WE WERE CONTACTED"
    alike = ("Complained of the late delivery", "Complained of the lost delivery")
    explanation = (
        make_effect(long_name, *alike),
        make_effect("都道府県", "東京", "Nara"),
        make_effect("Größe", "S", "M"),
    )
    saved = read_model(churn.out).model_copy(update={"explanation": explanation})
    figure = plot_partial_dependence(saved)
    with warnings.catch_warnings(action="error"):  # as of a missing glyph
        figure.draw_without_rendering()
    first, second, third = figure.axes
    assert not first._left_title.get_window_extent().overlaps(second._left_title.get_window_extent())
    assert [axes.get_title("left") for axes in (second, third)] == ["(b)", "(c) Größe"]
    assert [label.get_text() for label in second.get_xticklabels()] == ["#1", "Nara"]
    assert describe_dependence_plots(saved) == [
        f"(a) {long_name}. #1 is {alike[0]}. #2 is {alike[1]}.",
        "(b) 都道府県. #1 is 東京.",
    ]


def test_the_answer_names_free_text_that_is_left_out(churn):
    saved, selection = read_model(churn.out), select_model(load_run(churn.out))
    assert "free text" not in churn.stdout
    preprocessor = saved.preprocessor.model_copy(update={"free_text": ("tweet",)})
    answer = build_fit_opening(selection, saved.model_copy(update={"preprocessor": preprocessor}))
    assert "makes no use of the free text in 'tweet'" in " ".join(answer.paragraphs)


def test_where_the_folds_chose_different_methods_the_table_has_the_answers_figure(churn):
    saved, selection = read_model(churn.out), select_model(load_run(churn.out))
    assert build_methods_table(selection, saved).lower_rows == []
    mixed = replace(selection)
    vars(mixed)["methods_by_split"] = [saved.method] * 3 + ["logistic-lbfgs"] * 2
    table = build_methods_table(mixed, saved)
    ((_, figure, _, found, _),) = table.lower_rows
    answer = build_fit_opening(mixed, saved)
    assert re.search(r"accuracy is ([\d.]+)%", answer.paragraphs[0])[1] == figure.text
    assert f"finds {found.text} of" in answer.headline
    assert figure.best and not np.any([row[1].best or row[1].text == figure.text for row in table.rows])
    assert "Quote the last line" in table.notes[0]
