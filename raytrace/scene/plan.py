"""The city seen from above, cut into cells that each hold one stack of solid layers.

Every point in space has one owner at most, so a surface can only arise once: where the owner
changes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from pathskel.raytrace.scene.prism import Prism
from pathskel.raytrace.scene.snap import GAP_M, Outlines, snap

STRAIGHT_M = 0.03
"""A wall that strays less than this from a straight line is made straight.

Under half of `GAP_M`, so straightening can neither cross nor join two walls.
"""

LEVELS_PER_M = 10
"""Heights are rounded to whole levels, which keeps roofs and undersides apart."""

Corner = tuple[float, float]
Edge = tuple[Corner, Corner]


class Layer(NamedTuple):
    """What fills a cell between two levels."""

    bottom: int
    top: int
    building: int
    material: str


Stack = tuple[Layer, ...]


@dataclass(frozen=True)
class Plan:
    """Cells with their stacks, and the edges between them.

    `left_of` holds every edge in both directions, with the stack on its left; open air is the
    empty stack. `left_out` says, by index, why a prism shapes nothing.
    """

    cells: list[tuple[shapely.Polygon, Stack]]
    left_of: dict[Edge, Stack]
    left_out: dict[int, str]


def make_plan(prisms: Sequence[Prism]) -> Plan:
    """Resolve the overlaps: the prism with the higher roof wins, then the smaller footprint."""
    outlines = snap([prism.footprint for prism in prisms])
    cell_on_left, covers = _cover(outlines)

    layers = _layers(prisms)
    precedence = [
        (-layer.top, prism.footprint.area, layer.material, index)
        for index, (prism, layer) in enumerate(zip(prisms, layers, strict=True))
    ]
    stacks: dict[int, Stack] = {}
    winners: set[int] = set()
    for cell, cover in covers.items():
        contenders = sorted(cover, key=precedence.__getitem__)
        stacks[cell], owners = _stack({index: layers[index] for index in contenders})
        winners |= owners

    left_of = _straighten(
        {
            (start, end): stacks[cell]
            for (start, end), cell in cell_on_left.items()
            if stacks[cell] != stacks[cell_on_left[end, start]]
        }
    )
    cells = [(cell, left_of[edges[0]]) for cell, edges in _cells(list(left_of))]
    outlined = set(outlines.sides[:, 2].tolist())
    left_out = {
        index: "lies within other buildings or parts"
        if index in outlined
        else f"is too narrow to survive snapping to {GAP_M} m"
        for index in range(len(prisms))
        if index not in winners
    }
    return Plan([(cell, stack) for cell, stack in cells if stack], left_of, left_out)


def _layers(prisms: Sequence[Prism]) -> list[Layer]:
    """Each prism as the layer it would fill if it stood alone."""
    buildings: dict[str | int, int] = {}
    layers = []
    for index, prism in enumerate(prisms):
        name = index if prism.building_id is None else prism.building_id
        top = max(round(prism.height_m * LEVELS_PER_M), 1)
        bottom = min(max(round(prism.min_height_m * LEVELS_PER_M), 0), top - 1)
        layers.append(Layer(bottom, top, buildings.setdefault(name, index), prism.material))
    return layers


def _stack(contenders: dict[int, Layer]) -> tuple[Stack, set[int]]:
    """Give each stretch of height to the first contender there. Also returns those who got any."""
    levels = {level for layer in contenders.values() for level in (layer.bottom, layer.top)}
    stack: list[Layer] = []
    owners = set()
    for bottom, top in pairwise(sorted(levels)):
        for index, layer in contenders.items():
            if layer.bottom <= bottom and top <= layer.top:
                owners.add(index)
                piece = layer._replace(bottom=bottom, top=top)
                if stack and stack[-1] == piece._replace(bottom=stack[-1].bottom, top=bottom):
                    piece = piece._replace(bottom=stack.pop().bottom)
                stack.append(piece)
                break
    return tuple(stack), owners


def _cells(edges: list[Edge]) -> list[tuple[shapely.Polygon, list[Edge]]]:
    """The bounded faces of a planar graph, each with the edges that have it on their left."""
    lines = np.array(sorted({(min(edge), max(edge)) for edge in edges})).reshape(-1, 2, 2)
    faces = shapely.get_parts(shapely.polygonize(np.asarray(shapely.linestrings(lines))))
    faces = shapely.orient_polygons(faces)
    rings, face_of_ring = shapely.get_rings(faces, return_index=True)
    boundaries: list[list[Edge]] = [[] for _ in faces]
    for ring, face in zip(rings, face_of_ring, strict=True):
        boundaries[face].extend(pairwise(_corners(ring)))
    return list(zip(faces, boundaries, strict=True))


def _corners(line: shapely.Geometry) -> list[Corner]:
    return [(x_m, y_m) for x_m, y_m in shapely.get_coordinates(line).tolist()]


def _cover(outlines: Outlines) -> tuple[dict[Edge, int], dict[int, frozenset[int]]]:
    """The cell on the left of each directed edge, and the footprints that cover each cell.

    Walking in from outside, each edge crossed enters or leaves the footprints that it bounds.
    Unlike a point-in-polygon test, that cannot go wrong in a thin cell.
    """
    corners = [(x_m, y_m) for x_m, y_m in outlines.corners_m.tolist()]
    bounded: dict[Edge, set[int]] = {}
    for start, end, footprint in outlines.sides.tolist():
        bounded.setdefault((corners[start], corners[end]), set()).add(footprint)
        bounded.setdefault((corners[end], corners[start]), set()).add(footprint)

    boundaries = [edges for _, edges in _cells(list(bounded))]
    outside = len(boundaries)
    cell_on_left = dict.fromkeys(bounded, outside)
    for cell, edges in enumerate(boundaries):
        cell_on_left.update(dict.fromkeys(edges, cell))
    boundaries.append([edge for edge, cell in cell_on_left.items() if cell == outside])

    covers = {outside: frozenset[int]()}
    pending = [outside]
    while pending:
        cell = pending.pop()
        for start, end in boundaries[cell]:
            neighbour = cell_on_left[end, start]
            if neighbour not in covers:
                covers[neighbour] = covers[cell] ^ bounded[start, end]
                pending.append(neighbour)
    return cell_on_left, covers


def _straighten(left_of: dict[Edge, Stack]) -> dict[Edge, Stack]:
    """Remove the corners that are nearly in line with their neighbours, and join no third edge."""
    lines = np.array(sorted(edge for edge in left_of if edge[0] < edge[1])).reshape(-1, 2, 2)
    degree: dict[Corner, int] = {}
    for start, _ in left_of:
        degree[start] = degree.get(start, 0) + 1

    straight: dict[Edge, Stack] = {}
    for chain in shapely.get_parts(shapely.line_merge(shapely.multilinestrings(lines))):
        corners = _corners(chain)
        if degree[corners[0]] == 2:
            # A free ring keeps its first corner, so begin at one that is surely a real corner.
            ring_m = np.array(corners[:-1])
            first = int(np.linalg.norm(ring_m - ring_m.mean(axis=0), axis=1).argmax())
            corners = corners[first:-1] + corners[: first + 1]
        left, right = left_of[corners[0], corners[1]], left_of[corners[1], corners[0]]
        for start, end in pairwise(_simplify(corners)):
            straight[start, end], straight[end, start] = left, right
    return straight


def _simplify(corners: list[Corner]) -> list[Corner]:
    """Douglas-Peucker with both ends kept. GEOS would move the ends of a closed line."""
    if len(corners) == 2:
        return corners
    if corners[0] == corners[-1]:
        far = int(np.linalg.norm(np.subtract(corners, corners[0]), axis=1).argmax())
        return _simplify(corners[: far + 1])[:-1] + _simplify(corners[far:])
    line = shapely.LineString(corners)
    return _corners(shapely.simplify(line, STRAIGHT_M, preserve_topology=False))
