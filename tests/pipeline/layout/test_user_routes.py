from functools import cache

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from towns import CRS, assert_like_a_walk, blocks, lat_lon, ways

from pathskel.common.errors import PathskelError
from pathskel.pipeline.geometry.polyline import along_m, clipped
from pathskel.pipeline.geometry.window import Frame
from pathskel.pipeline.layout.network import street_network
from pathskel.pipeline.layout.own_routes import user_route
from pathskel.pipeline.layout.sampler import RouteSampler

FRAME = Frame(CRS)


@cache
def sampler(*streets):
    outdoors, own_streets = blocks()
    network = street_network(ways(*map(list, streets)) if streets else own_streets, outdoors)
    return RouteSampler(network, outdoors, 1.0)


def route(line_m, follow_streets=False, streets=()):
    line_m = np.array(line_m, float)
    return user_route(line_m, sampler(*streets), FRAME, follow_streets=follow_streets, where="mine")


def test_waypoints_are_joined_by_straight_lines_with_a_point_every_metre():
    points_m = route([(0, 30), (0, 30), (30, 30), (30, 10)])
    expected = [(x, 30) for x in range(30)] + [(30, y) for y in range(30, 9, -1)]
    np.testing.assert_allclose(points_m, expected, atol=1e-6)


def test_following_the_streets_goes_round_the_block():
    points_m = route([(-30, 0), (30, 0)], follow_streets=True)
    assert len(points_m) == pytest.approx(121, abs=1)
    np.testing.assert_allclose(np.abs(points_m).max(axis=1), 30, atol=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_track_becomes_the_walk_that_it_recorded(seed):
    true_m = [(x, 30) for x in range(-80, 30)] + [(30, y) for y in range(30, -20, -1)]
    noisy_m = true_m + np.random.default_rng(seed).normal(0, 4, (160, 2))
    points_m = route(noisy_m, follow_streets=True)
    assert_like_a_walk(points_m)
    assert len(points_m) == pytest.approx(160, abs=20)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.floats(-85, 40), st.floats(1.5, 40), st.floats(-2, 2))
def test_following_the_streets_ends_abreast_of_the_ends_given(start_m, length_m, aside_m):
    ends_m = np.array([(start_m, 30), (start_m + length_m, 30)])
    if min(abs(x_m - cross_m) for x_m in ends_m[:, 0] for cross_m in (-30, 30)) > abs(aside_m):
        points_m = route(ends_m + np.array([0, aside_m]), follow_streets=True)
        expected_m = [(start_m + step, 30) for step in range(int(length_m + 1e-6) + 1)]
        np.testing.assert_allclose(points_m, expected_m, atol=1e-3)


def test_following_the_streets_keeps_a_turning_point_near_the_end():
    points_m = route([(-80, 30), (0, 30), (-18, 30)], follow_streets=True)
    assert points_m[:, 0].max() == pytest.approx(0, abs=7.5)
    np.testing.assert_allclose(points_m[-1], (-18, 30), atol=1)


@pytest.mark.parametrize(
    ("line_m", "message"),
    [
        ([(-90, 0), (30, 0)], r"meets building way/2 at -33\.450000, -70\.66088\d; keep"),
        ([(0, 30), (0.4, 30)], r"a route of 0\.4 m does not have 2 to"),
    ],
)
def test_bad_routes_get_a_cause_and_a_remedy(line_m, message):
    with pytest.raises(PathskelError, match=f"^mine: .*{message}"):
        route(line_m)


@pytest.mark.parametrize(
    ("positions", "message"),
    [
        (lat_lon([(0, 30), (130.5, 30)]), "lies 31 m outside the mapped area"),
        (lat_lon([(0, 30), (9, 30)])[:, ::-1], "latitude and longitude are swapped"),
        (np.array([[6672000.0, 385000], [6672010, 385000]]), "lies far outside"),
    ],
)
def test_a_position_outside_the_window_gets_a_cause(positions, message):
    assert message in FRAME.outside(positions, 100)


def test_following_needs_streets_that_are_near_and_joined():
    apart = ((-90, 30), (90, 30)), ((-90, -30), (90, -30))
    with pytest.raises(PathskelError, match=r"-33\.449189, -70\.660000 is 60 m from the nearest"):
        route([(0, 30), (0, 90)], True, apart)
    with pytest.raises(PathskelError, match=r"no street within the window joins -33\.449730, "):
        route([(0, 30), (0, -30)], True, apart)


@pytest.mark.parametrize("seed", range(20))
def test_clipping_keeps_what_shapely_finds_inside_each_leg(seed):
    line_m = np.random.default_rng(seed).uniform(-90, 90, (12, 2))
    window = shapely.box(-50, -50, 50, 50)
    legs = shapely.linestrings(np.stack([line_m[:-1], line_m[1:]], axis=1))
    visits_m = clipped(line_m, 50)
    inside_m = shapely.length(shapely.intersection(legs, window)).sum()
    assert sum(along_m(visit_m)[-1] for visit_m in visits_m) == pytest.approx(inside_m)
    assert all(np.abs(visit_m[-1]).max() == pytest.approx(50) for visit_m in visits_m[:-1])
