"""Three-vectors as tuples, which numba keeps in registers."""

import math

from pathskel.raytrace.solvers.chain.jit import inner
from pathskel.raytrace.solvers.chain.records import Record, Vector


@inner
def position(record: Record) -> Vector:
    return record.x, record.y, record.z


@inner
def place(record: Record, at: Vector) -> None:
    record.x, record.y, record.z = at


@inner
def normal(triangle: Record) -> Vector:
    return triangle.nx, triangle.ny, triangle.nz


@inner
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inner
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inner
def moved(a: Vector, distance: float, direction: Vector) -> Vector:
    x, y, z = direction
    return a[0] + distance * x, a[1] + distance * y, a[2] + distance * z


@inner
def norm(a: Vector) -> float:
    return math.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])


@inner
def unit(a: Vector) -> Vector:
    scale = 1.0 / math.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])
    return a[0] * scale, a[1] * scale, a[2] * scale


@inner
def height_over(triangle: Record, at: Vector) -> float:
    """The signed distance from a triangle's plane."""
    distance: float = triangle.nx * at[0] + triangle.ny * at[1] + triangle.nz * at[2]
    offset: float = triangle.offset
    return distance - offset
