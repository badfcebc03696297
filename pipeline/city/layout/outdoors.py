"""The ground that buildings leave free, and the grid on it."""

import math
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from pathskel.common.arrays import Bools, Floats, Ints
from pathskel.pipeline.city.layout.polyline import straight_lines
from pathskel.pipeline.params.errors import ParamsError

# The scene moves walls by up to 0.2 m when it welds them.
CLEARANCE_M = 0.3
_USER_M = 1.5  # near enough to any user's height for judging sight


@dataclass(frozen=True)
class Outdoors:
    """A window and its buildings. The ground under an overhang counts as built on."""

    size_m: float
    buildings: gpd.GeoDataFrame
    built: BaseGeometry
    free: BaseGeometry
    walls: shapely.STRtree

    @classmethod
    def around(cls, buildings: gpd.GeoDataFrame, size_m: float) -> "Outdoors":
        """From prisms with `osm_id`, `min_height_m`, `height_m` and a footprint each."""
        built = shapely.union_all(buildings.geometry.to_numpy())
        half_m = size_m / 2
        free = shapely.box(-half_m, -half_m, half_m, half_m) - _grown(built, CLEARANCE_M)
        shapely.prepare([built, free])
        return cls(size_m, buildings, built, free, shapely.STRtree(shapely.get_parts(built)))

    def inset(self, distance_m: float) -> BaseGeometry:
        """The free ground that is this much farther from the walls and the window's edge."""
        area = _grown(self.free, -distance_m)
        shapely.prepare(area)
        return area

    def room_m(self, points_m: Floats) -> Floats:
        """How far each point can move in any direction and stay on free ground."""
        room_m: Floats = self.size_m / 2 - np.abs(points_m).max(axis=1)
        (point, _), wall_m = self.walls.query_nearest(
            np.asarray(shapely.points(points_m)), return_distance=True, all_matches=False
        )
        room_m[point] = np.minimum(room_m[point], wall_m - CLEARANCE_M)
        return np.maximum(room_m, 0.0)

    def in_sight(self, site_m: Floats, points_m: Floats) -> Bools:
        """Which points a site (x, y, z) sees, past the buildings or over their roofs.

        It serves to choose routes and their sites. The dataset's `los` comes from the tracer.
        """
        rays = straight_lines(site_m[:2], points_m)
        seen: Bools = ~shapely.intersects(self.built, rays)
        roofs_m = self.buildings["height_m"].to_numpy()
        if site_m[2] > roofs_m.min():
            hidden = np.flatnonzero(~seen)
            ray, prism = self.buildings.sindex.query(rays[hidden], predicate="intersects")
            ray = hidden[ray]
            low = ~np.isin(ray, ray[roofs_m[prism] >= site_m[2]])
            ray, prism = ray[low], prism[low]
            # A ray is lowest over a roof at the edge that is nearest to the user.
            over = shapely.intersection(rays[ray], self.buildings.geometry.to_numpy()[prism])
            share = shapely.distance(shapely.points(points_m[ray]), over) / shapely.length(
                rays[ray]
            )
            cut = _USER_M + share * (site_m[2] - _USER_M) < roofs_m[prism]
            seen[np.setdiff1d(ray, ray[cut])] = True
        return seen


@dataclass(frozen=True)
class OutdoorGrid:
    """The cells of a square grid whose centres are outdoors, by rising id."""

    spacing_m: float
    columns: int
    ids: Ints
    centers_m: Floats


def outdoor_grid(outdoors: Outdoors, spacing_m: float) -> OutdoorGrid:
    """The grid that covers the window, centred on it. A cell's id is row * columns + column."""
    columns = math.ceil(outdoors.size_m / spacing_m - 1e-9)
    axis_m = (np.arange(columns) + 0.5 - columns / 2) * spacing_m
    x_m, y_m = (axis.ravel() for axis in np.meshgrid(axis_m, axis_m))
    ids = np.flatnonzero(shapely.contains_xy(outdoors.free, x_m, y_m))
    if outdoors.free.is_empty:
        raise ParamsError(
            "map.center",
            "buildings fill the whole window; move it onto a street, or raise map.size_m",
        )
    if not len(ids):
        raise ParamsError(
            "layout.grid_spacing_m",
            f"no cell of {spacing_m:g} m has its centre "
            "outdoors; lower it, or move the window to open ground",
        )
    return OutdoorGrid(spacing_m, columns, ids, np.column_stack([x_m[ids], y_m[ids]]))


def _grown(area: BaseGeometry, distance_m: float) -> BaseGeometry:
    # Mitred corners keep the full distance, which the chords of a round corner do not.
    return area.buffer(distance_m, join_style="mitre", mitre_limit=2.0)
