"""What is lit beyond each roof. Most rays that climb over one meet only the sky, and end there."""

import math

from pathskel.common.arrays import Floats
from pathskel.raytrace.beams.beam import NEAREST_M
from pathskel.raytrace.compiled.jit import inner, kernel
from pathskel.raytrace.compiled.records import NONE, Records
from pathskel.raytrace.compiled.vectors import Vector2, cross2, dot2, moved2, norm2, unit2
from pathskel.raytrace.geometry.facades import Facade
from pathskel.raytrace.geometry.scene_records import SceneArrays, Side

SKY_SECTORS = 32
"""The directions across a side are cut into this many equal ranges of their cosine with it."""


@kernel
def fill_skyline(
    scene: SceneArrays, lit: Records[Facade], brightest: Floats, skyline: Floats
) -> None:
    """Fill a table of zeros (spans, SKY_SECTORS, 2) for the open spans that begin above the ground.

    It gets the greatest slope from a span's bottom to any of the facades `lit`, and the greatest
    of their radiances `brightest`. Both count only those that are higher.
    """
    for side_index in range(len(scene.sides)):
        side = scene.sides[side_index]
        for span_index in range(side.first_span, side.end_span):
            span = scene.spans[span_index]
            if span.triangle != NONE or span.bottom_m <= 0.0:
                continue
            for index in range(len(lit)):
                if lit[index].top_m > span.bottom_m:
                    first, last, distance_m = _seen_across(side, lit[index])
                    slope = (lit[index].top_m - span.bottom_m) / distance_m
                    for sector in range(first, last + 1):
                        entry = skyline[span_index, sector]
                        entry[0], entry[1] = max(entry[0], slope), max(entry[1], brightest[index])


@inner
def brightest_beyond(
    sectors: Floats, side: Side, left: Vector2, right: Vector2, min_slope: float
) -> float:
    """A bound on radiance times range of elevation for rays across a span, given its sectors."""
    along, brightest = unit2(side.end_m - side.start_m), 0.0
    for sector in range(_sector(right, along), _sector(left, along) + 1):
        brightest = max(brightest, sectors[sector, 1] * min(sectors[sector, 0] - min_slope, 1.0))
    return brightest


@inner
def _seen_across(side: Side, facade: Facade) -> tuple[int, int, float]:
    """The first and last sector in which rays across a side can meet a facade, and its distance."""
    along, one_m, other_m = unit2(side.end_m - side.start_m), facade.start_m, facade.end_m
    one, other = cross2(one_m - side.start_m, along), cross2(other_m - side.start_m, along)
    facing_m = max(
        dot2(side.start_m - one_m, facade.normal), dot2(side.end_m - one_m, facade.normal)
    )
    if min(max(one, other), facing_m) <= NEAREST_M:
        return 0, -1, math.inf
    if min(one, other) < 0.0:  # Keep the part that lies ahead.
        cut_m = moved2(one_m, one / (one - other), other_m - one_m)
        one_m, other_m = cut_m, one_m if one > 0.0 else other_m
    first, last, distance_m = SKY_SECTORS, -1, math.inf
    for from_m in (side.start_m, side.end_m):
        for to_m in (one_m, other_m):
            sector = _sector(to_m - from_m, along)
            first, last = min(first, sector), max(last, sector)
            distance_m = min(distance_m, _distance_m(to_m, side.start_m, side.end_m))
        distance_m = min(distance_m, _distance_m(from_m, one_m, other_m))
    return first, last, max(distance_m, NEAREST_M)


@inner
def _sector(direction: Vector2, along: Vector2) -> int:
    cosine = dot2(direction, along) / max(norm2(direction), NEAREST_M)
    return min(int((cosine + 1.0) * 0.5 * SKY_SECTORS), SKY_SECTORS - 1)


@inner
def _distance_m(position_m: Vector2, start_m: Vector2, end_m: Vector2) -> float:
    along_m = end_m - start_m
    share = dot2(position_m - start_m, along_m) / max(dot2(along_m, along_m), NEAREST_M)
    return norm2(moved2(start_m, min(max(share, 0.0), 1.0), along_m) - position_m)
