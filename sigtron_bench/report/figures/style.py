"""The style, sizes and file formats of all figures."""

import re
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.rcsetup import cycler
lazy from matplotlib.figure import Figure
lazy from matplotlib.font_manager import FontEntry, fontManager

from sigtron_bench.files import write_atomically

SAVE_OPTIONS_BY_EXTENSION: dict[str, dict[str, Any]] = {
    "png": {"pil_kwargs": {"compress_level": 3}},
    "pdf": {"metadata": {"CreationDate": None}},
}
# Its lightness rises evenly, so it survives colour blindness and greyscale.
COLOUR_MAP = "viridis"
# From Okabe and Ito's palette for colour-blind readers. Blue is far darker than orange in greyscale.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
INK, GREY = "#1f2430", "#6b7280"
# Inches. Scaled to a column of 3.49 inches, as IEEE's journals have, text of 9 points keeps 7.
COLUMN_WIDTH = 4.4

# Picking a PDF's glyphs from matplotlib's whole font takes half as long as drawing the figure. So the usual
# characters come from this subset of it, which has the font's licence in its name table. It was made by
#   pyftsubset DejaVuSans.ttf --name-IDs='*' --legacy-kern --notdef-outline
#     --drop-tables+=FFTM,GDEF,GPOS,GSUB,MATH
#     --unicodes=20-ff,391-3c9,2013,2020,2021,2026,2032,208a,208b,2212,2264,2265,2605
_SUBSET_FONT_PATH, _SUBSET_FONT_NAME = Path(__file__).with_name("DejaVuSans-subset.ttf"), "DejaVu Sans subset"

_SETTINGS: dict[Any, Any] = {
    "font.family": [_SUBSET_FONT_NAME, "DejaVu Sans"],
    # Users' names may hold $. So write Greek letters and exponents in Unicode, also on log axes.
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titley": 1,  # with a fixed position, matplotlib needn't measure every tick label
    "axes.titlelocation": "left",
    "figure.titlesize": 11,
    "figure.labelsize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY]),
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "text.color": INK,
    "legend.frameon": False,
    "image.cmap": COLOUR_MAP,
    "figure.dpi": 170,
    "pdf.fonttype": 42,  # TrueType, since publishers refuse the default, Type 3
}


@contextmanager
def use_figure_style() -> Iterator[None]:
    """Apply the project's matplotlib settings in the block, and restore the caller's afterwards."""
    with matplotlib.rc_context():
        matplotlib.rcdefaults()  # a user's matplotlibrc could hand their names to TeX
        matplotlib.rcParams.update(_SETTINGS)
        yield


@cache
def _register_subset_font() -> None:
    fontManager.ttflist.append(
        FontEntry(fname=str(_SUBSET_FONT_PATH), name=_SUBSET_FONT_NAME, size="scalable")
    )


def create_figure(width: float, height: float, *, auto_layout: bool = True) -> Figure:
    """Return a figure of `width` by `height` inches, which needs no display and no closing.

    Without `auto_layout` it is saved twice as fast, but the caller must set its margins.
    """
    _register_subset_font()
    return Figure(figsize=(width, height), layout="constrained" if auto_layout else None)


def create_column_figure(height: float, title: str = "", *, auto_layout: bool = True) -> Figure:
    """Return a figure for a paper's column, `height` inches high plus its `title`.

    No text in it may be smaller than 9 points. `auto_layout` is as for `create_figure`.
    """
    title = wrap_text(title)
    figure = create_figure(COLUMN_WIDTH, height + estimate_text_height(title), auto_layout=auto_layout)
    if title:
        position: dict[str, Any] = {} if auto_layout else {"y": 1 - 0.05 / figure.get_figheight()}
        figure.suptitle(title, x=0.01, ha="left", fontsize=9, **position)
    return figure


def estimate_text_height(text: str) -> float:
    """Return the height of `text` in inches."""
    return 0.155 * len(text.splitlines())


def wrap_text(text: str, width: int = 60) -> str:
    """Wrap `text` to lines of `width` characters. The default fits across a column's figure."""
    text = re.sub(r"\S+", lambda word: _insert_break(word[0], width), text)
    return "\n".join(textwrap.fill(line, width, break_on_hyphens=False) for line in text.splitlines())


def _insert_break(word: str, width: int) -> str:
    """Insert a space before the learner or a remedy in the model name `word`, if it exceeds `width`."""
    break_index = max(word.rfind(mark, 1, width + 1) for mark in "@+")
    if len(word) <= width or break_index < 0:
        return word
    return f"{word[:break_index]} {word[break_index:]}"


def save_figure(figure: Figure, path_stem: Path) -> None:
    """Write `figure` atomically and reproducibly to `path_stem` with the extensions .png and .pdf."""
    _register_subset_font()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        if layout := figure.get_layout_engine():  # or each format would compute the layout again
            layout.execute(figure)
            figure.set_layout_engine(None)
        for extension, options in SAVE_OPTIONS_BY_EXTENSION.items():
            with write_atomically(path_stem.with_name(f"{path_stem.name}.{extension}")) as temporary_path:
                figure.savefig(temporary_path, **options)
