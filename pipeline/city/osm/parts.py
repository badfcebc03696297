"""Buildings that are mapped as an outline with `building:part` elements within it."""

from collections.abc import Sequence
from typing import NamedTuple

import shapely
from shapely.geometry.base import BaseGeometry

from pathskel.pipeline.city.osm.heights import GUESSED, HeightRange, Heights
from pathskel.pipeline.city.osm.rings import polygons_of

_SLIVER_M = 1.0
_SAME_HEIGHT_M = 1.0
_SAME_HEIGHT_SHARE = 0.1
_TOWER_RATIO = 2.5


class Volume(NamedTuple):
    """A footprint between two heights."""

    footprint: BaseGeometry
    span: HeightRange


def owners(parts: Sequence[BaseGeometry], outlines: Sequence[BaseGeometry]) -> list[int | None]:
    """For each part, the smallest of the outlines that hold most of it, if any holds half."""
    tree = shapely.STRtree(outlines)
    found: list[int | None] = []
    for part in parts:
        shares = {
            int(index): round(part.intersection(outlines[index]).area / part.area, 1)
            for index in sorted(tree.query(part, predicate="intersects"))
        }
        holders = [index for index, share in shares.items() if share >= 0.5]
        found.append(min(holders, key=lambda i: (-shares[i], outlines[i].area), default=None))
    return found


def remainder(outline: Volume, parts: Sequence[Volume], heights: Heights) -> list[Volume]:
    """What stands of an outline besides its parts.

    Parts are meant to fill their outline, but often only a tower or a dome is mapped. Leaving the
    outline out would then lose the building, and keeping it whole would bury its lower parts.
    """
    base_m = outline.span.min_height_m
    lowest_m = min(part.span.min_height_m for part in parts)
    floating = lowest_m > base_m + _SAME_HEIGHT_M
    uncovered = _uncovered(outline.footprint, parts)
    if uncovered.is_empty and not floating:
        return []
    mostly_covered = uncovered.area < outline.footprint.area / 2
    span = _body_span(outline, parts, heights, mostly_covered=mostly_covered)
    within = [part for part in parts if part.span.min_height_m < span.height_m - _SAME_HEIGHT_M]
    volumes = [Volume(_uncovered(outline.footprint, within), span)]
    if floating and mostly_covered:  # only upper storeys are mapped, and something holds them up
        below = outline.footprint.difference(volumes[0].footprint)
        volumes.append(Volume(below, HeightRange(base_m, lowest_m, span.source)))
    return [volume for volume in volumes if not volume.footprint.is_empty]


def _body_span(
    outline: Volume, parts: Sequence[Volume], heights: Heights, *, mostly_covered: bool
) -> HeightRange:
    """An outline's `height` is that of its highest point, which says little if a tower has it."""
    span = outline.span
    top = max(parts, key=lambda part: part.span.height_m).span
    lowest_m = min(part.span.min_height_m for part in parts)
    if span.source in GUESSED:
        if mostly_covered and span.min_height_m < top.height_m < span.height_m:
            return span._replace(height_m=top.height_m)
        return span
    if abs(span.height_m - top.height_m) > _SAME_HEIGHT_SHARE * span.height_m:
        return span
    facade = outline.footprint.boundary
    # Raised parts that reach the facade span a passage; the others, as a dome, stand on the roof.
    on_roof = not any(part.footprint.dwithin(facade, _SLIVER_M / 2) for part in parts)
    if on_roof and lowest_m > span.min_height_m + _SAME_HEIGHT_M:
        return span._replace(height_m=lowest_m)
    guess_m, source = heights.guess(outline.footprint)
    if lowest_m <= span.min_height_m and span.min_height_m < guess_m < span.height_m / _TOWER_RATIO:
        return HeightRange(span.min_height_m, guess_m, source)
    return span


def _uncovered(footprint: BaseGeometry, parts: Sequence[Volume]) -> BaseGeometry:
    rest = footprint.difference(shapely.union_all([part.footprint for part in parts]))
    pieces = [piece for piece in polygons_of(rest) if not piece.buffer(-_SLIVER_M / 2).is_empty]
    return shapely.MultiPolygon(pieces)
