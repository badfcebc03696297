"""What a point sees of the facades, directly and in the mirrors of walls and of the ground.

A *view* is a fan of rays that leave the point, seen from above. Like a beam it is split at every
corner, so no gap is too narrow to be seen through. Unlike one it stays outdoors, and it keeps the
*gates* that it has passed, from which the slopes that are open to any one ray follow exactly.

A ray's *bearing* is its direction at the point, and its range is measured along it from above.
"""

import math
from typing import NamedTuple

from pathskel.raytrace.beams.beam import NEAREST_M, StackFullError
from pathskel.raytrace.compiled.jit import inlined, inner
from pathskel.raytrace.compiled.records import NONE, Record, Records
from pathskel.raytrace.compiled.vectors import Vector2, cross2, dot2, moved2, norm2
from pathskel.raytrace.geometry.scene_records import Side, Span
from pathskel.raytrace.geometry.traversal import next_side


class Gate(Record):
    """A span that rays have passed or been reflected by. The first gate is the point itself."""

    source_m: Vector2
    """Where the rays seem to come from after it: the point, mirrored in each wall so far."""
    turn: complex
    """A direction after it, conjugated if `reflections` is odd, times this is the bearing."""
    normal: Vector2
    """The bearing of the ray that would meet it squarely."""
    distance_m: float
    """That ray's range to it."""
    bottom_m: float
    top_m: float
    material: int
    """That of the wall, or NONE if the span is open."""
    reflections: int
    """How many walls have reflected the rays, this one included."""
    parent: int


class View(Record):
    """A fan of rays that is about to leave a cell."""

    left: Vector2
    """The direction of its left border from the source, of any length."""
    right: Vector2
    min_slope: float
    """No ray with a lesser slope gets this far."""
    max_slope: float
    """Nor does one with a greater slope from the point's image under the ground."""
    weight: float
    """A bound on the share of the power that its reflections leave."""
    side: int
    """The side by which it leaves."""
    layer: int
    gate: int
    """The last that it has passed."""


class ViewCounts(Record):
    views: int
    gates: int


class Views(NamedTuple):
    """One thread's views from one point. None is freed until the next point."""

    views: Records[View]
    gates: Records[Gate]
    used: ViewCounts


@inner
def bearing_of(gate: Gate, direction: Vector2) -> Vector2:
    """The bearing of the ray that has a direction after a gate."""
    return gate.turn * (direction.conjugate() if gate.reflections % 2 else direction)


@inner
def direction_after(gate: Gate, bearing: Vector2) -> Vector2:
    """The reverse of `bearing_of`."""
    direction = bearing * gate.turn.conjugate()
    return direction.conjugate() if gate.reflections % 2 else direction


@inner
def range_to_m(gate: Gate, bearing: Vector2) -> float:
    """The range at which the ray of a unit bearing meets a gate."""
    return max(gate.distance_m / max(dot2(gate.normal, bearing), NEAREST_M), NEAREST_M)


@inlined
def draft_view(views: Views, like: View) -> View:
    """A copy of a view in the first free place, which it takes if `used.views` is raised."""
    if views.used.views + 2 > len(views.views):
        raise StackFullError
    views.views[views.used.views] = like
    return views.views[views.used.views]


@inlined
def enter_cell(sides: Records[Side], views: Views, entry_side: int) -> None:
    """Push the drafted view, or its two parts, as it crosses the cell that a side leads into."""
    view = views.views[views.used.views]
    right_side = next_side(entry_side)
    left_side = next_side(right_side)
    corner_m = sides[left_side].start_m - views.gates[view.gate].source_m
    view.side = left_side if cross2(view.right, corner_m) <= 0.0 else right_side
    if view.side == right_side and cross2(corner_m, view.left) > 0.0:
        views.used.views += 1
        views.views[views.used.views] = view
        other = views.views[views.used.views]
        view.left = other.right = corner_m
        other.side = left_side
    views.used.views += 1


@inlined
def aperture(side: Side, view: View, source_m: Vector2) -> tuple[float, float, float, float]:
    """Where a view meets its side, as shares of the way along it, and the least and most range."""
    start_m, along_m = side.start_m - source_m, side.end_m - side.start_m
    right = min(max(cross2(start_m, view.right) / cross2(view.right, along_m), 0.0), 1.0)
    left = min(max(cross2(start_m, view.left) / cross2(view.left, along_m), 0.0), 1.0)
    foot = min(max(-dot2(start_m, along_m) / dot2(along_m, along_m), right), left)
    far_m = max(norm2(moved2(start_m, right, along_m)), norm2(moved2(start_m, left, along_m)))
    return right, left, max(norm2(moved2(start_m, foot, along_m)), NEAREST_M), far_m


@inlined
def pass_gate(views: Views, view: View, side: Side, span: Span, material: int) -> None:
    """Lead a view through an open span, or mirror it in a wall of a material."""
    if views.used.gates == len(views.gates):
        raise StackFullError
    before = views.gates[view.gate]
    views.gates[views.used.gates] = before
    gate = views.gates[views.used.gates]
    gate.parent, view.gate = view.gate, views.used.gates
    views.used.gates += 1
    along_m = side.end_m - side.start_m
    ahead = complex(along_m.imag, -along_m.real) * (1.0 / norm2(along_m))
    gate.normal, gate.distance_m = (
        bearing_of(before, ahead),
        dot2(side.start_m - gate.source_m, ahead),
    )
    gate.bottom_m, gate.top_m, gate.material = span.bottom_m, span.top_m, material
    if material != NONE:
        mirror = -ahead * ahead  # The image of a direction is this times its conjugate.
        gate.source_m = moved2(gate.source_m, 2.0 * gate.distance_m, ahead)
        gate.turn, gate.reflections = bearing_of(before, mirror), before.reflections + 1
        view.left, view.right = mirror * view.right.conjugate(), mirror * view.left.conjugate()


@inlined
def open_slopes(
    gates: Records[Gate], last: int, bearing: Vector2, height_m: float
) -> tuple[float, float]:
    """The least and greatest slope at which a ray from a height passes all gates up to the last.

    A negative height is the point's image, whose ray is mirrored while it is under the ground.
    """
    low, high = -math.inf, math.inf
    while last:
        gate = gates[last]
        bottom_m = -gate.top_m if height_m < 0.0 and gate.bottom_m == 0.0 else gate.bottom_m
        per_m = 1.0 / range_to_m(gate, bearing)
        low, high = (
            max(low, (bottom_m - height_m) * per_m),
            min(high, (gate.top_m - height_m) * per_m),
        )
        last = gate.parent
    return low, high
