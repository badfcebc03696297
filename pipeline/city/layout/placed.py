"""Sites at positions that the user gives."""

import numpy as np
import shapely

from pathskel.common.arrays import Floats
from pathskel.common.errors import PathskelError
from pathskel.pipeline.city.layout.outdoors import CLEARANCE_M, Outdoors, prisms_between
from pathskel.pipeline.city.layout.sites import Site

_WALL_WITHIN_M = 3.0


def place_site(
    outdoors: Outdoors,
    position_m: Floats,
    *,
    height_m: float,
    above_roof_m: float | None,
    boresight_deg: float | None,
    where: str,
) -> Site:
    """A site at (x, y), checked against the buildings. `where` begins any error message.

    Without a boresight it faces away from a wall beside it, or else toward the window's centre.
    """
    point = shapely.Point(position_m)
    prisms = outdoors.buildings.assign(distance_m=outdoors.buildings.distance(point))
    under = prisms[prisms["distance_m"] < CLEARANCE_M].sort_values("height_m", ascending=False)
    if above_roof_m is not None:
        if under.empty:
            raise PathskelError(
                f"{where}.above_roof_m: there is no building at this position; move the site onto "
                "a roof, or give height_m"
            )
        height_m = float(under["height_m"].iloc[0]) + above_roof_m

    at_height = prisms_between(prisms, height_m, height_m).sort_values("distance_m", kind="stable")
    gap_m = at_height["distance_m"].iloc[0] if len(at_height) else np.inf
    if gap_m < CLEARANCE_M:
        prism = at_height.iloc[0]
        relation = "inside" if gap_m == 0 else f"within {CLEARANCE_M:g} m of"
        raise PathskelError(
            f"{where}: the site, {height_m:g} m up, is {relation} building {prism['osm_id']}, "
            f"whose roof is at {prism['height_m']:g} m; move it outdoors, or give above_roof_m for "
            "a rooftop site"
        )
    if boresight_deg is None:
        facing_m = -position_m
        if gap_m < _WALL_WITHIN_M:
            to_wall = shapely.shortest_line(at_height.geometry.iloc[0], point)
            facing_m = position_m - shapely.get_coordinates(to_wall)[0]
        boresight_deg = float(np.degrees(np.arctan2(facing_m[1], facing_m[0])))
    x_m, y_m = position_m.tolist()
    return Site(x_m, y_m, height_m, 180 - (180 - boresight_deg) % 360)
