"""The square grid of cells that covers the window."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True)
class Grid:
    """`columns` × `columns` cells about the origin; grid_id = row * columns + column.

    Rows count from the south and columns from the west. Indoor cells have an id but no point.
    """

    size_m: float
    spacing_m: float
    columns: int

    def cell_of(
        self, x_m: ArrayLike, y_m: ArrayLike
    ) -> "np.ma.MaskedArray[tuple[int, ...], np.dtype[np.int64]]":
        """The grid id at each position, masked outside the grid.

        Under the mask (`.data`) lies the id of the nearest cell.
        """
        cells = np.stack(np.broadcast_arrays(x_m, y_m)) / self.spacing_m + self.columns / 2
        inside = ((cells >= 0) & (cells <= self.columns)).all(axis=0)
        column, row = np.clip(np.nan_to_num(cells), 0, self.columns - 1).astype(np.int64)
        return np.ma.MaskedArray(row * self.columns + column, mask=~inside)

    def center_of(self, grid_id: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """(x_m, y_m) of each cell's centre; NaN for what is masked, null or no cell's id."""
        ids = np.ma.filled(np.asanyarray(grid_id).astype(np.float64), np.nan)
        known = (ids >= 0) & (ids < self.columns**2) & (np.floor(ids) == ids)
        row, column = np.divmod(np.where(known, ids, np.nan), self.columns)
        first = 0.5 - self.columns / 2
        return (column + first) * self.spacing_m, (row + first) * self.spacing_m


def grid_of(manifest: Mapping[str, Any]) -> Grid:
    """A dataset's grid."""
    grid = manifest["grid"]
    return Grid(grid["size_m"], grid["spacing_m"], grid["columns"])
