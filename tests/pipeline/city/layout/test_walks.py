from itertools import combinations

import numpy as np
import pytest
import shapely
from towns import assert_like_a_walk, blocks, prisms, ways

from pathskel.dataset.errors import PathskelError
from pathskel.pipeline.city.layout.outdoors import Outdoors
from pathskel.pipeline.city.layout.plan import find_walks, scenarios
from pathskel.pipeline.city.layout.routes import served_route, split_routes
from pathskel.pipeline.city.layout.sites import Site


def walks_on(outdoors, streets, count=10, lengths_m=(140, 200), spacing_m=1.0, seed=1):
    return find_walks(
        streets, outdoors, count=count, lengths_m=lengths_m, spacing_m=spacing_m, seed=seed
    )


@pytest.mark.parametrize(("seed", "spacing_m"), [(1, 1.0), (2, 0.25), (3, 2.0)])
def test_walks_keep_to_the_streets_and_differ(seed, spacing_m):
    outdoors, streets = blocks()
    _, walks_m, on_streets = walks_on(outdoors, streets, 20, spacing_m=spacing_m, seed=seed)
    assert on_streets
    for walk_m in walks_m:
        assert len(walk_m) == 140 / spacing_m
        assert_like_a_walk(walk_m, spacing_m)
        assert shapely.distance(streets.union_all(), shapely.points(walk_m)).max() < 2.5
    for one_m, other_m in combinations(walks_m, 2):
        assert np.linalg.norm(one_m - other_m, axis=1).mean() >= 3


def test_more_routes_add_to_the_end_and_the_seed_changes_them():
    few, many, other = (walks_on(*blocks(), n, seed=s)[1] for n, s in [(4, 1), (8, 1), (4, 2)])
    np.testing.assert_array_equal(few, many[:4])
    assert not np.allclose(few, other)


def test_walks_stay_clear_of_the_walls_of_a_narrow_alley():
    alley = shapely.LineString([(-60, -30), (0, -30), (0, 30), (60, 30)])
    walls = shapely.box(-70, -70, 70, 70) - alley.buffer(0.6, join_style="mitre")
    outdoors = Outdoors.around(prisms(*shapely.get_parts(walls)), 110)
    for walk_m in walks_on(outdoors, ways(alley), 6, (70, 100))[1]:
        assert walls.distance(shapely.LineString(walk_m)) > 0.299


@pytest.mark.parametrize("streets", [ways(), ways([(-30, -30), (30, -30)])], ids=["none", "short"])
def test_without_usable_streets_walks_cross_open_space(streets):
    outdoors, _ = blocks()
    _, walks_m, on_streets = walks_on(outdoors, streets, 4)
    assert not on_streets
    for walk_m in walks_m:
        assert_like_a_walk(walk_m)
        assert outdoors.built.distance(shapely.LineString(walk_m)) > 0.299


def test_one_street_with_too_few_distinct_walks_gives_way_to_open_space():
    field = Outdoors.around(prisms(shapely.box(-45, 30, -35, 40)), 100)
    street = ways([(-25, 0), (25, 0)])
    on_streets = [walks_on(field, street, count, (20, 29))[2] for count in (4, 30)]
    assert on_streets == [True, False]


def test_a_window_without_room_says_what_to_lower():
    built_up = Outdoors.around(prisms(shapely.box(-60, -60, 60, 60)), 100)
    with pytest.raises(PathskelError, match="room for 0 distinct routes of 140 m, not 10; lower"):
        walks_on(built_up, ways())


def test_a_route_is_served_by_a_site_in_sight_rather_than_a_nearer_hidden_one():
    outdoors, _ = blocks()
    points_m = np.column_stack([np.linspace(-15, 15, 31), np.full(31, 30.0)])
    hidden, in_sight = Site(0, -22.5, 6, -90), Site(-81, 37.5, 6, -90)
    route = served_route("a", "user", points_m, [hidden, in_sight], outdoors)
    assert set(route.serving_site_ids) == {1}


def test_more_training_routes_leave_the_test_routes_alone():
    outdoors, streets = blocks()
    walks_m = walks_on(outdoors, streets, 9)[1]
    sets = [split_routes(walks_m[: 3 + n], n, [Site(0, 22.5, 6, 90)], outdoors) for n in (3, 6)]
    assert [route.role for route in sets[1]] == ["train"] * 6 + ["test"] * 3
    np.testing.assert_array_equal(*([route.points_m for route in made[-3:]] for made in sets))


def test_the_scenarios_are_the_papers():
    walker, _, _ = walks_on(*blocks(), 1)
    sites = [Site(-40, 22.5, 6, 90), Site(22.5, -20, 6, 0)]
    first, second = scenarios(walker, sites, (140, 200), 1)
    assert first.serving_site_ids.tolist() == [0] * 140
    assert 0.5 < walker.outdoors.in_sight(sites[0].position_m, first.points_m).mean() < 0.9
    before = second.serving_site_ids.sum()
    assert 50 <= before <= 150
    assert second.serving_site_ids.tolist() == [1] * before + [0] * (200 - before)
    for site_id, site in enumerate(sites):
        served_m = second.points_m[second.serving_site_ids == site_id]
        assert walker.outdoors.in_sight(site.position_m, served_m).mean() > 0.5
    assert [route.role for route in scenarios(walker, sites[:1], (140, 200), 1)] == ["scenario_1"]
