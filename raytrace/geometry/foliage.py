"""How far a straight line runs within the crowns of trees."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from pathskel.common.arrays import Complexes, Floats, Ints
from pathskel.common.errors import PathskelError
from pathskel.raytrace.compiled.jit import inner, kernel
from pathskel.raytrace.compiled.records import Record, Records
from pathskel.raytrace.compiled.vectors import Vector2, Vector3, cross2, minus, norm, norm2

_SQUARE_M = 16.0
"""The side of the squares that crowns are filed under. It decides the speed only."""
_LEAN_M = 1e-9
"""A line that runs along an axis, to within this, is leant by it. Its climb and its run are divided
by, and on the border of two squares it must be in the same one for the grid as for the crowns."""


class Crown(Record):
    """An upright prism of foliage. It overlaps no other, and lies within one square."""

    centre_m: Vector2
    radius_m: float
    """That of a circle round it."""
    bottom_m: float
    top_m: float
    first_edge: int
    """Its rows of `Canopy.edges_m`."""
    end_edge: int


class Canopy(NamedTuple):
    """All crowns, filed under a grid of squares."""

    origin_m: Vector2
    """The grid's south-west corner."""
    top_m: float
    """The top of the highest crown."""
    first_crown: Ints
    """(columns, rows + 1) A square's crowns run from its own entry to that of the next north."""
    crowns: Records[Crown]
    edges_m: Complexes
    """(edges, 2) The start and end of each edge of an outline, which has the crown on its left."""


NO_CANOPY = Canopy(
    0j, -math.inf, np.zeros((0, 1), np.int64), np.zeros(0, Crown.dtype), np.zeros((0, 2), complex)
)


def read_canopy(file: Path) -> Canopy:
    """Read a scene's trees. Where crowns overlap, one runs from their lowest to their highest."""
    try:
        trees = pq.ParquetFile(file).read(["geometry", "min_height_m", "height_m"]).to_pydict()
    except (OSError, pa.ArrowException):
        raise PathskelError(f"{file}: not as pathskel writes it; build the scene again") from None
    outlines = shapely.from_wkb(trees["geometry"])
    west, south, east, north = shapely.total_bounds(outlines) / _SQUARE_M
    x_m = np.arange(math.floor(west), math.floor(east) + 2) * _SQUARE_M
    y_m = np.arange(math.floor(south), math.floor(north) + 2) * _SQUARE_M
    grid = [shapely.LineString([(x, y_m[0]), (x, y_m[-1])]) for x in x_m]
    grid += [shapely.LineString([(x_m[0], y), (x_m[-1], y)]) for y in y_m]
    lines = shapely.union_all([*shapely.boundary(outlines), *grid])
    faces = shapely.get_parts(shapely.polygonize([lines]))
    inside = shapely.point_on_surface(faces)
    tree, face = shapely.STRtree(inside).query(outlines, predicate="contains")
    bottom_m, top_m = np.full(len(faces), np.inf), np.zeros(len(faces))
    np.minimum.at(bottom_m, face, np.array(trees["min_height_m"])[tree])
    np.maximum.at(top_m, face, np.array(trees["height_m"])[tree])

    column, row = ((shapely.get_coordinates(inside) - (x_m[0], y_m[0])) // _SQUARE_M).T
    square = column * len(y_m) + row
    kept = np.flatnonzero(bottom_m < top_m)
    kept = kept[np.argsort(square[kept], kind="stable")]
    rings, owner = shapely.get_rings(shapely.orient_polygons(faces[kept]), return_index=True)
    corners_m, ring = shapely.get_coordinates(rings, return_index=True)
    starts = np.flatnonzero(ring[1:] == ring[:-1])
    first_edge = np.searchsorted(owner[ring[starts]], np.arange(len(kept) + 1))
    low_m, high_m = shapely.bounds(faces[kept]).view(np.complex128).T

    crowns = np.zeros(len(kept), Crown.dtype)
    crowns["centre_m"], crowns["radius_m"] = (low_m + high_m) / 2, np.abs(high_m - low_m) / 2
    crowns["bottom_m"], crowns["top_m"] = bottom_m[kept], top_m[kept]
    crowns["first_edge"], crowns["end_edge"] = first_edge[:-1], first_edge[1:]
    squares = np.arange((len(x_m) - 1) * len(y_m)).reshape(-1, len(y_m))
    return Canopy(
        origin_m=complex(x_m[0], y_m[0]),
        top_m=float(top_m.max()),
        first_crown=np.searchsorted(square[kept], squares),
        crowns=crowns,
        edges_m=corners_m.view(np.complex128)[np.column_stack([starts, starts + 1]), 0],
    )


@inner
def foliage_length_m(canopy: Canopy, start_m: Vector3, end_m: Vector3) -> float:
    """The length of a segment that lies within crowns."""
    if min(start_m[2], end_m[2]) >= canopy.top_m:
        return 0.0
    way_m = minus(end_m, start_m)
    from_m, climb_m = complex(start_m[0], start_m[1]), _leant_m(way_m[2])
    heading_m = complex(_leant_m(way_m[0]), _leant_m(way_m[1]))
    run_m, columns, rows = (
        norm2(heading_m),
        len(canopy.first_crown),
        canopy.first_crown.shape[1] - 1,
    )
    # The segment in units of squares. In each column that it crosses, it spans a run of rows.
    at = (from_m - canopy.origin_m) * (1.0 / _SQUARE_M)
    east, gradient = at.real + heading_m.real / _SQUARE_M, heading_m.imag / heading_m.real
    west, east = min(at.real, east), max(at.real, east)
    share = 0.0
    for column in range(max(math.floor(west), 0), min(math.floor(east) + 1, columns)):
        one = at.imag + gradient * (max(west, column) - at.real)
        other = at.imag + gradient * (min(east, column + 1) - at.real)
        first = min(max(math.floor(min(one, other)), 0), rows)
        end = min(max(math.floor(max(one, other)) + 1, 0), rows)
        for index in range(canopy.first_crown[column, first], canopy.first_crown[column, end]):
            crown = canopy.crowns[index]
            if abs(cross2(heading_m, crown.centre_m - from_m)) > crown.radius_m * run_m:
                continue
            # The shares of the way between which the segment is level with the crown.
            one, other = (
                (crown.bottom_m - start_m[2]) / climb_m,
                (crown.top_m - start_m[2]) / climb_m,
            )
            early, late = max(min(one, other), 0.0), min(max(one, other), 1.0)
            for edge in range(crown.first_edge, crown.end_edge if early < late else 0):
                one_m, other_m = canopy.edges_m[edge, 0] - from_m, canopy.edges_m[edge, 1] - from_m
                one, other = cross2(heading_m, one_m), cross2(heading_m, other_m)
                if (one < 0.0) != (other < 0.0):
                    crossing = min(max(cross2(one_m, other_m) / (other - one), early), late)
                    share += crossing if one < 0.0 else -crossing  # It leaves, or it enters.
    return max(share, 0.0) * norm(way_m)


@inner
def _leant_m(step_m: float) -> float:
    return step_m if abs(step_m) > _LEAN_M else _LEAN_M


@kernel
def foliage_lengths_m(canopy: Canopy, segments_m: Floats, lengths_m: Floats) -> None:
    """Write `foliage_length_m` (N,) of segments (N, 2, 3)."""
    for index in range(len(lengths_m)):
        start_m, end_m = segments_m[index, 0], segments_m[index, 1]
        lengths_m[index] = foliage_length_m(
            canopy, (start_m[0], start_m[1], start_m[2]), (end_m[0], end_m[1], end_m[2])
        )
