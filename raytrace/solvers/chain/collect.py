"""Giving a beam's paths to the points in its cell."""

import math

from pathskel.raytrace.solvers.chain.estimate import estimate
from pathskel.raytrace.solvers.chain.jit import inner
from pathskel.raytrace.solvers.chain.records import (
    NONE,
    Draft,
    Job,
    Record,
    Records,
    Shortlists,
    World,
)
from pathskel.raytrace.solvers.chain.shortlist import offer
from pathskel.raytrace.solvers.chain.states import run_to, spreading
from pathskel.raytrace.solvers.chain.vectors import place, position
from pathskel.raytrace.solvers.chain.walk import unfold, walk

# A point on the border between two beams is tried by both.
_SLACK_M = 1e-5


@inner
def collect(
    world: World, job: Job, lists: Shortlists, states: Records, draft: Draft, beam: Record
) -> None:
    """Work out the path of each state to each point that it may reach strongly enough."""
    ldx, ldy, rdx, rdy = beam.ldx, beam.ldy, beam.rdx, beam.rdy
    left = ldy * beam.lx - ldx * beam.ly - _SLACK_M
    right = rdx * beam.ry - rdy * beam.rx - _SLACK_M
    for row in range(job.first_point[beam.cell], job.first_point[beam.cell + 1]):
        point = job.points[row]
        if min(ldy * point.x - ldx * point.y - left, rdx * point.y - rdy * point.x - right) < 0.0:
            continue
        run = run_to(beam, point.x, point.y)
        needed = point.threshold / spreading(beam, run)
        if beam.best < needed:
            continue
        run += beam.offset
        for index in range(beam.first, beam.end):
            state = states[index]
            climb = point.z - state.height
            if (
                state.room != point.room
                or (state.amplitude < needed and state.depth > 0)
                or not state.low * run - _SLACK_M <= climb <= state.high * run + _SLACK_M
            ):
                continue
            count = _list_turns(states, index, draft.turns)
            place(draft.corners[0], job.site)
            place(draft.corners[count + 1], position(point))
            if not unfold(world.triangles, world.wedges, draft.turns, count, draft.corners):
                continue
            depth = walk(world, job, draft, count)
            if depth == NONE:
                continue
            if depth == 0:
                job.los[point.index] = True
            field, length = estimate(world, job, position(point), draft.steps, depth)
            amplitude = math.sqrt(field.real**2 + field.imag**2)
            if amplitude >= point.threshold:
                offer(lists, point, amplitude, field, length, draft.steps, depth)


@inner
def _list_turns(states: Records, index: int, turns: Records) -> int:
    """Write the turns that led to a state, from the site outward, and return their number."""
    count = 0
    while index != NONE:
        if states[index].turn != NONE:
            turns[count] = states[index].turn
            count += 1
        index = states[index].parent
    for early in range(count // 2):
        turns[early], turns[count - 1 - early] = turns[count - 1 - early], turns[early]
    return count
