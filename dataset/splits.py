"""The fixed spatial split of points into train, validation and test.

Neighbouring cells have nearly the same paths, so whole blocks are held out. The pattern is part
of the format: it has no seed, and scores on one dataset are comparable between papers.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.typing import ArrayLike, NDArray

SPLITS = ("train", "validation", "test")
BLOCK_M = 20.0

# Any ten blocks in a row or a column hold seven, one and two of the splits, and no two test
# blocks touch. A random draw could leave a small window without a split.
_CYCLE = np.array(SPLITS)[[2, 0, 0, 1, 0, 2, 0, 0, 0, 0]]
RULE = (
    f"With k = (floor(x_m / {BLOCK_M:g}) + 3 floor(y_m / {BLOCK_M:g})) mod 10, a point is in "
    "`test` if k is 0 or 5, in `validation` if k is 3, and otherwise in `train`."
)


def held_out(split: str, city: str, others: Sequence[str]) -> list[tuple[str, str]]:
    """The cities and their own splits that make up a split, if `city` is held out."""
    own = {"train": ("train", "test"), "validation": ("validation",), "test": SPLITS}[split]
    return list(product([city] if split == "test" else others, own))


def split_at(x_m: ArrayLike, y_m: ArrayLike) -> NDArray[np.str_]:
    """The name of the split at each position."""
    column, row = _block_of(x_m, y_m)
    return np.asarray(_CYCLE[(column + 3 * row) % len(_CYCLE)])


def split_apart(x_m: ArrayLike, y_m: ArrayLike, gap_m: float) -> NDArray[np.str_]:
    """The same, but "" within `gap_m` of a block of a later split, in both x and y.

    So any two splits are at least that far apart. The gap is at most half a block.
    """
    own = split_at(x_m, y_m)
    corners = [
        split_at(np.add(x_m, x), np.add(y_m, y)) for x, y in product((-gap_m, gap_m), repeat=2)
    ]
    near_test, near_validation = (np.equal(corners, split).any(axis=0) for split in SPLITS[:0:-1])
    lost = (near_test & (own != "test")) | (near_validation & (own == "train"))
    return np.where(lost, "", own)


def block_at(x_m: ArrayLike, y_m: ArrayLike) -> list[str]:
    """The name of the block at each position (N,): its column and its row, as in "-2,3"."""
    return [f"{column},{row}" for column, row in zip(*_block_of(x_m, y_m), strict=True)]


def _block_of(x_m: ArrayLike, y_m: ArrayLike) -> list[NDArray[np.int64]]:
    return [np.floor(np.asarray(v) / BLOCK_M).astype(np.int64) for v in (x_m, y_m)]
