import re

import pytest
from osm_maps import CAPE_TOWN, Sketch, box, read_window, town

from pathskel.common.errors import PathskelError


def east_of(sketch, x_m):
    return sketch.lon_lat(x_m, 0)[::-1]


@pytest.mark.parametrize("name", ["town.osm", "town.osm.pbf", "town.json"])
def test_swapped_and_outside_centres(tmp_path, name):
    file = town().write(tmp_path / name)
    with pytest.raises(PathskelError, match=r"map\.center: .* look swapped; use -33\.92,18\.42$"):
        read_window(file, CAPE_TOWN[::-1])
    with pytest.raises(
        PathskelError, match=rf"^{name}: .* is outside the file, which covers lat -33"
    ):
        read_window(file, (48.1, 11.5))


def test_a_window_across_the_edge_is_refused_with_a_centre_that_fits(tmp_path):
    sketch = town(reach_m=200)
    file = sketch.write(tmp_path / "town.osm")
    with pytest.raises(PathskelError, match="25% of the window is outside the file") as error:
        read_window(file, east_of(sketch, 150))
    lat, lon = re.search(r"centre to (\S+),(\S+),", str(error.value)).groups()
    (warning,) = read_window(file, (float(lat), float(lon))).warnings
    assert "of the window with its margin is outside the file" in warning


def test_a_window_larger_than_the_file(tmp_path):
    with pytest.raises(PathskelError, match=r"holds a window of 39\d m at most"):
        town(reach_m=200).read(tmp_path, size_m=1000)


@pytest.mark.parametrize("name", ["town.osm", "town.osm.pbf"])
def test_a_file_that_declares_no_area_is_judged_by_its_buildings(tmp_path, name):
    sketch = town(reach_m=None)
    file = sketch.write(tmp_path / name)
    assert read_window(file, CAPE_TOWN).warnings == []
    (warning,) = read_window(file, east_of(sketch, 120)).warnings
    assert warning.startswith("25% of the window is beyond the file's outermost buildings")


def test_a_window_without_buildings(tmp_path):
    sketch = Sketch()
    sketch.building(box(120, 0))
    sketch.building(box(0, 0), location="underground")
    with pytest.raises(PathskelError, match=r"no buildings in the 200 m .*1 dropped: underground"):
        sketch.read(tmp_path)


def test_a_file_without_buildings(tmp_path):
    sketch = Sketch(reach_m=None)
    sketch.way([(0, 0), (9, 9)], highway="footway")
    with pytest.raises(PathskelError, match="no buildings with outlines anywhere"):
        sketch.read(tmp_path)


def test_the_180th_meridian(tmp_path):
    with pytest.raises(PathskelError, match="too near the 180th meridian"):
        read_window(town().write(tmp_path / "town.osm"), (-16.8, 179.9995))
