import numpy as np
import pytest
import shapely
from towns import blocks, prisms

from pathskel.pipeline.layout.network import street_network
from pathskel.pipeline.layout.outdoors import Outdoors
from pathskel.pipeline.layout.routes import scenario_1, scenario_2, served_route
from pathskel.pipeline.layout.sampler import RouteSampler
from pathskel.pipeline.layout.sites import Site, facing_sectors


def mast(x_m, y_m):
    return [Site(x_m, y_m, 10.0, boresight_deg) for boresight_deg in (0.0, 120.0, -120.0)]


def around(bearings_deg):
    bearings = np.radians(bearings_deg)
    return 30 * np.column_stack([np.cos(bearings), np.sin(bearings)])


def test_a_route_round_a_mast_is_handed_on_5_degrees_past_each_border():
    bearings_deg = np.arange(0.5, 360)
    serving = facing_sectors(mast(0, 0), 0, around(bearings_deg))
    assert serving.tolist() == (np.digitize(bearings_deg, [65, 185, 305]) % 3).tolist()


def test_a_route_along_a_border_keeps_its_sector():
    assert set(facing_sectors(mast(0, 0), 2, around([58, 63, 57, 64]))) == {0}


def test_the_nearer_mast_serves_from_the_sector_that_faces_the_route():
    outdoors = Outdoors.around(prisms(shapely.box(80, 80, 90, 90)), 200)
    surveyed = [Site(1, 0, 10, 0), Site(-0.5, 0.9, 12, 120), Site(-0.5, -0.9, 10, -120)]
    sites = [*mast(-90, -90), *surveyed, surveyed[1]]
    for bearing_deg, site_id in ((20, 3), (100, 4), (-100, 5)):
        route = served_route("", "user", around([bearing_deg] * 2), sites, outdoors)
        assert set(route.serving_site_ids) == {site_id}


def test_a_drone_is_served_by_the_site_that_is_nearest_in_space():
    sites, town = [Site(0, 0, 6, 0), Site(25, 0, 40, 0)], prisms(shapely.box(80, 80, 90, 90))
    for point_height_m, site_id in ((1.5, 0), (40, 1)):
        outdoors = Outdoors.around(town, 200, point_height_m)
        route = served_route("", "user", np.array([[0.0, 1], [1, 1]]), sites, outdoors)
        assert set(route.serving_site_ids) == {site_id}


@pytest.fixture(scope="module")
def sampler():
    outdoors, streets = blocks()
    return RouteSampler(street_network(streets, outdoors), outdoors, 1.0)


def assert_faced(route, sites):
    for point_m, site_id in zip(route.points_m, route.serving_site_ids, strict=True):
        site = sites[site_id]
        offset = complex(*(point_m - site.position_m[:2]))
        assert abs(np.angle(offset / np.exp(1j * np.radians(site.boresight_deg)), deg=True)) <= 65


def test_the_scenarios_of_one_mast_stay_before_site_0_and_pass_between_two_sectors(sampler):
    sites = mast(-33, 33)
    assert set(scenario_1(sampler, sites, 50, 1).serving_site_ids) == {0}
    route = scenario_2(sampler, sites, 70, 1)
    (handover,) = np.flatnonzero(np.diff(route.serving_site_ids))
    assert 17 <= handover <= 53
    assert_faced(route, sites)


def test_scenario_2_passes_from_the_second_mast_to_the_first(sampler):
    sites = [*mast(-33, 33), *mast(33, 33)]
    route = scenario_2(sampler, sites, 70, 1)
    assert (route.serving_site_ids[[0, -1]] // 3).tolist() == [1, 0]
    assert_faced(route, sites)
