import pytest
from canyon import AWKWARD
from matplotlib.figure import Figure

from pathskel.common.figures import draw_credit


# The last is in a font that comes with matplotlib, but not in its default one.
@pytest.mark.parametrize("text", [AWKWARD, f"{AWKWARD} " * 15, "W" * 400, "Ⓐ Survey"])
def test_a_credit_is_whole_inside_the_figure_and_below_the_map(text):
    figure = Figure(figsize=(3.5, 2), layout="constrained")
    axes = figure.add_subplot(xlabel="East (m)")
    draw_credit(figure, text)
    figure.draw_without_rendering()
    (label,) = figure.texts
    assert "".join(label.get_text().split()) == "".join(text.split())
    box = label.get_window_extent()
    assert 0 <= box.x0 < box.x1 <= figure.bbox.width
    assert 0 <= box.y0 < box.y1 <= axes.get_tightbbox().y0
    assert axes.bbox.height > 1.2 * figure.dpi
