import bz2
import gzip
import json
import tracemalloc

import geopandas as gpd
import osmnx
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from osm_maps import (
    CAPE_TOWN,
    assert_same_buildings,
    box,
    read_window,
    town,
    write_pbf,
    write_xml,
)

from pathskel.common.errors import PathskelError
from pathskel.pipeline.inputs import files as input_files
from pathskel.pipeline.inputs import osm

ALL_TAGS = {"building": True, "building:part": True, "highway": True}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """One town in every format. osmnx assembles the polygons of the GIS ones."""
    folder = tmp_path_factory.mktemp("formats") / "kärtor 地図"
    folder.mkdir()
    for name in ("town.osm", "town.pbf", "town.json"):
        town().write(folder / name)
    xml = (folder / "town.osm").read_bytes()
    (folder / "town.osm.gz").write_bytes(gzip.compress(xml))
    (folder / "town.osm.bz2").write_bytes(bz2.compress(xml))
    table = osmnx.features_from_xml(folder / "town.osm", tags=ALL_TAGS)
    table.to_file(folder / "town.geojson")
    table.to_file(folder / "town.gpkg")
    (folder / "to_json.geojson").write_text(table.to_json(), encoding="utf-8")
    table.to_crs(32734).to_file(folder / "utm.geojson")
    projected = table.to_crs(3857)
    projected[projected["highway"].notna()].to_file(folder / "layers.gpkg", layer="streets")
    projected[projected["highway"].isna()].to_file(folder / "layers.gpkg", layer="buildings")
    (folder / "bom.geojson").write_text(table.to_json(), encoding="utf-8-sig")
    (folder / "utf16.json").write_text(town().overpass(), encoding="utf-16")
    (folder / "utf16.osm").write_text(xml.decode(), encoding="utf-16")
    (folder / "misnamed.osm").write_bytes((folder / "town.pbf").read_bytes())
    (folder / "misnamed.dat").write_bytes((folder / "town.gpkg").read_bytes())
    return folder


@pytest.fixture(scope="module")
def expected(files):
    found = read_window(files / "town.osm", CAPE_TOWN)
    assert (found.kept, len(found.streets)) == (16, 6)
    return found


@pytest.mark.parametrize(
    "name",
    [
        *("town.pbf", "town.json", "town.osm.gz", "town.osm.bz2", "town.geojson", "town.gpkg"),
        *("to_json.geojson", "utm.geojson", "layers.gpkg", "bom.geojson", "utf16.json"),
        *("utf16.osm", "misnamed.osm", "misnamed.dat"),
    ],
)
def test_every_format_gives_the_same_city(files, expected, name):
    found = read_window(files / name, CAPE_TOWN)
    assert_same_buildings(found, expected)
    assert found.streets.to_wkb().equals(expected.streets.to_wkb())


@pytest.mark.parametrize("write", [write_xml, write_pbf])
def test_elements_may_come_in_any_order(tmp_path, expected, write):
    file = write(reversed(list(town().elements())), tmp_path / "reversed.pbf")
    assert_same_buildings(read_window(file, CAPE_TOWN), expected)


@pytest.mark.parametrize("write", [write_xml, write_pbf])
def test_an_editors_new_nodes_have_negative_ids(tmp_path, expected, write):
    elements = list(town().elements())
    for element in elements:
        if element["type"] == "node":
            element["id"] *= -1
        element["nodes"] = [-ref for ref in element.get("nodes", ())]
    assert_same_buildings(read_window(write(elements, tmp_path / "new.pbf"), CAPE_TOWN), expected)


def test_what_josm_deleted_is_ignored(tmp_path, expected):
    sketch = town()
    deleted = sketch.way(box(-8, -8, 16, 16), building="yes")
    elements = [
        each | {"action": "delete"} if (each["type"], each["id"]) == ("way", deleted) else each
        for each in sketch.elements()
    ]
    assert_same_buildings(read_window(write_xml(elements, tmp_path / "j.osm"), CAPE_TOWN), expected)


def test_overpass_may_repeat_a_way_without_its_tags(tmp_path, expected):
    elements = list(town().elements())
    skeletons = [{key: each[key] for key in each if key != "tags"} for each in elements]
    (file := tmp_path / "skel.json").write_text(json.dumps({"elements": elements + skeletons}))
    assert_same_buildings(read_window(file, CAPE_TOWN), expected)


def test_overpass_may_write_coordinates_within_ways(tmp_path, expected):
    elements = list(town().elements())
    nodes = {each["id"]: each for each in elements if each["type"] == "node"}
    ways = {e["id"]: [nodes[ref] for ref in e["nodes"]] for e in elements if e["type"] == "way"}
    for element in elements:
        if element["type"] == "way":
            element["geometry"] = ways[element["id"]]
        for member in element.get("members", ()):
            member["geometry"] = ways[member["ref"]]
    tagged = [element for element in elements if element.get("tags")]
    (file := tmp_path / "geom.json").write_text(json.dumps({"elements": tagged}))
    assert_same_buildings(read_window(file, CAPE_TOWN), expected)


def test_a_pbf_is_not_held_in_memory(tmp_path, expected):
    def elements(distant_count):
        yield from (each for each in town().elements() if each["type"] == "node")
        for number in range(1000, 1000 + distant_count):
            yield {"type": "node", "id": number, "lon": 20 + number / 1e5, "lat": -30.0}
        yield from (each for each in town().elements() if each["type"] != "node")
        for number in range(1002, 1000 + distant_count):
            nodes = [number - 2, number - 1, number, number - 2]
            yield {"type": "way", "id": number, "nodes": nodes, "tags": {"building": "yes"}}

    peaks = []
    for count in (0, 10_000):
        file = write_pbf(elements(count), tmp_path / "country.pbf", (16, -35, 33, -22))
        tracemalloc.start()
        found = read_window(file, CAPE_TOWN)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert_same_buildings(found, expected)
    assert peaks[1] < peaks[0] + 100_000  # the coordinates alone would take 160,000 bytes


@pytest.mark.parametrize("name", ["town.osm", "town.json", "town.pbf"])
def test_a_file_is_read_in_pieces_with_progress(files, expected, name, monkeypatch, capsys):
    monkeypatch.setattr(osm, "_CHUNK", 200)
    monkeypatch.setattr(input_files, "_QUICK_BYTES", 0)
    assert_same_buildings(read_window(files / name, CAPE_TOWN), expected)
    assert f"{name}, passes: 4/4" in capsys.readouterr().err


def write_geojson(file, properties, *, ring=None, **members):
    ring = ring or [town().lon_lat(*corner) for corner in box(0, 0)]
    geometry = {"type": "Polygon", "coordinates": [ring]}
    features = [
        {"type": "Feature", "properties": properties, "geometry": geometry},
        {"type": "Feature", "properties": None, "geometry": None},
        {
            "type": "Feature",
            "properties": {},
            "geometry": {"type": "Point", "coordinates": ring[0]},
        },
    ]
    file.write_text(json.dumps({"type": "FeatureCollection", "features": features, **members}))
    return file


@pytest.mark.parametrize(
    ("properties", "osm_id"),
    [
        ({"@id": "relation/7", "building": "yes", "height": "12 m"}, "relation/7"),
        ({"type": "way", "id": 7, "tags": {"building": "yes", "height": "12"}}, "way/7"),
        ({"element_type": "way", "osmid": 7, "building": True, "height": 12.0}, "way/7"),
        ({"osm_way_id": "7", "building": "yes", "other_tags": '"height"=>"12"'}, "way/7"),
        ({"full_id": "r7", "BUILDING": "yes", "building_levels": 4, "height": None}, "relation/7"),
        ({"id": "a15", "building": "yes", "height": "12"}, "relation/7"),
        ({"id": 7, "building": "yes", "height": "12"}, "feature/0"),
    ],
)
def test_geojson_properties_as_each_tool_writes_them(tmp_path, properties, osm_id):
    found = read_window(write_geojson(tmp_path / "a.geojson", properties), CAPE_TOWN)
    assert found.buildings.prisms[["osm_id", "height_m"]].to_numpy().tolist() == [[osm_id, 12]]


def test_plain_footprints_are_buildings_and_that_is_said(tmp_path):
    found = read_window(write_geojson(tmp_path / "a.geojson", {"height": 8}), CAPE_TOWN)
    assert found.buildings.prisms["height_m"].tolist() == [8]
    assert "its polygons are taken as buildings" in found.notes[0]
    assert "1 of the rows have no readable shape" in found.warnings[0]


def test_metres_without_a_crs(tmp_path):
    with pytest.raises(PathskelError, match=r"not a longitude and a latitude.*EPSG:4326"):
        read_window(write_geojson(tmp_path / "a.geojson", {}, ring=box(3e5, 6e6)), CAPE_TOWN)
    crs = {"type": "name", "properties": {"name": "EPSG:0"}}
    with pytest.raises(PathskelError, match="its CRS is not a known one"):
        read_window(write_geojson(tmp_path / "a.geojson", {}, crs=crs), CAPE_TOWN)
    with pytest.warns(UserWarning, match="crs"):
        gpd.GeoDataFrame(geometry=[shapely.box(0, 0, 9, 9)]).to_file(tmp_path / "a.gpkg")
    with pytest.raises(PathskelError, match="layer 'a' declares no CRS; assign one"):
        read_window(tmp_path / "a.gpkg", CAPE_TOWN)


@pytest.mark.parametrize(
    "name", ["town.osm", "town.pbf", "town.json", "town.osm.gz", "town.osm.bz2", "town.gpkg"]
)
@pytest.mark.parametrize("share", [0.3, 0.9])
def test_a_truncated_file(files, tmp_path, name, share):
    content = (files / name).read_bytes()
    (tmp_path / name).write_bytes(content[: int(len(content) * share)])
    with pytest.raises(PathskelError, match=rf"^{name}: .*truncated.*; .* again$"):
        read_window(tmp_path / name, CAPE_TOWN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty; download"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not a map in a known format; give OSM XML"),
        (b"lat,lon\n1,2\n", "not a map in a known format"),
        (b"PK\x03\x04", "truncated or damaged; copy or download"),
        (b"<!DOCTYPE html><p>Too many nodes", "a web page, not a map"),
        (b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        (b"<gpx></gpx>", "holds <gpx>, not a map"),
        (b"<osm><remark>runtime error</remark></osm>", "incomplete.*runtime error"),
        (b"<osm><node lat='1' lon='2'/></osm>", "an element lacks 'id'"),
        (b'{"elements": [], "remark": "timed out"}', "incomplete.*timed out"),
        (b'{"elements": [3]}', "an element is malformed"),
        (b'{"a": 1}', "not a map in a known format"),
    ],
)
def test_a_file_of_the_wrong_kind(tmp_path, content, message):
    (tmp_path / "map.osm").write_bytes(content)
    with pytest.raises(PathskelError, match=rf"^map\.osm: .*{message}"):
        read_window(tmp_path / "map.osm", CAPE_TOWN)


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(PathskelError, match="no such file; correct the path"):
        read_window(tmp_path / "map.osm", CAPE_TOWN)
    with pytest.raises(PathskelError, match="holds nothing in a known format"):
        read_window(tmp_path, CAPE_TOWN)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(
    name=st.sampled_from(["town.osm", "town.pbf", "town.json", "town.geojson", "town.osm.gz"]),
    place=st.floats(0, 1, exclude_max=True),
    patch=st.binary(max_size=2) | st.sampled_from([b"9", b"-", b"e9", b"null"]),
)
def test_a_damaged_file_gives_a_city_or_one_line(files, name, place, patch):
    content = bytearray((files / name).read_bytes())
    start = int(place * len(content))
    content[start : start + 1] = patch
    (files / "damaged").write_bytes(content)
    try:
        outcome = read_window(files / "damaged", CAPE_TOWN).summary()
    except PathskelError as error:
        outcome = str(error)
    assert "\n" not in outcome
    assert outcome.startswith("damaged: ") or "buildings kept" in outcome
