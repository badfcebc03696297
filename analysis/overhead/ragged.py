"""Rows of unequal length, kept flat."""

import numpy as np

from pathskel.common.arrays import Ints


def expand(counts: Ints) -> tuple[Ints, Ints]:
    """For rows of these lengths: each item's row, and its place in the row."""
    row = np.repeat(np.arange(len(counts)), counts)
    return row, np.arange(len(row)) - (np.cumsum(counts) - counts)[row]


def row_starts(sorted_rows: Ints, rows: int) -> Ints:
    """Where each row's items begin, and where the last row's end."""
    return np.searchsorted(sorted_rows, np.arange(rows + 1))


def items_of(starts: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """All items of some rows: each one's place in `rows`, and its index in the flat array."""
    asked, place = expand(starts[rows + 1] - starts[rows])
    return asked, starts[rows][asked] + place
