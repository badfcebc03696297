"""The beams that a wedge diffracts.

A diffracted ray leaves an edge at the angle to it at which the incident ray arrived, and at any
angle round it: Keller's cone (Keller 1962). The angles round a lit wedge are cut into sectors,
narrow at the shadow boundaries where the field is strong. Each becomes a beam with its own bound on
the field, so the weak ones end early. `utd.py` has the field itself, and names the angles.
"""

import math

from pathskel.raytrace.beams.beam import (
    BORDER_M,
    DIFFRACTED_HORIZONTAL,
    DIFFRACTED_VERTICAL,
    NEAREST_M,
    Beam,
    Stacks,
    ground_range_m,
    spreading_bound,
)
from pathskel.raytrace.beams.frustum import border_margins_m
from pathskel.raytrace.beams.intervals import (
    absorb_indoors,
    draft_beam,
    draft_interval,
    push_beam,
    push_interval,
    slopes_between,
)
from pathskel.raytrace.beams.sectors import light_wedge, next_sector
from pathskel.raytrace.compiled.jit import inner
from pathskel.raytrace.compiled.records import NONE
from pathskel.raytrace.compiled.vectors import Vector2, cross2, dot, dot2, moved2, unit2
from pathskel.raytrace.fields.query import SiteQuery
from pathskel.raytrace.fields.utd import angle_round_rad, direction_round, orient_wedge
from pathskel.raytrace.geometry.scene_records import FIRST_WEDGE, SceneArrays, Side
from pathskel.raytrace.geometry.traversal import layer_at, next_side

# The widths of sectors decide the speed only. At a horizontal edge they are narrower, since a
# sector's width also sets the length of its source and the spread of its slopes.
_WIDEST_VERTICAL_RAD = 1.0
_WIDEST_HORIZONTAL_RAD = 0.4

_NARROWEST_RAD = 1e-9
"""What is left of an angle after its last sector, if it is less than this, is rounding."""
_LEAST_OUTWARD = 1e-9
"""Stands in for the horizontal part of a vertical direction, which slopes divide by."""


@inner
def diffract_at_vertical_edge(
    scene: SceneArrays, query: SiteQuery, stacks: Stacks, beam: Beam, side_index: int
) -> None:
    """Diffract a beam at the wedges that stand on a side's first corner, if it lights them.

    The corner is the new source. On Keller's cone round a vertical edge, a ray keeps its slope.
    """
    side = scene.sides[side_index]
    corner_m = side.start_m
    if min(border_margins_m(beam, corner_m)) < -BORDER_M:
        return
    range_m = ground_range_m(beam, corner_m)
    back_m = beam.source_m - corner_m
    to_source = (back_m.real / range_m, back_m.imag / range_m, 0.0)
    for wedge_index in range(side.first_vertical_wedge, side.end_vertical_wedge):
        wedge = scene.wedges[wedge_index]
        edge, normal_0, _ = orient_wedge(wedge, to_source)
        if dot(to_source, normal_0) <= 0.0:
            continue
        # The slopes that hit the edge are set aside on the stack, for each sector to copy.
        first_lit, steepest = stacks.used.intervals, 0.0
        foot_m = min(wedge.origin_m.z, wedge.origin_m.z + wedge.edge.z * wedge.length_m)
        for parent in range(beam.first_interval, beam.end_interval):
            interval = stacks.intervals[parent]
            layer = scene.layers[interval.layer]
            bottom_m = max(foot_m, layer.floor_m)
            top_m = min(foot_m + wedge.length_m, layer.ceiling_m)
            low, high = slopes_between(
                interval, bottom_m - BORDER_M, top_m + BORDER_M, range_m, range_m
            )
            if bottom_m < top_m and low <= high:
                lit = draft_interval(stacks, parent)
                lit.min_slope, lit.max_slope, lit.min_range_m = low, high, range_m
                lit.reflector, lit.depth = FIRST_WEDGE - wedge_index, interval.depth + 1
                steepest = max(steepest, -low, high)
                stacks.used.intervals += 1
        end_lit = stacks.used.intervals
        if end_lit == first_lit:
            continue
        min_sine = 1.0 / math.sqrt(1.0 + steepest * steepest)
        lighting = light_wedge(scene, wedge, to_source, range_m, min_sine)

        # A beam starts in one cell, so take the cells round the corner in turn.
        around = side_index
        while True:
            outgoing, incoming = scene.sides[around], scene.sides[next_side(next_side(around))]
            one_m, other_m = outgoing.end_m - corner_m, incoming.start_m - corner_m
            half_rad = 0.5 * math.atan2(cross2(one_m, other_m), dot2(one_m, other_m))
            bisector_m = one_m * complex(math.cos(half_rad), math.sin(half_rad))
            middle_rad = angle_round_rad(edge, normal_0, (bisector_m.real, bisector_m.imag, 0.0))
            start_rad = max(middle_rad - half_rad, 0.0)
            stop_rad = min(middle_rad + half_rad, wedge.exterior_angle_rad)
            while start_rad < stop_rad - _NARROWEST_RAD:
                child = draft_beam(stacks, beam)
                limit_rad = min(start_rad + _WIDEST_VERTICAL_RAD, stop_rad)
                end_rad = next_sector(lighting, start_rad, limit_rad, child)
                child.kind, child.cell, child.entry_side = DIFFRACTED_VERTICAL, around // 3, NONE
                child.source_m = child.source_end_m = child.left_m = child.right_m = corner_m
                # Angles run counter-clockwise, seen from above, round an edge that points up.
                left = direction_round(edge, normal_0, end_rad if edge[2] > 0.0 else start_rad)
                right = direction_round(edge, normal_0, start_rad if edge[2] > 0.0 else end_rad)
                child.left_direction = complex(left[0], left[1])
                child.right_direction = complex(right[0], right[1])
                child.range_offset_m = child.source_to_edge_m = range_m
                child.min_distance_m = NEAREST_M
                for parent in range(first_lit, end_lit):
                    _split_among_layers(scene, query, stacks, child, outgoing, parent)
                push_beam(scene, query, stacks, child, range_m)
                start_rad = end_rad
            around = incoming.opposite
            if around in (side_index, NONE):
                break


@inner
def _split_among_layers(
    scene: SceneArrays, query: SiteQuery, stacks: Stacks, beam: Beam, side: Side, parent: int
) -> None:
    """Share out the rays that leave a vertical edge among the layers over a side's cell."""
    lit, range_m = stacks.intervals[parent], beam.source_to_edge_m
    # The slopes were widened by BORDER_M, which must not lead them through a floor or a ceiling.
    bottom_m = lit.source_height_m + lit.min_slope * range_m + 2.0 * BORDER_M
    top_m = lit.source_height_m + lit.max_slope * range_m - 2.0 * BORDER_M
    for index in range(layer_at(scene.layers, side, bottom_m), len(scene.layers)):
        layer = scene.layers[index]
        part = draft_interval(stacks, parent)
        part.layer = index
        part.min_slope, part.max_slope = slopes_between(
            lit, layer.floor_m, layer.ceiling_m, range_m, range_m
        )
        # A ray that began in another region would have passed through a face for nothing.
        if layer.region == scene.layers[lit.layer].region:
            push_interval(scene.layers, query, stacks, beam, part)
        if layer.ceiling_m >= top_m:
            break


@inner
def diffract_at_horizontal_edge(
    scene: SceneArrays,
    query: SiteQuery,
    stacks: Stacks,
    beam: Beam,
    side_index: int,
    near_m: float,
    far_m: float,
) -> None:
    """Diffract a beam at the wedges along a side, where its aperture is between two ground ranges.

    The rays that leave at one angle round the edge seem to come from the source, turned about the
    edge until it lies straight behind them. Seen from above, the rays of a sector therefore come
    from a short segment at right angles to the edge.
    """
    side = scene.sides[side_index]
    along = unit2(side.end_m - side.start_m)
    ahead = complex(along.imag, -along.real)
    distance_m = dot2(side.start_m - beam.source_m, ahead)
    foot_m = moved2(beam.source_m, distance_m, ahead)
    for wedge_index in range(side.first_horizontal_wedge, side.end_horizontal_wedge):
        wedge = scene.wedges[wedge_index]
        height_m = wedge.origin_m.z
        for parent in range(beam.first_interval, beam.end_interval):
            interval = stacks.intervals[parent]
            layer = scene.layers[interval.layer]
            if not layer.floor_m <= height_m <= layer.ceiling_m:
                continue
            low, high = slopes_between(
                interval, height_m - BORDER_M, height_m + BORDER_M, near_m, far_m
            )
            above_m = interval.source_height_m - height_m
            to_edge_m = math.sqrt(distance_m * distance_m + above_m * above_m)
            back = -distance_m / to_edge_m
            to_source = (back * ahead.real, back * ahead.imag, above_m / to_edge_m)
            edge, normal_0, _ = orient_wedge(wedge, to_source)
            if low > high or dot(to_source, normal_0) <= 0.0:
                continue
            min_sine = to_edge_m / math.sqrt(far_m * far_m + above_m * above_m)
            lighting = light_wedge(scene, wedge, to_source, to_edge_m, min_sine)

            end_rad = 0.0
            while end_rad < wedge.exterior_angle_rad - _NARROWEST_RAD:
                start_rad = end_rad
                # No sector may straddle the horizontal or the vertical.
                quadrant = math.floor((start_rad + _NARROWEST_RAD) / (0.5 * math.pi))
                limit_rad = min(start_rad + _WIDEST_HORIZONTAL_RAD, 0.5 * math.pi * (quadrant + 1))
                child = draft_beam(stacks, beam)
                end_rad = next_sector(lighting, start_rad, limit_rad, child)
                child.kind, child.source_to_edge_m = DIFFRACTED_HORIZONTAL, to_edge_m
                child.min_distance_m = max(
                    height_m - query.highest_point_m, query.lowest_point_m - height_m, NEAREST_M
                )
                if interval.past_bound * spreading_bound(child, 0.0) < query.floor_amplitude:
                    continue

                # The sector's two ends, and how much of each points away from the edge in plan.
                one = direction_round(edge, normal_0, start_rad)
                other = direction_round(edge, normal_0, end_rad)
                one_out = dot2(complex(one[0], one[1]), ahead)
                other_out = dot2(complex(other[0], other[1]), ahead)
                if one_out + other_out > 0.0:
                    child.entry_side, child.edge_normal = side.opposite, ahead
                else:
                    child.entry_side, child.edge_normal = side_index, -ahead
                    child.left_m, child.right_m = beam.right_m, beam.left_m
                    one_out, other_out = -one_out, -other_out
                one_out, other_out = max(one_out, _LEAST_OUTWARD), max(other_out, _LEAST_OUTWARD)
                child.cell = child.entry_side // 3
                child.edge_offset_m = -dot2(child.edge_normal, side.start_m)
                child.distance_per_range = 1.0 / max(one_out, other_out)
                _aim(child, foot_m, to_edge_m * one_out, to_edge_m * other_out)

                part = draft_interval(stacks, parent)
                absorb_indoors(scene, part, near_m, far_m)
                part.source_height_m, part.min_range_m = height_m, NEAREST_M
                part.indoors_from_m = 0.0
                part.min_slope = min(one[2] / one_out, other[2] / other_out)
                part.max_slope = max(one[2] / one_out, other[2] / other_out)
                part.reflector, part.depth = FIRST_WEDGE - wedge_index, interval.depth + 1
                off_edge_m = height_m + math.copysign(BORDER_M, one[2] + other[2])
                part.layer = layer_at(scene.layers, scene.sides[child.entry_side], off_edge_m)
                if scene.layers[part.layer].region == layer.region:
                    push_interval(scene.layers, query, stacks, child, part)
                    push_beam(scene, query, stacks, child, NEAREST_M)


@inner
def _aim(beam: Beam, foot_m: Vector2, one_m: float, other_m: float) -> None:
    """Put a beam's source between two distances behind a position on its edge, and set its borders.

    Each border comes from the end of the source that makes the beam the wider.
    """
    beam.source_m = moved2(foot_m, -one_m, beam.edge_normal)
    beam.source_end_m = moved2(foot_m, -other_m, beam.edge_normal)
    beam.left_corner_m, beam.right_corner_m = beam.left_m, beam.right_m
    near_m, far_m = min(one_m, other_m), max(one_m, other_m)
    leftward_m = cross2(beam.edge_normal, beam.left_m - foot_m)
    behind_m = near_m if leftward_m > 0.0 else far_m
    beam.left_direction = beam.edge_normal * unit2(complex(behind_m, leftward_m))
    leftward_m = cross2(beam.edge_normal, beam.right_m - foot_m)
    behind_m = near_m if leftward_m < 0.0 else far_m
    beam.right_direction = beam.edge_normal * unit2(complex(behind_m, leftward_m))
