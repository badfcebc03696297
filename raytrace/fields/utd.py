"""The field that a wedge diffracts, by the uniform theory of diffraction (UTD).

The coefficient is equation (25) of Kouyoumjian and Pathak (1974), for a spherical wave:

    D = −exp(−jπ/4) / (2n √(2πk) sin β₀) · Σ w cot(ε / 2n) F(2kL sin²(ε / 2))

The faces of the wedge are the *0-face*, which is the more squarely lit, and the *n-face*. Angles
round the edge run from 0 on the first to nπ on the second. The source is at φ' and the ray leaves
at φ, and both rays make the angle β₀ with the edge. With the ray lengths s' before the edge and s
after it, L = s s' sin² β₀ / (s + s'). F is the transition function.

The four terms have ε = π ± (φ − φ') and π ∓ (φ + φ'), taken modulo 2nπ: the angles from the
boundaries where a face's shadow and its reflection end. The weight w is 1 for a shadow. For a
reflection it is the face's reflection coefficient, after Luebbers (1984), but at the incident ray's
angle on both faces. A term makes up for the ray that ends at its boundary, so it is left out if
that ray is: it would otherwise cause the very step that it is there to remove.
"""

import cmath
import math

from pathskel.common.arrays import Complexes
from pathskel.raytrace.compiled.jit import inner
from pathskel.raytrace.compiled.vectors import (
    Vector3,
    cross,
    dot,
    load,
    minus,
    moved,
    norm,
)
from pathskel.raytrace.fields.polarisation import (
    Field,
    apply_slab_coefficients,
    component,
    compose,
    perpendicular,
)
from pathskel.raytrace.geometry.scene_records import SceneArrays, Wedge

_OFF_BOUNDARY_RAD = 1e-15
"""A term has a limit on each side of its boundary. Right on it, it is taken this far off."""


@inner
def orient_wedge(wedge: Wedge, to_source: Vector3) -> tuple[Vector3, Vector3, Vector3]:
    """A wedge's edge, and the normals of its 0-face and its n-face, for a source."""
    one, other = load(wedge.normal), load(wedge.other_normal)
    if dot(to_source, one) >= dot(to_source, other):
        return load(wedge.edge), one, other
    return (-wedge.edge.x, -wedge.edge.y, -wedge.edge.z), other, one


@inner
def face_triangle(wedge: Wedge, normal: Vector3) -> int:
    """A triangle of the face that has this normal."""
    return wedge.triangle if normal == load(wedge.normal) else wedge.other_triangle


@inner
def angle_round_rad(edge: Vector3, normal_0: Vector3, direction: Vector3) -> float:
    """The angle of a direction round an edge, from the 0-face through the air."""
    angle_rad = math.atan2(dot(direction, normal_0), dot(direction, cross(normal_0, edge)))
    return angle_rad + 2.0 * math.pi if angle_rad < 0.0 else angle_rad


@inner
def direction_round(edge: Vector3, normal_0: Vector3, angle_rad: float) -> Vector3:
    """The unit direction at an angle round an edge, and at right angles to the edge."""
    x, y, z = cross(normal_0, edge)
    cosine = math.cos(angle_rad)
    return moved((cosine * x, cosine * y, cosine * z), math.sin(angle_rad), normal_0)


@inner
def diffract(
    scene: SceneArrays,
    wedge: Wedge,
    left_out: tuple[bool, bool, bool],
    field: Field,
    incoming: Vector3,
    outgoing: Vector3,
    distance_m: float,
) -> Field:
    """The field that leaves a wedge, before spreading.

    `left_out` is whether the solver omits the ray that passes the edge, that which the wedge's
    first face reflects, and that which its second does. `distance_m` is s s' / (s + s').
    """
    to_source = minus((0.0, 0.0, 0.0), incoming)
    edge, normal_0, normal_n = orient_wedge(wedge, to_source)
    incidence_rad = angle_round_rad(edge, normal_0, to_source)
    diffraction_rad = angle_round_rad(edge, normal_0, outgoing)
    sine, n = norm(cross(incoming, edge)), wedge.exterior_angle_rad / math.pi
    table = scene.transition_function
    root = math.sqrt(2.0 * scene.wavenumber_per_m * distance_m) * sine

    first = second = 0j
    for face in range(2):
        sign, normal = (1.0, normal_0) if face == 0 else (-1.0, normal_n)
        shadow_rad = math.pi + sign * (diffraction_rad - incidence_rad)
        reflection_rad = math.pi - sign * (diffraction_rad + incidence_rad)
        triangle = face_triangle(wedge, normal)
        no_reflection = left_out[1] if triangle == wedge.triangle else left_out[2]
        shadow = 0j if left_out[0] else _term(table, n, root, shadow_rad)
        reflection = 0j if no_reflection else _term(table, n, root, reflection_rad)
        mirrored = moved(incoming, 2.0 * dot(to_source, normal), normal)
        slab = scene.slabs[scene.triangles[triangle].material]
        reflected = apply_slab_coefficients(slab, True, normal, field, incoming, mirrored)
        for term, weighted, ray in ((shadow, field, incoming), (reflection, reflected, mirrored)):
            axis = perpendicular(edge, ray)
            first += term * component(weighted, axis)
            second += term * component(weighted, cross(ray, axis))
    scale = -cmath.exp(-0.25j * math.pi) / (
        2.0 * n * math.sqrt(2.0 * math.pi * scene.wavenumber_per_m) * sine
    )
    return compose(first * scale, second * scale, perpendicular(edge, outgoing), outgoing)


@inner
def _term(table: Complexes, n: float, root: float, angle_rad: float) -> complex:
    """cot(ε / 2n) F(2kL sin²(ε / 2)) for the angle ε, where `root` is √(2kL)."""
    off_rad = angle_rad / (2.0 * n)
    off_rad -= math.pi * math.floor(off_rad / math.pi + 0.5)
    if off_rad == 0.0:
        off_rad = _OFF_BOUNDARY_RAD
    argument = root * abs(math.sin(n * off_rad))
    u = argument / (1.0 + argument)
    at = u * (len(table) - 1)
    below = min(int(at), len(table) - 2)
    value: complex = table[below] + (at - below) * (table[below + 1] - table[below])
    return value * (u / math.tan(off_rad))
