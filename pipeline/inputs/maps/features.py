"""What every map format is read into."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pathskel.pipeline.geometry.window import Bounds, Points
from pathskel.pipeline.inputs.maps.survey import Survey

Tags = Mapping[str, str]

BUILDING_KEYS = ("building", "building:part")
# OpenStreetMap's own resolution; rounding to it makes all formats of one map agree.
DEGREE_DECIMALS = 7
_TREE_KINDS = {"tree": "tree", "tree_row": "row", "wood": "wood"}


class Line(NamedTuple):
    """A way or a ring as (n, 2) points: NaN for a missing node, none for a missing way."""

    role: str
    points: Points


@dataclass(frozen=True)
class Feature:
    """A tagged way, a multipolygon with its member ways, or a tree's one point, in (lon, lat)."""

    osm_id: str
    tags: Tags
    lines: tuple[Line, ...]
    is_polygon: bool
    left_out: str | None = None
    """Why this polygon of a GIS file is not taken as a building."""


@dataclass(frozen=True)
class MapData:
    """The features of a map near a window, and what its files say of themselves."""

    features: list[Feature]
    survey: Survey
    """Where all of its buildings lie, near or not."""
    declared: Sequence[Bounds] = ()
    """The boxes within which the file claims to be complete; often none."""
    date: str | None = None
    downloaded: bool = False
    """Whether pathskel froze this file from Overpass, and so can fetch it again."""
    osm_numbers: tuple[int, ...] = ()
    """For each layer that is used, its highest OpenStreetMap id, or 0 if it has no such ids."""
    notes: tuple[str, ...] = ()
    """Which layers and columns were read."""
    warnings: tuple[str, ...] = ()
    trees: list[Feature] = field(default_factory=list)
    """The trees, rows and woods, which are kept apart so that they can change no other feature."""
    building_points: list[Feature] = field(default_factory=list)
    """The points with a building's tags. They have no outline, and are only counted."""


class FormatError(Exception):
    """A file cannot be read. The message is "cause; remedy", without the file's name."""


class NotAMapError(FormatError):
    """A file of another kind, as opposed to a damaged map."""


def is_building(tags: Tags) -> bool:
    """Whether the tags speak of a building or a part of one, even to deny it."""
    return any(key in tags for key in BUILDING_KEYS)


def is_wanted(tags: Tags) -> bool:
    """Whether an element may become a building, a street or a square."""
    return is_building(tags) or "highway" in tags or tags.get("place") == "square"


def is_wanted_node(tags: Tags) -> bool:
    """Whether a node is a tree or stands for a building."""
    return tags.get("natural") == "tree" or "building" in tags


def tree_kind(tags: Tags) -> str | None:
    """`tree`, `row` or `wood`, if an element is one."""
    if "building" in tags and tags["building"] != "no":
        return None
    kind = _TREE_KINDS.get(tags.get("natural", ""))
    return kind or ("wood" if tags.get("landuse") == "forest" else None)
