import re
from itertools import combinations

import numpy as np
import pytest
import shapely
from towns import assert_like_a_walk, blocks, prisms, ways

from pathskel.common.errors import PathskelError
from pathskel.pipeline.layout.network import Network
from pathskel.pipeline.layout.outdoors import Outdoors
from pathskel.pipeline.layout.plan import find_candidates, scenarios
from pathskel.pipeline.layout.routes import served_route, split_routes
from pathskel.pipeline.layout.sampler import straightened
from pathskel.pipeline.layout.sites import Site
from pathskel.pipeline.params.layout import RoutesParams


def walks_on(outdoors, streets, count=10, lengths_m=(140, 200), spacing_m=1.0, seed=1):
    return find_candidates(
        streets, outdoors, count=count, choices_m=[lengths_m], spacing_m=spacing_m, seed=seed
    )


@pytest.mark.parametrize(("seed", "spacing_m"), [(1, 1.0), (2, 0.25), (3, 2.0)])
def test_walks_keep_to_the_streets_and_differ(seed, spacing_m):
    outdoors, streets = blocks()
    candidates = walks_on(outdoors, streets, 20, spacing_m=spacing_m, seed=seed)
    assert candidates.on_streets
    for route_m in candidates.points_m:
        assert len(route_m) == 140 / spacing_m
        assert_like_a_walk(route_m, spacing_m)
        assert shapely.distance(streets.union_all(), shapely.points(route_m)).max() < 2.5
    for one_m, other_m in combinations(candidates.points_m, 2):
        assert np.linalg.norm(one_m - other_m, axis=1).mean() >= 3


def test_more_routes_add_to_the_end_and_the_seed_changes_them():
    few, many, other = (
        walks_on(*blocks(), n, seed=s).points_m for n, s in [(4, 1), (8, 1), (4, 2)]
    )
    np.testing.assert_array_equal(few, many[:4])
    assert not np.allclose(few, other)


def test_walks_stay_clear_of_the_walls_of_a_narrow_alley():
    alley = shapely.LineString([(-60, -30), (0, -30), (0, 30), (60, 30)])
    walls = shapely.box(-70, -70, 70, 70) - alley.buffer(0.6, join_style="mitre")
    outdoors = Outdoors.around(prisms(*shapely.get_parts(walls)), 110)
    for route_m in walks_on(outdoors, ways(alley), 6, (70, 100)).points_m:
        assert walls.distance(shapely.LineString(route_m)) > 0.299


@pytest.mark.parametrize("streets", [ways(), ways([(-30, -30), (30, -30)])], ids=["none", "short"])
def test_without_usable_streets_walks_cross_open_space(streets):
    outdoors, _ = blocks()
    candidates = walks_on(outdoors, streets, 4)
    assert not candidates.on_streets
    for route_m in candidates.points_m:
        assert_like_a_walk(route_m)
        assert outdoors.built.distance(shapely.LineString(route_m)) > 0.299


def test_one_street_with_too_few_distinct_walks_gives_way_to_open_space():
    field = Outdoors.around(prisms(shapely.box(-45, 30, -35, 40)), 100)
    street = ways([(-25, 0), (25, 0)])
    on_streets = [walks_on(field, street, count, (20, 29)).on_streets for count in (4, 30)]
    assert on_streets == [True, False]


def test_a_window_without_room_says_what_to_lower():
    built_up = Outdoors.around(prisms(shapely.box(-60, -60, 60, 60)), 100)
    with pytest.raises(PathskelError, match="room for 0 distinct routes of 140 m, not 10; lower"):
        walks_on(built_up, ways())


def test_the_number_of_routes_that_an_error_advises_is_found(monkeypatch):
    monkeypatch.setattr("pathskel.pipeline.layout.sampler._PATIENCE", 40)  # for speed
    yard = Outdoors.around(prisms(shapely.box(-60, -60, 60, 60) - shapely.box(-11, -3, 11, 3)), 100)
    with pytest.raises(PathskelError, match=r"lower train and test to (\d+) in all") as error:
        walks_on(yard, ways(), 80, (10, 14))
    advised = int(re.search(r"(\d+) in all", str(error.value))[1])
    assert len(walks_on(yard, ways(), advised, (10, 14)).points_m) == advised


def test_only_a_length_left_at_null_may_shrink_and_never_under_ten_points():
    assert RoutesParams(length_m=70).length_choices_m(200) == [(70, 100)]
    choices_m = RoutesParams(spacing_m=2).length_choices_m(100)
    assert [length_m for length_m, _ in choices_m] == [70, 49, 34, 24, 20]


def test_a_route_is_served_by_a_site_in_sight_rather_than_a_nearer_hidden_one():
    outdoors, _ = blocks()
    points_m = np.column_stack([np.linspace(-15, 15, 31), np.full(31, 30.0)])
    hidden, in_sight = Site(0, -22.5, 6, -90), Site(-81, 37.5, 6, -90)
    route = served_route("a", "user", points_m, [hidden, in_sight], outdoors)
    assert set(route.serving_site_ids) == {1}


def test_more_training_routes_leave_the_test_routes_alone():
    outdoors, streets = blocks()
    routes_m = walks_on(outdoors, streets, 9).points_m
    sets = [split_routes(routes_m[: 3 + n], n, [Site(0, 22.5, 6, 90)], outdoors) for n in (3, 6)]
    assert [route.role for route in sets[1]] == ["train"] * 6 + ["test"] * 3
    np.testing.assert_array_equal(*([route.points_m for route in made[-3:]] for made in sets))


def test_the_scenarios_are_the_papers():
    candidates = walks_on(*blocks(), 1)
    sites = [Site(-40, 22.5, 6, 90), Site(22.5, -20, 6, 0)]
    first, second = scenarios(candidates, sites, [(140, 200)], 1)
    assert first.serving_site_ids.tolist() == [0] * 140
    assert (
        0.5 < candidates.sampler.outdoors.in_sight(sites[0].position_m, first.points_m).mean() < 0.9
    )
    before = second.serving_site_ids.sum()
    assert 50 <= before <= 150
    assert second.serving_site_ids.tolist() == [1] * before + [0] * (200 - before)
    for site_id, site in enumerate(sites):
        served_m = second.points_m[second.serving_site_ids == site_id]
        assert candidates.sampler.outdoors.in_sight(site.position_m, served_m).mean() > 0.5
    assert [route.role for route in scenarios(candidates, sites[:1], [(140, 200)], 1)] == [
        "scenario_1"
    ]


def test_a_way_is_pulled_straight_across_open_ground_only():
    square = shapely.box(0, 0, 30, 30) - shapely.box(10, 10, 30, 20)
    line_m = np.array(
        [(-9, 5), (-4, 9), (25, 5), (9, 2), (5, 5), (2, 15), (5, 25), (25, 25), (40, 9)]
    )
    network = Network(line_m, np.empty((0, 2), int), np.empty(0, bool), np.empty(0, bool), square)
    assert straightened(network, line_m).tolist() == line_m[[0, 1, 2, 4, 6, 7, 8]].tolist()
