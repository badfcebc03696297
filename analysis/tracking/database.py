"""The sites' skeleton database: one skeleton for each outdoor cell of the grid."""

from dataclasses import dataclass, replace

import numpy as np

from pathskel.analysis.tracking.skeletons import Skeletons, columns_of
from pathskel.common.arrays import Bools, Floats, Ints

# A route may run through a cell whose centre is indoors, so a look-up falls back on the neighbours.
_NEAR_ROWS, _NEAR_COLUMNS = (offsets.ravel() for offsets in np.mgrid[-1:2, -1:2])


@dataclass(frozen=True)
class GridDatabase:
    """Skeletons by site and cell. It holds grid points only, and cannot be written to.

    `entries` (sites, rows, columns) gives each cell's row in `skeletons` (entries, L). Row 0 is
    an empty skeleton, and stands for every cell that is indoors, out of range or not known.
    """

    skeletons: Skeletons
    entries: Ints
    spacing_m: float
    first_centre_m: float
    """Both x and y of the centre of the south-west cell."""

    def __post_init__(self) -> None:
        for array in (self.entries, *columns_of(self.skeletons)):
            array.flags.writeable = False

    @property
    def skeleton_size(self) -> int:
        """The paper's L: the most paths that a skeleton may have."""
        return int(self.skeletons.gain_db.shape[-1])

    def lookup(self, site_id: Ints, x_m: Floats, y_m: Floats) -> Skeletons:
        """The skeleton of each position's cell, or else of the nearest of the eight around it.

        The arguments broadcast to a shape (...), and the skeletons are (..., L). A skeleton is
        empty if none of the nine cells is known, or if the cell has no path.
        """
        row, column = self._place(y_m)[..., None], self._place(x_m)[..., None]
        rows, columns = np.rint(row) + _NEAR_ROWS, np.rint(column) + _NEAR_COLUMNS
        entries = self._entries_at(site_id[..., None], rows, columns)
        distance = np.where(entries > 0, (rows - row) ** 2 + (columns - column) ** 2, np.inf)
        nearest = distance.argmin(axis=-1)[..., None]
        return self.skeletons[np.take_along_axis(entries, nearest, axis=-1)[..., 0]]

    def around(self, site_id: Ints, x_m: Floats, y_m: Floats) -> tuple[Skeletons, Floats]:
        """The four cells whose centres surround each position, (..., 4, L), and their weights.

        The weights (..., 4) are bilinear, and 0 for a cell that is not known.
        """
        row, column = self._place(y_m)[..., None], self._place(x_m)[..., None]
        rows = np.floor(row) + np.array([0, 0, 1, 1])
        columns = np.floor(column) + np.array([0, 1, 0, 1])
        entries = self._entries_at(site_id[..., None], rows, columns)
        weights = (1 - np.abs(rows - row)) * (1 - np.abs(columns - column)) * (entries > 0)
        return self.skeletons[entries], weights.astype(np.float32)

    def keeping(self, known: Bools) -> "GridDatabase":
        """This database with only the cells that are `known`: (sites, cells), by grid id."""
        return replace(self, entries=self.entries * known.reshape(-1, *self.entries.shape[1:]))

    def coarsened(self, stride: int) -> "GridDatabase":
        """The database of a grid whose cells are `stride` times as wide."""
        entries = self.entries[:, ::stride, ::stride].copy()
        return replace(self, entries=entries, spacing_m=self.spacing_m * stride)

    def _place(self, coordinate_m: Floats) -> Floats:
        return (coordinate_m - self.first_centre_m) / self.spacing_m

    def _entries_at(self, site_id: Ints, rows: Floats, columns: Floats) -> Ints:
        side = self.entries.shape[-1]
        inside = (rows >= 0) & (rows < side) & (columns >= 0) & (columns < side)
        cell = np.where(inside, rows * side + columns, 0).astype(np.intp)
        entries: Ints = self.entries.reshape(-1)[site_id.astype(np.intp) * side**2 + cell] * inside
        return entries
