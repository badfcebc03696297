"""Route points along positions that the user gives."""

from itertools import pairwise

import numpy as np
import shapely
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from pathskel.common.arrays import Floats
from pathskel.common.errors import PathskelError
from pathskel.pipeline.city.layout.frame import Frame
from pathskel.pipeline.city.layout.network import Network
from pathskel.pipeline.city.layout.outdoors import CLEARANCE_M, Outdoors
from pathskel.pipeline.city.layout.polyline import along_m, norm, resample, straight_lines
from pathskel.pipeline.city.layout.sampler import RouteSampler, straightened, way_back, ways_from

_MAX_POINTS = 100_000
_STREET_WITHIN_M = 25.0
_STOPS_APART_M = 20.0
_NOISE_M = 5.0  # missing a position by this much costs as much as walking as far
_CHOICES = 12  # nodes considered for each position


def user_route(
    lat_lon: Floats, sampler: RouteSampler, frame: Frame, *, follow_streets: bool, where: str
) -> Floats:
    """Equally spaced points through the positions. `where` begins any error message."""
    if len(lat_lon) < 2 or not np.isfinite(lat_lon).all():
        raise PathskelError(f"{where}: a route needs two positions or more, all numbers; add them")
    if problem := frame.outside(lat_lon, sampler.outdoors.size_m / 2):
        raise PathskelError(f"{where}: {problem}")
    line_m = frame.to_metres(lat_lon)
    if follow_streets:
        line_m = _along_streets(line_m, sampler.network, where)
    length_m = along_m(line_m)[-1]
    if not 1 <= length_m / sampler.spacing_m < _MAX_POINTS:
        raise PathskelError(
            f"{where}: a route of {length_m:,.1f} m does not have 2 to {_MAX_POINTS:,} points "
            f"{sampler.spacing_m:g} m apart; change it or layout.routes.spacing_m"
        )
    _check_outdoors(line_m, sampler.outdoors, frame, where)
    return resample(line_m, sampler.spacing_m)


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
    """The route on the streets that is shortest, once missing the positions counts as length too.

    Taking the node nearest to each position would zigzag between pavements with a noisy track,
    so the nodes are chosen together, by Viterbi's algorithm.
    """
    stops = [0]
    for index, position_m in enumerate(line_m):
        if norm(position_m - line_m[stops[-1]]) >= _STOPS_APART_M:
            stops.append(index)
    stops = [0, *stops[1:-1], len(line_m) - 1]
    walkable = np.unique(network.segments[network.walkable])
    ranks = np.arange(1, min(_CHOICES, len(walkable)) + 1).tolist()
    miss_m, nearest = KDTree(network.nodes_m[walkable]).query(line_m[stops], k=ranks)
    if (nearest_m := np.asarray(miss_m)[:, 0]).max() > _STREET_WITHIN_M:
        raise PathskelError(
            f"{where}: position {stops[nearest_m.argmax()] + 1} is {nearest_m.max():.0f} m from "
            "the nearest street; move it, or set follow_streets: false"
        )
    nodes = walkable[nearest]
    misses_m = np.where(miss_m <= _STREET_WITHIN_M, np.square(miss_m) / _NOISE_M, np.inf)

    graph = network.footpaths()
    costs_m, came_from = misses_m[0], []
    for stop in range(1, len(stops)):
        ways_m = costs_m[:, None] + dijkstra(graph, indices=nodes[stop - 1])[:, nodes[stop]]
        came_from.append(ways_m.argmin(axis=0))
        costs_m = ways_m.min(axis=0) + misses_m[stop]
        if np.isinf(costs_m).all():
            raise PathskelError(
                f"{where}: no street within the window joins positions {stops[stop - 1] + 1} and "
                f"{stops[stop] + 1}; move one, or set follow_streets: false"
            )
    choices = [int(costs_m.argmin())]
    for best in reversed(came_from):
        choices.insert(0, int(best[choices[0]]))

    chosen = nodes[np.arange(len(stops)), choices].tolist()
    legs_m = [network.nodes_m[chosen[:1]]]
    for start, end in pairwise(chosen):
        _, previous = ways_from(graph, end)
        legs_m.append(straightened(network, network.nodes_m[way_back(previous, start)])[1:])
    return np.concatenate(legs_m)
