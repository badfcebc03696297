"""Laying the shortlists out as flat arrays, for Sionna and for the ranking."""

import math

import numpy as np

from pathskel.raytrace.solvers.chain.estimate import lit_first
from pathskel.raytrace.solvers.chain.jit import inner, kernel
from pathskel.raytrace.solvers.chain.records import (
    NONE,
    Job,
    Listing,
    Record,
    Records,
    Shortlists,
    Vector,
    World,
)
from pathskel.raytrace.solvers.chain.vectors import minus, moved, norm, position, unit
from pathskel.raytrace.solvers.types import DIFFRACTION


def empty_listing(count: int, depth: int) -> Listing:
    """Room for a number of paths."""
    return Listing(
        estimate=np.empty(count, np.complex64),
        length_m=np.empty(count),
        angles_deg=np.empty((count, 4), np.float32),
        interactions=np.zeros((count, depth), np.uint8),
        materials=np.zeros((count, depth), np.uint8),
        positions_m=np.zeros((count, depth, 3), np.float32),
        triangles=np.full((count, depth), NONE, np.int32),
        diffracted=np.zeros(count, np.bool_),
        wedges=np.empty((count, 3, 3), np.float32),
    )


@kernel
def fill_listing(
    world: World, job: Job, points: Records, lists: Shortlists, first_path: Records, out: Listing
) -> None:
    """Write the paths of some of a job's points, each point's from its `first_path` on."""
    for row in range(len(points)):
        point, index = position(points[row]), points[row].index
        for place in range(lists.counts[index]):
            entry, path = lists.entries[index, place], first_path[index] + place
            steps = lists.steps[index, entry.slot]
            previous, onward_m = job.site, 0.0
            for number in range(entry.depth):
                step = steps[number]
                triangle = step.surface
                if out.diffracted[path]:
                    onward_m += norm(minus(position(step), previous))
                if step.letter == DIFFRACTION:
                    out.diffracted[path] = True
                    back = minus(previous, position(step))
                    triangle = _write_wedge(world.wedges[step.surface], back, out.wedges[path])
                previous = position(step)
                out.interactions[path, number], out.triangles[path, number] = step.letter, triangle
                out.materials[path, number] = world.triangles[triangle].material
                _write(out.positions_m[path, number], previous)
            arrival = minus(previous, point)
            departure = minus(position(steps[0]) if entry.depth else point, job.site)
            out.estimate[path] = complex(entry.real, entry.imaginary) * (0.5 / world.wavenumber)
            out.length_m[path] = entry.length
            out.angles_deg[path, 0], out.angles_deg[path, 1] = _angles_deg(departure)
            out.angles_deg[path, 2], out.angles_deg[path, 3] = _angles_deg(arrival)
            if out.diffracted[path]:
                # Sionna 2.2 measures the way from a wedge to the point through the vertex after
                # the last interaction, if the buffer has one. Its own solver leaves the wedge's
                # image there, so the way from the wedge to the last interaction counts three
                # times, and the path comes out too weak.
                _write(out.wedges[path, 2], moved(previous, onward_m, unit(arrival)))


@inner
def _write_wedge(wedge: Record, back: Vector, rows: Records) -> int:
    """Write a wedge's edge and far normal as seen from direction `back`; return the lit face."""
    edge, _, other = lit_first(wedge, back)
    _write(rows[0], edge)
    _write(rows[1], other)
    lit: int = wedge.triangle if other == (wedge.bx, wedge.by, wedge.bz) else wedge.other
    return lit


@inner
def _write(row: Records, vector: Vector) -> None:
    row[0], row[1], row[2] = vector


@inner
def _angles_deg(direction: Vector) -> tuple[float, float]:
    x, y, z = direction
    return math.degrees(math.atan2(y, x)), math.degrees(math.atan2(math.sqrt(x * x + y * y), z))
