from contextlib import nullcontext

import pytest
from gis_maps import HEIGHTS_M, blocks, read, roofs_m, saved
from osm_maps import CAPE_TOWN, box, read_window

from pathskel.common.errors import PathskelError

FEET = [40, 100, 200, 500]
FEET_M = [12.192, 30.48, 60.96, 152.4]


@pytest.fixture
def file(tmp_path):
    return tmp_path / "a.geojson"


@pytest.mark.parametrize(
    ("column", "values", "expected_m"),
    [
        ("height_m", HEIGHTS_M, HEIGHTS_M),
        ("HEIGHT", ["12", "21 m", "30,0", "4.5E+01"], HEIGHTS_M),
        ("Bldg Height (m)", HEIGHTS_M, HEIGHTS_M),
        ("measuredHeight", HEIGHTS_M, HEIGHTS_M),
        ("HAUTEUR", HEIGHTS_M, HEIGHTS_M),
        ("Height_FT", FEET, FEET_M),
        ("FLOORS", [1, 4, 10, 14], [3, 12, 30, 42]),
        ("NumStories", [1.0, 4.0, 10.0, 14.0], [3, 12, 30, 42]),
    ],
)
def test_the_usual_columns_are_found_and_named(file, column, values, expected_m):
    found = read(saved(blocks(**{column: values}), file))
    assert (roofs_m(found), found.warnings) == (expected_m, [])
    assert f"heights from `{column}`" in found.notes[0]


def test_a_unit_is_never_guessed(file):
    saved(blocks(heightroof=list(map(str, FEET)), groundelev=["20"] * 4), file)
    found = read(file)
    assert found.guessed_height_share == 1
    assert "though `heightroof` may hold them" in found.warnings[0]
    with pytest.raises(
        PathskelError, match=r"unit of `heightroof` is not known; set `map\.height_unit"
    ):
        read(file, height_column="heightroof")
    assert roofs_m(read(file, height_column="HeightRoof", height_unit="ft")) == FEET_M
    assert roofs_m(read(file, height_unit="feet")) == FEET_M
    with pytest.raises(
        PathskelError, match=r"no column 'h'; set .* to one of heightroof, groundelev"
    ):
        read(file, height_column="h")


def test_a_plain_height_among_coordinates_in_feet_may_be_in_feet(tmp_path):
    in_feet = "+proj=utm +zone=34 +south +datum=WGS84 +units=us-ft"
    file = saved(blocks(HEIGHT=FEET, ELEV=[300] * 4).to_crs(in_feet), tmp_path / "a.shp")
    with pytest.raises(PathskelError, match="`HEIGHT` names no unit and may be in feet"):
        read(file)
    assert roofs_m(read(file, height_unit="ft")) == FEET_M


def test_floors_betray_heights_in_feet(file):
    saved(blocks(height=FEET, floors=[4, 9, 18, 45]), file)
    with pytest.raises(PathskelError, match="may be in feet, as its floors would be 11 m high"):
        read(file)
    assert read(file, height_unit="ft").warnings == []


@pytest.mark.parametrize(
    ("more", "doubted"),
    [
        ({}, True),
        ({"confidence": [1] * 4, "source": ["lidar"] * 4}, True),
        ({"confidence": [-1] * 4}, False),
        ({"floors": [13, 33, 66, 160]}, False),
    ],
)
def test_a_plain_height_in_north_america_may_be_in_feet(file, more, doubted):
    table, (lat, lon) = blocks(HEIGHT=FEET, **more), CAPE_TOWN
    saved(table.set_geometry(table.translate(-118 - lon, -2 * lat)), file)
    with pytest.raises(PathskelError, match="may be in feet") if doubted else nullcontext():
        assert roofs_m(read_window(file, (-lat, -118))) == FEET


def test_a_column_of_units_gives_each_rows_own(file):
    table = blocks(height=[60] * 4, height_unit=["ft", "Feet", "m", "ft"], confidence=[1] * 4)
    assert roofs_m(read(saved(table, file))) == [18.288, 18.288, 60, 18.288]
    saved(blocks(height=[60] * 4, height_unit=["ft", "ft", "ft", "storeys"]), file)
    with pytest.raises(PathskelError, match="has 'storeys', which is neither m nor ft"):
        read(file)
    assert roofs_m(read(saved(blocks(height=HEIGHTS_M, units=[8] * 4), file))) == HEIGHTS_M


@pytest.mark.parametrize("head", ["height_uni", "Z_UNIT", "vertical_units"])
def test_other_heads_of_a_column_of_units(file, head):
    assert roofs_m(read(saved(blocks(height=FEET, **{head: "ft"}), file))) == FEET_M


@pytest.mark.parametrize(
    ("more", "cause"), [({"unidad": "ft"}, "`unidad` says feet"), ({"unit": "cm"}, "has 'cm'")]
)
def test_a_unit_in_any_column_is_asked_about(file, more, cause):
    with pytest.raises(PathskelError, match=f"{cause}.*--height-unit"):
        read(saved(blocks(height=FEET, **more), file))


def test_columns_of_numbers_are_offered_where_no_head_is_known(file):
    (note,) = read(saved(blocks(wysokosc=HEIGHTS_M, nazwa="dom"), file)).notes
    assert note.endswith("`--height-column` can name one of `wysokosc`)")


def test_of_two_columns_that_fit_the_user_names_one(file):
    saved(blocks(max_height_m=[50] * 4, mean_height_m=HEIGHTS_M), file)
    with pytest.raises(PathskelError, match=r"could each hold the heights; .*map\.height_column"):
        read(file)
    assert roofs_m(read(file, height_column="mean_height_m")) == HEIGHTS_M


def test_feet_meant_for_the_first_map_do_not_shrink_the_second(file, tmp_path):
    saved(blocks(heightroof=FEET), file)
    saved(blocks(height=HEIGHTS_M, has_parts=[False] * 4), tmp_path / "b.geojson")
    with pytest.raises(PathskelError, match="describes this second map, whose source has metres"):
        read(file, heights_file="b.geojson", height_unit="ft")
    assert "in the first, call the column" in read(file, heights_file="b.geojson").warnings[1]


@pytest.mark.parametrize(
    ("columns", "keys", "underside_m"),
    [
        ({"building": "yes", "min_height": 6, "maxheight": 4}, {}, 6),
        ({"building": "yes", "building_min_height": 10}, {"height_unit": "ft"}, 3.048),
        ({"MIN_HEIGHT": 6, "HEIGHT_MAX": 50}, {}, 0),
        ({"min_height_m": 6, "max_hgt_m": 50}, {}, 0),
    ],
)
def test_undersides(file, columns, keys, underside_m):
    found = read(saved(blocks(height=FEET).assign(**columns), file), **keys)
    assert set(found.buildings.prisms["min_height_m"]) == {underside_m}
    assert ("undersides from" in found.notes[0]) == bool(underside_m)


def test_heritage_is_no_column_of_floors(file):
    assert read(saved(blocks(heritage=[2] * 4), file)).warnings == []


def test_a_named_column_of_floors(file):
    saved(blocks(KERR=[4, 7, 10, 15]), file)
    assert roofs_m(read(file, floors_column="KERR")) == HEIGHTS_M


def test_unknown_heights_are_guessed_and_impossible_ones_are_named(file):
    found = read(saved(blocks(height=[12, -1, 0, 4500]), file))
    assert roofs_m(found) == [12] * 4
    assert "1 of the values in `height`, such as '4500'" in found.warnings[0]


def test_statistics_of_a_roof_do_not_lift_or_raise_a_building(file):
    table = blocks(MIN_HEIGHT=[9] * 4, MAX_HEIGHT=[50] * 4, roof_height=[40] * 4, floors=[2] * 4)
    prisms = read(saved(table, file)).buildings.prisms
    assert (set(prisms["min_height_m"]), set(prisms["height_m"])) == ({0}, {6})


def test_overture(file):
    table = blocks(
        box(-5, -50, 10, 10),
        box(-5, 30, 10, 10),
        box(20, 20),
        is_underground=[False] * 4 + [True, False, False],
        height=[9, None, 9, 9, None, 5, 70],
        num_floors=[None, 20, *[None] * 5],
        facade_material=[None, None, "glass", *[None] * 4],
        building_id=[*[None] * 6, "08b2"],
        **{"class": [*[None] * 5, "roof", None]},
    )
    table["names"] = [{"primary": "Alder House"}, *[None] * 6]
    table.to_parquet(file)
    found = read(file)
    prisms = found.buildings.prisms.set_index("osm_id")
    assert roofs_m(found) == [9, 60, 9, 9, 5, 70]
    assert prisms.loc["feature/0", "name"] == "Alder House"
    assert prisms.loc["feature/2", "material_tag"] == "glass"
    assert prisms.loc["feature/5", "min_height_m"] == 4.7
    assert prisms.loc["feature/6", "building_id"] == "feature/3"
    assert found.buildings.dropped == [("feature/4", "underground")]


@pytest.mark.parametrize(
    ("columns", "reason"),
    [
        ({"building": [*[None] * 4, "104"], "height": [*HEIGHTS_M, 60]}, None),
        ({"building": [*[None] * 4, "yes"]}, None),
        ({"building": [*["yes"] * 4, None], "height": [*HEIGHTS_M, 60]}, None),
        ({"landuse": ["residential"] * 5}, None),
        ({"building": [*["yes"] * 4, None]}, "it has no `building` tag, unlike most"),
        ({"leisure": [*[None] * 4, "park"]}, "tagged leisure=park, not as a building"),
        ({"building": [*["yes"] * 4, "no"]}, "tagged as not a building"),
    ],
)
def test_every_polygon_is_kept_or_counted(file, columns, reason):
    found = read(saved(blocks(box(-5, 20, 10, 10), **columns), file))
    assert found.buildings.dropped == [("feature/4", reason)] * bool(reason)
    assert found.kept + len(found.buildings.dropped) == 5
    assert roofs_m(found) == columns.get("height", [15] * found.kept)
