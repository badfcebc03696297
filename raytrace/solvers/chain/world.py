"""A scene in the form that the kernels read."""

import numpy as np

from pathskel.common.arrays import Floats
from pathskel.raytrace.solvers.chain.cells import Cells, make_cells, opposite_edges
from pathskel.raytrace.solvers.chain.records import SIDE, SLAB, TRIANGLE, WEDGE, Records, World
from pathskel.raytrace.solvers.chain.rooms import find_regions, make_rooms, make_spans
from pathskel.raytrace.solvers.chain.tables import slab_bounds, transition_table
from pathskel.raytrace.solvers.surfaces import Surfaces

_FLAT_RAD = 1e-4


def make_world(surfaces: Surfaces, *, diffraction: bool) -> World:
    """Build all that does not depend on the site."""
    cells = make_cells(surfaces)
    rooms, first_room = make_rooms(surfaces, cells)
    spans, first_span = make_spans(surfaces, cells, rooms, first_room)
    rooms["region"] = find_regions(len(rooms), spans)

    sides = np.zeros(cells.corners.size, SIDE)
    _fill(sides, "ax ay", cells.corners_m[cells.corners.ravel()])
    _fill(sides, "bx by", cells.corners_m[np.roll(cells.corners, -1, axis=1).ravel()])
    sides["twin"], sides["room"] = cells.twin, first_room[cells.face].repeat(3)
    sides["first_span"], sides["end_span"] = first_span[:-1], first_span[1:]

    wavenumber = 2 * np.pi / surfaces.wavelength_m
    slabs = np.zeros(len(surfaces.material_names), SLAB)
    slabs["permittivity"] = surfaces.permittivity
    slabs["phase"] = wavenumber * np.array(surfaces.thickness_m)
    reflection_bound, transmission_bound = slab_bounds(slabs)
    return World(
        triangles=_triangles(surfaces),
        sides=sides,
        spans=spans,
        rooms=rooms,
        wedges=_attach_wedges(surfaces, cells, sides) if diffraction else np.zeros(0, WEDGE),
        slabs=slabs,
        reflection_bound=reflection_bound,
        transmission_bound=transmission_bound,
        transition=transition_table() if diffraction else np.zeros(0, np.complex128),
        wavenumber=wavenumber,
    )


def _fill(records: Records, names: str, columns: Floats) -> None:
    for name, column in zip(names.split(), columns.T, strict=True):
        records[name] = column


def _triangles(surfaces: Surfaces) -> Records:
    normals = surfaces.normals()
    normals *= np.sign(normals @ (1, np.e, np.pi))[:, None]
    offsets_m = (normals * surfaces.vertices_m[surfaces.triangles[:, 0]]).sum(axis=1)
    triangles = np.zeros(len(normals), TRIANGLE)
    _fill(triangles, "nx ny nz offset", np.column_stack([normals, offsets_m]))
    triangles["material"] = surfaces.material
    bearing = np.where(normals[:, 2] == 0, np.arctan2(normals[:, 1], normals[:, 0]), 4)
    key = bearing.round(8) + 1j * offsets_m.round(6)
    triangles["plane"] = np.unique(key, return_inverse=True)[1]
    return triangles


def _attach_wedges(surfaces: Surfaces, cells: Cells, sides: Records) -> Records:
    """Make the wedges, and tell each side its own.

    As in Sionna, a wedge is an edge that two triangles of a mesh share by their vertex indices,
    and it diffracts on its convex side, even where that is the inside of a building.
    """
    opposite = opposite_edges(surfaces.triangles)
    edge = np.flatnonzero(opposite > np.arange(len(opposite)))
    normals = surfaces.normals()
    edge = edge[
        np.linalg.norm(np.cross(normals[edge // 3], normals[opposite[edge] // 3]), axis=1)
        > _FLAT_RAD
    ]
    start, end = surfaces.triangles.ravel()[edge], surfaces.triangles.ravel()[opposite[edge]]
    segment = cells.segment(cells.corner_of[start], cells.corner_of[end])
    order = np.argsort(segment, kind="stable")
    edge, start, end, segment = edge[order], start[order], end[order], segment[order]

    # An upright wedge stands on the segment from a corner to itself.
    corners = cells.corners.ravel()
    for kind, under in (
        ("level", cells.side_segments()),
        ("upright", cells.segment(corners, corners)),
    ):
        sides[f"first_{kind}"] = np.searchsorted(segment, under)
        sides[f"end_{kind}"] = np.searchsorted(segment, under, side="right")

    one, other = edge // 3, opposite[edge] // 3
    start_m, end_m = surfaces.vertices_m[start], surfaces.vertices_m[end]
    along_m = end_m - start_m
    # The triangles are wound alike, so a × e points into the first and e × b into the second.
    convex = (np.cross(normals[one], normals[other]) * along_m).sum(axis=1, keepdims=True) > 0
    a, b = (np.where(convex, normals[face], -normals[face]) for face in (one, other))
    wedges = np.zeros(len(edge), WEDGE)
    wedges["length"] = np.linalg.norm(along_m, axis=1)
    _fill(wedges, "x y z", np.where(convex, start_m, end_m))
    _fill(wedges, "ex ey ez", np.where(convex, along_m, -along_m) / wedges["length"][:, None])
    _fill(wedges, "ax ay az bx by bz", np.hstack([a, b]))
    wedges["opening"] = np.pi + np.arccos((a * b).sum(axis=1).clip(-1, 1))
    wedges["triangle"], wedges["other"] = one, other
    return wedges
