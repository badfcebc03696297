import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from shapely import affinity
from towns import prisms

from pathskel.common.errors import PathskelError
from pathskel.dataset.read.grid import Grid
from pathskel.pipeline.city.layout.outdoors import Outdoors, outdoor_grid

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


def test_a_courtyard_is_outdoors_and_the_ground_under_an_overhang_is_not():
    block = shapely.box(-10, -10, 10, 10) - shapely.box(-4, -4, 4, 4)
    assert len(outdoor_grid(Outdoors.around(prisms(block), 20), 2).ids) == 16
    bridge = prisms(shapely.box(-10, 0, 10, 10), min_height_m=8.0)
    assert len(outdoor_grid(Outdoors.around(bridge, 20), 2).ids) == 50


def test_room_is_the_distance_to_the_clearance_or_the_edge():
    outdoors = Outdoors.around(prisms(shapely.box(0, -50, 10, 50)), 100)
    room_m = outdoors.room_m(np.array([[-2.0, 0], [-49, 0], [5, 0]]))
    assert room_m == pytest.approx([1.7, 1, 0])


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
