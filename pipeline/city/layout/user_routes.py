"""Route points along positions that the user gives."""

from itertools import pairwise

import numpy as np
import shapely
from scipy.sparse.csgraph import dijkstra

from pathskel.dataset.errors import PathskelError
from pathskel.pipeline.city.layout.frame import Frame
from pathskel.pipeline.city.layout.network import Network
from pathskel.pipeline.city.layout.outdoors import CLEARANCE_M, Outdoors
from pathskel.pipeline.city.layout.polyline import Floats, along_m, norm, resample, straight_lines
from pathskel.pipeline.city.layout.walks import Walker, straightened, way_back

_MAX_POINTS = 100_000
_STREET_WITHIN_M = 25.0
_SPUR_M = 15.0  # a shorter way out and back comes from noise in a recorded track


def user_route(
    lat_lon: Floats, walker: Walker, frame: Frame, *, follow_streets: bool, where: str
) -> Floats:
    """Equally spaced points through the positions. `where` begins any error message."""
    if len(lat_lon) < 2 or not np.isfinite(lat_lon).all():
        raise PathskelError(f"{where}: a route needs two positions or more, all numbers; add them")
    if problem := frame.outside(lat_lon, walker.outdoors.size_m / 2):
        raise PathskelError(f"{where}: {problem}")
    line_m = frame.to_metres(lat_lon)
    if follow_streets:
        line_m = _along_streets(line_m, walker.network, where)
    length_m = along_m(line_m)[-1]
    if not 1 <= length_m / walker.spacing_m < _MAX_POINTS:
        raise PathskelError(
            f"{where}: a route of {length_m:,.1f} m does not have 2 to {_MAX_POINTS:,} points "
            f"{walker.spacing_m:g} m apart; change it or layout.routes.spacing_m"
        )
    _check_outdoors(line_m, walker.outdoors, frame, where)
    return resample(line_m, walker.spacing_m)


def _check_outdoors(line_m: Floats, outdoors: Outdoors, frame: Frame, where: str) -> None:
    legs = straight_lines(line_m[:-1], line_m[1:])
    leg, prism = outdoors.buildings.sindex.query(legs, predicate="dwithin", distance=CLEARANCE_M)
    if not len(leg):
        return
    hit = outdoors.buildings.iloc[prism[leg == leg.min()]]
    blocked = hit.buffer(1.01 * CLEARANCE_M).intersection(legs[leg.min()])
    start = shapely.Point(line_m[leg.min()])
    first = int(np.argmin(blocked.distance(start)))
    entry_m = shapely.get_coordinates(shapely.shortest_line(blocked.iloc[first], start))[:1]
    lat, lon = frame.to_lat_lon(entry_m)[0]
    raise PathskelError(
        f"{where}: the route meets building {hit['osm_id'].iloc[first]} at {lat:.6f}, {lon:.6f}; "
        f"keep it {CLEARANCE_M:g} m from walls, or set follow_streets: true"
    )


def _along_streets(line_m: Floats, network: Network, where: str) -> Floats:
    """The shortest walk through the street nodes nearest to the positions."""
    walkable = np.unique(network.segments[network.walkable])
    stops = []
    for number, position_m in enumerate(line_m, 1):
        distance_m = norm(network.nodes_m[walkable] - position_m)
        if distance_m.min() > _STREET_WITHIN_M:
            raise PathskelError(
                f"{where}: position {number} is {distance_m.min():.0f} m from the nearest street; "
                "move it, or set follow_streets: false"
            )
        stops.append(int(walkable[np.argmin(distance_m)]))

    graph = network.footpaths()
    walk_m = [network.nodes_m[stops[0]]]
    for number, (start, end) in enumerate(pairwise(stops), 1):
        way_m, previous = dijkstra(graph, indices=end, return_predecessors=True)
        if np.isinf(way_m[start]):
            raise PathskelError(
                f"{where}: no street within the window joins positions {number} and {number + 1}; "
                "move one, or set follow_streets: false"
            )
        for node_m in straightened(network, network.nodes_m[way_back(previous, start)])[1:]:
            turns_back = len(walk_m) > 1 and (node_m == walk_m[-2]).all()
            if turns_back and way_m[start] < _SPUR_M:
                walk_m.pop()
            else:
                walk_m.append(node_m)
    return np.array(walk_m)
