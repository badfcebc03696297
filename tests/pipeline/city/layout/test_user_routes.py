import numpy as np
import pytest
from pyproj import Geod
from towns import CRS, assert_like_a_walk, blocks, ways

from pathskel.common.errors import PathskelError
from pathskel.pipeline.city.layout.frame import Frame
from pathskel.pipeline.city.layout.network import street_network
from pathskel.pipeline.city.layout.sampler import RouteSampler
from pathskel.pipeline.city.layout.user_routes import user_route

FRAME = Frame(CRS)


def lat_lon(points_m):
    """By geodesics from the centre, which is what the projection means."""
    x_m, y_m = np.array(points_m, float).T
    center = np.full(len(x_m), -70.66), np.full(len(x_m), -33.45)
    lon, lat, _ = Geod(ellps="WGS84").fwd(
        *center, np.degrees(np.arctan2(x_m, y_m)), np.hypot(x_m, y_m)
    )
    return np.column_stack([lat, lon])


def route(positions, follow_streets=False, streets=None):
    outdoors, own_streets = blocks()
    network = street_network(own_streets if streets is None else streets, outdoors)
    sampler = RouteSampler(network, outdoors, 1.0)
    return user_route(positions, sampler, FRAME, follow_streets=follow_streets, where="mine")


def test_waypoints_are_joined_by_straight_lines_with_a_point_every_metre():
    points_m = route(lat_lon([(0, 30), (0, 30), (30, 30), (30, 10)]))
    expected = [(x, 30) for x in range(30)] + [(30, y) for y in range(30, 9, -1)]
    np.testing.assert_allclose(points_m, expected, atol=1e-6)


def test_following_the_streets_goes_round_the_block():
    points_m = route(lat_lon([(-30, 0), (30, 0)]), follow_streets=True)
    assert len(points_m) == pytest.approx(121, abs=1)
    np.testing.assert_allclose(np.abs(points_m).max(axis=1), 30, atol=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_track_becomes_the_walk_that_it_recorded(seed):
    true_m = [(x, 30) for x in range(-80, 30)] + [(30, y) for y in range(30, -20, -1)]
    noisy_m = true_m + np.random.default_rng(seed).normal(0, 4, (160, 2))
    points_m = route(lat_lon(noisy_m), follow_streets=True)
    assert_like_a_walk(points_m)
    assert len(points_m) == pytest.approx(160, abs=20)


@pytest.mark.parametrize(
    ("positions", "message"),
    [
        (lat_lon([(-90, 0), (30, 0)]), r"meets building way/2 at -33\.450000, -70\.66088\d; keep"),
        (lat_lon([(0, 30), (130.5, 30)]), "lies 31 m outside the mapped area"),
        (lat_lon([(0, 30), (9, 30)])[:, ::-1], "latitude and longitude are swapped"),
        (np.array([[6672000.0, 385000], [6672010, 385000]]), "lies far outside"),
        (lat_lon([(0, 30)]), "needs two positions or more"),
        (lat_lon([(0, 30), (0.4, 30)]), r"a route of 0\.4 m does not have 2 to"),
    ],
)
def test_bad_routes_get_a_cause_and_a_remedy(positions, message):
    with pytest.raises(PathskelError, match=f"^mine: .*{message}"):
        route(positions)


def test_following_needs_streets_that_are_near_and_joined():
    apart = ways([(-90, 30), (90, 30)], [(-90, -30), (90, -30)])
    with pytest.raises(PathskelError, match="position 2 is 60 m from the nearest street"):
        route(lat_lon([(0, 30), (0, 90)]), True, apart)
    with pytest.raises(PathskelError, match="no street within the window joins positions 1 and 2"):
        route(lat_lon([(0, 30), (0, -30)]), True, apart)
