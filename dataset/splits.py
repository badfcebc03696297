"""The fixed spatial split of points into train, validation and test.

Neighbouring cells have nearly the same paths, so whole blocks are held out. The pattern is part
of the format: it has no seed, and scores on one dataset are comparable between papers.
"""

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


def split_at(x_m: ArrayLike, y_m: ArrayLike) -> NDArray[np.str_]:
    """The name of the split at each position."""
    column, row = (np.floor(np.asarray(v) / BLOCK_M).astype(np.int64) for v in (x_m, y_m))
    return np.asarray(_CYCLE[(column + 3 * row) % len(_CYCLE)])
