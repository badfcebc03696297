import pandas as pd
import pytest
from gis_maps import HEIGHTS_M, blocks, polygon, read, roofs_m, saved, streets
from osm_maps import CAPE_TOWN, Sketch, box, read_window, town

from pathskel.common.credit import OSM_ATTRIBUTION
from pathskel.common.errors import PathskelError


def package(folder, **layers):
    for name, table in layers.items():
        table.to_file(folder / "a.gpkg", layer=name)
    return folder / "a.gpkg"


def plot():
    return blocks().iloc[:1].set_geometry([polygon(box(-125, -125, 250, 123))], crs=4326)


@pytest.mark.parametrize("name", ["buildings", "layer_7"], ids=["by name", "by heights"])
def test_a_plot_is_no_building(tmp_path, name):
    layers = {name: blocks(height=HEIGHTS_M), "plots": plot(), "streets": streets(n=[1, 2])}
    found = read(package(tmp_path, **layers))
    assert (roofs_m(found), len(found.streets)) == (HEIGHTS_M, 2)
    assert [note.reason for note in found.buildings.dropped] == [
        "in layer `plots`, which is not that of the buildings"
    ]
    assert found.notes[1:] == ["layer `plots`: not used", "layer `streets`: streets"]


def test_without_evidence_the_user_is_asked(tmp_path):
    file = package(tmp_path, one=plot(), two=blocks(), rivers=streets())
    with pytest.raises(PathskelError, match=r"map\.layer: .* name one or more of one, two with"):
        read(file)
    with pytest.raises(PathskelError, match="there is no layer 'three'"):
        read(file, layer="three")
    found = read(file, layer="Two")
    assert (found.kept, len(found.streets)) == (4, 0)
    assert len(read(file, layer="two", streets_layer="rivers").streets) == 2
    assert read(file, layer="*").kept == read(file, layer="one, two").kept == 5


def test_streets_from_a_file_of_their_own(tmp_path):
    file = saved(blocks(height=HEIGHTS_M), tmp_path / "a.shp")
    saved(streets(fclass=["footway", "motorway"], tunnel=["F", "F"]), tmp_path / "b.shp")
    saved(streets(subtype=["road", "rail"]), tmp_path / "c.geojson")
    town().write(tmp_path / "d.osm")
    found = read(file, streets_file="b.shp").streets
    assert found[["walkable", "drivable"]].to_numpy().tolist() == [[True, False], [False, True]]
    assert len(read(file, streets_file="c.geojson").streets) == 1
    found = read(file, streets_file="d.osm")
    assert (roofs_m(found), len(found.streets)) == (HEIGHTS_M, 2)
    assert found.credit.attribution == "Map data: Town hall, under CC0-1.0"


def test_a_citys_own_columns_are_not_openstreetmaps_tags(tmp_path):
    saved(streets(HIGHWAY=["N", "I-95"], layer=["2020_roads"] * 2), tmp_path / "b.geojson")
    file = saved(blocks(id=["a1", "a2", "r3", "r3"]), tmp_path / "a.geojson")
    found = read_window(file, CAPE_TOWN, streets_file="b.geojson")
    assert (found.kept, len(found.streets), found.credit.openstreetmap) == (4, 2, False)


@pytest.mark.parametrize(
    ("column", "rules", "lengths_m"),
    [
        ("road_flags", [{"values": ["is_tunnel"], "between": [0.25, 0.5]}], [60, 120]),
        ("road_flags", [{"values": ["is_link"]}, {"values": ["is_link", "is_tunnel"]}], []),
        ("road_flags", [{"values": ["is_bridge"], "between": None}], [240]),
        (
            "level_rules",
            [{"value": 1, "between": [0, 0.5]}, {"value": -1, "between": [0.5, 1]}],
            [120],
        ),
    ],
)
def test_overtures_segments_count_where_they_are_in_the_open(tmp_path, column, rules, lengths_m):
    streets(**{column: [rules, None]}).to_parquet(tmp_path / "segment.parquet")
    blocks().to_parquet(tmp_path / "building.parquet")
    assert read(tmp_path).streets.length.tolist() == pytest.approx([*lengths_m, 240], abs=0.05)


def test_lines_and_squares_among_the_buildings_are_not_lost_in_silence(tmp_path):
    file = saved(pd.concat([blocks(), streets()]), tmp_path / "a.geojson")
    assert "its lines (2) are not used" in read(file).warnings[0]
    found = read(file, streets_layer="a")
    assert (len(found.streets), found.warnings) == (2, [])
    square = blocks(box(-5, 20, 10, 10), highway=[*[None] * 4, "pedestrian"])
    found = read(saved(square, tmp_path / "b.geojson"), streets_file="a.geojson")
    assert [note.osm_id for note in found.buildings.dropped] == ["feature/4"]


def test_a_second_map_replaces_guesses_and_nothing_else(tmp_path):
    sketch = Sketch()
    shifted = sketch.building(box(-118, -117, 110, 110))
    tagged = sketch.building(box(10, -120, 110, 110), building__levels="2")
    straddling = sketch.building(box(-45, 20, 75, 20))  # 35 m of it under 30, and 20 m under 45
    shed = sketch.building(box(40, 40, 4, 4), building="shed")
    alone = sketch.building(box(-8, -50, 16, 10))
    saved(blocks(H=HEIGHTS_M), tmp_path / "b.fgb")
    found = read(sketch.write(tmp_path / "a.osm"), heights_file="b.fgb", height_unit="m")
    prisms = found.buildings.prisms.set_index("osm_id")[["height_m", "height_source"]]
    assert {osm_id: tuple(row) for osm_id, row in prisms.iterrows()} == {
        shifted: (12, "second_map"),
        tagged: (6, "levels"),
        straddling: (30, "second_map"),
        shed: (3, "default"),
        alone: (12, "neighbours"),
    }
    assert "2 of the second map's buildings in the window have no footprint" in found.warnings[0]


def test_a_second_map_of_another_place_is_noticed(tmp_path):
    elsewhere = blocks(height=HEIGHTS_M)
    saved(elsewhere.set_geometry(elsewhere.translate(1, 1)), tmp_path / "b.geojson")
    found = read(saved(blocks(), tmp_path / "a.geojson"), heights_file="b.geojson")
    assert "the second map has no heights in the window" in found.warnings[0]


def test_heights_from_another_layer(tmp_path):
    file = package(tmp_path, buildings=blocks(), buildings_lidar=blocks(height=HEIGHTS_M))
    found = read(file, heights_layer="buildings_lidar")
    assert (roofs_m(found), found.buildings.dropped) == (HEIGHTS_M, [])


def test_only_what_is_openstreetmaps_is_credited_to_it(tmp_path):
    own = saved(blocks(building=["yes"] * 4, height=HEIGHTS_M), tmp_path / "own.geojson")
    osm = saved(blocks(osm_id=[str(8_000_000 + n) for n in range(4)]), tmp_path / "osm.shp")
    unstated = read_window(own, CAPE_TOWN)
    assert not unstated.credit.is_complete
    assert "OpenStreetMap" not in unstated.credit.attribution
    assert "set map.credit and map.licence" in unstated.warnings[-1]
    assert read(own).credit.attribution == "Map data: Town hall, under CC0-1.0"
    assert read_window(osm, CAPE_TOWN).credit.attribution == OSM_ATTRIBUTION
    assert not read_window(osm, CAPE_TOWN, heights_file=own.name).credit.is_complete
    both = read(osm, heights_file=own.name).credit.attribution
    assert both == f"{OSM_ATTRIBUTION}; further data: Town hall, under CC0-1.0"
