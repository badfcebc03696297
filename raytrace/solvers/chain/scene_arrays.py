"""Building the records of `scene_records.py` from a scene's meshes."""

import numpy as np
from numpy.lib.recfunctions import unstructured_to_structured
from numpy.typing import NDArray

from pathskel.common.arrays import Floats
from pathskel.raytrace.solvers.chain.layers import find_regions, make_layers, make_spans
from pathskel.raytrace.solvers.chain.scene_records import SceneArrays, Side, Slab, Triangle, Wedge
from pathskel.raytrace.solvers.chain.tables import slab_bounds, transition_table
from pathskel.raytrace.solvers.chain.triangulation import Triangulation, opposite_edges, triangulate
from pathskel.raytrace.solvers.chain.vectors import GENERIC, StoredVector3
from pathskel.raytrace.solvers.surfaces import Surfaces

_FLAT_RAD = 1e-4
"""Two triangles at a smaller angle are one flat surface but for rounding, and no wedge."""
_BEARING_DECIMALS, _OFFSET_DECIMALS = 8, 6
"""Triangles share a plane if they agree this far, in radians and metres: all but rounding."""
_HORIZONTAL = 4.0
"""The bearing of a horizontal plane. That of a wall is at most π."""


def make_scene_arrays(surfaces: Surfaces, *, diffraction: bool) -> SceneArrays:
    """Build all that does not depend on the site."""
    plan = triangulate(surfaces)
    layers, first_layer = make_layers(surfaces, plan)
    spans, first_span = make_spans(surfaces, plan, layers, first_layer)
    layers["region"] = find_regions(len(layers), spans)

    sides = np.zeros(plan.cells.size, Side.dtype)
    corners_m = plan.corners_m[:, 0] + 1j * plan.corners_m[:, 1]
    sides["start_m"] = corners_m[plan.cells.ravel()]
    sides["end_m"] = corners_m[np.roll(plan.cells, -1, axis=1).ravel()]
    sides["opposite"], sides["lowest_layer"] = plan.opposite, first_layer[plan.zone].repeat(3)
    sides["first_span"], sides["end_span"] = first_span[:-1], first_span[1:]

    wavenumber_per_m = 2 * np.pi / surfaces.wavelength_m
    slabs = np.zeros(len(surfaces.material_names), Slab.dtype)
    slabs["permittivity"] = surfaces.permittivity
    slabs["thickness_rad"] = wavenumber_per_m * np.array(surfaces.thickness_m)
    reflection_bound, transmission_bound = slab_bounds(slabs)
    return SceneArrays(
        triangles=_triangles(surfaces),
        sides=sides,
        spans=spans,
        layers=layers,
        wedges=_attach_wedges(surfaces, plan, sides) if diffraction else np.zeros(0, Wedge.dtype),
        slabs=slabs,
        reflection_bound=reflection_bound,
        transmission_bound=transmission_bound,
        transition_function=transition_table() if diffraction else np.zeros(0, np.complex128),
        wavenumber_per_m=wavenumber_per_m,
    )


def _stored(vectors: Floats) -> NDArray[np.void]:
    return unstructured_to_structured(vectors, StoredVector3.dtype)


def _triangles(surfaces: Surfaces) -> NDArray[np.void]:
    normals = surfaces.normals()
    normals *= np.sign(normals @ GENERIC)[:, None]
    offsets_m = (normals * surfaces.vertices_m[surfaces.triangles[:, 0]]).sum(axis=1)
    triangles = np.zeros(len(normals), Triangle.dtype)
    triangles["normal"], triangles["offset_m"] = _stored(normals), offsets_m
    triangles["material"] = surfaces.material
    bearing = np.where(normals[:, 2] == 0, np.arctan2(normals[:, 1], normals[:, 0]), _HORIZONTAL)
    key = bearing.round(_BEARING_DECIMALS) + 1j * offsets_m.round(_OFFSET_DECIMALS)
    triangles["plane"] = np.unique(key, return_inverse=True)[1]
    return triangles


def _attach_wedges(
    surfaces: Surfaces, plan: Triangulation, sides: NDArray[np.void]
) -> NDArray[np.void]:
    """Make the wedges, and tell each side its own.

    As in Sionna, two triangles of a mesh form a wedge if they share an edge by vertex index,
    and it diffracts on its convex side, even where that is the inside of a building.
    """
    opposite = opposite_edges(surfaces.triangles)
    edge = np.flatnonzero(opposite > np.arange(len(opposite)))
    normals = surfaces.normals()
    sines = np.linalg.norm(np.cross(normals[edge // 3], normals[opposite[edge] // 3]), axis=1)
    edge = edge[sines > _FLAT_RAD]
    start, end = surfaces.triangles.ravel()[edge], surfaces.triangles.ravel()[opposite[edge]]
    segment = plan.segment(plan.corner_of[start], plan.corner_of[end])
    order = np.argsort(segment, kind="stable")
    edge, start, end, segment = edge[order], start[order], end[order], segment[order]

    # A vertical edge stands on the segment from a corner to itself.
    corners = plan.cells.ravel()
    for kind, under in (
        ("horizontal", plan.side_segments()),
        ("vertical", plan.segment(corners, corners)),
    ):
        sides[f"first_{kind}_wedge"] = np.searchsorted(segment, under)
        sides[f"end_{kind}_wedge"] = np.searchsorted(segment, under, side="right")

    one, other = edge // 3, opposite[edge] // 3
    start_m, end_m = surfaces.vertices_m[start], surfaces.vertices_m[end]
    along_m = end_m - start_m
    # The triangles are wound alike, so normal × edge points along the first of them.
    convex = (np.cross(normals[one], normals[other]) * along_m).sum(axis=1, keepdims=True) > 0
    normal, other_normal = (
        np.where(convex, normals[face], -normals[face]) for face in (one, other)
    )
    wedges = np.zeros(len(edge), Wedge.dtype)
    wedges["length_m"] = np.linalg.norm(along_m, axis=1)
    wedges["origin_m"] = _stored(np.where(convex, start_m, end_m))
    wedges["edge"] = _stored(np.where(convex, along_m, -along_m) / wedges["length_m"][:, None])
    wedges["normal"], wedges["other_normal"] = _stored(normal), _stored(other_normal)
    cosines = (normal * other_normal).sum(axis=1).clip(-1, 1)
    wedges["exterior_angle_rad"] = np.pi + np.arccos(cosines)
    wedges["triangle"], wedges["other_triangle"] = one, other
    return wedges
