import pytest
import shapely
from osm_maps import Sketch, box


@pytest.fixture
def sketch():
    sketch = Sketch()
    sketch.building(box(-99, -99, 2, 2), building="kiosk")  # so that no window is empty
    return sketch


def spans(found, osm_id):
    """(underside, roof, source, area to 10 m²) of each prism of an element."""
    prisms = found.buildings.prisms
    return sorted(
        (row.min_height_m, row.height_m, row.height_source, round(row.geometry.area, -1))
        for row in prisms[prisms["osm_id"] == osm_id].itertuples()
    )


@pytest.mark.parametrize("center", [(59.3, 18.1), (-34.6, -58.4), (0.0, 0.0), (78.2, 15.6)])
def test_x_is_east_and_y_is_north_in_true_metres(tmp_path, center):
    sketch = Sketch(center)
    sketch.building(box(70, -90, 25, 10))
    (footprint,) = sketch.read(tmp_path).buildings.prisms.geometry
    assert footprint.bounds == pytest.approx((70, -90, 95, -80), abs=0.01)


def test_buildings_that_reach_into_the_margin_are_taken_whole(tmp_path, sketch):
    reaching, beyond = sketch.building(box(155, 0, 40)), sketch.building(box(165, 50))
    found = sketch.read(tmp_path)
    assert spans(found, reaching) == [(0, 15, "default", 800)]
    assert spans(found, beyond) == []
    assert found.buildings.dropped == []


@pytest.mark.parametrize(
    ("on_relation", "on_outer", "on_inner"),
    [
        ({"building": "yes", "height": "9"}, {}, {}),
        ({"building": "yes"}, {"building": "yes", "height": "9"}, {}),
        ({}, {"building": "yes", "height": "9"}, {}),
        ({"name": "Palace"}, {"building": "yes", "height": "9"}, {"building": "yes"}),
    ],
    ids=["modern", "tagged twice", "old style", "old style with a tagged courtyard"],
)
def test_courtyards_stay_open(tmp_path, sketch, on_relation, on_outer, on_inner):
    outer, inner = sketch.way(box(0, 0, 40, 40), **on_outer), sketch.way(box(10, 10), **on_inner)
    block = sketch.relation([("outer", outer), ("inner", inner)], **on_relation)
    found = sketch.read(tmp_path)
    assert spans(found, block) == [(0, 9, "height", 1200)]
    assert not found.buildings.prisms.intersects(shapely.Point(20, 20)).any()
    assert found.kept == 2


def test_a_building_may_fill_the_hole_of_another(tmp_path, sketch):
    outer, inner = (
        sketch.way(box(0, 0, 40, 40)),
        sketch.way(box(10, 10), building="yes", height="4"),
    )
    sketch.relation([("outer", outer), ("inner", inner)], building="yes")
    assert spans(sketch.read(tmp_path), f"way/{inner}") == [(0, 4, "height", 400)]


def test_clipped_buildings_are_kept_if_their_outline_is_whole(tmp_path, sketch):
    whole = sketch.relation([("outer", sketch.way(box(0, 0))), ("inner", 999)], building="yes")
    half = sketch.relation([("outer", sketch.way(box(30, 0)[:3])), ("outer", 998)], building="yes")
    cut = sketch.building([(60, 0), (80, 0), None, (60, 20), (60, 0)])
    found = sketch.read(tmp_path)
    assert spans(found, whole) == [(0, 15, "default", 400)]
    assert found.buildings.repaired == [(whole, "the file lacks part of a courtyard")]
    reason = "the file lacks part of the outline"
    assert found.buildings.dropped == [(half, reason), (cut, reason)]
    (warning,) = found.warnings
    assert "lacks 2 of the map's buildings" in warning
    assert cut in warning


@pytest.mark.parametrize(
    ("tags", "reason"),
    [
        ({"building": "no"}, "tagged as not a building"),
        ({"building": "demolished"}, "tagged as not standing"),
        ({"location": "underground", "height": "8"}, "underground"),
        ({"building": "train_station", "tunnel": "yes"}, "underground"),
        ({"level": "-1;-2"}, "underground"),
        ({"building__levels": "0", "building__levels__underground": "2"}, "underground"),
        ({"building": "no", "building__part": "yes", "indoor": "room"}, "indoors"),
    ],
)
def test_what_does_not_stand_above_ground_is_dropped_with_a_reason(tmp_path, sketch, tags, reason):
    absent = sketch.building(box(0, 0), **tags)
    found = sketch.read(tmp_path)
    assert found.buildings.dropped == [(absent, reason)]
    assert (found.kept, found.warnings) == (1, [])


@pytest.mark.parametrize(
    ("tags", "span"),
    [
        ({"layer": "1", "height": "9"}, (0, 9, "height")),
        ({"layer": "-1", "building__levels": "3"}, (0, 9, "levels")),
        ({"building": "roof", "height": "6"}, (5.7, 6, "height")),
        ({"building": "roof", "layer": "1"}, (4.5, 4.8, "default")),
        ({"building": "roof", "min_height": "3", "height": "5"}, (3, 5, "height")),
        ({"building": "bridge", "layer": "1"}, (4.5, 7.5, "default")),
        ({"building": "bridge_structure"}, (4.5, 7.5, "default")),
        ({"bridge": "yes", "layer": "1"}, (4.5, 7.5, "default")),
        ({"wall": "no"}, (4.5, 4.8, "default")),
        ({"building": "roof", "building__min_level": "2"}, (6, 6.3, "default")),
        ({"building": "garage"}, (0, 3, "default")),
        ({"building": "houseboat"}, (0, 3, "default")),
        ({"building__levels": "0"}, (0, 3, "default")),
        ({"building__levels": "0", "roof__height": "4"}, (0, 4, "levels")),
        ({"building__min_level": "2", "building__levels": "5"}, (6, 15, "levels")),
        ({"building__min_level": "4", "building__levels": "1"}, (12, 15, "levels")),
        ({"min_height": "40"}, (40, 43, "default")),
    ],
)
def test_undersides_and_roofs(tmp_path, sketch, tags, span):
    building = sketch.building(box(0, 0), **tags)
    assert spans(sketch.read(tmp_path), building) == [(*span, 400)]


def test_a_missing_height_is_the_median_of_the_neighbours_wherever_the_window_is(tmp_path, sketch):
    unknown = sketch.building(box(140, 0), height="0")
    for y, height in ((-30, "10"), (0, "21"), (30, "90")):
        sketch.building(box(220, y), height=height)
    sketch.building(box(170, 30), building="church", height="80")
    sketch.building(box(170, 0), building="shed", height="2")
    for size_m in (200, 500):
        found = sketch.read(tmp_path, size_m=size_m)
        assert spans(found, unknown) == [(0, 21, "neighbours", 400)]
    assert found.guessed_height_share == round(2 / 7, 3)


def test_parts_replace_the_outline_that_they_fill(tmp_path, sketch):
    outline = sketch.building(box(0, 0, 40), height="50", name="Tower", building__material="glass")
    tower, wing = sketch.part(box(0, 0)), sketch.part(box(20, 0), min_height="5", height="12")
    found = sketch.read(tmp_path)
    assert spans(found, outline) == []
    assert spans(found, tower) == [(0, 50, "height", 400)]
    assert spans(found, wing) == [(5, 12, "height", 400)]
    row = found.buildings.prisms.set_index("osm_id").loc[wing]
    assert (row["building_id"], row["name"], row["material_tag"]) == (outline, "Tower", "glass")
    assert (found.kept, found.buildings.repaired) == (2, [])


@pytest.mark.parametrize(
    ("height", "part", "tags", "rest"),
    [
        ("20", box(0, 0), {"height": "4"}, [(0, 20, "height", 3200)]),
        ("20", box(0, 0), {"height": "20"}, [(0, 20, "height", 3200)]),
        ("200", box(0, 0), {"height": "200"}, [(0, 15, "default", 3200)]),
        ("20", box(20, 20), {"min_height": "20", "height": "30"}, [(0, 20, "height", 3600)]),
        ("50", box(20, 20), {"min_height": "30", "height": "50"}, [(0, 30, "height", 3600)]),
        ("20", box(0, 0), {"min_height": "4", "height": "20"}, [(0, 20, "height", 3200)]),
        ("20", box(0, 0, 60, 60), {"min_height": "16", "height": "20"}, [(0, 16, "height", 3600)]),
    ],
    ids=["annexe", "wing", "tower", "penthouse", "dome", "passage", "only the top storey"],
)
def test_an_outline_stands_where_its_parts_leave_it(tmp_path, sketch, height, part, tags, rest):
    outline = sketch.building(box(0, 0, 60, 60), height=height)
    sketch.part(part, **tags)
    found = sketch.read(tmp_path)
    assert spans(found, outline) == rest
    assert found.buildings.repaired == [(outline, "its parts did not fill its outline")]


def test_a_building_relation_lends_its_tags_to_its_outline(tmp_path, sketch):
    outline, part = sketch.way(box(0, 0, 40)), sketch.way(box(5, 5, 10, 10), building__part="yes")
    sketch.relation([("outline", outline), ("", part)], type="building", building="yes", height="9")
    found = sketch.read(tmp_path)
    assert spans(found, f"way/{outline}") == [(0, 9, "height", 700)]
    assert spans(found, f"way/{part}") == [(0, 9, "height", 100)]


def test_buildings_gathered_in_a_multipolygon_keep_their_own_heights(tmp_path, sketch):
    low = sketch.way(box(0, 0), building="yes", height="5")
    high = sketch.way(box(30, 0), building="yes", height="25")
    sketch.relation([("outer", low), ("outer", high)], building="school")
    assert sketch.read(tmp_path).buildings.prisms["height_m"].tolist() == [3, 5, 25]


def test_what_is_both_a_building_and_a_part_belongs_to_the_outline_around_it(tmp_path, sketch):
    hall = sketch.building(box(0, 0, 40), height="20")
    wing = sketch.building(box(0, 0), building__part="yes", height="10")
    podium = sketch.building(box(0, 40, 40), building__part="yes", height="10")
    tower = sketch.part(box(0, 40), height="90")
    found = sketch.read(tmp_path)
    building_of = found.buildings.prisms.set_index("osm_id")["building_id"]
    assert (building_of[wing], building_of[tower]) == (hall, podium)
    assert spans(found, hall) == [(0, 20, "height", 400)]
    assert spans(found, podium) == [(0, 10, "height", 800)]


@pytest.mark.parametrize(("kind", "span"), [("roof", (4.5, 4.8)), ("bridge", (4.5, 7.5))])
def test_the_parts_of_a_canopy_or_a_bridge_are_raised_but_its_pillars_stand(
    tmp_path, sketch, kind, span
):
    sketch.building(box(0, 0), building=kind)
    top, pillar = (
        sketch.part(box(0, 0), roof__shape="gabled"),
        sketch.part(box(1, 1, 3, 3), height="4"),
    )
    found = sketch.read(tmp_path)
    assert spans(found, top) == [(*span, "default", 400)]
    assert spans(found, pillar) == [(0, 4, "height", 10)]


def test_a_part_without_an_outline_is_a_building(tmp_path, sketch):
    part = sketch.part(box(0, 0), height="7")
    assert spans(sketch.read(tmp_path), part) == [(0, 7, "height", 400)]
