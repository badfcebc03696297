import json

import osmium
import osmnx
import pytest
import shapely
from osm_maps import assert_same_buildings, read_window, write_pbf, write_xml
from real_maps import CENTERS

from pathskel.pipeline.geometry.window import Window
from pathskel.pipeline.workspace.presets import PRESETS


def assert_covers_libosmiums_footprints(file, center, size_m):
    """Slivers between an outline and its parts aside, nothing is lost and nothing invented."""
    found, window = read_window(file, center, size_m), Window(center, size_m, 0)
    dropped = {note.osm_id for note in found.buildings.dropped}
    footprints, factory = [], osmium.geom.WKBFactory()
    for area in osmium.FileProcessor(file).with_areas():
        if area.is_area() and {"building", "building:part"} & dict(area.tags).keys():
            osm_id = f"{'way' if area.from_way() else 'relation'}/{area.orig_id()}"
            if osm_id not in dropped and area.num_rings()[0]:
                footprints.append(shapely.from_wkb(factory.create_multipolygon(area)))
    theirs = shapely.union_all(shapely.transform(footprints, window.to_local)) & window.square()
    ours = found.buildings.prisms.union_all() & window.square()
    assert (ours ^ theirs).area < 0.001 * theirs.area


def test_helsinki_agrees_with_libosmium():
    helsinki = PRESETS["helsinki"]
    assert_covers_libosmiums_footprints(helsinki.file, helsinki.center, 200)


@pytest.mark.parametrize("name", list(CENTERS)[:3])
def test_real_maps_agree_with_libosmium(shared_maps, name):
    assert_covers_libosmiums_footprints(shared_maps / name, CENTERS[name], 200)


@pytest.mark.parametrize("name", CENTERS)
def test_real_maps_give_sound_prisms(shared_maps, name):
    found = read_window(shared_maps / name, CENTERS[name])
    prisms = found.buildings.prisms
    assert found.kept >= 20
    assert found.buildings.unreadable == []
    assert prisms.is_valid.all()
    assert set(prisms.geom_type) == {"Polygon"}
    assert (prisms["height_m"] > prisms["min_height_m"]).all()


def test_a_real_area_gives_the_same_buildings_in_four_formats(shared_maps, tmp_path):
    answer = shared_maps / "barcelona_eixample.overpass.json"
    center = CENTERS[answer.name]
    elements = json.loads(answer.read_bytes())["elements"]
    xml = write_xml(elements, tmp_path / "a.osm")
    geojson = tmp_path / "a.geojson"
    table = osmnx.features_from_xml(xml, tags={"building": True, "building:part": True})
    geojson.write_text(table.to_json(na="drop"), encoding="utf-8")
    expected = read_window(answer, center)
    for file in (xml, write_pbf(elements, tmp_path / "a.pbf"), geojson):
        assert_same_buildings(read_window(file, center), expected)
