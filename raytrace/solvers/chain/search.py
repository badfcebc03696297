"""Beam tracing from a site, cell by cell, as seen from above."""

import math

from pathskel.raytrace.solvers.chain.bending import bend_at_level, bend_at_upright
from pathskel.raytrace.solvers.chain.collect import collect
from pathskel.raytrace.solvers.chain.frustum import mirror, narrow
from pathskel.raytrace.solvers.chain.jit import inner, kernel
from pathskel.raytrace.solvers.chain.records import (
    NONE,
    SEEKING,
    Draft,
    Job,
    Record,
    Shortlists,
    Stacks,
    World,
)
from pathskel.raytrace.solvers.chain.states import (
    NEAREST_M,
    STEEPEST,
    bound_at,
    keep_state,
    launch,
    new_beam,
    new_state,
    run_range,
    slopes_between,
    spreading,
)
from pathskel.raytrace.solvers.chain.walk import following

# The first places on the stack hold the beam in hand, and its part that leaves by one side.
_CURRENT, _LEAVING, _RESERVED = range(3)


@kernel
def search(
    world: World,
    job: Job,
    lists: Shortlists,
    stacks: Stacks,
    draft: Draft,
    kind: int,
    azimuths: tuple[float, float],
) -> None:
    """Offer the points every path that leaves the site between two azimuths, under π apart.

    `kind` is DIRECT for the paths without diffraction, and SEEKING for those with.
    """
    _start(world, job, stacks, kind, azimuths)
    beam, leaving = stacks.beams[_CURRENT], stacks.beams[_LEAVING]
    while stacks.sizes[0] > _RESERVED:
        stacks.sizes[0] -= 1
        stacks.beams[_CURRENT] = stacks.beams[stacks.sizes[0]]
        stacks.sizes[1] = beam.top
        if beam.kind != SEEKING and job.first_point[beam.cell] < job.first_point[beam.cell + 1]:
            collect(world, job, lists, stacks.states, draft, beam)
        for index in range(3 * beam.cell, 3 * beam.cell + 3):
            side = world.sides[index]
            if index == beam.entry:
                continue
            fresh = beam.entry == NONE or index != following(beam.entry)
            if beam.kind == SEEKING and fresh and side.first_upright < side.end_upright:
                bend_at_upright(world, job, stacks, beam, index)
            stacks.beams[_LEAVING] = beam
            if side.twin == NONE or not narrow(leaving, side):
                continue
            near, far = run_range(leaving)
            if leaving.best * spreading(leaving, near) < job.floor:
                continue
            if side.first_span == side.end_span:
                onward = new_beam(stacks, leaving)
                onward.cell, onward.entry, onward.top = side.twin // 3, side.twin, stacks.sizes[1]
                onward.first, onward.best = leaving.first, leaving.best
                stacks.sizes[0] += 1
                continue
            _cross(world, job, stacks, leaving, index, leaving.offset + near, leaving.offset + far)
            if beam.kind == SEEKING and side.first_level < side.end_level:
                bend_at_level(world, job, stacks, leaving, index, near, far)


@inner
def _start(
    world: World, job: Job, stacks: Stacks, kind: int, azimuths: tuple[float, float]
) -> None:
    stacks.sizes[0], stacks.sizes[1] = _RESERVED, 0
    beam = new_beam(stacks, stacks.beams[_CURRENT])
    beam.kind, beam.cell, beam.entry = kind, job.cell, NONE
    beam.ax = beam.bx = beam.lx = beam.rx = job.apex[0]
    beam.ay = beam.by = beam.ly = beam.ry = job.apex[1]
    beam.rdx, beam.rdy = math.cos(azimuths[0]), math.sin(azimuths[0])
    beam.ldx, beam.ldy = math.cos(azimuths[1]), math.sin(azimuths[1])
    beam.offset = beam.lead = beam.drop = beam.cone = 0.0
    # Each of a wedge's four terms is at most half of the field that would pass it.
    beam.stretch, beam.pole = 1.0, 2.0 if kind == SEEKING else 1.0
    state = stacks.states[0]
    state.height, state.low, state.high = job.site[2], -STEEPEST, STEEPEST
    state.near, state.amplitude = NEAREST_M, 1.0
    state.room, state.depth, state.parent, state.turn = job.room, 0, NONE, NONE
    keep_state(world.rooms, job, stacks, beam, state)
    launch(world, job, stacks, beam, NEAREST_M)


@inner
def _cross(
    world: World, job: Job, stacks: Stacks, beam: Record, index: int, near: float, far: float
) -> None:
    """Launch what passes a side between two faces, and what its walls reflect."""
    side = world.sides[index]
    x, y = side.bx - side.ax, side.by - side.ay
    length = math.sqrt(x * x + y * y)
    x, y = x / length, y / length
    left, right = beam.ldx * y - beam.ldy * x, beam.rdx * y - beam.rdy * x
    straddles = (beam.ldx * x + beam.ldy * y) * (beam.rdx * x + beam.rdy * y) <= 0.0
    least_cosine, most_cosine = (
        max(min(left, right), 0.0),
        1.0 if straddles else max(left, right, 0.0),
    )

    for reflected in range(2):
        child = new_beam(stacks, beam)
        for parent in range(beam.first, beam.end):
            state = stacks.states[parent]
            nearest = max(near, state.near)
            if nearest > far + 1e-6:
                continue
            for place in range(side.first_span, side.end_span):
                span = world.spans[place]
                is_wall = span.triangle != NONE
                if span.room != state.room or (reflected and not is_wall):
                    continue
                low, high = slopes_between(state, span.low - 1e-6, span.high + 1e-6, nearest, far)
                if low > high or state.depth + is_wall > job.max_depth:
                    continue
                onward = new_state(stacks, parent)
                onward.low, onward.high, onward.near = low, high, nearest
                onward.depth += is_wall
                if reflected:
                    onward.turn = span.triangle
                    cosine = least_cosine / math.sqrt(1.0 + max(low * low, high * high))
                    material = world.triangles[span.triangle].material
                    onward.amplitude *= bound_at(world.reflection_bound, material, cosine)
                else:
                    onward.room = span.beyond
                    if is_wall:
                        material = world.triangles[span.triangle].material
                        onward.amplitude *= bound_at(
                            world.transmission_bound, material, most_cosine
                        )
                keep_state(world.rooms, job, stacks, child, onward)
        if stacks.sizes[1] > child.first:
            child.entry = index if reflected else side.twin
            child.cell = child.entry // 3
            if reflected:
                mirror(child, y, -x, y * side.ax - x * side.ay)
            launch(world, job, stacks, child, far)
