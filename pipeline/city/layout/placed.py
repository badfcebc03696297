"""Sites at positions that the user gives."""

import numpy as np
import shapely

from pathskel.common.arrays import Floats
from pathskel.common.errors import PathskelError
from pathskel.pipeline.city.layout.outdoors import CLEARANCE_M, Outdoors, prisms_between
from pathskel.pipeline.city.layout.sites import STANDOFF_M, Site
from pathskel.pipeline.params.sites import PlacedSite

_WALL_WITHIN_M = 3.0


class IndoorsError(PathskelError):
    """The site at `site_m`, as x, y and z, is in a building."""

    def __init__(self, message: str, site_m: Floats) -> None:
        super().__init__(message)
        self.site_m = site_m


def place_site(
    outdoors: Outdoors, position_m: Floats, entry: PlacedSite, default_height_m: float, where: str
) -> Site:
    """An entry's site at (x, y), checked against the buildings. `where` begins any error message.

    Without an azimuth it faces away from a wall beside it, or else toward the window's centre.
    """
    point = shapely.Point(position_m)
    prisms = outdoors.buildings.assign(distance_m=outdoors.buildings.distance(point))
    under = prisms[prisms["distance_m"] < CLEARANCE_M].sort_values("height_m", ascending=False)
    height_m = entry.height_m or default_height_m
    if entry.above_roof_m is not None:
        if under.empty:
            raise PathskelError(
                f"{where}.above_roof_m: there is no building at this position; move the site onto "
                "a roof, or give height_m"
            )
        height_m = float(under["height_m"].iloc[0]) + entry.above_roof_m

    at_height = prisms_between(prisms, height_m, height_m).sort_values("distance_m", kind="stable")
    gap_m = at_height["distance_m"].iloc[0] if len(at_height) else np.inf
    if gap_m < CLEARANCE_M:
        prism = at_height.iloc[0]
        relation = "inside" if gap_m == 0 else f"within {CLEARANCE_M:g} m of"
        raise IndoorsError(
            f"{where}: the site, {height_m:g} m up, is {relation} building {prism['osm_id']}, "
            f"whose roof is at {prism['height_m']:g} m; move it outdoors, or give above_roof_m for "
            "a rooftop site",
            np.append(position_m, height_m),
        )
    boresight_deg = entry.boresight_deg if entry.azimuth_deg is None else 90 - entry.azimuth_deg
    if boresight_deg is None:
        facing_m = -position_m
        if gap_m < _WALL_WITHIN_M:
            to_wall = shapely.shortest_line(at_height.geometry.iloc[0], point)
            facing_m = position_m - shapely.get_coordinates(to_wall)[0]
        boresight_deg = float(np.degrees(np.arctan2(facing_m[1], facing_m[0])))
    x_m, y_m = position_m.tolist()
    return Site(x_m, y_m, height_m, 180 - (180 - boresight_deg) % 360, entry.tilt_deg, entry.name)


def moved_outdoors(outdoors: Outdoors, site_m: Floats) -> Floats:
    """The nearer place for a site (x, y, z) in a building: just off a wall, or over the roof."""
    point = shapely.Point(site_m[:2])
    around = outdoors.buildings[outdoors.buildings.distance(point) < CLEARANCE_M]
    up_m = site_m.copy()
    while len(in_the_way := prisms_between(around, up_m[2], up_m[2])):
        up_m[2] = in_the_way["height_m"].max() + STANDOFF_M
    level = prisms_between(outdoors.buildings, site_m[2], site_m[2])
    rim = shapely.union_all(level.geometry.to_numpy()).buffer(STANDOFF_M).boundary
    out_m = np.append(shapely.get_coordinates(shapely.shortest_line(rim, point))[0], site_m[2])
    return min(up_m, out_m, key=lambda to_m: float(np.linalg.norm(to_m - site_m)))
