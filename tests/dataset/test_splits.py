import numpy as np
import pytest

from pathskel.dataset.splits import split_at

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
