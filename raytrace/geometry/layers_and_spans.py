"""The vertical structure of a scene: the layers over each zone, and the spans between them."""

from bisect import bisect_right
from collections import defaultdict
from itertools import pairwise

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pathskel.common.arrays import Ints
from pathskel.raytrace.compiled.records import NONE
from pathskel.raytrace.geometry.scene_records import SKY_M, Layer, Span
from pathskel.raytrace.geometry.triangulation import Triangulation
from pathskel.raytrace.scene.surfaces import Surfaces


def make_layers(surfaces: Surfaces, plan: Triangulation) -> tuple[NDArray[np.void], Ints]:
    """The layers, and the index (zones + 1,) of each zone's lowest. Regions are left unset."""
    horizontal = np.setdiff1d(np.arange(len(surfaces.triangles)), plan.walls)
    horizontal_m = surfaces.vertices_m[surfaces.triangles[horizontal]]
    cells_m = plan.corners_m[plan.cells]
    first_cell = np.unique(plan.zone, return_index=True)[1]
    probes = shapely.points(cells_m[first_cell].mean(axis=1))
    covers = np.asarray(shapely.polygons(horizontal_m[..., :2]))
    zone, cover = shapely.STRtree(covers).query(probes, predicate="intersects")

    # Each surface over a zone is the floor of a layer, and one more layer lies under them all.
    zone = np.append(zone, np.arange(len(first_cell)))
    floor_m = np.append(horizontal_m[cover, 0, 2], np.full(len(first_cell), -SKY_M))
    triangle = np.append(horizontal[cover], np.full(len(first_cell), NONE))
    distinct = np.unique(zone + 1j * floor_m, return_index=True)[1]
    zone, floor_m, triangle = zone[distinct], floor_m[distinct], triangle[distinct]
    # No ray comes back from under the ground.
    underground = (triangle == NONE) & (np.roll(floor_m, -1) == 0)
    zone, floor_m, triangle = zone[~underground], floor_m[~underground], triangle[~underground]

    layers = np.zeros(len(zone), Layer.dtype)
    has_ceiling = np.append(zone[1:] == zone[:-1], False)
    layers["floor_m"], layers["floor_triangle"] = floor_m, triangle
    layers["ceiling_m"] = np.where(has_ceiling, np.roll(floor_m, -1), SKY_M)
    layers["ceiling_triangle"] = np.where(has_ceiling, np.roll(triangle, -1), NONE)
    layers["below"] = np.where(np.roll(has_ceiling, 1), np.arange(len(zone)) - 1, NONE)
    low_m = np.minimum.reduceat(cells_m.min(axis=1), first_cell)
    high_m = np.maximum.reduceat(cells_m.max(axis=1), first_cell)
    layers["diameter_m"] = np.linalg.norm(high_m - low_m, axis=1)[zone]
    return layers, np.searchsorted(zone, np.arange(len(first_cell) + 1))


def make_spans(
    surfaces: Surfaces, plan: Triangulation, layers: NDArray[np.void], first_layer: Ints
) -> tuple[NDArray[np.void], Ints]:
    """The spans, upward over each side in turn, and the index (sides + 1,) of each side's first."""
    walls_on = _walls_by_segment(surfaces, plan)
    floors_m = [layers["floor_m"][first:end].tolist() for first, end in pairwise(first_layer)]
    lowest = first_layer.tolist()
    zone = plan.zone.repeat(3)
    sides = np.flatnonzero((plan.opposite != NONE) & (zone != zone[plan.opposite]))
    columns = (sides, plan.side_segments()[sides], zone[sides], zone[plan.opposite[sides]])

    spans, side_of_span = [], []
    for side, segment, near, far in zip(*(column.tolist() for column in columns), strict=True):
        walls = walls_on.get(segment, [])
        ends_m = (height_m for wall in walls for height_m in wall[:2])
        for low_m, high_m in pairwise(sorted({*floors_m[near], *floors_m[far], *ends_m, SKY_M})):
            here, there = bisect_right(floors_m[near], low_m), bisect_right(floors_m[far], low_m)
            if here and there:
                wall = next((wall for low, high, wall in walls if low <= low_m < high), NONE)
                spans.append(
                    (low_m, high_m, lowest[near] + here - 1, lowest[far] + there - 1, wall)
                )
                side_of_span.append(side)
    return np.array(spans, Span.dtype), np.searchsorted(side_of_span, np.arange(len(zone) + 1))


def find_regions(layer_count: int, spans: NDArray[np.void]) -> Ints:
    """Number the sets of layers that open spans join."""
    openings = spans[spans["triangle"] == NONE]
    ends = openings["layer"], openings["layer_beyond"]
    joined = coo_array((np.ones(len(openings)), ends), shape=(layer_count, layer_count))
    return connected_components(joined, directed=False)[1]


def _walls_by_segment(
    surfaces: Surfaces, plan: Triangulation
) -> dict[int, list[tuple[float, float, int]]]:
    """The walls on each segment as (bottom, top, a triangle), joined where the material is one."""
    vertices = surfaces.triangles[plan.walls]
    under = plan.corner_of[vertices]
    heights_m = surfaces.vertices_m[vertices, 2]
    # A wall is a rectangle, so its triangles reach no height that it does not cover.
    columns = (
        plan.segment(under.min(axis=1), under.max(axis=1)),
        heights_m.min(axis=1),
        heights_m.max(axis=1),
        plan.walls,
    )
    material = surfaces.material.tolist()
    walls_on: dict[int, list[tuple[float, float, int]]] = defaultdict(list)
    for segment, low_m, high_m, wall in sorted(zip(*(c.tolist() for c in columns), strict=True)):
        walls = walls_on[segment]
        if walls and low_m <= walls[-1][1] and material[walls[-1][2]] == material[wall]:
            walls[-1] = (walls[-1][0], max(high_m, walls[-1][1]), walls[-1][2])
        else:
            walls.append((low_m, high_m, wall))
    return walls_on
