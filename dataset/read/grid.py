"""The square grid of cells that covers the window."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pathskel.common.checks import as_floats, as_pair, check_number


@dataclass(frozen=True)
class Grid:
    """The square cells that cover a dataset's window, as `Dataset.grid` gives them.

    The grid is centred on the origin. A cell's id is `grid_id` = row × `columns` + column, where
    rows count from the south and columns from the west. Indoor cells have an id but no point, so a
    grid id is not a point id.

    Attributes:
        size_m: The side of the window.
        spacing_m: The side of a cell.
        columns: The number of cells along each side.
    """

    size_m: float
    spacing_m: float
    columns: int

    def __post_init__(self) -> None:
        check_number("size_m", self.size_m, above=0)
        check_number("spacing_m", self.spacing_m, above=0)
        check_number("columns", self.columns, at_least=1, whole=True)

    def cell_of(
        self, x_m: ArrayLike, y_m: ArrayLike
    ) -> "np.ma.MaskedArray[tuple[int, ...], np.dtype[np.int64]]":
        """The cell that holds each position.

        Args:
            x_m: East of the window's centre, of any shape.
            y_m: North of it, of a shape that broadcasts with `x_m`.

        Returns:
            Grid ids of the positions' shape, masked outside the grid. Under the mask, in `.data`,
            lies the id of the nearest cell.
        """
        cells = np.stack(as_pair(("x_m", "y_m"), x_m, y_m)) / self.spacing_m + self.columns / 2
        inside = ((cells >= 0) & (cells <= self.columns)).all(axis=0)
        column, row = np.clip(np.nan_to_num(cells), 0, self.columns - 1).astype(np.int64)
        return np.ma.MaskedArray(row * self.columns + column, mask=~inside)

    def center_of(self, grid_id: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The centre of each cell.

        Args:
            grid_id: Grid ids, of any shape.

        Returns:
            (x_m, y_m), each of that shape. Both are NaN for what is masked, null or no cell's id.
        """
        ids = as_floats("grid_id", np.nan if grid_id is None else grid_id)
        known = (ids >= 0) & (ids < self.columns**2) & (np.floor(ids) == ids)
        row, column = np.divmod(np.where(known, ids, np.nan), self.columns)
        first = 0.5 - self.columns / 2
        return (column + first) * self.spacing_m, (row + first) * self.spacing_m


def grid_of(manifest: Mapping[str, Any]) -> Grid:
    """A dataset's grid."""
    grid = manifest["grid"]
    return Grid(grid["size_m"], grid["spacing_m"], grid["columns"])
