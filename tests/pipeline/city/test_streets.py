import pytest
import shapely
from osm_maps import Sketch, box


@pytest.fixture
def sketch():
    sketch = Sketch()
    sketch.building(box(50, 50))
    return sketch


@pytest.mark.parametrize(
    ("tags", "users"),
    [
        ({"highway": "residential"}, (True, True)),
        ({"highway": "primary_link", "tunnel": "no", "level": "0"}, (True, True)),
        ({"highway": "footway"}, (True, False)),
        ({"highway": "motorway"}, (False, True)),
        ({"highway": "primary", "foot": "no"}, (False, True)),
        ({"highway": "service", "access": "private", "foot": "yes"}, (True, False)),
        ({"highway": "secondary", "bridge": "yes", "layer": "1"}, (True, True)),
        ({"highway": "service", "access": "private"}, None),
        ({"highway": "footway", "tunnel": "building_passage"}, None),
        ({"highway": "footway", "indoor": "yes"}, None),
        ({"highway": "footway", "covered": "arcade"}, None),
        ({"highway": "footway", "layer": "-1"}, None),
        ({"highway": "steps", "level": "0;-1"}, None),
        ({"highway": "primary", "bridge": "yes", "layer": "2"}, None),
        ({"highway": "corridor"}, None),
        ({"highway": "proposed"}, None),
    ],
)
def test_who_may_use_a_way(tmp_path, sketch, tags, users):
    sketch.way([(0, 0), (30, 0)], **tags)
    streets = sketch.read(tmp_path).streets
    assert list(zip(streets["walkable"], streets["drivable"], strict=True)) == [users] * bool(users)


@pytest.mark.parametrize("tags", [{"covered": "yes"}, {"tunnel": "building_passage"}])
def test_a_covered_way_counts_under_an_overhang_and_not_through_a_block(tmp_path, sketch, tags):
    sketch.building(box(0, 0), min_height="5", height="20")
    under = sketch.way([(0, 10), (20, 10)], highway="footway", **tags)
    sketch.way([(50, 60), (70, 60)], highway="footway", **tags)
    assert sketch.read(tmp_path).streets["osm_id"].tolist() == [f"way/{under}"]


def test_squares_are_polygons_and_a_roundabout_is_a_line(tmp_path, sketch):
    sketch.way(box(0, 0), highway="pedestrian", area="yes")
    sketch.way(box(-30, 0), place="square")
    sketch.way(box(-60, 0), highway="primary")
    assert sketch.read(tmp_path).streets.geom_type.tolist() == ["Polygon", "Polygon", "LineString"]


def test_a_way_is_not_joined_across_missing_nodes(tmp_path, sketch):
    sketch.way([(0, 0), (10, 0), None, (10, 30), (0, 30)], highway="footway")
    assert sketch.read(tmp_path).streets.length.tolist() == pytest.approx([10, 10], abs=0.02)


def test_junctions_share_exact_coordinates(tmp_path, sketch):
    sketch.way([(-30, 7), (3, 7), (30, 7)], highway="footway")
    sketch.way([(3, 7), (3, 40)], highway="footway")
    through, branch = map(shapely.get_coordinates, sketch.read(tmp_path).streets.geometry)
    assert through[1].tolist() == branch[0].tolist()
