"""Drawing random routes that look like people going somewhere."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import shapely
from scipy.ndimage import gaussian_filter1d, minimum_filter1d
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from pathskel.common.arrays import Floats, Ints
from pathskel.pipeline.city.layout.network import Network
from pathskel.pipeline.city.layout.outdoors import Outdoors
from pathskel.pipeline.city.layout.polyline import headings_deg, norm, resample, straight_lines

MIN_APART_M = 3.0  # mean distance, step for step, between any two routes
_STEP_M = 0.5
_CORNER_M = 2.0  # corners are rounded over about this distance
_SIDE_M = 1.5  # people keep up to this far to one side of the mapped line
_SLACK = 1.25  # cutting corners shortens a route
_TURN_DEG_PER_M = 2.5
_TRIES_PER_VIA = 6
_CHOICES = 4  # routes drawn for each one taken
_PATCH_M = 15.0
_PATIENCE = 400  # tries in a row without a route before giving up


@dataclass(frozen=True)
class RouteSampler:
    """Draws routes on a network: the shortest way to a random place, and on from there."""

    network: Network
    outdoors: Outdoors
    spacing_m: float

    def centrelines(
        self,
        length_m: float,
        rng: np.random.Generator,
        vias: Ints | None = None,
        max_tries: float = np.inf,
    ) -> Iterator[Floats]:
        """Ways along the mapped lines, a little over `length_m`, until none is found any more.

        Each passes one of the nodes `vias`, which are all walkable nodes unless given.
        """
        network = self.network
        if vias is None:
            vias = np.unique(network.segments[network.walkable])
        graph = network.footpaths()
        reach_m = _SLACK * length_m + 2 * _CORNER_M
        tries = failures = 0
        while len(vias) and failures < _PATIENCE and tries < max_tries:
            way_m, previous = ways_from(graph, int(rng.choice(vias)), 1.2 * reach_m)
            reached = np.flatnonzero(np.isfinite(way_m))
            for _ in range(_TRIES_PER_VIA):
                tries += 1
                failures += 1
                start = rng.choice(reached)
                ends = reached[way_m[reached] + way_m[start] >= reach_m]
                if not len(ends):
                    continue
                back, on = (
                    straightened(network, network.nodes_m[way_back(previous, int(node))])
                    for node in (start, rng.choice(ends))
                )
                line_m = resample(np.concatenate([back, on[-2::-1]]), _STEP_M)
                size = round((1.1 * length_m + 2 * _CORNER_M) / _STEP_M)
                if len(line_m) < size:
                    continue
                line_m = line_m[rng.integers(len(line_m) - size + 1) :][:size]
                if _is_purposeful(line_m):
                    failures = 0
                    yield line_m
                    break

    def route_along(
        self, centreline_m: Floats, length_m: float, side_m: float = 0.0
    ) -> Floats | None:
        """A route along a centreline, with round corners, kept to one side where there is room."""
        smooth_m = _smoothed(centreline_m)
        heading = np.radians(headings_deg(_smoothed(smooth_m)))
        shift_m = (
            smooth_m + side_m * np.column_stack([-np.sin(heading), np.cos(heading)]) - centreline_m
        )
        share = np.minimum(1.0, 0.8 * self.outdoors.room_m(centreline_m) / (norm(shift_m) + 1e-9))
        reach = round(2 * _CORNER_M / _STEP_M)
        share = gaussian_filter1d(minimum_filter1d(share, 2 * reach + 1), reach / 2, radius=reach)
        count = round(length_m / self.spacing_m)
        line_m = centreline_m + share[:, None] * shift_m
        points_m = resample(line_m, self.spacing_m)[:count]
        # A corner with no room to be rounded may be left sharper than a right angle.
        kinked = (norm(np.diff(resample(line_m, 1.0)[: round(length_m)], axis=0)) < 0.707).any()
        outdoors = self.outdoors.free.contains(shapely.LineString(points_m))
        return points_m if len(points_m) == count and outdoors and not kinked else None

    def distinct_routes(
        self, length_m: float, seed: int, max_tries: float = np.inf
    ) -> Iterator[Floats]:
        """Routes that are as unlike the earlier ones as the network allows, while there are any."""
        rng = np.random.default_rng(seed)
        centrelines = _spread_out(self.centrelines(length_m, rng, max_tries=max_tries))
        routes: list[Floats] = []
        apart_m = max(length_m / 4, MIN_APART_M)
        while True:
            for centreline_m in islice(
                centrelines, 4 if apart_m > MIN_APART_M else _PATIENCE // _CHOICES
            ):
                route_m = self.route_along(centreline_m, length_m, rng.uniform(-_SIDE_M, _SIDE_M))
                if route_m is not None and (
                    not routes or norm(np.array(routes) - route_m).mean(axis=1).min() >= apart_m
                ):
                    routes.append(route_m)
                    yield route_m
                    break
            else:
                if apart_m == MIN_APART_M:
                    return
                apart_m = max(0.7 * apart_m, MIN_APART_M)


def ways_from(graph: csr_array, root: int, limit_m: float = np.inf) -> tuple[Floats, Ints]:
    """The tree of shortest ways: each node's distance from the root, and the node before it."""
    ways_m, previous = dijkstra(graph, True, [root], True, limit=limit_m)
    return ways_m[0], previous[0]


def way_back(previous: Ints, node: int) -> list[int]:
    """The nodes from `node` to the root of a tree of shortest ways."""
    nodes = [node]
    while previous[nodes[-1]] >= 0:
        nodes.append(previous[nodes[-1]])
    return nodes


def straightened(network: Network, line_m: Floats) -> Floats:
    """The line with its zigzags across open ground pulled straight."""
    on_open_ground = np.asarray(shapely.intersects_xy(network.open_ground, *line_m.T))
    kept = [0]
    while (here := kept[-1]) < len(line_m) - 1:
        ahead = here + 1 + np.flatnonzero(on_open_ground[here + 1 :] & on_open_ground[here])
        if len(ahead):
            shortcuts = straight_lines(line_m[here], line_m[ahead])
            ahead = ahead[np.asarray(shapely.covers(network.open_ground, shortcuts))]
        kept.append(int(ahead[-1]) if len(ahead) else here + 1)
    return line_m[kept]


def _spread_out(centrelines: Iterator[Floats]) -> Iterator[Floats]:
    """Of every few lines, the one on the least trodden ground, so side streets get their share."""
    trodden: Counter[tuple[int, int]] = Counter()
    while choices := list(islice(centrelines, _CHOICES)):
        patches = [
            {(x, y) for x, y in (line_m // _PATCH_M).astype(int).tolist()} for line_m in choices
        ]
        best = np.argmax([np.mean([1 / (1 + trodden[patch]) for patch in own]) for own in patches])
        trodden.update(patches[best])
        yield choices[best]


def _smoothed(line_m: Floats) -> Floats:
    # Point reflection at the ends keeps them in place and straight.
    pad = round(4 * _CORNER_M / _STEP_M)
    padded_m = np.pad(line_m, ((pad, pad), (0, 0)), mode="reflect", reflect_type="odd")
    return gaussian_filter1d(padded_m, _CORNER_M / _STEP_M, axis=0)[pad:-pad]


def _is_purposeful(line_m: Floats) -> bool:
    """Whether a route neither doubles back nor dithers."""
    for span_m, progress in ((4.0, 0.55), (15.0, 0.6), (40.0, 0.55), (90.0, 0.4), (150.0, 0.3)):
        span = round(span_m / _STEP_M)
        if (norm(line_m[span:] - line_m[:-span]) < progress * span_m).any():
            return False
    turned_deg = np.abs(np.diff(np.unwrap(headings_deg(_smoothed(line_m)), period=360))).sum()
    return bool(turned_deg <= max(120.0, _TURN_DEG_PER_M * len(line_m) * _STEP_M))
