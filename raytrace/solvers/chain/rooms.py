"""The vertical structure of a scene: the rooms over each face, and the spans between them."""

from bisect import bisect_right
from collections import defaultdict
from itertools import pairwise

import numpy as np
import shapely

from pathskel.common.arrays import Ints
from pathskel.raytrace.solvers.chain.cells import Cells
from pathskel.raytrace.solvers.chain.records import NONE, ROOM, SPAN, Records
from pathskel.raytrace.solvers.surfaces import Surfaces

SKY_M = 1e12
"""Stands in for the height of a missing floor or ceiling."""


def make_rooms(surfaces: Surfaces, cells: Cells) -> tuple[Records, Ints]:
    """The rooms, and the index (faces + 1,) of each face's lowest. Regions are left unset."""
    level = np.setdiff1d(np.arange(len(surfaces.triangles)), cells.walls)
    level_m = surfaces.vertices_m[surfaces.triangles[level]]
    cells_m = cells.corners_m[cells.corners]
    first_cell = np.unique(cells.face, return_index=True)[1]
    probes = shapely.points(cells_m[first_cell].mean(axis=1))
    covers = np.asarray(shapely.polygons(level_m[..., :2]))
    face, cover = shapely.STRtree(covers).query(probes, predicate="intersects")

    # Each surface over a face is the floor of a room, and one more room lies under them all.
    face = np.append(face, np.arange(len(first_cell)))
    floor_m = np.append(level_m[cover, 0, 2], np.full(len(first_cell), -SKY_M))
    triangle = np.append(level[cover], np.full(len(first_cell), NONE))
    distinct = np.unique(face + 1j * floor_m, return_index=True)[1]
    face, floor_m, triangle = face[distinct], floor_m[distinct], triangle[distinct]
    # No ray comes back from under the ground.
    underground = (triangle == NONE) & (np.roll(floor_m, -1) == 0)
    face, floor_m, triangle = face[~underground], floor_m[~underground], triangle[~underground]

    rooms = np.zeros(len(face), ROOM)
    has_ceiling = np.append(face[1:] == face[:-1], False)
    rooms["floor"], rooms["floor_triangle"] = floor_m, triangle
    rooms["ceiling"] = np.where(has_ceiling, np.roll(floor_m, -1), SKY_M)
    rooms["ceiling_triangle"] = np.where(has_ceiling, np.roll(triangle, -1), NONE)
    rooms["below"] = np.where(np.roll(has_ceiling, 1), np.arange(len(face)) - 1, NONE)
    low_m = np.minimum.reduceat(cells_m.min(axis=1), first_cell)
    high_m = np.maximum.reduceat(cells_m.max(axis=1), first_cell)
    rooms["size"] = np.linalg.norm(high_m - low_m, axis=1)[face]
    return rooms, np.searchsorted(face, np.arange(len(first_cell) + 1))


def make_spans(
    surfaces: Surfaces, cells: Cells, rooms: Records, first_room: Ints
) -> tuple[Records, Ints]:
    """The spans, upward over each side in turn, and the index (sides + 1,) of each side's first."""
    panels = _panels(surfaces, cells)
    floors_m = [rooms["floor"][first:end].tolist() for first, end in pairwise(first_room)]
    lowest = first_room.tolist()
    face = cells.face.repeat(3)
    sides = np.flatnonzero((cells.twin != NONE) & (face != face[cells.twin]))
    columns = (sides, cells.side_segments()[sides], face[sides], face[cells.twin[sides]])

    spans, side_of_span = [], []
    for side, segment, near, far in zip(*(column.tolist() for column in columns), strict=True):
        walls = panels.get(segment, [])
        ends_m = (height_m for wall in walls for height_m in wall[:2])
        for low_m, high_m in pairwise(sorted({*floors_m[near], *floors_m[far], *ends_m, SKY_M})):
            here, there = bisect_right(floors_m[near], low_m), bisect_right(floors_m[far], low_m)
            if here and there:
                wall = next((wall for low, high, wall in walls if low <= low_m < high), NONE)
                spans.append(
                    (low_m, high_m, lowest[near] + here - 1, lowest[far] + there - 1, wall)
                )
                side_of_span.append(side)
    return np.array(spans, SPAN), np.searchsorted(side_of_span, np.arange(len(face) + 1))


def find_regions(room_count: int, spans: Records) -> Ints:
    """Number the sets of rooms that open spans join."""
    openings = spans[spans["triangle"] == NONE]
    region = np.arange(room_count)
    while (region[openings["room"]] != region[openings["beyond"]]).any():
        np.minimum.at(region, openings["room"], region[openings["beyond"]])
        region = region[region]
    return np.unique(region, return_inverse=True)[1]


def _panels(surfaces: Surfaces, cells: Cells) -> dict[int, list[tuple[float, float, int]]]:
    """The walls on each segment as (bottom, top, a triangle), joined where the material is one."""
    vertices = surfaces.triangles[cells.walls]
    under = cells.corner_of[vertices]
    heights_m = surfaces.vertices_m[vertices, 2]
    # A wall is a rectangle, so its triangles reach no height that it does not cover.
    columns = (
        cells.segment(under.min(axis=1), under.max(axis=1)),
        heights_m.min(axis=1),
        heights_m.max(axis=1),
        cells.walls,
    )
    material = surfaces.material.tolist()
    panels: dict[int, list[tuple[float, float, int]]] = defaultdict(list)
    for segment, low_m, high_m, wall in sorted(zip(*(c.tolist() for c in columns), strict=True)):
        walls = panels[segment]
        if walls and low_m <= walls[-1][1] and material[walls[-1][2]] == material[wall]:
            walls[-1] = (walls[-1][0], max(high_m, walls[-1][1]), walls[-1][2])
        else:
            walls.append((low_m, high_m, wall))
    return panels
