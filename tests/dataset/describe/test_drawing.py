import numpy as np
import pandas as pd
import pytest
from canyon import AWKWARD
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from pathskel.common.figures import MATERIAL_COLOURS
from pathskel.dataset import load
from pathskel.dataset.describe.drawing import draw_buildings, draw_trees, label_sites, map_keys


@pytest.mark.parametrize(("z_m", "colour"), [(1.5, MATERIAL_COLOURS["brick"]), (40, "#000000")])
def test_a_roof_below_the_points_does_not_hide_their_cells(canyon, z_m, colour):
    dataset = load(canyon.folder)
    dataset.points["z_m"] = z_m
    canvas = FigureCanvasAgg(Figure(figsize=(1, 1)))
    axes = canvas.figure.add_axes((0, 0, 1, 1))
    axes.imshow(np.zeros((1, 1, 3)), extent=(-10, 10, -30, -10))
    draw_buildings(axes, dataset)
    canvas.draw()
    assert to_hex(np.asarray(canvas.buffer_rgba())[50, 50] / 255) == colour.lower()


def test_a_crown_is_green_but_hides_no_cell(leafy, canyon):
    canvas = FigureCanvasAgg(Figure(figsize=(1, 1)))
    axes = canvas.figure.add_axes((0, 0, 1, 1))
    axes.imshow(np.zeros((1, 1, 3)), extent=(5, 10, -3, 7))
    axes.set(xlim=(0, 10), ylim=(-3, 7))
    draw_trees(axes, leafy)
    canvas.draw()
    (red, green, blue), covered = np.asarray(canvas.buffer_rgba())[50, [40, 60], :3]
    assert green > max(red, blue)
    assert not covered.any()
    assert [map_keys(it)[-1].get_label() for it in (leafy, canyon)] == ["Trees", "Glass"]


def test_sectors_on_a_mast_share_one_label_with_their_names():
    sites = pd.DataFrame({"x_m": [0, 1, 50, 90, 90], "name": [AWKWARD, *[None] * 4]})
    axes = Figure().add_subplot(xlim=(0, 100), ylim=(-50, 50))
    label_sites(axes, sites.assign(site_id=range(5), y_m=0.0, boresight_deg=0.0))
    axes.figure.draw_without_rendering()
    labels = [label.get_text() for label in axes.texts]
    assert labels == [f"0: {AWKWARD}\nSite 1", "Site 2", "Sites 3, 4"]
