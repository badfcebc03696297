"""The square of a city that is simulated, and its local coordinates."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import Proj
from shapely.geometry.base import BaseGeometry

Points = NDArray[np.float64]


class Bounds(NamedTuple):
    """A box in degrees."""

    west: float
    south: float
    east: float
    north: float

    def meets(self, lon_lat: Points) -> bool:
        """Whether the box around some (n, 2) points touches this one. NaN points are skipped."""
        if not len(lon_lat):
            return False
        west, south = np.fmin.reduce(lon_lat)
        east, north = np.fmax.reduce(lon_lat)
        return bool(
            west <= self.east and east >= self.west and south <= self.north and north >= self.south
        )

    def excludes(self, lon: float, lat: float) -> bool:
        """Whether a point is known to lie outside."""
        return lon < self.west or lon > self.east or lat < self.south or lat > self.north

    def meets_each(self, lon_lat: Points, starts: NDArray[np.int64]) -> NDArray[np.bool_]:
        """`meets` for many runs of points at once. Each run has a point, and begins at a start."""
        if not len(starts):
            return np.zeros(0, bool)
        low, high = np.fmin.reduceat(lon_lat, starts), np.fmax.reduceat(lon_lat, starts)
        return np.asarray(((low <= self[2:]) & (high >= self[:2])).all(axis=1))


NOWHERE = Bounds(999.0, 999.0, 999.0, 999.0)


def hull_of(points: Points) -> BaseGeometry:
    """The convex hull of (n, 2) points, NaN points aside."""
    known = points[np.isfinite(points).all(axis=1)]
    # A line holds millions of points in far less memory than a MultiPoint does.
    return shapely.LineString(np.concatenate([known, known[:1]])).convex_hull


@dataclass(frozen=True)
class Window:
    """A square around `center` (lat, lon), with a margin from which buildings count too."""

    center: tuple[float, float]
    size_m: float
    margin_m: float

    @property
    def crs(self) -> str:
        """Transverse Mercator through the centre: x east, y north, true scale."""
        lat, lon = self.center
        return f"+proj=tmerc +lat_0={lat!r} +lon_0={lon!r} +k=1 +datum=WGS84 +units=m +no_defs"

    @cached_property
    def _projection(self) -> Proj:
        return Proj(self.crs)

    def to_local(self, lon_lat: Points) -> Points:
        """Project (n, 2) points to metres, rounded to the millimetre. NaN stays NaN."""
        local = np.column_stack(self._projection(lon_lat[:, 0], lon_lat[:, 1]))
        return np.where(np.isfinite(local), local.round(3), np.nan)

    def to_lon_lat(self, local_m: Points) -> Points:
        """The inverse of `to_local`."""
        return np.column_stack(self._projection(local_m[:, 0], local_m[:, 1], inverse=True))

    def square(self, extra_m: float = 0.0) -> shapely.Polygon:
        """The window in local metres, grown on every side."""
        half_m = self.size_m / 2 + extra_m
        return shapely.box(-half_m, -half_m, half_m, half_m)

    def bounds(self, extra_m: float = 0.0) -> Bounds:
        """The box in degrees that holds `square(extra_m)`."""
        half_m = self.size_m / 2 + extra_m
        steps = (-half_m, 0.0, half_m)
        lon_lat = self.to_lon_lat(np.array([(x, y) for x in steps for y in steps]))
        return Bounds(*lon_lat.min(axis=0).tolist(), *lon_lat.max(axis=0).tolist())
