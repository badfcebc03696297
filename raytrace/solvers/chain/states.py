"""The vertical side of beam tracing: which slopes go where, and what they can still deliver."""

import math

from pathskel.raytrace.solvers.chain.jit import inner
from pathskel.raytrace.solvers.chain.records import (
    BENT_LEVEL,
    NONE,
    SEEKING,
    Job,
    Record,
    Records,
    Stacks,
    World,
)
from pathskel.raytrace.solvers.chain.tables import COSINE_BINS

NEAREST_M = 1e-9
STEEPEST = 1e12


@inner
def run_to(beam: Record, x: float, y: float) -> float:
    """The run of a point, as `records.BEAM` defines it."""
    if beam.kind == BENT_LEVEL:
        return float(max(beam.gx * x + beam.gy * y + beam.g0, NEAREST_M))
    return max(math.sqrt((x - beam.ax) ** 2 + (y - beam.ay) ** 2), NEAREST_M)


@inner
def run_range(beam: Record) -> tuple[float, float]:
    """The least and the greatest run across a beam's window, the segment from l to r."""
    left, right = run_to(beam, beam.lx, beam.ly), run_to(beam, beam.rx, beam.ry)
    least = min(left, right)
    if beam.kind != BENT_LEVEL:
        x, y = beam.rx - beam.lx, beam.ry - beam.ly
        along = (beam.ax - beam.lx) * x + (beam.ay - beam.ly) * y
        if 0.0 < along < x * x + y * y:
            share = along / (x * x + y * y)
            least = run_to(beam, beam.lx + share * x, beam.ly + share * y)
    return least, max(left, right)


@inner
def spreading(beam: Record, run: float) -> float:
    """An upper bound on the spreading factor, and the diffraction's, from this run on."""
    beyond = max(run * beam.stretch, beam.drop)
    bound: float = beam.pole / (beam.lead + beyond)
    if beam.cone > 0.0:
        bound += beam.cone / math.sqrt(beam.lead * beyond * (beam.lead + beyond))
    return bound


@inner
def bound_at(table: Records, material: int, cosine: float) -> float:
    return float(table[material, int(min(cosine, 1.0) * COSINE_BINS)])


@inner
def slopes_between(
    state: Record, low: float, high: float, near: float, far: float
) -> tuple[float, float]:
    """The slopes of a state that are between two heights somewhere from `near` to `far`."""
    low, high = low - state.height, high - state.height
    return (
        max(state.low, low / (far if low > 0.0 else near)),
        min(state.high, high / (near if high > 0.0 else far)),
    )


@inner
def new_state(stacks: Stacks, parent: int) -> Record:
    """A copy of a state in the next free place, which `keep_state` can then claim."""
    if stacks.sizes[1] == len(stacks.states):
        raise MemoryError("the chain solver's stack of states is full")
    stacks.states[stacks.sizes[1]] = stacks.states[parent]
    state = stacks.states[stacks.sizes[1]]
    state.parent, state.turn = parent, NONE
    return state


@inner
def keep_state(rooms: Records, job: Job, stacks: Stacks, beam: Record, state: Record) -> None:
    """Add the new state to a beam, less the slopes that cannot reach a point above the floor."""
    seeking = beam.kind == SEEKING
    left = job.max_depth - state.depth - seeking
    if left < 0:
        return
    region = rooms[state.room].region
    # A line of sight is recorded however weak it is.
    amplitude = state.amplitude if state.depth or seeking else math.inf
    needed = job.floor / (amplitude * spreading(beam, state.near - beam.offset))
    if job.reach[region, left, 0] <= needed:
        return
    # A wedge can send a rising ray down again, from any height up to the last tier's.
    for tier in range(len(job.tiers) - 1 if seeking else 1, len(job.tiers)):
        if job.reach[region, left, tier] <= needed:
            state.high = min(
                state.high, max(job.tiers[tier] + 1e-6 - state.height, 0.0) / state.near
            )
            break
    if state.low <= state.high:
        beam.best = max(beam.best, amplitude * job.reach[region, left, 0])
        stacks.sizes[1] += 1


@inner
def new_beam(stacks: Stacks, like: Record) -> Record:
    """A copy of a beam, without states, in the next free place, which `launch` can then claim."""
    if stacks.sizes[0] == len(stacks.beams):
        raise MemoryError("the chain solver's stack of beams is full")
    stacks.beams[stacks.sizes[0]] = like
    beam = stacks.beams[stacks.sizes[0]]
    beam.first, beam.best = stacks.sizes[1], 0.0
    return beam


@inner
def launch(world: World, job: Job, stacks: Stacks, beam: Record, far: float) -> None:
    """Push the new beam, which enters a face at offset + run = `far` at the latest.

    Its states are joined by all that floors and ceilings can make of them within the face.
    """
    index = beam.first
    while index < stacks.sizes[1]:
        state = stacks.states[index]
        room = world.rooms[state.room]
        for upward in range(2):
            surface = room.ceiling_triangle if upward else room.floor_triangle
            level, sign = (room.ceiling, 1.0) if upward else (room.floor, -1.0)
            climb = sign * (level - state.height)
            if surface == NONE or climb <= 0.0 or state.depth == job.max_depth:
                continue
            gentle = max(state.low if upward else -state.high, climb / (far + room.size))
            steep = min(state.high if upward else -state.low, climb / state.near)
            if gentle > steep:
                continue
            material = world.triangles[surface].material
            for through in range(2):
                child = new_state(stacks, index)
                child.depth += 1
                child.near = max(state.near, climb / steep)
                if through:
                    child.room = state.room + 1 if upward else room.below
                    cosine = steep / math.sqrt(1.0 + steep * steep)
                    child.amplitude *= bound_at(world.transmission_bound, material, cosine)
                else:
                    child.height, child.turn = 2.0 * level - state.height, surface
                    # Past a level wedge, a ray is less steep than its slope by run says.
                    cosine = 0.0 if beam.kind == BENT_LEVEL else gentle / math.sqrt(1.0 + gentle**2)
                    child.amplitude *= bound_at(world.reflection_bound, material, cosine)
                child.low, child.high = (gentle, steep) if upward == through else (-steep, -gentle)
                if child.room != NONE:
                    keep_state(world.rooms, job, stacks, beam, child)
        index += 1
    if index > beam.first:
        beam.end = beam.top = index
        stacks.sizes[0] += 1
