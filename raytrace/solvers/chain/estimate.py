"""A path's field by Sionna's model, to decide which paths are worth handing to Sionna.

Walls are the slabs of ITU-R P.2040, and wedges follow the uniform theory of diffraction (UTD).
Sionna 2.2 departs from the UTD in two ways, which are repeated here unless `exact_diffraction` is
set. Only then is a value from here stored, and only for diffracted paths.
"""

import cmath
import math

from pathskel.raytrace.solvers.chain.jit import inner
from pathskel.raytrace.solvers.chain.records import Job, Record, Records, Vector, World
from pathskel.raytrace.solvers.chain.vectors import (
    cross,
    dot,
    minus,
    moved,
    norm,
    normal,
    position,
    unit,
)
from pathskel.raytrace.solvers.types import DIFFRACTION, REFLECTION

Field = tuple[complex, complex, complex]


@inner
def estimate(
    world: World, job: Job, point: Vector, steps: Records, depth: int
) -> tuple[complex, float]:
    """a 4π / λ between vertically polarised antennas, and the path's length."""
    length, lead, previous = 0.0, 0.0, job.site
    for index in range(depth):
        length += norm(minus(position(steps[index]), previous))
        previous = position(steps[index])
        if steps[index].letter == DIFFRACTION:
            lead = length
    # The first departure, which listing.py explains.
    overcounts = depth < job.max_depth and not job.exact_diffraction
    overcount = 2.0 * (length - lead) if overcounts else 0.0
    length += norm(minus(point, previous))
    tail = length - lead + overcount

    incoming = unit(minus(position(steps[0]) if depth else point, job.site))
    field = _compose(0j, 1 + 0j, _across(incoming, (0.0, 0.0, 1.0)), incoming)
    for index in range(depth):
        step = steps[index]
        ahead = position(steps[index + 1]) if index + 1 < depth else point
        outgoing = unit(minus(ahead, position(step)))
        if step.letter == DIFFRACTION:
            distance = lead * tail / (lead + tail)
            field = _diffract(
                world, job.exact_diffraction, step.surface, field, incoming, outgoing, distance
            )
        else:
            triangle = world.triangles[step.surface]
            slab = world.slabs[triangle.material]
            field = _strike(slab, step.letter, normal(triangle), field, incoming, outgoing)
        incoming = outgoing
    received = _component(field, cross(incoming, _across(incoming, (0.0, 0.0, 1.0))))
    spreading = math.sqrt(lead * tail * (lead + tail)) if lead > 0.0 else length
    return received * (1.0 / spreading), length


@inner
def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inner
def _over(numerator: complex, denominator: complex) -> complex:
    """Division without the guards that make the operator slow."""
    scale = 1.0 / _power(denominator)
    return numerator * complex(denominator.real * scale, -denominator.imag * scale)


@inner
def _across(direction: Vector, axis: Vector) -> Vector:
    """A unit vector at right angles to both."""
    across = cross(direction, axis)
    if dot(across, across) < 1e-12:
        across = cross(direction, (1.0, 0.0, 0.0) if abs(direction[0]) < 0.9 else (0.0, 1.0, 0.0))
    return unit(across)


@inner
def _component(field: Field, axis: Vector) -> complex:
    x, y, z = field
    return complex(dot((x.real, y.real, z.real), axis), dot((x.imag, y.imag, z.imag), axis))


@inner
def _compose(first: complex, second: complex, axis: Vector, direction: Vector) -> Field:
    """The field with these components along `axis` and along direction × axis."""
    x, y, z = cross(direction, axis)
    return first * axis[0] + second * x, first * axis[1] + second * y, first * axis[2] + second * z


@inner
def _strike(
    slab: Record, letter: int, facing: Vector, field: Field, incoming: Vector, outgoing: Vector
) -> Field:
    """The field that a slab reflects, or lets through."""
    cosine = abs(dot(incoming, facing))
    square = slab.permittivity - (1.0 - cosine * cosine)
    real = math.sqrt(0.5 * (math.sqrt(_power(square)) + square.real))
    root = complex(real, 0.5 * square.imag / real)
    angle, decay = slab.phase * root.real, math.exp(slab.phase * root.imag)
    one_way = complex(decay * math.cos(angle), -decay * math.sin(angle))
    both_ways = one_way * one_way
    te = _over(cosine - root, cosine + root)
    tm = _over(slab.permittivity * cosine - root, slab.permittivity * cosine + root)
    te_echo, tm_echo = 1.0 - te * te * both_ways, 1.0 - tm * tm * both_ways
    if letter == REFLECTION:
        te, tm = te * (1.0 - both_ways), tm * (1.0 - both_ways)
    else:
        te, tm = (1.0 - te * te) * one_way, (1.0 - tm * tm) * one_way
    across = _across(incoming, facing)
    te = _over(te, te_echo) * _component(field, across)
    tm = _over(tm, tm_echo) * _component(field, cross(incoming, across))
    return _compose(te, tm, across, outgoing)


@inner
def lit_first(wedge: Record, back: Vector) -> tuple[Vector, Vector, Vector]:
    """A wedge's edge and normals, such that the first face sees a source in direction `back`."""
    a, b = (wedge.ax, wedge.ay, wedge.az), (wedge.bx, wedge.by, wedge.bz)
    if dot(back, a) >= dot(back, b):
        return (wedge.ex, wedge.ey, wedge.ez), a, b
    return (-wedge.ex, -wedge.ey, -wedge.ez), b, a


@inner
def angle_round(edge: Vector, lit: Vector, direction: Vector) -> float:
    """The angle of a direction round an edge, from the lit face through the air."""
    angle = math.atan2(dot(direction, lit), dot(direction, cross(lit, edge)))
    return angle + 2.0 * math.pi if angle < 0.0 else angle


@inner
def _diffract(
    world: World,
    exact: bool,
    index: int,
    field: Field,
    incoming: Vector,
    outgoing: Vector,
    distance: float,
) -> Field:
    """The field that leaves a wedge, before spreading.

    Each face has a term for the boundary of its shadow and a term for that of its reflection.
    In the UTD, the first carries the incident field and the second the face's reflection of it.
    """
    wedge = world.wedges[index]
    slab = world.slabs[world.triangles[wedge.triangle].material]
    back = minus((0.0, 0.0, 0.0), incoming)
    edge, lit, other = lit_first(wedge, back)
    arrival, departure = angle_round(edge, lit, back), angle_round(edge, lit, outgoing)
    sine = norm(cross(incoming, edge))
    n, root = wedge.opening / math.pi, math.sqrt(2.0 * world.wavenumber * distance) * sine

    first, second = 0j, 0j
    for face in range(2):
        sign, facing = (1.0, lit) if face == 0 else (-1.0, other)
        shadow = _term(world.transition, n, root, math.pi + sign * (departure - arrival))
        reflection = _term(world.transition, n, root, math.pi - sign * (departure + arrival))
        if not exact:
            # The second departure: one field serves both terms, with opposite signs.
            both = shadow - reflection
            shadow, reflection = (0j, both) if dot(back, facing) > 0.0 else (both, 0j)
        mirrored = moved(incoming, 2.0 * dot(back, facing), facing)
        echo = _strike(slab, REFLECTION, facing, field, incoming, mirrored)
        for weight, carried, onward in ((shadow, field, incoming), (reflection, echo, mirrored)):
            axis = _across(edge, onward)
            first += weight * _component(carried, axis)
            second += weight * _component(carried, cross(onward, axis))
    scale = -cmath.exp(-0.25j * math.pi) / (
        2.0 * n * math.sqrt(2.0 * math.pi * world.wavenumber) * sine
    )
    return _compose(first * scale, second * scale, _across(edge, outgoing), outgoing)


@inner
def _term(transition: Records, n: float, root: float, angle: float) -> complex:
    """cot(angle / 2n) F(kLa), where root = sqrt(2kL). It is finite on a shadow boundary."""
    off = angle / (2.0 * n)
    off -= math.pi * math.floor(off / math.pi + 0.5)
    if off == 0.0:
        off = 1e-15
    argument = root * abs(math.sin(n * off))
    u = argument / (1.0 + argument)
    at = u * (len(transition) - 1)
    below = min(int(at), len(transition) - 2)
    value: complex = transition[below] + (at - below) * (transition[below + 1] - transition[below])
    return value * (u / math.tan(off))
