from pathlib import Path

import numpy as np
import pytest
from canyon import SITES_M

from pathskel.analysis.report import layers as layers_module
from pathskel.analysis.report.layers import CellState, layer_payload, read_layers
from pathskel.dataset import load


@pytest.fixture(scope="module")
def cells(canyon_dataset):
    return read_layers(canyon_dataset)


def at(cells, x_m, y_m):
    return tuple(int((value - cells.corner_m) // cells.side_m) for value in (y_m, x_m))


@pytest.mark.parametrize(
    ("position_m", "state"),
    [
        ((1, 1), CellState.LINE_OF_SIGHT),
        ((1, 15), CellState.INDIRECT),
        ((25, 15), CellState.NO_PATH),
        ((1, -15), CellState.INDOORS),
    ],
)
def test_states(cells, position_m, state):
    assert cells.state[at(cells, *position_m)] == state


def test_behind_the_glass_the_nearer_site_serves_at_free_space_gain_less_the_walls(cells):
    metres = np.linalg.norm(np.subtract(SITES_M[1], (11, 15, 1.5)))
    assert cells.site[at(cells, 11, 15)] == 1
    gain_db = -61.39 - 20 * np.log10(metres) - 7.8
    assert cells.gain_db[at(cells, 11, 15)] == pytest.approx(gain_db, abs=0.01)


def paper_matrix(dataset, site_id, x_m, y_m, facing_deg):
    matrix, steps = np.zeros((8, 8), complex), np.arange(8)
    for path in dataset.skeleton_at(site_id, x_m, y_m).itertuples():
        departure = path.aod_azimuth_deg - dataset.sites["boresight_deg"][site_id]
        tx, rx = np.sin(np.radians([departure, path.aoa_azimuth_deg - facing_deg]))
        matrix += 10 ** (path.gain_db / 20) * np.exp(
            1j * np.pi * (tx * steps - rx * steps[:, None])
        )
    return matrix


@pytest.mark.parametrize(
    ("site_id", "cell_m", "neighbours_m"),
    [
        (0, (-11, 1), [(-13, 1), (-9, 1), (-11, -1), (-11, 3)]),
        (0, (-29, -7), [(-27, -7), (-29, -5)]),  # a wall on one side, the window's edge on another
        (1, (19, 13), [(17, 13), (21, 13), (19, 15)]),  # no path reaches (21, 13)
    ],
)
def test_change_is_the_papers_distance(canyon_dataset, cells, site_id, cell_m, neighbours_m):
    distances = []
    for facing_deg in (0, 90):
        own, *others = (
            paper_matrix(canyon_dataset, site_id, *position_m, facing_deg)
            for position_m in (cell_m, *neighbours_m)
        )
        distances += [np.linalg.norm(other - own) / np.linalg.norm(own) for other in others]
    assert cells.change[at(cells, *cell_m)] == pytest.approx(np.mean(distances), rel=1e-4)


def test_a_large_grid_is_sampled_in_place_and_says_so(canyon_dataset, cells, monkeypatch):
    monkeypatch.setattr(layers_module, "MAX_COLUMNS", 12)
    coarse = read_layers(canyon_dataset)
    np.testing.assert_allclose(coarse.change, cells.change[::3, ::3], rtol=1e-5)
    assert coarse.corner_m + coarse.side_m / 2 == cells.corner_m + cells.side_m / 2
    assert layer_payload(coarse)[1] == ["The layers show a cell every 6 m."]
    assert layer_payload(cells)[1] == []


def test_a_released_dataset_shows_each_cells_best_link():
    dataset = load(Path(__file__).parents[2] / "dataset" / "version_1")
    grid_points = dataset.points.loc[dataset.points["kind"] == "grid", "point_id"]
    best_db = dataset.links.groupby("point_id")["total_gain_db"].max().reindex(grid_points)
    shown_db = read_layers(dataset).gain_db
    assert np.sort(shown_db[np.isfinite(shown_db)]) == pytest.approx(np.sort(best_db.dropna()))
