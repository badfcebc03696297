"""Route points along positions that the user gives."""

from collections.abc import Sequence

import numpy as np
import shapely

from pathskel.common.arrays import Floats
from pathskel.common.errors import PathskelError
from pathskel.pipeline.city.layout.frame import Frame
from pathskel.pipeline.city.layout.outdoors import CLEARANCE_M, Outdoors
from pathskel.pipeline.city.layout.polyline import along_m, norm, resample, straight_lines
from pathskel.pipeline.city.layout.route_streets import along_streets
from pathskel.pipeline.city.layout.sampler import RouteSampler
from pathskel.pipeline.city.layout.wording import counted

_MAX_POINTS = 100_000
_UNMOVED_M = 1.0


def user_route(
    line_m: Floats, sampler: RouteSampler, frame: Frame, *, follow_streets: bool, where: str
) -> Floats:
    """Equally spaced points through (N, 2) positions in the window. `where` begins any error."""
    if follow_streets:
        try:
            line_m = along_streets(line_m, sampler.network, frame.describe)
        except ValueError as error:
            raise PathskelError(f"{where}: {error}") from None
    length_m = along_m(line_m)[-1]
    if not 1 <= length_m / sampler.spacing_m < _MAX_POINTS:
        raise PathskelError(
            f"{where}: a route of {length_m:,.1f} m does not have 2 to {_MAX_POINTS:,} points "
            f"{sampler.spacing_m:g} m apart; change it or layout.routes.spacing_m"
        )
    _check_outdoors(line_m, sampler.outdoors, frame, where)
    return resample(line_m, sampler.spacing_m)


def street_notes(routes: Sequence[tuple[str, Floats, Floats]], spacing_m: float) -> list[str]:
    """A sentence on the routes that `follow_streets` moved or shortened, if there are any.

    Args:
        routes: The name, the positions given and the points made, of each route.
        spacing_m: Of the points, the last of which may fall this much short of the end.
    """
    changes = []
    for name, given_m, points_m in routes:
        start_m, end_m = norm(given_m[[0, -1]] - points_m[[0, -1]])
        miss_m = shapely.distance(shapely.points(given_m), shapely.LineString(points_m)).max()
        was_m, is_m = along_m(given_m)[-1], (len(points_m) - 1) * spacing_m
        change_m = max(start_m + spacing_m, end_m, miss_m, was_m - is_m) - spacing_m
        if change_m > _UNMOVED_M:
            text = (
                f"{name} is {is_m:,.0f} m long where straight lines give {was_m:,.0f} m, starts "
                f"{start_m:.0f} m and ends {end_m:.0f} m from the ends given, and passes within "
                f"{np.ceil(miss_m):.0f} m of every position"
            )
            changes.append((change_m, text))
    if not changes:
        return []
    most = ", this one most" * (len(changes) > 1)
    return [f"follow_streets changed {counted(len(changes), 'route')}{most}: {max(changes)[1]}."]


def _check_outdoors(line_m: Floats, outdoors: Outdoors, frame: Frame, where: str) -> None:
    legs = straight_lines(line_m[:-1], line_m[1:])
    leg, prism = outdoors.obstacles.sindex.query(legs, predicate="dwithin", distance=CLEARANCE_M)
    if not len(leg):
        return
    hit = outdoors.obstacles.iloc[prism[leg == leg.min()]]
    blocked = hit.buffer(1.01 * CLEARANCE_M).intersection(legs[leg.min()])
    start = shapely.Point(line_m[leg.min()])
    first = int(np.argmin(blocked.distance(start)))
    entry_m = shapely.get_coordinates(shapely.shortest_line(blocked.iloc[first], start))[0]
    raise PathskelError(
        f"{where}: the route meets building {hit['osm_id'].iloc[first]} at "
        f"{frame.describe(entry_m)}; keep it {CLEARANCE_M:g} m from walls, or set "
        "follow_streets: true"
    )
