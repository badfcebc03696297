import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pathskel.dataset.skeleton import select_skeletons


def chosen(links, size=5, min_separation_deg=1.0):
    rows = [(point, *path) for point, paths in enumerate(links) for path in paths]
    columns = np.array(rows, dtype=np.float32).reshape(-1, 3).T
    names = ["point_id", "aod_azimuth_deg", "aoa_azimuth_deg"]
    table = pa.table([columns[0].astype(np.int32), *columns[1:]], names=names)
    return select_skeletons(table, size=size, min_separation_deg=min_separation_deg).tolist()


@pytest.mark.parametrize(
    ("second", "taken"),
    [
        ((179.8, 10.0), False),
        ((-179.8, 10.0), False),
        ((179.8, 40.0), True),
        ((120.0, 10.0), True),
    ],
    ids=["ground bounce", "across the seam", "other arrival", "other departure"],
)
def test_a_path_takes_a_slot_if_either_azimuth_differs(second, taken):
    assert chosen([[(179.8, 10.0), second]]) == [True, taken]


def test_a_skipped_path_neither_takes_a_slot_nor_blocks_another():
    link = [(0, 0), (0.6, 0.6), (1.2, 1.2), (50, 50)]
    assert chosen([link], size=2) == [True, False, True, False]


azimuths = st.integers(-12, 12).map(lambda step: 15.0 * step)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.lists(st.tuples(azimuths, azimuths), max_size=9), max_size=5), st.integers(1, 6))
def test_matches_a_plain_loop(links, size):
    expected = []
    for paths in links:
        kept = []
        for path in paths:
            apart = all(np.cos(np.radians(np.subtract(path, k))).min() < 0.6 for k in kept)
            expected.append(apart and len(kept) < size)
            if expected[-1]:
                kept.append(path)
    assert chosen(links, size, np.degrees(np.arccos(0.6))) == expected
