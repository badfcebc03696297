from itertools import pairwise

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from osm_maps import box

from pathskel.pipeline.city.rings import assemble
from pathskel.pipeline.inputs.features import Line

seeded = settings(derandomize=True, database=None, deadline=None)


def area_of(*lines):
    return assemble([Line(role, np.array(xy, dtype=float).reshape(-1, 2)) for role, xy in lines])


@seeded
@given(st.sets(st.integers(1, 11)), st.randoms(use_true_random=False))
def test_a_ring_is_joined_from_pieces_in_any_order_and_direction(cuts, random):
    angles = np.arange(12) * np.pi / 6
    corners = 10 * np.column_stack([np.cos(angles), np.sin(angles)])
    ring = np.vstack([corners, corners[:1]])
    pieces = [
        ring[a : b + 1][:: random.choice([1, -1])] for a, b in pairwise([0, *sorted(cuts), 12])
    ]
    random.shuffle(pieces)
    area = area_of(*(("outer", piece) for piece in pieces))
    assert area.shape.area == pytest.approx(3 * 10**2)  # a regular dodecagon
    assert area.faults == ()


@seeded
@given(
    st.lists(
        st.tuples(
            st.sampled_from(["outer", "inner", ""]),
            st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), max_size=7),
        ),
        max_size=4,
    )
)
def test_any_lines_give_a_valid_area_or_a_reason(lines):
    area = area_of(*lines)
    assert area.shape.is_valid
    assert area.shape.area > 0 or area.faults


@pytest.mark.parametrize("roles", [("outer", "inner"), ("", ""), ("inner", "outer")])
def test_a_ring_within_a_ring_is_a_hole_whatever_the_roles(roles):
    area = area_of((roles[0], box(0, 0, 30, 30)), (roles[1], box(5, 5)))
    assert area.shape.area == 500
    assert bool(area.faults) == (roles[1] != "inner")


def test_an_island_in_a_courtyard():
    rings = ("outer", box(10, 10, 5, 5)), ("inner", box(5, 5)), ("outer", box(0, 0, 30, 30))
    assert area_of(*rings).shape.area == 525


def test_a_bow_tie_keeps_both_halves():
    area = area_of(("", [(0, 0), (10, 10), (10, 0), (0, 10), (0, 0)]))
    assert area.shape.area == 50
    assert area.faults == ("a ring crossed or touched itself",)


def test_a_way_that_lacks_its_last_side_is_closed():
    area = area_of(("", box(0, 0)[:-1]))
    assert area.shape.equals(shapely.box(0, 0, 20, 20))
    assert area.faults == ("a ring was not closed",)


def test_a_courtyard_is_not_made_a_building_when_its_outline_is_missing():
    area = area_of(("outer", box(0, 0, 30, 30)[:-1]), ("outer", []), ("inner", box(5, 5)))
    assert area.shape.is_empty
    assert area.faults == ("the file lacks part of the outline",)
