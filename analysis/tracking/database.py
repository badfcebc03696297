"""The sites' skeleton database: one skeleton for each outdoor cell of the grid."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from pathskel.analysis.tracking.skeletons import Skeletons, columns_of
from pathskel.common.arrays import Bools, Floats, Ints
from pathskel.common.checks import check_number, check_type
from pathskel.common.conversion import as_array, common_shape
from pathskel.common.errors import ArgumentError

# A route may run through a cell whose centre is indoors, so a look-up falls back on the neighbours.
_NEAR_ROWS, _NEAR_COLUMNS = (offsets.ravel() for offsets in np.mgrid[-1:2, -1:2])


@dataclass(frozen=True)
class GridDatabase:
    """The skeleton that each site has stored for each cell of a square grid.

    A policy finds one in `View.database`. It holds grid points only, and cannot be written to. A
    cell that is indoors, out of range or not yet searched is *unknown*.

    Attributes:
        skeletons: All stored skeletons, (entries, L). Row 0 is empty, and stands for every
            unknown cell.
        entries: Each cell's row in `skeletons`, as integers (sites, rows, columns). Rows run from
            south to north, and columns from west to east.
        spacing_m: The side of a cell, in metres.
        first_centre_m: Both x and y of the centre of the south-west cell, in metres.

    Raises:
        PathskelError: If the arrays do not have these shapes, or an entry names no skeleton.
    """

    skeletons: Skeletons
    entries: Ints
    spacing_m: float
    first_centre_m: float

    def __post_init__(self) -> None:
        check_type("skeletons", self.skeletons, Skeletons, "give Skeletons")
        for column in columns_of(self.skeletons):
            if not isinstance(column, np.ndarray) or column.ndim != 2:
                raise ArgumentError("skeletons", "give them NumPy arrays of shape (entries, L)")
        check_type("entries", self.entries, np.ndarray, "give a NumPy array")
        shape, stored = self.entries.shape, len(self.skeletons.gain_db)
        if self.entries.dtype.kind not in "iu" or len(shape) != 3 or shape[1] != shape[2]:
            raise ArgumentError(
                "entries",
                f"it is {self.entries.dtype} {shape}; give integers (sites, rows, columns), with "
                "as many rows as columns",
            )
        if self.entries.min(initial=0) < 0 or self.entries.max(initial=0) >= stored:
            raise ArgumentError("entries", f"each should be a row of skeletons, 0 to {stored - 1}")
        check_number("spacing_m", self.spacing_m, above=0)
        check_number("first_centre_m", self.first_centre_m)
        for array in (self.entries, *columns_of(self.skeletons)):
            array.flags.writeable = False

    @property
    def skeleton_size(self) -> int:
        """The most paths that a skeleton may have, which is the paper's L."""
        return int(self.skeletons.gain_db.shape[-1])

    def lookup(self, site_id: Ints, x_m: Floats, y_m: Floats) -> Skeletons:
        """Give the skeleton of each position's cell, or else of the nearest known cell beside it.

        Args:
            site_id: The site whose skeletons are read. The three arguments broadcast to one shape
                (...).
            x_m: The position in metres east of the window's centre.
            y_m: The position in metres north of it.

        Returns:
            Skeletons (..., L). One is empty if the cell has no path, or if it and its eight
            neighbours are all unknown.
        """
        site, row, column = self._locate(site_id, x_m, y_m)
        rows, columns = np.rint(row) + _NEAR_ROWS, np.rint(column) + _NEAR_COLUMNS
        entries = self._entries_at(site, rows, columns)
        distance = np.where(entries > 0, (rows - row) ** 2 + (columns - column) ** 2, np.inf)
        nearest = distance.argmin(axis=-1)[..., None]
        return self.skeletons[np.take_along_axis(entries, nearest, axis=-1)[..., 0]]

    def around(self, site_id: Ints, x_m: Floats, y_m: Floats) -> tuple[Skeletons, Floats]:
        """Give the four cells whose centres surround each position, for interpolation.

        Args:
            site_id: The site whose skeletons are read. The three arguments broadcast to one shape
                (...).
            x_m: The position in metres east of the window's centre.
            y_m: The position in metres north of it.

        Returns:
            The cells' skeletons (..., 4, L) and their bilinear weights (..., 4), in the order
            south-west, south-east, north-west, north-east. An unknown cell has the weight 0, and
            the weights then add up to less than 1.
        """
        site, row, column = self._locate(site_id, x_m, y_m)
        rows = np.floor(row) + np.array([0, 0, 1, 1])
        columns = np.floor(column) + np.array([0, 1, 0, 1])
        entries = self._entries_at(site, rows, columns)
        weights = (1 - np.abs(rows - row)) * (1 - np.abs(columns - column)) * (entries > 0)
        return self.skeletons[entries], weights.astype(np.float32)

    def keeping(self, known: Bools) -> "GridDatabase":
        """Give a copy in which some cells are unknown.

        Args:
            known: Whether to keep each cell, as (sites, cells), or as (cells,) for all sites
                alike. Cells are in the order of the dataset's `grid_id`.

        Returns:
            The database with only those cells.
        """
        known, (sites, rows, columns) = as_array("known", known), self.entries.shape
        if (
            known.size not in (rows * columns, self.entries.size)
            or not np.isin(known, (0, 1)).all()
        ):
            raise ArgumentError("known", f"give booleans of shape {(sites, rows * columns)}")
        return replace(self, entries=self.entries * known.astype(bool).reshape(-1, rows, columns))

    def coarsened(self, stride: int) -> "GridDatabase":
        """Give the database of a coarser grid.

        Args:
            stride: Every so many rows and columns are kept, from the south-west cell on.

        Returns:
            A database whose cells are `stride` times as wide.
        """
        check_number("stride", stride, at_least=1, whole=True)
        entries = self.entries[:, :: int(stride), :: int(stride)].copy()
        return replace(self, entries=entries, spacing_m=self.spacing_m * stride)

    def _locate(self, site_id: Ints, x_m: Floats, y_m: Floats) -> tuple[Ints, Floats, Floats]:
        """The site, and the row and column as fractions, each with a last axis of length 1."""
        given = {"site_id": site_id, "x_m": x_m, "y_m": y_m}
        site_id, x_m, y_m = (np.asanyarray(as_array(*argument)) for argument in given.items())
        common_shape(site_id=site_id.shape, x_m=x_m.shape, y_m=y_m.shape)
        if not ((site_id >= 0) & (site_id < len(self.entries)) & (site_id % 1 == 0)).all():
            raise ArgumentError(
                "site_id", f"it names no site; give whole numbers from 0 to {len(self.entries) - 1}"
            )
        row, column = ((at[..., None] - self.first_centre_m) / self.spacing_m for at in (y_m, x_m))
        return site_id[..., None], row, column

    def _entries_at(self, site_id: Ints, rows: Floats, columns: Floats) -> Ints:
        side = self.entries.shape[-1]
        inside = (rows >= 0) & (rows < side) & (columns >= 0) & (columns < side)
        cell = np.where(inside, rows * side + columns, 0).astype(np.intp)
        entries: Ints = self.entries.reshape(-1)[site_id.astype(np.intp) * side**2 + cell] * inside
        return entries


def with_entries(database: GridDatabase, entries: Ints) -> GridDatabase:
    """The database with other entries, unchecked: a check reads every cell of every site."""
    changed = copy.copy(database)
    entries.flags.writeable = False
    object.__setattr__(changed, "entries", entries)
    return changed
