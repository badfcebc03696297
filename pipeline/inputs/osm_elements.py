"""OpenStreetMap's ways and relations, and how they combine into features."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pathskel.pipeline.geometry.window import Bounds, Points
from pathskel.pipeline.inputs.features import (
    BUILDING_KEYS,
    Feature,
    Line,
    MapData,
    Tags,
    is_building,
    is_wanted,
    tree_kind,
    within,
)

_SHAPE_KEYS = ("building", "height", "min_height")
_RING_ROLES = ("outer", "inner", "")


class Way(NamedTuple):
    """A way with its nodes as (lon, lat), NaN where the file lacks one."""

    tags: Tags
    points: Points


class Member(NamedTuple):
    """One member of a relation."""

    kind: str
    ref: int
    role: str


class Relation(NamedTuple):
    """A relation."""

    tags: Tags
    members: Sequence[Member]


def map_data(
    ways: Mapping[int, Way],
    relations: Mapping[int, Relation],
    nodes: Collection[Feature],
    bounds: Bounds,
) -> MapData:
    """The features that some ways and relations make within a box, with its tagged `nodes`."""
    features = within(_combine(ways, relations), bounds)
    trees = [node for node in nodes if node.tags.get("natural") == "tree"]
    return MapData(
        features,
        osm_numbers=(max(ways, default=0),),
        trees=[*trees, *within(_rows_and_woods(ways, relations), bounds)],
        building_points=[node for node in nodes if node.tags.get("natural") != "tree"],
    )


def is_wood(tags: Tags) -> bool:
    """Whether a relation is a wood."""
    return tags.get("type") == "multipolygon" and tree_kind(tags) == "wood"


def _rows_and_woods(
    ways: Mapping[int, Way], relations: Mapping[int, Relation]
) -> Iterator[Feature]:
    outers: set[int] = set()
    for relation_id, (tags, members) in relations.items():
        rings = [m for m in members if m.kind == "way" and m.role in _RING_ROLES]
        if rings and is_wood(tags):
            outers.update(ref for _, ref, role in rings if role != "inner")
            yield Feature(f"relation/{relation_id}", tags, _lines(rings, ways), is_polygon=True)
    for way_id, (tags, points) in ways.items():
        # An outer way that repeats its wood's tags would fill the clearings.
        if (kind := tree_kind(tags)) and not (kind == "wood" and way_id in outers):
            yield Feature(f"way/{way_id}", tags, (Line("", points),), False)


def _lines(members: Sequence[Member], ways: Mapping[int, Way]) -> tuple[Line, ...]:
    return tuple(
        Line(role, ways[ref].points if ref in ways else np.empty((0, 2)))
        for _, ref, role in dict.fromkeys(members)
    )


def may_matter(tags: Tags) -> bool:
    """Whether a relation can be, or describe, a building or a square."""
    kind = tags.get("type")
    return kind == "building" or (kind == "multipolygon" and (is_wanted(tags) or _is_bare(tags)))


def _combine(ways: Mapping[int, Way], relations: Mapping[int, Relation]) -> list[Feature]:
    """Turn multipolygons and the ways that are not merely their rings into features."""
    inherited = _outline_tags(relations.values())
    features = []
    consumed: set[int] = set()
    for relation_id, relation in relations.items():
        members = [m for m in relation.members if m.kind == "way" and m.role in _RING_ROLES]
        if not (members and may_matter(relation.tags)) or _is_group(relation, members, ways):
            continue
        present = [member for member in members if member.ref in ways]
        tags = _polygon_tags(relation.tags, [ways[m.ref] for m in present if m.role != "inner"])
        if not is_wanted(tags):
            continue
        for _, ref, role in present:
            # In the old style, courtyards could carry the building's tags as well.
            echoes = not is_wanted(relation.tags) and ways[ref].tags.items() <= tags.items()
            if echoes if role == "inner" else repeats(ways[ref].tags, tags):
                consumed.add(ref)
        lines = _lines(members, ways)
        tags = {**inherited.get(("relation", relation_id), {}), **tags}
        features.append(Feature(f"relation/{relation_id}", tags, lines, is_polygon=True))
    for way_id, way in ways.items():
        tags = {**inherited.get(("way", way_id), {}), **way.tags}
        if way_id in consumed:
            tags = {key: value for key, value in tags.items() if key not in BUILDING_KEYS}
        if is_wanted(tags):
            features.append(Feature(f"way/{way_id}", tags, (Line("", way.points),), False))
    return features


def _outline_tags(relations: Iterable[Relation]) -> dict[tuple[str, int], Tags]:
    """A `type=building` relation often holds the tags that its outline lacks."""
    return {
        (member.kind, member.ref): {"building": "yes", **relation.tags}
        for relation in relations
        if relation.tags.get("type") == "building"
        for member in relation.members
        if member.role in ("outline", "outer")
    }


def _is_group(relation: Relation, members: Sequence[Member], ways: Mapping[int, Way]) -> bool:
    """Whether a relation only gathers ways that are buildings or parts in their own right."""
    if any(member.role == "inner" for member in members):
        return False
    own = [ways[member.ref] for member in members if member.ref in ways]
    separate = (is_building(way.tags) and (way.points[0] == way.points[-1]).all() for way in own)
    several = is_building(relation.tags) and len(own) == len(members) > 1
    return relation.tags["type"] == "building" or (several and all(separate))


def _is_bare(tags: Tags) -> bool:
    """Whether an area does not say what it is: until 2017, its outer ways could do so."""
    return not any(key in tags for key in ("landuse", "natural", "leisure", "boundary", "amenity"))


def _polygon_tags(own: Tags, outers: Sequence[Way]) -> Tags:
    tagged = [way.tags for way in outers if is_building(way.tags)]
    if is_wanted(own):
        repeated = len(outers) == 1 and tagged and repeats(tagged[0], own)
        return {**tagged[0], **own} if repeated else own
    if tagged and all(_building_tags(tags) == _building_tags(tagged[0]) for tags in tagged):
        return {**tagged[0], **own}
    return own


def repeats(way: Tags, polygon: Tags) -> bool:
    """Whether an outer way only repeats its multipolygon, whose courtyards it would fill."""
    if "building" in polygon:
        return "building" in way
    # Parts are stacked, so one ring may bound two of them.
    agree = all(polygon.get(key, value) == value for key, value in _building_tags(way).items())
    return "building:part" in polygon and "building:part" in way and "building" not in way and agree


def _building_tags(tags: Tags) -> Tags:
    return {key: value for key, value in tags.items() if key.startswith(_SHAPE_KEYS)}
