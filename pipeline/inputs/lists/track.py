"""The positions of one traveller, as a file gives them."""

from dataclasses import dataclass, replace

import numpy as np

from pathskel.common.arrays import Bools, Floats, Ints

SUMO_IN_METRES = "if x and y are metres, run SUMO again with --fcd-output.geo"
IN_METRES = "if they are metres, convert them to latitude and longitude"


@dataclass(frozen=True)
class Choices:
    """What the user says of a file, where detection cannot decide. None leaves it to detection."""

    lat_lon_columns: tuple[str, str] | None = None
    route_columns: tuple[str, ...] | None = None
    time_column: str | None = None
    layer: str | None = None


@dataclass(frozen=True)
class Track:
    """N positions in the file's order.

    Attributes:
        name: The file's name for it, if any.
        lat_lon: (N, 2) degrees.
        times_s: (N,) seconds from any origin; NaN where unknown.
        places: (N,) where each position is in the file, counted in `place_word`s.
        resumed: (N,) whether the file marks a break before the position.
        drawn: Whether it is a line on a map, whose legs may have any length, and not a recording.
        if_misplaced: The likely remedy, if the format often holds something other than degrees.
    """

    name: str | None
    lat_lon: Floats
    times_s: Floats
    places: Ints
    resumed: Bools
    place_word: str = "line"
    drawn: bool = False
    if_misplaced: str | None = None

    def rows(self, index: Bools | Ints) -> "Track":
        """Some of the positions, or all in another order."""
        return replace(
            self,
            lat_lon=self.lat_lon[index],
            times_s=self.times_s[index],
            places=self.places[index],
            resumed=self.resumed[index],
        )

    def place(self, index: int) -> str:
        """Where a position is in the file, for a message."""
        return f"{self.place_word} {self.places[index]}"

    def split(self, routes: Ints) -> list["Track"]:
        """A track for each distinct number in `routes` (N,), by rising number."""
        order = np.argsort(routes, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(routes[order])) + 1)
        return [self.rows(rows) for rows in groups if len(rows)]


def has_fix(lat_lon: Floats) -> Bools:
    """Which positions are real. Without a fix, receivers log nothing, 0, −1 or the like of 999."""
    on_earth = (np.abs(lat_lon) <= (90, 180)).all(axis=1)
    return np.asarray(on_earth & (lat_lon != 0).any(axis=1) & (lat_lon != -1).any(axis=1))
