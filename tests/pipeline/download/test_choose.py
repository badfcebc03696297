import pytest
from osm_maps import CAPE_TOWN, Sketch, box, read_window, town
from pyproj import Geod

from pathskel.pipeline.download.center import choose_center
from pathskel.pipeline.params.map import MapParams


def choose(file):
    return choose_center(MapParams(file=file.name), file.parent, source=file.name)[0]


def distance_m(center):
    return Geod(ellps="WGS84").inv(*center[::-1], *CAPE_TOWN[::-1])[2]


@pytest.mark.parametrize("name", ["region.osm", "region.osm.pbf"])
@pytest.mark.parametrize("reach_m", [20_000, None])
def test_the_town_is_chosen_over_the_farms_around_it(tmp_path, name, reach_m):
    sketch = town(reach_m=reach_m)
    for x in range(2000, 19_000, 1000):
        sketch.building(box(x, x / 2))
    assert distance_m(choose(sketch.write(tmp_path / name))) < 150


def test_the_margin_stays_within_the_file(tmp_path):
    file = town(reach_m=175).write(tmp_path / "town.osm")
    assert read_window(file, choose(file)).warnings == []


def test_a_file_smaller_than_the_window_is_centred(tmp_path):
    sketch = Sketch(reach_m=None)
    sketch.building(box(-40, -10))
    sketch.building(box(20, -10))
    assert distance_m(choose(sketch.write(tmp_path / "two.osm"))) < 2


def test_two_distant_buildings(tmp_path):
    sketch = Sketch(reach_m=None)
    sketch.building(box(0, 0))
    sketch.building(box(5000, 0))
    file = sketch.write(tmp_path / "two.osm")
    assert read_window(file, choose(file)).kept == 1
