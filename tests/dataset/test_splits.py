import numpy as np
import pytest
from scipy.spatial import KDTree

from pathskel.dataset.splits import split_apart, split_at

X_M, Y_M = np.meshgrid(np.arange(-99.0, 100, 2), np.arange(-99.0, 100, 2))


def test_shares_are_70_10_20():
    splits = split_at(X_M, Y_M)
    shares = [np.mean(splits == name) for name in ("train", "validation", "test")]
    assert shares == pytest.approx([0.7, 0.1, 0.2])


def test_blocks_are_whole_and_test_blocks_do_not_touch():
    blocks = split_at(X_M, Y_M).reshape(10, 10, 10, 10)
    assert (blocks == blocks[:, :1, :, :1]).all()
    test = np.argwhere(blocks[:, 0, :, 0] == "test")
    gaps = np.abs(test[:, None] - test).max(axis=2)
    assert gaps[gaps > 0].min() == 2


def test_the_pattern_never_changes():
    assert split_at([1, -1, 1, 41, -1], [1, 1, 21, 21, -1]).tolist() == [
        "test",
        "train",
        "validation",
        "test",
        "train",
    ]


@pytest.mark.parametrize("gap_m", [0.5, 5, 9])
def test_any_two_splits_are_the_gap_apart_and_no_more_is_given_up(gap_m):
    xy_m = np.random.default_rng(1).uniform(-70, 70, (20_000, 2))
    own, kept = split_at(*xy_m.T), split_apart(*xy_m.T, gap_m)
    assert ((kept == own) | (kept == "")).all()
    assert (kept[own == "test"] == "test").all()
    for one, other in [("train", "test"), ("train", "validation"), ("validation", "test")]:
        distance_m = KDTree(xy_m[kept == other]).query(xy_m[kept == one], p=np.inf)[0]
        assert gap_m <= distance_m.min() < gap_m + 0.5
