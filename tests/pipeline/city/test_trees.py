import json
import math
import re

import geopandas as gpd
import numpy as np
import pyogrio
import pytest
import shapely
from gis_maps import blocks, polygon, read, saved, streets
from osm_maps import CAPE_TOWN, Sketch, assert_same_buildings, box, read_window, town

from pathskel.common.errors import PathskelError


def park():
    """A tree, a row, a wood, and a forest of two ways around a clearing."""
    sketch = town()
    sketch.tree(5, 5, height="12 m", diameter_crown="8")
    sketch.tree(900, 900)
    sketch.way([(-5, -50), (-5, 0)], natural="tree_row")
    sketch.way(box(82, 30, 15, 40), natural="wood", height="25")
    halves = [(-99, -99), (-81, -99), (-81, 0)], [(-81, 0), (-99, 0), (-99, -99)]
    outer = [("outer", sketch.way(half)) for half in halves]
    sketch.relation([*outer, ("inner", sketch.way(box(-95, -50, 10, 10)))], landuse="forest")
    return sketch


def sizes(found):
    crowns = found.trees.crowns
    return list(zip(crowns["kind"], crowns["min_height_m"], crowns["height_m"], strict=True))


def diameters_m(found):
    return pytest.approx(2 * np.sqrt(found.trees.crowns.area.to_numpy() / np.pi), abs=0.002)


def points(*places_m, **columns):
    shapes = [shapely.Point(Sketch().lon_lat(*place)) for place in places_m]
    return gpd.GeoDataFrame(columns, geometry=shapes, crs=4326)


@pytest.fixture
def with_trees(tmp_path):
    file = town().write(tmp_path / "town.osm")
    return lambda trees, **keys: read(file, trees_file=trees.name, **keys)


def test_crowns_have_the_maps_sizes_or_the_defaults(tmp_path):
    found = park().read(tmp_path)
    crowns = found.trees.crowns
    assert sizes(found) == [("tree", 3.6, 12), ("wood", 0, 20), ("row", 3, 10), ("wood", 0, 25)]
    assert crowns["height_source"].tolist() == ["map", "default", "default", "map"]
    areas_m2 = [math.pi * 4**2, 18 * 99 - 100, 50 * 6 + math.pi * 3**2, 15 * 40]
    assert crowns.area.tolist() == pytest.approx(areas_m2, rel=0.003)
    assert crowns.centroid[0].distance(shapely.Point(5, 5)) < 0.01
    assert found.summary().endswith("streets and squares; 1 tree, 1 tree row, 2 woods")
    own = {"tree_height_m": 8, "wood_height_m": 30, "crown_base_ratio": 0.5}
    found = park().read(tmp_path, crown_diameter_ratio=0.25, **own)
    assert sizes(found)[1:3] == [("wood", 0, 30), ("row", 4, 8)]
    assert found.trees.crowns.area[2] == pytest.approx(50 * 2 + math.pi, rel=0.003)


@pytest.mark.parametrize("name", ["a.pbf", "a.json", "a.gpkg", "a.geojson"])
def test_every_format_gives_the_same_crowns_and_they_change_nothing_else(tmp_path, name):
    def written(sketch, file):
        if file.suffix in (".pbf", ".json"):
            return sketch.write(file)
        osm = sketch.write(tmp_path / "source.osm")
        layers = {
            own: gpd.read_file(osm, layer=own) for own in ("points", "lines", "multipolygons")
        }
        if file.suffix == ".gpkg":
            for layer, table in layers.items():
                pyogrio.write_dataframe(table, file, layer=layer)
        else:
            layers["lines"]["osm_way_id"] = layers["lines"].pop("osm_id")
            rows = [row for each in layers.values() for row in each.iterfeatures(drop_id=True)]
            file.write_text(json.dumps({"type": "FeatureCollection", "features": rows}))
        return file

    found = read_window(written(park(), tmp_path / name), CAPE_TOWN)
    bare = read_window(written(town(), tmp_path / f"bare_{name}"), CAPE_TOWN)
    expected = park().read(tmp_path)
    assert sorted(found.trees.crowns.to_wkb().geometry) == sorted(
        expected.trees.crowns.to_wkb().geometry
    )
    assert sorted(sizes(found)) == sorted(sizes(expected))
    assert_same_buildings(found, bare)
    assert list(found.streets.geometry) == list(bare.streets.geometry)
    assert (found.warnings, found.credit) == (bare.warnings, bare.credit)


@pytest.mark.parametrize("name", ["a.osm", "a.pbf"])
def test_a_forest_ends_with_the_margin_and_keeps_its_clearing(tmp_path, name):
    sketch = town()
    near = sketch.way([(0, 3000), (0, -3000)])
    far = sketch.way([(0, -3000), (3000, -3000), (3000, 0)])
    farther = sketch.way([(3000, 0), (3000, 3000), (1000, 3000)])
    last = sketch.way([(1000, 3000), (0, 3000)], natural="wood")
    clearings = [("inner", sketch.way(box(x, 0))) for x in (50, 2000)]
    outer = [("outer", way) for way in (near, far, farther, last)]
    sketch.relation([*outer, *clearings], natural="wood")
    trees = read_window(sketch.write(tmp_path / name), CAPE_TOWN).trees
    assert trees.crowns.area.tolist() == pytest.approx([160 * 320 - 400], rel=0.001)
    assert trees.dropped == trees.repaired == []


def test_faulty_trees_are_counted_and_stop_nothing(tmp_path):
    sketch = town()
    tall = sketch.tree(5, 5, height="900", min_height="11", building="tree_house")
    potted = sketch.tree(5, 9, location="rooftop")
    cut = sketch.way([(0, 1), (30, 1), None, (0, 1)], natural="wood")
    dot = sketch.way([(2, 2), (2, 2)], natural="tree_row")
    sketch.way([(300, 1), (330, 1), None, (300, 1)], natural="wood")
    found = sketch.read(tmp_path)
    assert sizes(found) == [("tree", 3, 10)]
    assert [note.osm_id for note in found.trees.repaired] == [tall]
    assert found.trees.dropped == [
        (potted, "indoors or on a roof"),
        (f"way/{cut}", "the file lacks part of the outline"),
        (f"way/{dot}", "the row has no length"),
    ]
    assert found.notes[1].startswith("3 of the trees, rows and woods dropped, such as node/")
    assert found.warnings == []


@pytest.mark.parametrize("coordinates", [None, [], [1], ["a", "b"], [5e5, 6e6], [None, None]])
def test_a_point_that_cannot_be_read_stops_no_map(tmp_path, coordinates):
    rows = list(blocks(building=["yes"] * 4).iterfeatures())
    shape = {"type": "Point", "coordinates": coordinates}
    rows.append({"type": "Feature", "geometry": shape, "properties": {"natural": "tree"}})
    (file := tmp_path / "a.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": rows})
    )
    found = read(file)
    assert found.kept == 4
    assert re.search("1 of the (points|rows) have no readable", str(found.remarks("")))


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_a_layer_of_points_that_cannot_be_read_stops_no_map(tmp_path):
    file = saved(blocks(), tmp_path / "a.gpkg", layer="buildings")
    nowhere = points((0, 0), natural=["tree"]).set_crs(None, allow_override=True)
    saved(nowhere, file, layer="points")
    assert "any trees in `points` are dropped" in read(file).notes[-1]


@pytest.mark.parametrize("seed", range(3))
def test_any_tags_and_outlines_give_valid_prisms_or_a_reason(tmp_path, seed):
    rng, sketch, ids = np.random.default_rng(seed), town(), set()
    texts = ["", "0", "-3", "7", "7,5", "20'", "5-9", "tall", "1e9", "nan", "0.5", "119", "٣"]
    for _ in range(150):
        tags = {key: str(rng.choice(texts)) for key in ("height", "diameter_crown", "min_height")}
        corners = [tuple(xy) for xy in rng.integers(-3, 4, (rng.integers(1, 8), 2)) * 40.0]
        natural = str(rng.choice(["tree", "tree_row", "wood"]))
        if natural == "tree":
            ids.add(sketch.tree(*rng.uniform(-150, 150, 2), **tags))
        else:
            ids.add(f"way/{sketch.way([*corners, corners[0]], natural=natural, **tags)}")
    trees = sketch.read(tmp_path).trees
    crowns = trees.crowns
    assert (crowns.is_valid & (crowns.geom_type == "Polygon") & (crowns.area > 0)).all()
    assert ((crowns["min_height_m"] >= 0) & (crowns["min_height_m"] < crowns["height_m"])).all()
    assert {*crowns["osm_id"], *(note.osm_id for note in trees.dropped)} == ids
    assert sum(trees.kept.values()) + len(trees.dropped) == len(ids)


@pytest.mark.parametrize(
    "text",
    [
        "lat,lon,Height (m),crown_diameter\n{lat},{lon},12,8\n",
        "lat,lon,natural,height_m,crown_diameter_m\n{lat},{lon},tree,12,8\n",
        "Register\nBaumhöhe;Kronendurchmesser;Longitude;Latitude\n12,0;8;{lon};{lat}\n",
        "the_geom,height_ft,spread_ft\nPOINT ({lon} {lat}),39.37,26.247\n",
        "lat,lon,height,spread\ndeg,deg,ft,ft\n{lat},{lon},39.37,20-26.247\n",
    ],
)
def test_a_register_as_csv(with_trees, tmp_path, text):
    lon, lat = Sketch().lon_lat(5, 5)
    (file := tmp_path / "a.csv").write_text(text.format(lat=lat, lon=lon), encoding="utf-8")
    found = with_trees(file)
    assert (sizes(found), [8], found.warnings) == ([("tree", 3.6, 12)], diameters_m(found), [])
    assert found.trees.crowns.centroid[0].distance(shapely.Point(5, 5)) < 0.01


def test_a_projected_register_needs_its_crs(with_trees, tmp_path):
    (spot,) = points((5, 5)).to_crs(32734).geometry
    (file := tmp_path / "a.csv").write_text(f"Easting,Northing\n{spot.x},{spot.y}\n,\n,5\n")
    with pytest.raises(PathskelError, match=r"a.csv: .* name its CRS with map.crs"):
        with_trees(file)
    found = with_trees(file, crs="EPSG:32734")
    assert found.trees.crowns.centroid[0].distance(shapely.Point(5, 5)) < 0.01
    assert "1 of the rows have no readable shape" in found.warnings[0]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("name,height\noak,3\n", "no latitude and longitude columns; head them"),
        ("lat,lon\n-33.92,east\n", "line 2: 'east' is not a longitude"),
        ("lat,lon,height\n-33.92,18.42,12,5\n", "line 2: more cells than columns"),
    ],
)
def test_a_bad_register_is_refused(with_trees, tmp_path, text, problem):
    (file := tmp_path / "a.csv").write_text(text)
    with pytest.raises(PathskelError, match=f"a.csv: {problem}"):
        with_trees(file)


def test_untagged_points_lines_and_polygons_are_trees_rows_and_woods(with_trees, tmp_path):
    shapes = [*points((5, 5)).geometry, streets().geometry[0], polygon(box(0, 0))]
    table = gpd.GeoDataFrame({"HEIGHT": [0, 5, 30]}, geometry=shapes, crs=4326).to_crs(32734)
    found = with_trees(saved(table, tmp_path / "a.gpkg"))
    assert sizes(found) == [("tree", 3, 10), ("row", 1.5, 5), ("wood", 0, 30)]
    assert (found.trees.repaired, found.warnings) == ([], [])


def test_doubts_about_a_register_are_said(with_trees, tmp_path):
    found = with_trees(saved(points((5, 5), height_class=[3]), tmp_path / "a.geojson"))
    assert "though `height_class` may hold it" in found.warnings[0]
    found = with_trees(saved(points((5000, 5)), tmp_path / "b.geojson"))
    assert "the trees that were named have none in the window" in found.warnings[0]
    durham = town((36.0, -78.94))
    (tmp_path / "c.csv").write_text("lat,lon,height\n36.0,-78.94,40\n")
    with pytest.raises(PathskelError, match=r"may be in feet, .* `map\.tree_unit`"):
        durham.read(tmp_path, trees_file="c.csv")
    assert sizes(durham.read(tmp_path, trees_file="c.csv", tree_unit="ft"))[0][2] == 12.192


def test_a_file_of_trees_replaces_the_maps_and_brings_its_credit(tmp_path):
    saved(points((1, 1), (9, 9)), tmp_path / "own.geojson")
    found = park().read(tmp_path, trees_file="own.geojson")
    assert found.trees.kept == {"tree": 2, "row": 0, "wood": 0}
    assert not found.credit.is_complete
    lone = Sketch()
    lone.tree(1, 1)
    assert town().read(tmp_path, trees_file=lone.write(tmp_path / "b.pbf").name).credit.is_complete


def test_a_layer_of_trees_is_chosen_by_its_name_or_named(with_trees, tmp_path):
    file = saved(blocks(), tmp_path / "a.gpkg", layer="blocks")
    saved(blocks().iloc[:1], file, layer="green")
    found = read(file, trees_layer="green")
    assert (found.kept, found.trees.kept["wood"]) == (4, 1)
    with pytest.raises(PathskelError, match=r"map.trees_layer: it is not clear .* blocks, green"):
        with_trees(file)
    saved(streets(), file, layer="streets")
    saved(points((1, 1)), file, layer="street_trees")
    assert with_trees(file).trees.kept == {"tree": 1, "row": 0, "wood": 0}
