"""Launching the beams that a wedge diffracts.

The air round a lit wedge is cut into sectors, narrow at the shadow boundaries where the field is
strong. Each becomes a beam with its own bound on the field, so the weak ones end early.
"""

import math

from pathskel.raytrace.solvers.chain.estimate import angle_round, lit_first
from pathskel.raytrace.solvers.chain.frustum import margins
from pathskel.raytrace.solvers.chain.jit import inner
from pathskel.raytrace.solvers.chain.records import (
    BENT_LEVEL,
    BENT_UPRIGHT,
    FIRST_WEDGE,
    NONE,
    Job,
    Record,
    Stacks,
    Vector,
    World,
)
from pathskel.raytrace.solvers.chain.states import (
    NEAREST_M,
    bound_at,
    keep_state,
    launch,
    new_beam,
    new_state,
    run_to,
    slopes_between,
    spreading,
)
from pathskel.raytrace.solvers.chain.vectors import cross, dot
from pathskel.raytrace.solvers.chain.walk import following, room_at

_GROWTH = 3.0
_WIDEST_UPRIGHT_RAD = 1.0
_WIDEST_LEVEL_RAD = 0.4
_TYPICAL_DISTANCE_M = 25.0
_SLACK_M = 1e-5


@inner
def _sector(
    opening: float,
    arrival: float,
    weights: tuple[float, float],
    scales: tuple[float, float],
    start: float,
    limit: float,
) -> tuple[float, float, float]:
    """The end of the sector that begins at `start`, and its `cone` and `pole` (see BEAM).

    The UTD coefficient is a sum of four terms cot(angle from a boundary / 2n) F, two of them
    weighted by a face's reflection. A term is bounded both by |F| <= 1 and by half of the passing
    field; within `scales[1]` of its boundary, the second is the tighter.
    """
    factor, transition = scales
    boundaries = (
        arrival - math.pi,
        math.pi - arrival,
        arrival + math.pi,
        2.0 * opening - math.pi - arrival,
    )
    end = limit
    for boundary in boundaries:
        ahead = boundary - start
        if ahead > 1.5 * transition:
            end = min(end, boundary - max(ahead / _GROWTH, transition))
        else:
            end = min(end, boundary + max(-ahead * _GROWTH, transition))
    cone, pole = 0.0, 0.0
    for term in range(4):
        off = abs(0.5 * (start + end) - boundaries[term])
        off = min(off, abs(2.0 * opening - off)) - 0.5 * (end - start)
        weight = weights[term // 2] if term % 2 else 1.0
        if off < 0.5 * transition:
            pole += 0.5 * weight
        else:
            off *= 0.5 * math.pi / opening
            cone += weight * factor * (1.0 / off - off / 3.0)
    return end, cone, pole


@inner
def _scales(wavenumber: float, opening: float, lead: float) -> tuple[float, float]:
    """The UTD's factor 1 / (2n sqrt(2πk)), and the half-width of its transition regions."""
    root = math.sqrt(2.0 * math.pi * wavenumber)
    distance = lead * _TYPICAL_DISTANCE_M / (lead + _TYPICAL_DISTANCE_M)
    return 0.5 * math.pi / (opening * root), 2.0 / (root * math.sqrt(distance))


@inner
def _weights(world: World, wedge: Record, lit: float, other: float) -> tuple[float, float]:
    """Bounds on the weights of the faces, from the least cosines of incidence on them."""
    material = world.triangles[wedge.triangle].material
    return (
        bound_at(world.reflection_bound, material, max(lit, 0.0)),
        bound_at(world.reflection_bound, material, max(other, 0.0)),
    )


@inner
def _direction(edge: Vector, lit: Vector, angle: float) -> Vector:
    along, cosine, sine = cross(lit, edge), math.cos(angle), math.sin(angle)
    return (
        cosine * along[0] + sine * lit[0],
        cosine * along[1] + sine * lit[1],
        cosine * along[2] + sine * lit[2],
    )


@inner
def bend_at_upright(world: World, job: Job, stacks: Stacks, beam: Record, index: int) -> None:
    """Diffract a beam at the wedges that stand on a side's first corner, if it lights them.

    The corner is the new apex, and a ray keeps its slope.
    """
    side = world.sides[index]
    x, y = side.ax, side.ay
    if min(margins(beam, x, y)) < -_SLACK_M:
        return
    lead = run_to(beam, x, y)
    back = ((beam.ax - x) / lead, (beam.ay - y) / lead, 0.0)
    for number in range(side.first_upright, side.end_upright):
        wedge = world.wedges[number]
        edge, lit, other = lit_first(wedge, back)
        if dot(back, lit) <= 0.0:
            continue
        # The states that light the wedge, kept aside for each sector to copy.
        first, steepest = stacks.sizes[1], 0.0
        bottom = min(wedge.z, wedge.z + wedge.ez * wedge.length)
        for parent in range(beam.first, beam.end):
            state = stacks.states[parent]
            room = world.rooms[state.room]
            low, high = max(bottom, room.floor), min(bottom + wedge.length, room.ceiling)
            if low < high:
                low, high = slopes_between(state, low - _SLACK_M, high + _SLACK_M, lead, lead)
                if low <= high:
                    bent = new_state(stacks, parent)
                    bent.low, bent.high, bent.near = low, high, lead
                    bent.turn, bent.depth = FIRST_WEDGE - number, state.depth + 1
                    steepest = max(steepest, -low, high)
                    stacks.sizes[1] += 1
        end = stacks.sizes[1]
        if end == first:
            continue
        sine = 1.0 / math.sqrt(1.0 + steepest * steepest)
        weights = _weights(world, wedge, sine * dot(back, lit), sine * dot(back, other))
        scales = _scales(world.wavenumber, wedge.opening, lead)
        arrival = angle_round(edge, lit, back)

        around = index
        while True:
            # Angles run counter-clockwise, seen from above, round an edge that points up.
            fan, previous = world.sides[around], world.sides[following(following(around))]
            one = (fan.bx - x, fan.by - y, 0.0)
            two = (previous.ax - x, previous.ay - y, 0.0)
            width = math.atan2(cross(one, two)[2], dot(one, two))
            middle = angle_round(edge, lit, _turned(one, 0.5 * width))
            start, stop = max(middle - 0.5 * width, 0.0), min(middle + 0.5 * width, wedge.opening)
            while start < stop - 1e-9:
                limit = min(start + _WIDEST_UPRIGHT_RAD, stop)
                finish, cone, pole = _sector(wedge.opening, arrival, weights, scales, start, limit)
                child = new_beam(stacks, beam)
                child.kind, child.cell, child.entry = BENT_UPRIGHT, around // 3, NONE
                child.ax = child.bx = child.lx = child.rx = x
                child.ay = child.by = child.ly = child.ry = y
                left, right = (finish, start) if edge[2] > 0.0 else (start, finish)
                child.ldx, child.ldy, _ = _direction(edge, lit, left)
                child.rdx, child.rdy, _ = _direction(edge, lit, right)
                child.offset, child.lead, child.cone, child.pole = lead, lead, cone, pole
                child.drop = NEAREST_M
                for parent in range(first, end):
                    _enter_rooms(world, job, stacks, child, fan, parent)
                launch(world, job, stacks, child, lead)
                start = finish
            around = previous.twin
            if around in (index, NONE):
                break


@inner
def _turned(vector: Vector, angle: float) -> Vector:
    cosine, sine = math.cos(angle), math.sin(angle)
    return cosine * vector[0] - sine * vector[1], sine * vector[0] + cosine * vector[1], 0.0


@inner
def _enter_rooms(
    world: World, job: Job, stacks: Stacks, beam: Record, side: Record, parent: int
) -> None:
    """Share out a state's rays, at the beam's apex, among the rooms over a side's cell."""
    state = stacks.states[parent]
    lowest = state.height + state.low * beam.lead + 2.0 * _SLACK_M
    for index in range(room_at(world.rooms, side, lowest), len(world.rooms)):
        room = world.rooms[index]
        child = new_state(stacks, parent)
        child.room = index
        child.low, child.high = slopes_between(
            state, room.floor, room.ceiling, beam.lead, beam.lead
        )
        if room.region == world.rooms[state.room].region:
            keep_state(world.rooms, job, stacks, beam, child)
        if room.ceiling >= state.height + state.high * beam.lead - 2.0 * _SLACK_M:
            break


@inner
def bend_at_level(
    world: World, job: Job, stacks: Stacks, beam: Record, index: int, near: float, far: float
) -> None:
    """Diffract a beam at the wedges along a side, where its window lies between two runs.

    The rays that leave at one angle round the wedge come from the source turned about the wedge
    by that angle. Seen from above, a sector's rays so come from a short segment.
    """
    side = world.sides[index]
    length = math.sqrt((side.bx - side.ax) ** 2 + (side.by - side.ay) ** 2)
    nx, ny = (side.by - side.ay) / length, (side.ax - side.bx) / length
    distance = (side.ax - beam.ax) * nx + (side.ay - beam.ay) * ny
    foot_x, foot_y = beam.ax + distance * nx, beam.ay + distance * ny
    for number in range(side.first_level, side.end_level):
        wedge = world.wedges[number]
        for parent in range(beam.first, beam.end):
            state = stacks.states[parent]
            room = world.rooms[state.room]
            if not room.floor <= wedge.z <= room.ceiling:
                continue
            low, high = slopes_between(state, wedge.z - _SLACK_M, wedge.z + _SLACK_M, near, far)
            rise = state.height - wedge.z
            lead = math.sqrt(distance * distance + rise * rise)
            back = (-distance * nx / lead, -distance * ny / lead, rise / lead)
            edge, lit, other = lit_first(wedge, back)
            if low > high or dot(back, lit) <= 0.0:
                continue
            sine = lead / math.sqrt(far * far + rise * rise)
            weights = _weights(world, wedge, sine * dot(back, lit), sine * dot(back, other))
            scales = _scales(world.wavenumber, wedge.opening, lead)
            arrival = angle_round(edge, lit, back)

            finish = 0.0
            while finish < wedge.opening - 1e-9:
                start = finish
                # No sector may straddle the horizontal or the vertical.
                quadrant_end = 0.5 * math.pi * (math.floor(2.0 * start / math.pi + 1e-9) + 1.0)
                limit = min(start + _WIDEST_LEVEL_RAD, quadrant_end)
                finish, cone, pole = _sector(wedge.opening, arrival, weights, scales, start, limit)
                child = new_beam(stacks, beam)
                child.kind, child.lead, child.cone, child.pole = BENT_LEVEL, lead, cone, pole
                child.drop = max(wedge.z - job.tiers[1], job.lowest - wedge.z, NEAREST_M)
                if state.amplitude * spreading(child, 0.0) < job.floor:
                    continue
                one, two = _direction(edge, lit, start), _direction(edge, lit, finish)
                one_out, two_out = one[0] * nx + one[1] * ny, two[0] * nx + two[1] * ny
                sign = 1.0 if one_out + two_out > 0.0 else -1.0
                one_out, two_out = max(sign * one_out, 1e-9), max(sign * two_out, 1e-9)
                child.entry = side.twin if sign > 0.0 else index
                child.cell = child.entry // 3
                child.gx, child.gy = sign * nx, sign * ny
                child.g0 = -(child.gx * side.ax + child.gy * side.ay)
                child.stretch = 1.0 / max(one_out, two_out)
                _aim(child, foot_x, foot_y, lead * one_out, lead * two_out, sign)

                bent = new_state(stacks, parent)
                bent.height, bent.near = wedge.z, NEAREST_M
                bent.low = min(one[2] / one_out, two[2] / two_out)
                bent.high = max(one[2] / one_out, two[2] / two_out)
                bent.turn, bent.depth = FIRST_WEDGE - number, state.depth + 1
                inside = wedge.z + math.copysign(_SLACK_M, one[2] + two[2])
                bent.room = room_at(world.rooms, world.sides[child.entry], inside)
                if world.rooms[bent.room].region == room.region:
                    keep_state(world.rooms, job, stacks, child, bent)
                    launch(world, job, stacks, child, NEAREST_M)


@inner
def _aim(beam: Record, x: float, y: float, one: float, two: float, sign: float) -> None:
    """Put a beam's source between two distances behind (x, y), and aim it through the window."""
    beam.ax, beam.ay = x - one * beam.gx, y - one * beam.gy
    beam.bx, beam.by = x - two * beam.gx, y - two * beam.gy
    if sign < 0.0:
        beam.lx, beam.ly, beam.rx, beam.ry = beam.rx, beam.ry, beam.lx, beam.ly
    beam.plx, beam.ply, beam.prx, beam.pry = beam.lx, beam.ly, beam.rx, beam.ry
    leftward = beam.gx * (beam.ly - y) - beam.gy * (beam.lx - x)
    behind = min(one, two) if leftward > 0.0 else max(one, two)
    length = math.sqrt(behind * behind + leftward * leftward)
    beam.ldx = (behind * beam.gx - leftward * beam.gy) / length
    beam.ldy = (behind * beam.gy + leftward * beam.gx) / length
    leftward = beam.gx * (beam.ry - y) - beam.gy * (beam.rx - x)
    behind = min(one, two) if leftward < 0.0 else max(one, two)
    length = math.sqrt(behind * behind + leftward * leftward)
    beam.rdx = (behind * beam.gx - leftward * beam.gy) / length
    beam.rdy = (behind * beam.gy + leftward * beam.gx) / length
