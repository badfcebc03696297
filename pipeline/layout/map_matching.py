"""The way along the streets that best fits a user's positions."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import shapely
from scipy.ndimage import median_filter
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from pathskel.common.arrays import Floats, Ints
from pathskel.pipeline.geometry.polyline import norm
from pathskel.pipeline.layout.network import Network
from pathskel.pipeline.layout.sampler import straightened, way_back, ways_from

_STREET_WITHIN_M = 25.0
_STOPS_APART_M = 20.0
_TURN_M = 15.0  # going back this far is not noise
_BACK = -0.5  # the cosine of a turn that leads back
_SMOOTHED_OVER = 5  # positions
_NOISE_M = 5.0  # missing a position by this much costs as much as walking as far
_CHOICES = 12  # nodes considered for each position
_END_WITHIN_M = 15.0  # how far an end may slide along the streets from its node
_DETOUR_M = 300.0  # longer ways between stops are searched only if there is no other


def along_streets(line_m: Floats, network: Network, describe: Callable[[Floats], str]) -> Floats:
    """The way on the streets that is shortest, once missing the positions counts as length too.

    It starts and ends abreast of the first and last positions. Raises ValueError.

    Args:
        line_m: (N, 2) positions.
        network: The streets.
        describe: Gives a position as a message should name it.
    """
    graph = network.footpaths()
    chosen = _nodes(line_m[_stops(line_m)], network, graph, describe)
    (first, start_m), (last, end_m) = (
        _abreast(line_m[end], chosen[end], network, graph) for end in (0, -1)
    )
    if len(chosen) == 2 and (first == last).all():
        return np.array([start_m, end_m])
    for end, inner, segment, end_at_m in ((0, 1, first, start_m), (-1, -2, last, end_m)):
        ways_m = ways_from(graph, chosen[inner])[0][segment]
        chosen[end] = int(segment[np.argmin(ways_m + norm(network.nodes_m[segment] - end_at_m))])
    legs_m = []
    for leg, (start, end) in enumerate(pairwise(chosen)):
        leg_m = network.nodes_m[way_back(ways_from(graph, end)[1], start)]
        before_m, after_m = [start_m] * (leg == 0), [end_m] * (leg == len(chosen) - 2)
        legs_m.append(straightened(network, np.vstack([*before_m, leg_m, *after_m]))[leg > 0 :])
    return np.concatenate(legs_m)


def _stops(line_m: Floats) -> list[int]:
    """The positions to fit: the ends, where the route turns back, and some between them."""
    stops = [0]
    for turn in [*_turning_points(line_m), len(line_m) - 1]:
        for index in range(stops[-1] + 1, turn):
            if norm(line_m[[stops[-1], turn]] - line_m[index]).min() >= _STOPS_APART_M:
                stops.append(index)
        stops.append(turn)
    return stops


def _turning_points(line_m: Floats) -> list[int]:
    if np.median(norm(np.diff(line_m, axis=0))) < _TURN_M:  # a recording, with noise
        line_m = median_filter(line_m, size=(_SMOOTHED_OVER, 1), mode="nearest")
    # The third coordinate carries each position's index through the simplification.
    indexed = shapely.LineString(np.column_stack([line_m, np.arange(len(line_m))]))
    simplified = indexed.simplify(_TURN_M, preserve_topology=False)
    outline = shapely.get_coordinates(simplified, include_z=True)
    legs_m = np.diff(outline[:, :2], axis=0)
    back = (legs_m[:-1] * legs_m[1:]).sum(axis=1) < _BACK * norm(legs_m[:-1]) * norm(legs_m[1:])
    return [int(index) for index in outline[1:-1, 2][back]]


def _nodes(
    stops_m: Floats, network: Network, graph: csr_array, describe: Callable[[Floats], str]
) -> list[int]:
    """A node for each stop.

    Taking the node nearest to each would zigzag between pavements with a noisy track, so the
    nodes are chosen together, by Viterbi's algorithm.
    """
    walkable = np.unique(network.segments[network.walkable])
    ranks = np.arange(1, min(_CHOICES, len(walkable)) + 1).tolist()
    miss_m, nearest = KDTree(network.nodes_m[walkable]).query(stops_m, k=ranks)
    if (nearest_m := np.asarray(miss_m)[:, 0]).max() > _STREET_WITHIN_M:
        raise ValueError(
            f"{describe(stops_m[nearest_m.argmax()])} is {nearest_m.max():.0f} m from the nearest "
            "street; move it, or set follow_streets: false"
        )
    nodes = walkable[nearest]
    misses_m = np.where(miss_m <= _STREET_WITHIN_M, np.square(miss_m) / _NOISE_M, np.inf)

    costs_m, came_from = misses_m[0], []
    for stop in range(1, len(stops_m)):
        for limit_m in (float(norm(stops_m[stop] - stops_m[stop - 1])) + _DETOUR_M, np.inf):
            between_m = dijkstra(graph, indices=nodes[stop - 1], limit=limit_m)[:, nodes[stop]]
            ways_m = costs_m[:, None] + between_m + misses_m[stop]
            if np.isfinite(ways_m).any():
                break
        else:
            raise ValueError(
                f"no street within the window joins {describe(stops_m[stop - 1])} and "
                f"{describe(stops_m[stop])}; move one, or set follow_streets: false"
            )
        came_from.append(ways_m.argmin(axis=0))
        costs_m = ways_m.min(axis=0)
    choices = [int(costs_m.argmin())]
    for best in reversed(came_from):
        choices.insert(0, int(best[choices[0]]))
    return [int(node) for node in nodes[np.arange(len(stops_m)), choices]]


def _abreast(
    position_m: Floats, node: int, network: Network, graph: csr_array
) -> tuple[Ints, Floats]:
    """On the streets around a node, the segment nearest to a position, and the nearest point."""
    near = np.isfinite(ways_from(graph, node, _END_WITHIN_M)[0])
    segments = network.segments[network.walkable & near[network.segments].any(axis=1)]
    starts_m, ends_m = network.nodes_m[segments.T]
    steps_m = ends_m - starts_m
    share = ((position_m - starts_m) * steps_m).sum(axis=1) / np.square(steps_m).sum(axis=1)
    points_m = starts_m + share.clip(0, 1)[:, None] * steps_m
    best = np.argmin(norm(points_m - position_m))
    return segments[best], points_m[best]
