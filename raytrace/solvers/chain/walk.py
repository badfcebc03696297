"""Turning a list of mirrors into a path: the image method, then a walk through the cells.

Beams only propose paths. What is worked out here depends on the mirrors, the site and the point
alone, so a path has the same bits whichever beam proposed it.
"""

import math

from pathskel.raytrace.solvers.chain.jit import inner, kernel
from pathskel.raytrace.solvers.chain.records import (
    FIRST_WEDGE,
    NONE,
    Draft,
    Job,
    Record,
    Records,
    Vector,
    World,
)
from pathskel.raytrace.solvers.chain.vectors import (
    dot,
    height_over,
    minus,
    moved,
    norm,
    normal,
    place,
    position,
    unit,
)
from pathskel.raytrace.solvers.types import DIFFRACTION, REFLECTION, TRANSMISSION

# Both are Sionna's: it drops a path with a shorter segment, and tests a diffracted ray for
# obstacles this far off the wedge.
_SHORTEST_M = 0.01
_CLEARANCE_M = 0.001


@inner
def unfold(
    triangles: Records, wedges: Records, turns: Records, count: int, corners: Records
) -> bool:
    """Fill in the corners between the two ends, if rays can meet the mirrors in this order."""
    bend = count
    for turn in range(count):
        if turns[turn] < 0:
            bend = turn
    # Each end is mirrored toward the wedge, or without one, the site toward the point.
    for turn in range(bend):
        _mirror(triangles[turns[turn]], corners[turn], corners[turn + 1])
    if bend < count:
        for turn in range(count - 1, bend, -1):
            _mirror(triangles[turns[turn]], corners[turn + 2], corners[turn + 1])
        if not _bend(
            wedges[FIRST_WEDGE - turns[bend]], corners[bend], corners[bend + 2], corners[bend + 1]
        ):
            return False
        for turn in range(bend + 1, count):
            if not _meet(triangles[turns[turn]], corners[turn], corners[turn + 1]):
                return False
    for turn in range(bend - 1, -1, -1):
        if not _meet(triangles[turns[turn]], corners[turn + 2], corners[turn + 1]):
            return False
    return True


@inner
def _mirror(triangle: Record, source: Record, image: Record) -> None:
    at = position(source)
    place(image, moved(at, -2.0 * height_over(triangle, at), normal(triangle)))


@inner
def _meet(triangle: Record, known: Record, image: Record) -> bool:
    """Replace an image by the spot where the line to it from a known corner meets the mirror."""
    start, end = position(known), position(image)
    near, far = height_over(triangle, start), height_over(triangle, end)
    place(image, moved(start, near / (near - far), minus(end, start)))
    return near * far < 0.0


@inner
def _bend(wedge: Record, source: Record, target: Record, corner: Record) -> bool:
    """Find the spot on a wedge that makes the way from source to target shortest."""
    origin, edge = position(wedge), (wedge.ex, wedge.ey, wedge.ez)
    a, b = (wedge.ax, wedge.ay, wedge.az), (wedge.bx, wedge.by, wedge.bz)
    one, other = minus(position(source), origin), minus(position(target), origin)
    if max(dot(one, a), dot(one, b)) <= 0.0 or max(dot(other, a), dot(other, b)) <= 0.0:
        return False
    one_along, other_along = dot(one, edge), dot(other, edge)
    one_off, other_off = norm(moved(one, -one_along, edge)), norm(moved(other, -other_along, edge))
    along = one_along + (other_along - one_along) * one_off / (one_off + other_off)
    place(corner, moved(origin, along, edge))
    # Half open, so that two wedges in line do not both claim their joint.
    if edge[0] + math.e * edge[1] + math.pi * edge[2] < 0.0:
        along = wedge.length - along
    return bool(0.0 <= along < wedge.length)


@inner
def _left_of(side: Record, start: Vector, heading: Vector) -> float:
    """Positive if a side's first corner is left of a line."""
    return float(heading[0] * (side.ay - start[1]) - heading[1] * (side.ax - start[0]))


@inner
def _first_exit(sides: Records, cell: int, start: Vector, heading: Vector) -> int:
    """The side by which a line leaves a cell, or NONE if it misses the cell."""
    for side in range(3 * cell, 3 * cell + 3):
        left = _left_of(sides[following(side)], start, heading)
        if _left_of(sides[side], start, heading) < 0.0 <= left:
            return side
    return NONE


@inner
def following(side: int) -> int:
    """The next side counter-clockwise round the same cell."""
    return side - 2 if side % 3 == 2 else side + 1


@inner
def _next_exit(sides: Records, entry: int, start: Vector, heading: Vector) -> int:
    right = following(entry)
    left = following(right)
    return right if _left_of(sides[left], start, heading) >= 0.0 else left


@inner
def _progress(side: Record, start: Vector, heading: Vector) -> float:
    """The multiple of `heading` at which a line from `start` crosses a side."""
    ax, ay, bx, by = side.ax - start[0], side.ay - start[1], side.bx - start[0], side.by - start[1]
    right, left = heading[1] * ax - heading[0] * ay, heading[0] * by - heading[1] * bx
    share = min(max(right / (right + left), 0.0), 1.0) if right + left > 0.0 else 0.5
    along = (ax + share * (bx - ax)) * heading[0] + (ay + share * (by - ay)) * heading[1]
    return float(along / (heading[0] ** 2 + heading[1] ** 2))


@inner
def room_at(rooms: Records, side: Record, height: float) -> int:
    """The room at a height over a side's cell."""
    room: int = side.room
    while rooms[room].ceiling <= height:
        room += 1
    return room


@kernel
def locate(
    sides: Records, rooms: Records, apex: Vector, cell: int, points: Records, cells: Records
) -> None:
    """Find each point's cell, or NONE, and its room, by walking to it from the site."""
    for index in range(len(points)):
        point = points[index]
        heading = minus(position(point), apex)
        side = _first_exit(sides, cell, apex, heading)
        while side != NONE and _progress(sides[side], apex, heading) < 1.0:
            side = sides[side].twin
            if side != NONE:
                side = _next_exit(sides, side, apex, heading)
        if heading[0] == 0.0 and heading[1] == 0.0:
            side = 3 * cell
        cells[index] = side // 3
        point.room = room_at(rooms, sides[side], point.z)


@inner
def walk(world: World, job: Job, draft: Draft, count: int) -> int:
    """List the interactions along the corners of a draft, and return their number.

    The answer is NONE if a corner is not on its mirror, or if the interactions are too many.
    """
    sides, triangles, steps = world.sides, world.triangles, draft.steps
    depth, spare = 0, job.max_depth - count
    room, side, start = job.room, 3 * job.cell, job.apex
    rebounding = False
    for leg in range(count + 1):
        turn = draft.turns[leg] if leg < count else NONE
        plane = triangles[turn].plane if turn >= 0 else NONE
        origin, corner = position(draft.corners[leg]), position(draft.corners[leg + 1])
        end = corner
        if turn <= FIRST_WEDGE:
            wedge = world.wedges[FIRST_WEDGE - turn]
            outward = unit((wedge.ax + wedge.bx, wedge.ay + wedge.by, wedge.az + wedge.bz))
            end = moved(corner, _CLEARANCE_M, outward)
        heading = minus(end, start)
        if heading[0] == 0.0 and heading[1] == 0.0:
            heading = (1e-12, 0.0, heading[2])
        if rebounding:
            side = _next_exit(sides, side, start, heading)
        else:
            # A ray that runs along a side can miss its own cell by rounding. It keeps its course.
            ahead = _first_exit(sides, side // 3, start, heading)
            side = side if ahead == NONE else ahead

        # Rounding may put a mirror a little past the end of the leg.
        limit = 1.0 + 1e-6 if turn >= 0 else 1.0
        while True:
            here = world.rooms[room]
            exit_side = sides[side]
            progress = _progress(exit_side, start, heading)
            height = start[2] + min(progress, limit) * heading[2]
            if heading[2] > 0.0 and height > here.ceiling:
                surface, beyond, rebounding = here.ceiling_triangle, room + 1, False
            elif heading[2] < 0.0 and height < here.floor:
                surface, beyond, rebounding = here.floor_triangle, here.below, False
            elif progress > limit:
                if turn >= 0:
                    return NONE
                break
            else:
                surface, beyond, rebounding = NONE, room, True
                for index in range(exit_side.first_span, exit_side.end_span):
                    span = world.spans[index]
                    if span.room == room:
                        surface, beyond = span.triangle, span.beyond
                        if height <= span.high:
                            break
            if surface != NONE:
                triangle = triangles[surface]
                if triangle.plane == plane:
                    place(steps[depth], corner)
                    steps[depth].letter, steps[depth].surface = REFLECTION, surface
                    depth += 1
                    break
                if spare == 0 or beyond == NONE:
                    return NONE
                near, far = height_over(triangle, origin), height_over(triangle, corner)
                place(steps[depth], moved(origin, near / (near - far), minus(corner, origin)))
                steps[depth].letter, steps[depth].surface = TRANSMISSION, surface
                depth += 1
                spare -= 1
            room = beyond
            if rebounding:
                if exit_side.twin == NONE:
                    return NONE
                side = _next_exit(sides, exit_side.twin, start, heading)
        start = end
        if turn <= FIRST_WEDGE:
            rebounding = False
            place(steps[depth], corner)
            steps[depth].letter, steps[depth].surface = DIFFRACTION, FIRST_WEDGE - turn
            depth += 1

    previous = job.site
    for index in range(depth + 1):
        current = position(steps[index]) if index < depth else position(draft.corners[count + 1])
        if not norm(minus(current, previous)) > _SHORTEST_M:
            return NONE
        previous = current
    return depth
