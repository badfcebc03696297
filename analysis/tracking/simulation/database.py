"""The sites' skeleton database: one skeleton for each outdoor cell of the grid."""

import copy
from dataclasses import dataclass

import numpy as np

from pathskel.analysis.tracking.simulation.skeletons import Skeletons, columns_of
from pathskel.common.arrays import Bools, Floats, Ints
from pathskel.common.checks import as_array, check_number, check_type, common_shape
from pathskel.common.compiled import compiled
from pathskel.common.errors import ArgumentError


@dataclass(frozen=True)
class GridDatabase:
    """The skeleton that each site has stored for each cell of a square grid.

    A policy finds one in `View.database`. It holds grid points only, and cannot be written to. A
    cell that is indoors, out of range or not yet searched is *unknown*.

    Attributes:
        skeletons: All stored skeletons, (entries, L). Row 0 is empty, and stands for every
            unknown cell. A policy that takes them pays as if it read them at every step.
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
        return self._stored_at(nearest_entries(self, site_id, x_m, y_m))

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
        entries, weights = entries_around(self, site_id, x_m, y_m)
        return self._stored_at(entries), weights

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
        return with_entries(self, self.entries * known.astype(bool).reshape(-1, rows, columns))

    def coarsened(self, stride: int) -> "GridDatabase":
        """Give the database of a coarser grid.

        Args:
            stride: Every so many rows and columns are kept, from the south-west cell on.

        Returns:
            A database whose cells are `stride` times as wide.
        """
        check_number("stride", stride, at_least=1, whole=True)
        coarse = with_entries(self, self.entries[:, :: int(stride), :: int(stride)].copy())
        object.__setattr__(coarse, "spacing_m", self.spacing_m * stride)
        return coarse

    def _stored_at(self, entries: Ints) -> Skeletons:
        return self.skeletons[entries]


def skeletons_at(database: GridDatabase, entries: Ints) -> Skeletons:
    """The skeletons of some entries. A policy that reads them so pays for no others."""
    return database._stored_at(entries)


def nearest_entries(database: GridDatabase, site_id: Ints, x_m: Floats, y_m: Floats) -> Ints:
    """The entries whose skeletons `lookup` gives."""
    places = _places(database, site_id, x_m, y_m)
    return _nearest(database.entries, places.reshape(3, -1)).reshape(places.shape[1:])


def entries_around(
    database: GridDatabase, site_id: Ints, x_m: Floats, y_m: Floats
) -> tuple[Ints, Floats]:
    """The entries whose skeletons `around` gives, and their weights."""
    places = _places(database, site_id, x_m, y_m)
    entries, weights = _around(database.entries, places.reshape(3, -1))
    return entries.reshape(*places.shape[1:], 4), weights.reshape(*places.shape[1:], 4)


def _places(database: GridDatabase, site_id: Ints, x_m: Floats, y_m: Floats) -> Floats:
    """The site, and the row and column as fractions, (3, ...)."""
    given = {"site_id": site_id, "x_m": x_m, "y_m": y_m}
    site_id, x_m, y_m = (np.asanyarray(as_array(*argument)) for argument in given.items())
    places = np.empty((3, *common_shape(site_id=site_id.shape, x_m=x_m.shape, y_m=y_m.shape)))
    sites, whole = len(database.entries), site_id.dtype.kind in "iu" or (site_id % 1 == 0).all()
    if not whole or site_id.min(initial=0) < 0 or site_id.max(initial=0) >= sites:
        raise ArgumentError(
            "site_id", f"it names no site; give whole numbers from 0 to {sites - 1}"
        )
    places[0], places[1], places[2] = (np.ma.filled(each, 0) for each in (site_id, y_m, x_m))
    places[1:] = (places[1:] - database.first_centre_m) / database.spacing_m
    return places


@compiled
def _entry(entries: Ints, site: float, row: float, column: float) -> int:
    inside = 0 <= row < entries.shape[1] and 0 <= column < entries.shape[2]
    return int(entries[int(site), int(row), int(column)]) if inside else 0


@compiled
def _nearest(entries: Ints, places: Floats) -> Ints:
    """A route may run through a cell whose centre is indoors, so its neighbours count too."""
    found = np.zeros(places.shape[1], np.intp)
    for at in range(len(found)):
        site, row, column, least = places[0, at], places[1, at], places[2, at], np.inf
        for near in range(9):
            near_row, near_column = np.rint(row) + near // 3 - 1, np.rint(column) + near % 3 - 1
            entry = _entry(entries, site, near_row, near_column)
            distance = (near_row - row) ** 2 + (near_column - column) ** 2
            if entry and distance < least:
                found[at], least = entry, distance
    return found


@compiled
def _around(entries: Ints, places: Floats) -> tuple[Ints, Floats]:
    found = np.empty((places.shape[1], 4), np.intp)
    weights = np.empty(found.shape, np.float32)
    for at, corner in np.ndindex(found.shape):
        site, row, column = places[0, at], places[1, at], places[2, at]
        near_row, near_column = np.floor(row) + corner // 2, np.floor(column) + corner % 2
        found[at, corner] = _entry(entries, site, near_row, near_column)
        weight = (1 - abs(near_row - row)) * (1 - abs(near_column - column))
        weights[at, corner] = weight * (found[at, corner] > 0)
    return found, weights


def with_entries(database: GridDatabase, entries: Ints) -> GridDatabase:
    """The database with other entries, unchecked: a check reads every cell of every site."""
    changed = copy.copy(database)
    entries.flags.writeable = False
    object.__setattr__(changed, "entries", entries)
    return changed
