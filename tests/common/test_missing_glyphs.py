"""A credit or a name that the default font cannot show, in a process with fonts of its own."""

import sys

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from workspaces import run

# Of the last private plane, so that no font of the machine has them.
LETTERS = "\U0010f000\U0010f001"
DRAW = f"""
import pathlib
import pandas as pd
from matplotlib.figure import Figure
from pathskel.common.figures import save_figures
from pathskel.common.figures import draw_credit
from pathskel.common.figures import figure_style
from pathskel.dataset.describe.drawing import label_sites

def draw():
    figure = Figure()
    site = dict(site_id=0, name={LETTERS!a}, x_m=0.5, y_m=0.5, boresight_deg=0)
    label_sites(axes := figure.add_subplot(), pd.DataFrame([site]))
    draw_credit(figure, {"By " + LETTERS!a})
    shown = [text.get_text() for text in (*figure.texts, *axes.texts)]
    pathlib.Path("shown.txt").write_text("|".join(shown), encoding="utf-8")
    return figure

with figure_style():
    save_figures(dict(a=draw, b=draw, c=draw), pathlib.Path("figures"))
"""


def install_font(folder):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((400, 800))
    pen.lineTo((800, 0))
    pen.closePath()
    glyphs = dict.fromkeys([".notdef", "peak"], pen.glyph())
    font = FontBuilder(1000)
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap(dict.fromkeys(map(ord, LETTERS), "peak"))
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (900, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Peaks", "styleName": "Medium", "psName": "Peaks"})
    font.setupOS2(usWeightClass=500)
    font.setupPost()
    folder.mkdir()
    font.save(folder / "peaks.ttf")


@pytest.mark.skipif(sys.platform != "linux", reason="fonts are installed elsewhere")
def test_a_missing_font_is_one_line_and_installing_one_is_enough(tmp_path):
    (tmp_path / "draw.py").write_text(DRAW)
    own = {"XDG_DATA_HOME": str(tmp_path), "MPLCONFIGDIR": str(tmp_path), "PATHSKEL_CORES": "2"}
    run(tmp_path, "python -c 'import matplotlib.font_manager'", **own)  # it lists the fonts once

    (line,) = run(tmp_path, "python draw.py", **own).splitlines()
    assert "install a font" in line
    assert (tmp_path / "shown.txt").read_text("utf-8") == r"By \U0010f000\U0010f001|Site 0"

    install_font(tmp_path / "fonts")
    assert run(tmp_path, "python draw.py", **own) == ""
    assert (tmp_path / "shown.txt").read_text("utf-8") == f"By {LETTERS}|0: {LETTERS}"
    assert b"Peaks" in (tmp_path / "figures/a.pdf").read_bytes()
