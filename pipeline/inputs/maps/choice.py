"""Choosing the layers of buildings and of streets: by name, by evidence, or else by asking."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase

from pathskel.pipeline.inputs.maps.columns import ColumnChoice, Columns
from pathskel.pipeline.inputs.maps.features import FormatError
from pathskel.pipeline.inputs.maps.kinds import is_overture
from pathskel.pipeline.inputs.maps.scan import Layer

_BUILDINGS = re.compile(
    r"building|bldg|footprint|geb(ä|ae)ude|hausumring|b(â|a)timent|edifi|rakennu|byggnad|^pand"
)
_STREETS = re.compile(
    r"street|(?<!rail)road|highway|cent(er|re)line|^segment|stra(ß|ss)e|^rues?$|calle|kadut|gator"
)


def named(names: Sequence[str], patterns: str, key: str) -> set[str]:
    """The layers that a key names. It may hold several, between commas, and `*`."""
    found = set()
    for pattern in [patterns] if patterns in names else patterns.split(","):
        own = pattern.strip().lower()
        if not (matches := {n for n in names if own == n.lower() or fnmatchcase(n.lower(), own)}):
            raise FormatError(f"map.{key}: there is no layer {pattern!r}; {name_one(names, key)}")
        found |= matches
    return found


def building_layers(layers: Sequence[Layer], key: str) -> list[Layer]:
    """The layers that hold buildings, going by their tags, their names and their columns."""
    polygons = [layer for layer in layers if layer.polygons]
    tagged = [layer for layer in layers if layer.is_tagged or is_overture(layer)]
    by_name = [layer for layer in polygons if _BUILDINGS.search(layer.name.lower())]
    if tagged and all(layer in tagged for layer in by_name):
        return tagged
    with_heights = [layer for layer in polygons if _has_heights(layer)]
    not_streets = [layer for layer in polygons if not _STREETS.search(layer.name.lower())]
    rivals = [layer for layer in layers if layer in by_name or layer in tagged]
    found = rivals or with_heights or not_streets or polygons
    if len(found) > 1:
        names = [layer.name for layer in polygons]
        raise FormatError(
            f"map.{key}: it is not clear which layer holds the buildings; {name_one(names, key)}"
        )
    return found


def street_layers(layers: Sequence[Layer], *, needed: bool) -> list[Layer]:
    """The layers that hold streets. If they are `needed`, a file's only lines will do."""
    lines = [layer for layer in layers if layer.lines]
    tagged = [layer for layer in layers if layer.has_highways]
    found = tagged or [layer for layer in lines if _STREETS.search(layer.name.lower())]
    if found or not needed:
        return found
    found = lines or [layer for layer in layers if layer.polygons]
    if len(found) > 1:
        remedy = name_one([layer.name for layer in found], "streets_layer")
        raise FormatError(f"map.streets_layer: it is not clear which layer holds them; {remedy}")
    return found


def _has_heights(layer: Layer) -> bool:
    return Columns(layer.columns, ColumnChoice(), like_osm=False, is_in_feet=False).seem_there


def name_one(names: Sequence[str], key: str) -> str:
    """The remedy for a key that should name a layer."""
    flag = "--" + key.replace("_", "-")
    listed = ", ".join(names[:20]) + ", ..." * (len(names) > 20)
    return f"name one or more of {listed} with map.{key} ({flag}), or all with '*'"
