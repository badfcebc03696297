"""Drawing random routes that look like people going somewhere."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import shapely
from scipy.ndimage import gaussian_filter1d, minimum_filter1d
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from shapely.geometry.base import BaseGeometry

from pathskel.common.arrays import Floats, Ints
from pathskel.pipeline.geometry.polyline import headings_deg, norm, resample, straight_lines
from pathskel.pipeline.layout.network import Network
from pathskel.pipeline.layout.outdoors import Outdoors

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

    @cached_property
    def _shortcuts(self) -> "_Shortcuts":
        return _Shortcuts(self.network.open_ground, self.network.nodes_m)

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
        network, shortcuts = self.network, self._shortcuts
        if vias is None:
            vias = np.unique(network.segments[network.walkable])
        graph = network.footpaths()
        reach_m = _SLACK * length_m + 2 * _CORNER_M
        tries = failures = 0
        while len(vias) and failures < _PATIENCE and tries < max_tries:
            way_m, previous = ways_from(graph, _any_of(vias, rng), 1.2 * reach_m)
            reached = np.flatnonzero(np.isfinite(way_m))
            reached_m = way_m[reached]
            for _ in range(_TRIES_PER_VIA):
                tries += 1
                failures += 1
                start = _any_of(reached, rng)
                ends = reached[reached_m + way_m[start] >= reach_m]
                if not len(ends):
                    continue
                back, on = (
                    shortcuts.taken(way_back(previous, node))
                    for node in (start, _any_of(ends, rng))
                )
                line_m = resample(network.nodes_m[back + on[-2::-1]], _STEP_M)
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
        wanted_m = norm(shift_m) + 1e-9
        room_m = self.outdoors.room_m(centreline_m, enough_m=1.3 * wanted_m)
        share = np.minimum(1.0, 0.8 * room_m / wanted_m)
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


class _Shortcuts:
    """Straight ways across open ground between places (N, 2). Each is tested only once."""

    def __init__(self, open_ground: BaseGeometry, places_m: Floats) -> None:
        self._ground, self._places_m = open_ground, places_m
        self._is_open = np.asarray(shapely.intersects_xy(open_ground, *places_m.T)).tolist()
        self._is_clear: dict[int, dict[int, bool]] = defaultdict(dict)

    def taken(self, way: list[int]) -> list[int]:
        """The places that are left of a way if each leads straight to the last one that it can."""
        steps = [step for step, place in enumerate(way) if self._is_open[place]]
        kept, left = [], 0
        for at, here in enumerate(steps[:-1]):
            if here >= left:
                ahead = steps[at + 1 :]
                is_clear = self._from(way[here], [way[step] for step in ahead])
                kept += way[left : here + 1]
                left = next((step for step in reversed(ahead) if is_clear[way[step]]), here + 1)
        return kept + way[left:]

    def _from(self, start: int, ends: list[int]) -> dict[int, bool]:
        is_clear = self._is_clear[start]
        if new := [end for end in ends if end not in is_clear]:
            lines = straight_lines(self._places_m[start], self._places_m[new])
            is_clear.update(zip(new, np.asarray(shapely.covers(self._ground, lines)), strict=True))
        return is_clear


def ways_from(graph: csr_array, root: int, limit_m: float = np.inf) -> tuple[Floats, Ints]:
    """The tree of shortest ways: each node's distance from the root, and the node before it."""
    ways_m, previous = dijkstra(graph, True, [root], True, limit=limit_m)
    return ways_m[0], previous[0]


def way_back(previous: Ints, node: int) -> list[int]:
    """The nodes from `node` to the root of a tree of shortest ways."""
    nodes = [node]
    while (node := previous.item(node)) >= 0:
        nodes.append(node)
    return nodes


def straightened(network: Network, line_m: Floats) -> Floats:
    """The line with its zigzags across open ground pulled straight."""
    return line_m[_Shortcuts(network.open_ground, line_m).taken(list(range(len(line_m))))]


def _any_of(nodes: Ints, rng: np.random.Generator) -> int:
    return int(nodes[rng.integers(len(nodes))])  # as `rng.choice`, in a third of the time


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
    pad = min(round(4 * _CORNER_M / _STEP_M), len(line_m) - 1)
    before_m, after_m = (
        2 * line_m[0] - line_m[pad:0:-1],
        2 * line_m[-1] - line_m[-2 : -pad - 2 : -1],
    )
    padded_m = np.concatenate([before_m, line_m, after_m])
    return gaussian_filter1d(padded_m, _CORNER_M / _STEP_M, axis=0)[pad:-pad]


def _is_purposeful(line_m: Floats) -> bool:
    """Whether a route neither doubles back nor dithers."""
    for span_m, progress in ((4.0, 0.55), (15.0, 0.6), (40.0, 0.55), (90.0, 0.4), (150.0, 0.3)):
        span = round(span_m / _STEP_M)
        if (norm(line_m[span:] - line_m[:-span]) < progress * span_m).any():
            return False
    turned_deg = np.abs(np.diff(np.unwrap(headings_deg(_smoothed(line_m)), period=360))).sum()
    return bool(turned_deg <= max(120.0, _TURN_DEG_PER_M * len(line_m) * _STEP_M))
