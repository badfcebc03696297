"""Buildings that are mapped only as points."""

import json

import pytest
from osm_maps import CAPE_TOWN, Sketch, assert_same_buildings, box, read_window, town

KIOSK = (0, 5)
POINTS = {
    KIOSK: {"building": "kiosk"},
    (-60, -70): {"building": "public"},  # within a block
    (0, 15): {"building": "no"},
    (0, 200): {"building": "yes"},  # beyond the margin
}


def lacking(found):
    return [warning for warning in found.warnings if "only as points" in warning]


@pytest.mark.parametrize("name", ["a.osm", "a.pbf", "a.json"])
def test_those_without_an_outline_are_counted_and_change_nothing(tmp_path, name):
    sketch = town()
    ids = {place: sketch.tree(*place) for place in POINTS}
    sketch.node_tags = dict(zip(sketch.node_tags, POINTS.values(), strict=True))
    found = read_window(sketch.write(tmp_path / name), CAPE_TOWN)
    (warning,) = lacking(found)
    assert warning.startswith("the scene lacks 1 of the map's buildings")
    assert f"({ids[KIOSK]})" in warning
    assert found.trees.crowns.empty
    assert_same_buildings(found, town().read(tmp_path))


def test_so_are_those_among_the_polygons_of_a_layer(tmp_path):
    lon_lat = Sketch().lon_lat
    block = {"type": "Polygon", "coordinates": [[lon_lat(*at) for at in box(-80, -80, 70, 70)]]}
    shapes = [(block, {"building": "yes"})]
    shapes += [({"type": "Point", "coordinates": lon_lat(*at)}, POINTS[at]) for at in POINTS]
    rows = [{"type": "Feature", "geometry": shape, "properties": tags} for shape, tags in shapes]
    file = tmp_path / "a.geojson"
    file.write_text(json.dumps({"type": "FeatureCollection", "features": rows}))
    (warning,) = lacking(read_window(file, CAPE_TOWN))
    assert warning.startswith("the scene lacks 1 of the map's buildings")
