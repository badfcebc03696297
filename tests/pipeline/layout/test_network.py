import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.sparse.csgraph import dijkstra
from towns import blocks, prisms, ways

from pathskel.pipeline.layout.network import open_space_network, street_network
from pathskel.pipeline.layout.outdoors import Outdoors

HUT = prisms(shapely.box(-10, -10, 10, 10))


def way_m(network, start, end):
    start, end = (np.linalg.norm(network.nodes_m - at, axis=1).argmin() for at in (start, end))
    return dijkstra(network.footpaths(), indices=start)[end]


def test_streets_are_cut_to_the_window_and_joined_where_they_cross():
    outdoors, streets = blocks()
    network = street_network(streets, outdoors)
    assert network.lengths_m.sum() == pytest.approx(8 * 199.8)
    assert way_m(network, (-90, -90), (30, 90)) == pytest.approx(120 + 180)


def test_a_passage_through_a_building_is_no_way():
    network = street_network(ways([(-60, 0), (60, 0)]), Outdoors.around(HUT, 100))
    assert network.lengths_m.sum() == pytest.approx(2 * (49.9 - 10.4))
    assert way_m(network, (-40, 0), (40, 0)) == np.inf


def test_each_segment_keeps_who_may_use_it_and_a_doubled_way_counts_once():
    road = ways([(-40, 20), (40, 20)], walkable=False, drivable=True)
    paths = ways([(0, 20), (40, 20)], [(0, 20), (0, 45)])
    network = street_network(pd.concat([road, paths]), Outdoors.around(HUT, 100))
    lengths_m = network.lengths_m
    totals = [lengths_m.sum(), lengths_m[network.walkable].sum(), lengths_m[network.drivable].sum()]
    assert totals == pytest.approx([105, 65, 80])


def test_a_square_joins_the_streets_that_end_at_it():
    streets = ways([(-90, 50), (-30, 50)], [(30, 50), (90, 50)], shapely.box(-30, 20, 30, 80))
    network = street_network(streets, Outdoors.around(HUT, 200))
    assert 180 <= way_m(network, (-90, 50), (90, 50)) < 190


def test_open_space_goes_round_buildings_and_leaves_out_closed_courtyards():
    block = shapely.box(-20, -20, 20, 20) - shapely.box(-8, -8, 8, 8)
    network = open_space_network(Outdoors.around(prisms(block), 200))
    assert np.abs(network.nodes_m).max(axis=1).min() > 20
    around_m = 40 + 2 * np.hypot(40, 20)
    assert way_m(network, (-60, 0), (60, 0)) == pytest.approx(around_m, rel=0.15)
    assert not network.drivable.any()
