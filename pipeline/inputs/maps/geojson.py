"""GeoJSON, as one document or a feature to a line.

GDAL would read it too, but gives each property one type for the whole file, and a column to each
of the thousands of tags that an export of OpenStreetMap has.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from pathskel.pipeline.geometry.window import Bounds
from pathskel.pipeline.inputs.maps.elements import MISSING
from pathskel.pipeline.inputs.maps.features import FormatError, NotAMapError
from pathskel.pipeline.inputs.maps.json_stream import Json, json_items
from pathskel.pipeline.inputs.maps.scan import (
    Batch,
    Layer,
    NotDegreesError,
    as_points,
    batched,
    is_tag,
    lines_of,
    scan,
)
from pathskel.pipeline.inputs.maps.streams import open_text

FIRST_PAGE = (
    "the server gave only the first of its features; download a smaller area, or the whole "
    "dataset as a file"
)
NOT_GEOJSON = "this JSON has neither `elements` nor GeoJSON features; give a map"


def read_geojson(file: Path, name: str, fallback_crs: str | None, bounds: Bounds) -> Layer:
    """The one layer of a GeoJSON file."""
    rest: dict[str, Any] = {}
    while True:  # twice if `crs` follows the features, as GeoServer has it
        with open_text(file) as text:
            items = json_items(text, rest)
            records = chain(_first(items), items)
            crs = _crs(rest)
            try:
                layer = scan(name, _batches(records), bounds, crs, fallback_crs)
            except NotDegreesError:
                deque(items, maxlen=0)
                if crs == _crs(rest):
                    raise
        if crs == _crs(rest):
            _check_whole(rest)
            layer.date = str(rest.get("timestamp") or "")[:10] or None
            return layer


def _first(items: Iterator[Json]) -> list[Json]:
    for item in items:
        if not isinstance(item, dict) or not item.keys() & {"geometry", "coordinates"}:
            raise NotAMapError(NOT_GEOJSON)
        return [item]
    return []


def _crs(rest: Json) -> str | None:
    if not rest.get("crs"):
        return None
    properties = rest["crs"]["properties"]
    return f"EPSG:{properties['code']}" if "code" in properties else str(properties.get("name"))


def _check_whole(rest: Json) -> None:
    """ArcGIS and WFS servers answer with their first features, and only say so here."""
    cut = any(part.get("exceededTransferLimit") for part in (rest, rest.get("properties") or {}))
    matched, returned = rest.get("numberMatched"), rest.get("numberReturned")
    if cut or (isinstance(matched, int) and isinstance(returned, int) and returned < matched):
        raise FormatError(FIRST_PAGE)


def _batches(items: Iterable[Json]) -> Iterator[Batch]:
    records = (
        {"geometry": item} if "coordinates" in item else {"geometry": None, **item}
        for item in items
    )
    yield from map(_batch, batched(records))


def _batch(records: list[Json]) -> Batch:
    positions: list[Any] = []
    counts, dimensions, is_tagged = [], [], []
    lone_points, lone_rows = [], []
    for row, record in enumerate(records):
        is_point = record["geometry"] and record["geometry"]["type"].endswith("Point")
        if is_point:
            lone_points += (own := _points(record["geometry"]))
            lone_rows += [row] * len(own)
        before, dimension = len(positions), 0 if is_point else -1
        for role, coordinates in lines_of(record["geometry"]):
            positions += coordinates
            dimension = max(dimension, 2 if role else 1)
        counts.append(len(positions) - before)
        dimensions.append(dimension)
        properties = record.get("properties") or {}
        tags = properties["tags"] if isinstance(properties.get("tags"), dict) else properties
        is_tagged.append(is_tag(tags.get("building")))
    return Batch(
        as_points(positions),
        np.array(counts),
        np.array(dimensions),
        np.array(is_tagged),
        lambda rows: [records[row] for row in rows],
        as_points(lone_points),
        np.array(lone_rows, np.int64),
    )


def _points(geometry: Json) -> list[tuple[float, float]]:
    """Those of a Point or a MultiPoint. Only trees need them, so a fault stops nothing."""
    try:
        found = geometry["coordinates"]
        points = found if geometry["type"] == "MultiPoint" else [found]
        return [(float(point[0]), float(point[1])) for point in points]
    except (LookupError, TypeError, ValueError, OverflowError):
        return [MISSING]
