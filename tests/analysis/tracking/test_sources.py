import numpy as np
import pytest
from canyon import SPEED_OF_LIGHT
from leafy_canyon import write_leafy_canyon

from pathskel.analysis.channel.propagation import Propagation
from pathskel.analysis.tracking.simulation.sources import PathSource
from pathskel.dataset import load


@pytest.fixture(scope="module")
def leafy(tmp_path_factory):
    return load(write_leafy_canyon(tmp_path_factory.mktemp("leafy")))


def test_skeletons_go_by_the_polarisation_that_the_arrays_have(leafy):
    point_ids = leafy.points["point_id"].to_numpy()
    assert (np.diff(leafy.skeleton_arrays(0, point_ids).gain_db) > 0).any()
    found = PathSource(leafy, Propagation(), 5).skeletons(0, point_ids)
    assert not (np.diff(found.gain_db) > 0).any()
    highest_db = np.fmax.reduce(leafy.path_arrays(0, point_ids).gain_db, axis=1)
    np.testing.assert_array_equal(found.gain_db[:, 0], highest_db)


def test_the_papers_gains_keep_absorption_and_the_loss_of_scattering(leafy):
    source = PathSource(leafy, Propagation(gain_model="paper"), 5)
    paths = source.paths(0, leafy.points["point_id"].to_numpy())
    assert min(np.nanmax(paths.indoor_m), np.nanmax(paths.foliage_m)) > 4
    expected_db = -61.39 - 30 * np.log10(paths.delay_s * SPEED_OF_LIGHT)
    expected_db -= 0.5 * paths.indoor_m + 2 * paths.foliage_m
    expected_db -= 7.8 * (paths.interactions == "TT") + 6 * (paths.interactions == "S")
    np.testing.assert_allclose(paths.gain_db, expected_db, atol=0.01)
