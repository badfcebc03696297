import re
import zlib
from io import BytesIO

from fontTools.ttLib import TTFont
from matplotlib.figure import Figure

from pathskel.common.figures import figure_style, save_figures


def test_a_pdf_embeds_the_outlines_of_its_letters(tmp_path):
    with figure_style():
        figure = Figure()
        figure.add_subplot(title="AVWX")
        save_figures({"letters": lambda: figure}, tmp_path)

    pdf = (tmp_path / "letters.pdf").read_bytes()
    (stream,) = re.findall(rb"/Length1 .*?stream\n(.*?)\nendstream", pdf, re.DOTALL)
    font = TTFont(BytesIO(zlib.decompress(stream)))
    assert all(font["glyf"][letter].numberOfContours for letter in "AVWX")
