"""Maps and registers of trees as cities and tools publish them, each with its right values."""

import gzip
import json
import re
import shutil
import struct

import numpy as np
import osmnx
import pandas as pd
import pyogrio
import pytest
import shapely
from gis_maps import BLOCKS, HEIGHTS_M, blocks, polygon, read, roofs_m, saved
from osm_maps import CAPE_TOWN, Sketch, box, read_window, town

from pathskel.common.errors import PathskelError

UTM = 32734
PLACES = [Sketch().lon_lat(x, 5) for x in (-40, -20, 20, 40)]


def roofs_by_id(found):
    return dict(found.buildings.prisms[["osm_id", "height_m"]].to_numpy())


def test_a_negative_layer_is_only_an_order(tmp_path):
    sketch = Sketch()
    museum = sketch.building(box(0, 0), layer="-1", location="surface")
    doubted = sketch.building(box(30, 0), layer="-1")
    found = sketch.read(tmp_path)
    assert list(roofs_by_id(found)) == [museum]
    assert f"negative `layer` and no height ({doubted})" in found.warnings[0]


def test_overtures_level_is_only_an_order(tmp_path):
    table = blocks(level=[-1] * 4, is_underground=[False] * 4)
    assert read(saved(table, tmp_path / "a.geojson")).kept == 4


@pytest.mark.parametrize(
    ("heights", "guess_m"), [([42], 15), ([154, 154], 15), ([6], 6), ([18], 18), ([42] * 3, 42)]
)
def test_one_tall_neighbour_does_not_raise_the_houses(tmp_path, heights, guess_m):
    sketch = Sketch()
    house = sketch.building(box(0, 0), building="house")
    for number, height in enumerate(heights):
        sketch.building(box(30, 30 * number), height=str(height))
    assert roofs_by_id(sketch.read(tmp_path))[house] == guess_m


@pytest.mark.parametrize("name", ["a.osm", "a.pbf", "a.gpkg"])
def test_tanks_chimneys_and_towers_stand(tmp_path, name):
    sketch = Sketch()
    sketch.building(box(-30, 0), height="12")
    for x, kind, height in ((0, "storage_tank", "18"), (25, "chimney", "60"), (50, "tower", "35")):
        sketch.way(box(x, 0), man_made=kind, height=height)
    sketch.way(box(0, 40), man_made="tower", tower__construction="lattice", height="90")
    file = sketch.write(tmp_path / name.replace("gpkg", "osm"))
    if name == "a.gpkg":
        table = osmnx.features_from_xml(file, tags={"building": True, "man_made": True})
        file = saved(table, tmp_path / name)
    assert roofs_m(read_window(file, CAPE_TOWN)) == [12, 18, 60, 35]


def test_a_chimney_that_is_only_a_point_is_named(tmp_path):
    sketch = Sketch()
    sketch.building(box(0, 0))
    node = sketch.tree(-30, -30, natural="no", man_made="chimney", height="60")
    assert f"only as points ({node})" in sketch.read(tmp_path).warnings[0]


@pytest.mark.parametrize(("layer", "width_m"), [(None, 35), ("*", 35), (None, 90)])
def test_a_cadastres_parts_replace_their_outlines(tmp_path, layer, width_m):
    def table(boxes, **columns):
        return blocks(*boxes).iloc[4:].assign(**columns)

    outlines = table([box(-45, 10, 90, 35), box(-45, -45, width_m, 35)])
    boxes = [box(-45, 10, 20, 35), box(-25, 10, 20, 35), box(-5, 10, 50, 35)]
    boxes += [box(-45, -45, 35, 35), box(-10, -45, 55, 35)]
    parts = table(
        boxes, numberOfFloorsAboveGround=[8, 7, 1, 6, 0], numberOfFloorsBelowGround=[0, 0, 0, 1, 2]
    )
    saved(outlines, tmp_path / "building.geojson")
    saved(parts, tmp_path / "buildingpart.geojson")
    found = read(tmp_path, layer=layer)
    assert (found.kept, roofs_m(found)) == (2, [24, 21, 3, 18])
    assert found.buildings.dropped == [("feature/1.4", "a part with no floor above ground")]


def faces(corners, height_m):
    """The floor, the roof and the walls of a block whose ground is 40 m above the sea."""
    low, high = ([(x, y, z) for x, y in corners] for z in (40, 40 + height_m))
    return [low, high, *([low[n], low[n + 1], high[n + 1], high[n], low[n]] for n in range(4))]


def assert_the_four_blocks(found):
    assert (roofs_m(found), found.warnings) == (HEIGHTS_M, [])
    assert found.buildings.prisms.area.tolist() == pytest.approx([110**2] * 4, abs=5)


def solid(block, height_m):
    surfaces = "".join(
        "<gml:surfaceMember><gml:Polygon><gml:exterior><gml:LinearRing><gml:posList>"
        + " ".join(f"{lat} {lon} {z}" for lon, lat, z in face)
        + "</gml:posList></gml:LinearRing></gml:exterior></gml:Polygon></gml:surfaceMember>"
        for face in faces(polygon(block).exterior.coords, height_m)
    )
    return f"""<bldg:measuredHeight uom="m">{height_m}</bldg:measuredHeight><bldg:lod1Solid>
    <gml:Solid><gml:exterior><gml:CompositeSurface>{surfaces}</gml:CompositeSurface></gml:exterior>
    </gml:Solid></bldg:lod1Solid>"""


@pytest.mark.parametrize("whole", [4, 2, 0])
def test_citygml_with_some_blocks_as_the_parts_of_one_building(tmp_path, whole):
    solids = list(map(solid, BLOCKS, HEIGHTS_M))
    parts = "".join(
        f"<bldg:consistsOfBuildingPart><bldg:BuildingPart>{each}</bldg:BuildingPart>"
        "</bldg:consistsOfBuildingPart>"
        for each in solids[whole:]
    )
    members = "".join(
        f"<core:cityObjectMember><bldg:Building>{each}</bldg:Building></core:cityObjectMember>"
        for each in filter(None, [*solids[:whole], parts])
    )
    (file := tmp_path / "lod1.gml").write_text(f"""<?xml version="1.0"?>
    <core:CityModel xmlns:core="http://www.opengis.net/citygml/2.0"
    xmlns:bldg="http://www.opengis.net/citygml/building/2.0" xmlns:gml="http://www.opengis.net/gml">
    <gml:boundedBy><gml:Envelope srsName="http://www.opengis.net/def/crs/EPSG/0/4979"
    srsDimension="3"><gml:lowerCorner>-34 18 40</gml:lowerCorner>
    <gml:upperCorner>-33 19 85</gml:upperCorner></gml:Envelope></gml:boundedBy>
    {members}</core:CityModel>""")
    assert_the_four_blocks(read(file))
    assert list(tmp_path.iterdir()) == [file]
    bare = "<core:cityObjectMember><bldg:Building/></core:cityObjectMember>"
    file.write_text(file.read_text().replace(members, members + bare * bool(whole)))
    assert ("1 of the rows have no readable shape" in str(read(file).warnings)) == bool(whole)


def test_a_shapefile_of_multipatches(tmp_path):
    """Its records are written by hand, each face as a fan of triangles."""
    table = blocks(height=HEIGHTS_M).to_crs(UTM)
    (folder := tmp_path / "shp").mkdir()
    header = bytearray(saved(table, folder / "a.shp").read_bytes()[:100])
    header[32:36] = struct.pack("<i", 31)
    records = index = b""
    for number, (shape, height_m) in enumerate(zip(table.geometry, HEIGHTS_M, strict=True), 1):
        xyz = np.array([face[:4] for face in faces(shape.exterior.coords, height_m)]).reshape(-1, 3)
        body = struct.pack("<i4d14i", 31, *shape.bounds, 6, 24, *range(0, 24, 4), *[1] * 6)
        body += xyz[:, :2].tobytes() + struct.pack("<2d", 40, 85) + xyz[:, 2].tobytes()
        index += struct.pack(">2i", 50 + len(records) // 2, len(body) // 2)
        records += struct.pack(">2i", number, len(body) // 2) + body
    for name, content in (("a.shp", records), ("a.shx", index)):
        header[24:28] = struct.pack(">i", 50 + len(content) // 2)
        (folder / name).write_bytes(header + content)
    shutil.make_archive(tmp_path / "a", "zip", folder)
    assert_the_four_blocks(read(tmp_path / "a.zip"))


@pytest.mark.parametrize("ground_m", [52, -4, 2240])
def test_roofs_above_sea_level(tmp_path, ground_m):
    table = blocks(b3_h_maaiveld=[ground_m] * 4, b3_h_70p=np.add(HEIGHTS_M, ground_m))
    file = saved(table, tmp_path / "a.geojson")
    assert "--ground-column" in read(file).warnings[0]
    keys = {"height_column": "b3_h_70p", "height_unit": "m"}
    assert "always exceeds `b3_h_maaiveld`" in read(file, **keys).warnings[-1]
    assert_the_four_blocks(read(file, ground_column="b3_h_maaiveld", **keys))


@pytest.mark.parametrize(
    "columns",
    [
        {"roof_m": [42.48] * 4, "ground_ft": 100},
        {"roof_ft": ["1,239.37"] * 4, "ground": "1,200"},
        {"roof_ft": ["42 m"] * 4, "ground": "30 m"},
    ],
)
def test_the_roof_and_the_ground_each_have_their_unit(tmp_path, columns):
    file, (roof, ground) = saved(blocks(**columns), tmp_path / "a.geojson"), columns
    assert roofs_m(read(file, height_column=roof, ground_column=ground)) == [12] * 4
    with pytest.raises(PathskelError, match="needs a column of roofs"):
        read(file, ground_column=ground)


def test_a_usual_column_may_be_above_sea_level_too(tmp_path):
    table = blocks(height_m=np.add(HEIGHTS_M, 50), ground_m=50, floors_below_ground=1)
    (warning,) = read(saved(table, tmp_path / "a.geojson")).warnings
    assert "`height_m` always exceeds `ground_m`" in warning


def test_a_damaged_line_of_geojson_is_not_passed_over(tmp_path):
    lines = list(map(json.dumps, blocks().iterfeatures()))
    lines[2] = lines[2][:50]
    (file := tmp_path / "a.csv.gz").write_bytes(gzip.compress("\n".join(lines).encode()))
    with pytest.raises(PathskelError, match="damaged, with 3 of 4 rows"):
        read(file)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace('"Feature"', '"feature"', 1), 'lacks `"type": "Feature"`'),
        (lambda text: re.sub(r"(-?\d+\.\d+)", r'"\1"', text), "its coordinates are numbers"),
        (lambda text: text[:-1] + ', "crs": {"properties": {"href": "a.prj"}}}', "only points to"),
    ],
)
def test_geojson_that_gdal_would_misread_is_refused(tmp_path, change, message):
    (file := tmp_path / "a.geojson").write_text(change(blocks().to_json()))
    with pytest.raises(PathskelError, match=message):
        read(file)


def test_overpass_xml_with_positions_within_its_ways_and_members(tmp_path):
    def nodes(corners):
        return "".join('<nd lon="{}" lat="{}"/>'.format(*Sketch().lon_lat(*at)) for at in corners)

    tags = '<tag k="building" v="yes"/><tag k="name" v="A, b=100% @c"/>'
    (file := tmp_path / "a.osm").write_text(f"""<osm><meta osm_base="2024-05-06T07:08:09Z"/>
    <way id="1"><center lat="0" lon="0"/>{nodes(box(-40, 0))}{tags}</way><relation id="1">
    <member type="way" ref="2" role="outer">{nodes(box(0, 0, 40, 40))}</member>
    <member type="way" ref="3" role="inner">{nodes(box(10, 10))}</member>
    <tag k="type" v="multipolygon"/>{tags}</relation></osm>""")
    prisms = read_window(file, CAPE_TOWN).buildings.prisms
    assert prisms.area.tolist() == pytest.approx([1200, 400], abs=1)
    assert set(prisms["name"]) == {"A, b=100% @c"}


@pytest.mark.parametrize("name", ["a.osm", "a.pbf"])
def test_a_wood_whose_ways_are_all_far_away(tmp_path, name):
    sketch = town()
    corners = box(-3000, -3000, 6000, 6000)
    sides = [("outer", sketch.way(corners[n : n + 2])) for n in range(4)]
    sketch.relation(sides, landuse="forest")
    crowns = read_window(sketch.write(tmp_path / name), CAPE_TOWN).trees.crowns
    assert crowns.area.tolist() == pytest.approx([320**2])


def test_a_window_on_the_border_of_a_countrys_extract(tmp_path):
    sketch = town(reach_m=100_000)
    file = sketch.write(tmp_path / "country.pbf")
    assert read_window(file, CAPE_TOWN, margin_m=0).warnings == []
    (warning,) = read_window(file, sketch.lon_lat(170, 0)[::-1], margin_m=0).warnings
    assert "over the extract's border" in warning


@pytest.fixture
def trees(tmp_path):
    """The heights and widths that a register gives, from its columns."""
    file = town().write(tmp_path / "town.osm")

    def sizes(columns, name="trees.csv", separator=",", **keys):
        if name.endswith("csv"):
            pd.DataFrame(columns).to_csv(tmp_path / name, sep=separator, index=False)
        else:
            pyogrio.write_dataframe(pd.DataFrame(columns), tmp_path / name)
        found = read(file, trees_file=name, **keys)
        crowns = found.trees.crowns
        assert crowns.centroid.x.tolist() == pytest.approx([-40, -20, 20, 40], abs=0.02)
        widths_m = (2 * np.sqrt(crowns.area / np.pi)).round(2)
        return crowns["height_m"].tolist(), widths_m.tolist(), found.warnings

    return sizes


LAT_LON = {"latitude": [lat for _, lat in PLACES], "longitude": [lon for lon, _ in PLACES]}


def test_a_class_and_its_code_are_asked_about(trees):
    columns = {
        "SHAPE": [shapely.Point(place).wkt for place in PLACES],
        "BAUMHOEHE": [2, 3, 5, 6],
        "BAUMHOEHE_TXT": ["6-10 m", "11-15 m", "21-25 m", "26-30 m"],
        "KRONENDURCHMESSER": [2, 3, 4, 6],
        "KRONENDURCHMESSER_TXT": ["4-6 m", "7-9 m", "10-12 m", "16-18 m"],
    }
    with pytest.raises(
        PathskelError, match=r"'BAUMHOEHE_TXT' could each .* `--tree-height-column`"
    ):
        trees(columns)
    keys = {"tree_height_column": "BAUMHOEHE_TXT", "crown_diameter_column": "KRONENDURCHMESSER_TXT"}
    assert trees(columns, **keys) == ([10, 15, 25, 30], [6, 9, 12, 18], [])


def test_a_code_beside_its_legend_of_any_name_is_asked_about(trees):
    legends = ["6 to 10 m", "Between 10 and 15 metres", "18 tot 25 m.", ">30 m"]
    columns = {**LAT_LON, "height": [2, 3, 5, 6], "height_class": legends}
    with pytest.raises(PathskelError, match="'height' and 'height_class' could each"):
        trees(columns)
    assert trees(columns, tree_height_column="height_class")[0] == [10, 15, 25, 30]


def test_a_size_beside_one_in_feet_is_asked_about(trees):
    columns = {**LAT_LON, "height_ft": 50, "spread": 25}
    with pytest.raises(PathskelError, match="`spread` names no unit and may be in feet"):
        trees(columns)
    assert trees(columns, tree_unit="ft") == ([15.24] * 4, [7.62] * 4, [])


def test_a_position_in_one_column(trees):
    columns = {"geo_point_2d": [f"{y}, {x}" for x, y in PLACES], "hauteur en m": [6, 14, 22, 28]}
    assert trees(columns, separator=";")[0] == [6, 14, 22, 28]


@pytest.mark.parametrize("name", ["trees.csv", "trees.xlsx"])
def test_any_column_of_a_register_can_be_named(trees, name):
    columns = {**LAT_LON, "haut_tot": [4, 6, 22, 28], "haut_tronc": 2, "Kronendurc": [2, 3, 14, 18]}
    first, second = trees(columns, name)[2]
    assert "`haut_tot`" in first
    assert "--crown-diameter-column" in second
    keys = {"tree_height_column": "haut_tot", "crown_diameter_column": "Kronendurc"}
    assert trees(columns, name, **keys) == ([4, 6, 22, 28], [2, 3, 14, 18], [])


def test_a_register_with_a_column_of_units(trees):
    assert trees({**LAT_LON, "height": 60, "height_unit": "ft"})[0] == [18.288] * 4


def test_degrees_go_before_metres_and_other_positions_are_named(trees):
    assert trees({"easting": 5e5, "northing": 6e6, **LAT_LON, "height": 7})[0] == [7] * 4
    columns = {"a": LAT_LON["longitude"], "b": LAT_LON["latitude"], "height": 7}
    with pytest.raises(PathskelError, match="--tree-position-columns"):
        trees(columns)
    assert trees(columns, tree_position_columns="b,a")[0] == [7] * 4
