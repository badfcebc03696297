import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from shapely import affinity
from towns import prisms

from pathskel.common.errors import PathskelError
from pathskel.dataset.read.grid import Grid
from pathskel.pipeline.layout.outdoors import Outdoors, outdoor_grid

metres = st.floats(-20, 20)
boxes = st.builds(
    lambda x, y, width, turn: affinity.rotate(shapely.box(x, y, x + width, y + 7), turn),
    metres,
    metres,
    st.floats(0.5, 20),
    st.floats(0, 90),
)


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(st.lists(boxes, min_size=1, max_size=5), st.sampled_from([1.0, 2.0, 3.0, 7.0]))
def test_the_grid_is_the_cells_clear_of_buildings_as_the_dataset_numbers_them(footprints, spacing):
    grid = outdoor_grid(Outdoors.around(prisms(*footprints), 40), spacing)
    assert (grid.columns - 1) * spacing < 40 <= grid.columns * spacing
    everywhere = np.column_stack(Grid(40, spacing, grid.columns).center_of(range(grid.columns**2)))
    np.testing.assert_allclose(grid.centers_m, everywhere[grid.ids])
    gap_m = shapely.distance(shapely.points(everywhere)[:, None], footprints).min(axis=1)
    assert (gap_m[grid.ids] > 0.299).all()
    assert (np.delete(gap_m, grid.ids) < 0.7).all()


def test_a_courtyard_is_outdoors():
    block = shapely.box(-10, -10, 10, 10) - shapely.box(-4, -4, 4, 4)
    assert len(outdoor_grid(Outdoors.around(prisms(block), 20), 2).ids) == 16


@pytest.mark.parametrize(
    ("floor_m", "roof_m", "point_height_m", "passes"),
    [
        (8.0, 12.0, 1.5, True),  # under a bridge
        (2.2, 2.5, 1.5, False),  # no room for a head
        (0.0, 0.8, 1.5, False),  # a walker does not step over a low block
        (8.0, 12.0, 7.6, True),
        (8.0, 12.0, 7.8, False),
        (8.0, 12.0, 12.2, False),
        (0.0, 30.0, 40.0, True),
        (0.0, 45.0, 40.0, False),
    ],
)
def test_a_prism_is_an_obstacle_only_at_the_users_height(floor_m, roof_m, point_height_m, passes):
    half = prisms(shapely.box(-10, 0, 10, 10), min_height_m=floor_m, height_m=roof_m)
    outdoors = Outdoors.around(half, 20, point_height_m)
    assert (len(outdoors.buildings), len(outdoors.obstacles)) == (1, 0 if passes else 1)
    assert len(outdoor_grid(outdoors, 2).ids) == (100 if passes else 50)
    assert outdoors.room_m(np.array([[0, -1.0]])) == pytest.approx(9 if passes else 0.7)


@pytest.mark.parametrize("seed", range(6))
def test_sight_agrees_with_small_steps_along_each_ray(seed):
    rng = np.random.default_rng(seed)
    corners_m = rng.uniform(-30, 20, (6, 2))
    rings = [
        shapely.box(x, y, x + 15, y + 15) - shapely.box(x + 4, y + 4, x + 11, y + 11)
        for x, y in corners_m
    ]
    floors_m = rng.choice([0.0, 4, 12], 6)
    roofs_m = floors_m + rng.uniform(1, 15, 6)
    site_m = np.array([35, 0, rng.uniform(2, 40)])
    points_m = np.column_stack([rng.uniform(-40, 40, (60, 2)), np.full(60, [1.5, 9, 30][seed % 3])])
    x_m, y_m, z_m = np.linspace(site_m, points_m, 4000).T
    inside = [
        shapely.contains_xy(ring, x_m, y_m) & (floor_m < z_m) & (z_m < roof_m)
        for ring, floor_m, roof_m in zip(rings, floors_m, roofs_m, strict=True)
    ]
    town = prisms(*rings, min_height_m=floors_m, height_m=roofs_m)
    seen = Outdoors.around(town, 100, points_m[0, 2]).in_sight(site_m, points_m[:, :2])
    assert seen.tolist() == (~np.any(inside, axis=(0, 2))).tolist()


def test_a_canopy_hides_the_point_straight_under_a_site():
    canopy = prisms(shapely.box(-5, -5, 5, 5), min_height_m=4.0, height_m=4.3)
    outdoors, under_m = Outdoors.around(canopy, 100), np.zeros((1, 2))
    assert not outdoors.in_sight(np.array([0, 0, 6.0]), under_m)
    assert outdoors.in_sight(np.array([0, 0, 3.0]), under_m)


def test_room_is_the_distance_to_the_clearance_or_the_edge():
    outdoors = Outdoors.around(prisms(shapely.box(0, -50, 10, 50)), 100)
    room_m = outdoors.room_m(np.array([[-2.0, 0], [-49, 0], [5, 0]]))
    assert room_m == pytest.approx([1.7, 1, 0])
    points_m, enough_m = np.array([[-2.0, 0], [-2, 0]]), np.array([1.6, 1.8])
    assert outdoors.room_m(points_m, enough_m) == pytest.approx([1.6, 1.7])


def test_a_site_sees_over_a_building_that_is_lower_than_itself():
    outdoors = Outdoors.around(prisms(shapely.box(0, -5, 10, 5), height_m=10.0), 100)
    points_m = np.array([[30.0, 0], [30, 40]])
    assert outdoors.in_sight(np.array([-10, 0, 6.0]), points_m).tolist() == [False, True]
    # From 30 m up, the ray over the roof's edge comes down to 1.5 m at x = 18.5.
    behind_m = np.array([[18.0, 0], [19, 0]])
    assert outdoors.in_sight(np.array([-10, 0, 30.0]), behind_m).tolist() == [False, True]


def test_a_grid_too_coarse_to_reach_outdoors_is_refused():
    house = Outdoors.around(prisms(shapely.box(-10, -10, 10, 10)), 100)
    with pytest.raises(PathskelError, match="no cell of 100 m has its centre outdoors; lower it"):
        outdoor_grid(house, 100)
