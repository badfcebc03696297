"""Laying the points' lists of paths out as flat arrays, for Sionna and for the ranking."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pathskel.common.arrays import Bools, Floats, Ints
from pathskel.raytrace.compiled.jit import inner, kernel
from pathskel.raytrace.compiled.records import NONE, Records
from pathskel.raytrace.compiled.vectors import Vector3, load, minus
from pathskel.raytrace.fields.estimate import transport
from pathskel.raytrace.fields.found_paths import FoundPaths
from pathskel.raytrace.fields.interface import DIFFRACTION
from pathskel.raytrace.fields.query import Point, SiteQuery
from pathskel.raytrace.fields.top_paths import TopPaths
from pathskel.raytrace.fields.utd import face_triangle, orient_wedge
from pathskel.raytrace.geometry.scene_records import SceneArrays
from pathskel.raytrace.scene.surfaces import Surfaces


class FlatPaths(NamedTuple):
    """P paths, point after point. Arrays without a description are those of `FoundPaths`."""

    estimate: NDArray[np.complex64]
    """The path coefficients according to `estimate.py`, without absorption."""
    absorbing_m: Floats
    """(P, 2) The lengths indoors and in foliage."""
    length_m: Floats
    angles_deg: NDArray[np.float32]
    interactions: NDArray[np.uint8]
    materials: NDArray[np.uint8]
    positions_m: NDArray[np.float32]
    triangles: NDArray[np.int32]
    """(P, depth) The triangle of each interaction: a wedge's 0-face, and NONE in the padding."""
    diffracted: Bools
    """(P,) Whether a path has a diffraction."""

    def as_found(
        self, point_index: Ints, coefficient: NDArray[np.complex64], surfaces: Surfaces
    ) -> FoundPaths:
        """These paths with their coefficients, less what interiors and trees absorb."""
        if surfaces.absorbs:
            coefficient = surfaces.absorb(coefficient, self.absorbing_m)
        return FoundPaths(
            point_index=point_index.astype(np.int32),
            coefficient=coefficient,
            absorbing_m=self.absorbing_m[:, : 2 * surfaces.absorbs],
            length_m=self.length_m,
            angles_deg=self.angles_deg,
            interactions=self.interactions,
            materials=self.materials,
            positions_m=self.positions_m,
            reflection_residual=np.zeros(len(point_index)),
        )


def empty_flat_paths(count: int, depth: int, polarisations: int) -> FlatPaths:
    """Room for a number of paths."""
    return FlatPaths(
        estimate=np.empty((count, polarisations**2), np.complex64),
        absorbing_m=np.empty((count, 2)),
        length_m=np.empty(count),
        angles_deg=np.empty((count, 4), np.float32),
        interactions=np.zeros((count, depth), np.uint8),
        materials=np.zeros((count, depth), np.uint8),
        positions_m=np.zeros((count, depth, 3), np.float32),
        triangles=np.full((count, depth), NONE, np.int32),
        diffracted=np.zeros(count, np.bool_),
    )


@kernel
def fill_flat_paths(
    scene: SceneArrays,
    query: SiteQuery,
    points: Records[Point],
    top: TopPaths,
    first_path: Ints,
    flat: FlatPaths,
) -> None:
    """Write the paths of some of the points, each point's from its row `first_path` (N,) on."""
    site_m, scale = query.site_m, 0.5 / scene.wavenumber_per_m
    for row in range(len(points)):
        point_m, index = load(points[row].position_m), points[row].index
        for place in range(top.counts[index]):
            entry, path = top.entries[index][place], first_path[index] + place
            interactions = top.interactions[index][entry.slot]
            previous_m = site_m
            for step in range(entry.depth):
                interaction = interactions[step]
                position_m, triangle = load(interaction.position_m), interaction.primitive
                if interaction.interaction_type == DIFFRACTION:
                    wedge = scene.wedges[interaction.primitive]
                    _, normal_0, _ = orient_wedge(wedge, minus(previous_m, position_m))
                    triangle = face_triangle(wedge, normal_0)
                    flat.diffracted[path] = True
                flat.interactions[path, step] = interaction.interaction_type
                flat.triangles[path, step] = triangle
                flat.materials[path, step] = scene.triangles[triangle].material
                _write(flat.positions_m[path, step], position_m)
                previous_m = position_m
            arrival = minus(previous_m, point_m)
            departure = minus(load(interactions[0].position_m) if entry.depth else point_m, site_m)
            flat.estimate[path, 0] = entry.coefficient * scale
            for sent in range(2 if query.polarisations == 2 else 0):
                v, h, _ = transport(scene, query, point_m, interactions, entry.depth, sent)
                flat.estimate[path, sent], flat.estimate[path, 2 + sent] = v * scale, h * scale
            flat.absorbing_m[path, 0], flat.absorbing_m[path, 1] = entry.indoor_m, entry.foliage_m
            flat.length_m[path] = entry.length_m
            flat.angles_deg[path, 0], flat.angles_deg[path, 1] = _angles_deg(departure)
            flat.angles_deg[path, 2], flat.angles_deg[path, 3] = _angles_deg(arrival)


@inner
def _write(row: Floats, vector: Vector3) -> None:
    row[0], row[1], row[2] = vector


@inner
def _angles_deg(direction: Vector3) -> tuple[float, float]:
    """A direction's azimuth and zenith angle."""
    x, y, z = direction
    return math.degrees(math.atan2(y, x)), math.degrees(math.atan2(math.sqrt(x * x + y * y), z))
