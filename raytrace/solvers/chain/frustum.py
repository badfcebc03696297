"""A beam's outline seen from above: cutting it at a side, and mirroring it."""

import math

from pathskel.raytrace.solvers.chain.jit import inner
from pathskel.raytrace.solvers.chain.records import BENT_LEVEL, Record

_NARROWEST_M = 1e-11
_SAME_POST_M = 1e-3


@inner
def _turn(ax: float, ay: float, bx: float, by: float) -> float:
    """Positive if direction b is to the left of direction a."""
    return ax * by - ay * bx


@inner
def margins(beam: Record, x: float, y: float) -> tuple[float, float]:
    """How far a point is within a beam's left and right borders."""
    return (
        _turn(x - beam.lx, y - beam.ly, beam.ldx, beam.ldy),
        _turn(beam.rdx, beam.rdy, x - beam.rx, y - beam.ry),
    )


@inner
def narrow(beam: Record, side: Record) -> bool:
    """Cut a beam down to the rays that leave its cell by a side, which becomes its window."""
    # Seen from inside the cell, a is on the right and b on the left.
    x, y = side.bx - side.ax, side.by - side.ay
    if max(_turn(beam.ldx, beam.ldy, x, y), _turn(beam.rdx, beam.rdy, x, y)) <= 0.0:
        return False
    a_behind = _turn(side.ax - beam.ax, side.ay - beam.ay, x, y) > 0.0
    if not (a_behind or _turn(side.ax - beam.bx, side.ay - beam.by, x, y) > 0.0):
        return False
    start, end = 0.0, 1.0
    at_start, at_end = margins(beam, side.ax, side.ay), margins(beam, side.bx, side.by)
    for first, last in ((at_start[0], at_end[0]), (at_start[1], at_end[1])):
        if first < 0.0:
            if last <= 0.0:
                return False
            start = max(start, first / (first - last))
        elif last < 0.0:
            end = min(end, first / (first - last))
    if (end - start) * (abs(x) + abs(y)) < _NARROWEST_M:
        return False
    beam.rx, beam.ry = side.ax + start * x, side.ay + start * y
    beam.lx, beam.ly = side.ax + end * x, side.ay + end * y
    if end == 1.0:
        beam.ldx, beam.ldy = _tighten(beam, beam.lx, beam.ly, beam.ldx, beam.ldy, 1.0)
    if start == 0.0:
        beam.rdx, beam.rdy = _tighten(beam, beam.rx, beam.ry, beam.rdx, beam.rdy, -1.0)
    # From a source with a length, a border may still point back into the cell.
    if _turn(beam.ldx, beam.ldy, x, y) < 0.0:
        beam.ldx, beam.ldy = x / math.sqrt(x * x + y * y), y / math.sqrt(x * x + y * y)
    if _turn(beam.rdx, beam.rdy, x, y) < 0.0:
        beam.rdx, beam.rdy = -x / math.sqrt(x * x + y * y), -y / math.sqrt(x * x + y * y)
    if beam.kind == BENT_LEVEL and not _pass_posts(beam, end == 1.0, start == 0.0):
        return False
    return _turn(beam.rdx, beam.rdy, beam.ldx, beam.ldy) > -1e-12


@inner
def _pass_posts(beam: Record, left: bool, right: bool) -> bool:
    """Make the window's ends the new posts, and keep the directions that fit between the posts.

    From a source with a length, the beams on the two sides of a corner overlap. Without this
    they would stay as wide as the source allows, and double in number at every corner.
    """
    if left and not _fit(beam, beam.lx - beam.prx, beam.ly - beam.pry):
        return False
    if right and not _fit(beam, beam.plx - beam.rx, beam.ply - beam.ry):
        return False
    if left:
        beam.plx, beam.ply = beam.lx, beam.ly
    if right:
        beam.prx, beam.pry = beam.rx, beam.ry
    return True


@inner
def _fit(beam: Record, x: float, y: float) -> bool:
    """Keep the directions that have (x, y), from a right post to a left one, on their left."""
    length = math.sqrt(x * x + y * y)
    if length < _SAME_POST_M:
        return True
    x, y = x / length, y / length
    left_fits = _turn(beam.ldx, beam.ldy, x, y) > -1e-9
    right_fits = _turn(beam.rdx, beam.rdy, x, y) > -1e-9
    if not left_fits:
        beam.ldx, beam.ldy = x, y
    if not right_fits:
        beam.rdx, beam.rdy = -x, -y
    return left_fits or right_fits


@inner
def _tighten(
    beam: Record, x: float, y: float, dx: float, dy: float, sign: float
) -> tuple[float, float]:
    """The leftmost (sign 1) or rightmost direction of the rays that pass a corner, up to d."""
    ax, ay, bx, by = x - beam.ax, y - beam.ay, x - beam.bx, y - beam.by
    if sign * _turn(ax, ay, bx, by) > 0.0:
        ax, ay = bx, by
    length = math.sqrt(ax * ax + ay * ay)
    if sign * _turn(ax, ay, dx, dy) > 0.0 and length > _NARROWEST_M:
        return ax / length, ay / length
    return dx, dy


@inner
def mirror(beam: Record, nx: float, ny: float, offset: float) -> None:
    """Mirror a beam in the line n·p = offset, on which its window lies."""
    beam.ax, beam.ay = _image(beam.ax, beam.ay, nx, ny, offset)
    beam.bx, beam.by = _image(beam.bx, beam.by, nx, ny, offset)
    left = _image(beam.rdx, beam.rdy, nx, ny, 0.0)
    beam.rdx, beam.rdy = _image(beam.ldx, beam.ldy, nx, ny, 0.0)
    beam.ldx, beam.ldy = left
    beam.lx, beam.ly, beam.rx, beam.ry = beam.rx, beam.ry, beam.lx, beam.ly
    if beam.kind == BENT_LEVEL:
        post = _image(beam.prx, beam.pry, nx, ny, offset)
        beam.prx, beam.pry = _image(beam.plx, beam.ply, nx, ny, offset)
        beam.plx, beam.ply = post
        beam.g0 += 2.0 * offset * (beam.gx * nx + beam.gy * ny)
        beam.gx, beam.gy = _image(beam.gx, beam.gy, nx, ny, 0.0)


@inner
def _image(x: float, y: float, nx: float, ny: float, offset: float) -> tuple[float, float]:
    twice = 2.0 * (x * nx + y * ny - offset)
    return x - twice * nx, y - twice * ny
