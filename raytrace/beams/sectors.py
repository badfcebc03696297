"""Cutting the angles round a lit wedge into sectors, and bounding the diffracted field in each.

The coefficient of `utd.py` is a sum of four terms, each ∝ cot(ε / 2n) F at an angle ε from its own
shadow boundary. Either of two bounds holds for a term at any ε, and docs/solver.md derives both:

- Keller's, from |F| ≤ 1. It is tight far from the boundary, and infinite on it.
- Half of the field in free space. It is tight in the *transition region* round the boundary.
"""

import math
from typing import NamedTuple

from pathskel.raytrace.beams.beam import Beam
from pathskel.raytrace.compiled.jit import inner
from pathskel.raytrace.compiled.lookup_tables import slab_bound
from pathskel.raytrace.compiled.vectors import Vector3, dot
from pathskel.raytrace.fields.utd import angle_round_rad, face_triangle, orient_wedge
from pathskel.raytrace.geometry.scene_records import SceneArrays, Wedge

# Both decide how tight the bounds are, never whether they hold.
_GROWTH = 3.0
"""A sector's far end is at most this many times as far from a boundary as its near end."""
_TYPICAL_DISTANCE_M = 25.0
"""The distance from an edge to a point that the width of a transition region is worked out for."""


class Lighting(NamedTuple):
    """What the bounds need to know of a wedge and the rays that light it."""

    exterior_angle_rad: float
    """nπ."""
    incidence_rad: float
    """φ', the angle of the source round the edge."""
    reflection_bounds: tuple[float, float]
    """Bounds on the reflection coefficients of the 0-face and the n-face."""
    keller_factor: float
    """1 / (2n √(2πk)), in √m."""
    transition_rad: float
    """The angle ε at which the two bounds on a term are about equal."""


@inner
def light_wedge(
    scene: SceneArrays, wedge: Wedge, to_source: Vector3, source_to_edge_m: float, min_sine: float
) -> Lighting:
    """How a wedge is lit from the unit direction `to_source`, at right angles to its edge.

    `min_sine` is the least sin β₀ among the incident rays.
    """
    edge, normal_0, normal_n = orient_wedge(wedge, to_source)
    table = scene.reflection_bound
    material_0 = scene.triangles[face_triangle(wedge, normal_0)].material
    material_n = scene.triangles[face_triangle(wedge, normal_n)].material
    root = math.sqrt(2.0 * math.pi * scene.wavenumber_per_m)
    distance_m = source_to_edge_m * _TYPICAL_DISTANCE_M / (source_to_edge_m + _TYPICAL_DISTANCE_M)
    return Lighting(
        wedge.exterior_angle_rad,
        angle_round_rad(edge, normal_0, to_source),
        # An unlit face is looked up at grazing, where the bound is 1.
        (
            slab_bound(table, material_0, max(min_sine * dot(to_source, normal_0), 0.0)),
            slab_bound(table, material_n, max(min_sine * dot(to_source, normal_n), 0.0)),
        ),
        0.5 * math.pi / (wedge.exterior_angle_rad * root),
        2.0 / (root * math.sqrt(distance_m)),
    )


@inner
def next_sector(lighting: Lighting, start_rad: float, limit_rad: float, beam: Beam) -> float:
    """Choose the end of the sector that begins at an angle, and give its two bounds to a beam."""
    exterior_rad, transition_rad = lighting.exterior_angle_rad, lighting.transition_rad
    # For the 0-face and then the n-face: where the incident rays end, and the reflected ones.
    boundaries_rad = (
        lighting.incidence_rad - math.pi,
        math.pi - lighting.incidence_rad,
        lighting.incidence_rad + math.pi,
        2.0 * exterior_rad - math.pi - lighting.incidence_rad,
    )
    end_rad = limit_rad
    for boundary_rad in boundaries_rad:
        ahead_rad = boundary_rad - start_rad
        # Stop short of a transition region, unless that would leave only a sliver before it.
        if ahead_rad > 1.5 * transition_rad:
            end_rad = min(end_rad, boundary_rad - max(ahead_rad / _GROWTH, transition_rad))
        else:
            end_rad = min(end_rad, boundary_rad + max(-ahead_rad * _GROWTH, transition_rad))

    beam.keller_bound = beam.transition_bound = 0.0
    for term in range(4):
        # The least ε in the sector. A term repeats after 2nπ.
        off_rad = abs(0.5 * (start_rad + end_rad) - boundaries_rad[term])
        off_rad = min(off_rad, abs(2.0 * exterior_rad - off_rad)) - 0.5 * (end_rad - start_rad)
        weight = lighting.reflection_bounds[term // 2] if term % 2 else 1.0
        if off_rad < 0.5 * transition_rad:
            beam.transition_bound += 0.5 * weight
        else:
            x = off_rad * 0.5 * math.pi / exterior_rad
            beam.keller_bound += weight * lighting.keller_factor * (1.0 / x - x / 3.0)  # ≥ cot x
    return end_rad
