"""GeoJSON and GeoPackage, as overpass-turbo, osmnx, osmium, ogr2ogr and QGIS write them."""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from pathskel.pipeline.city.osm.features import (
    Feature,
    FormatError,
    Line,
    MapData,
    Tags,
    is_building,
    is_wanted,
)
from pathskel.pipeline.city.osm.formats.elements import extent_of, is_bare, repeats, within
from pathskel.pipeline.city.osm.window import Bounds, Points

Json = Mapping[str, Any]

_TYPE_KEYS = ("element", "element_type", "@type", "osm_type", "type")
_ID_KEYS = ("@id", "osmid", "full_id", "osm_id", "id")
_HSTORE_PAIR = re.compile(r'"((?:[^"\\]|\\.)*)"=>"((?:[^"\\]|\\.)*)"')


def read_geojson(document: Json, bounds: Bounds) -> MapData:
    """The features of a parsed GeoJSON document that reach into a box."""
    crs = document["crs"]["properties"].get("name", "") if document.get("crs") else "OGC:CRS84"
    records = document["features"] if document["type"] == "FeatureCollection" else [document]
    date = str(document.get("timestamp") or "")[:10] or None
    return _map_data(list(_features(records, crs, "")), bounds, date)


def read_geopackage(file: Path, bounds: Bounds) -> MapData:
    """The features of all layers of a GeoPackage that reach into a box."""
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    features: list[Feature] = []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # GDAL's remarks on the file's name
            layers = [name for name, geometry in pyogrio.list_layers(file) if geometry]
            tables = [pyogrio.read_dataframe(file, layer=name) for name in layers]
    except (DataLayerError, DataSourceError):
        raise FormatError("the GeoPackage is truncated or damaged; export it again") from None
    for number, (name, table) in enumerate(zip(layers, tables, strict=True)):
        if table.crs is None:
            raise FormatError(f"layer {name!r} declares no CRS; assign one and export it again")
        records = table.iterfeatures(na="drop", drop_id=True)
        features += _features(records, table.crs, f"{number}." if number else "")
    return _map_data(features, bounds, None)


def _map_data(features: list[Feature], bounds: Bounds, date: str | None) -> MapData:
    notes = []
    if not any(is_building(feature.tags) for feature in features):
        notes.append("nothing has a `building` property, so its polygons are taken as buildings")
        features = [
            replace(each, tags={**each.tags, "building": "yes"})
            if each.is_polygon and is_bare(each.tags) and not is_wanted(each.tags)
            else each
            for each in features
        ]
    # osmium writes a closed way twice, as a line and as a polygon.
    polygons = {each.osm_id for each in features if each.is_polygon and is_building(each.tags)}
    wanted = [
        each
        for each in _without_repeated_outlines(features)
        if is_wanted(each.tags) and (each.is_polygon or each.osm_id not in polygons)
    ]
    return MapData(within(wanted, bounds), [], extent_of(wanted), date, warnings=tuple(notes))


def _without_repeated_outlines(features: list[Feature]) -> list[Feature]:
    """A multipolygon's outer way that is tagged as a building too is exported on its own."""
    rings = {
        _corners(line): index
        for index, each in enumerate(features)
        if each.osm_id.startswith("relation/") and is_building(each.tags)
        for line in each.lines
        if line.role == "outer"
    }
    kept = dict(enumerate(features))
    for index, way in enumerate(features):
        owner = rings.get(_corners(way.lines[0])) if way.osm_id.startswith("way/") else None
        if owner is not None and repeats(way.tags, kept[owner].tags):
            del kept[index]
            if sum(line.role == "outer" for line in kept[owner].lines) == 1:
                kept[owner] = replace(kept[owner], tags={**way.tags, **kept[owner].tags})
    return list(kept.values())


def _corners(line: Line) -> bytes:
    return np.unique(line.points, axis=0).tobytes()


def _features(records: Iterable[Json], crs: CRS | str, prefix: str) -> Iterator[Feature]:
    try:
        transformer = Transformer.from_crs(crs, "OGC:CRS84", always_xy=True)
    except ProjError:
        raise FormatError("its CRS is not a known one; export it in EPSG:4326") from None
    for number, record in enumerate(records):
        tags = _tags(record.get("properties") or {})
        osm_id = _osm_id(tags, record.get("id")) or f"feature/{prefix}{number}"
        lines = [
            Line(role, _lon_lat(coordinates, transformer))
            for role, coordinates in _lines(record.get("geometry"))
            if len(coordinates)
        ]
        rings = tuple(line for line in lines if line.role)
        if rings or lines:
            yield Feature(osm_id, tags, rings or tuple(lines), is_polygon=bool(rings))


def _lines(geometry: Json | None) -> Iterator[tuple[str, Any]]:
    if not geometry:
        return
    kind = geometry["type"]
    for member in geometry.get("geometries", ()):
        yield from _lines(member)
    coordinates = geometry.get("coordinates", ())
    for part in coordinates if kind.startswith("Multi") else [coordinates]:
        if kind.endswith("LineString"):
            yield "", part
        elif kind.endswith("Polygon"):
            yield from (("inner" if index else "outer", ring) for index, ring in enumerate(part))


def _lon_lat(coordinates: Any, transformer: Transformer) -> Points:
    x, y = np.array([point[:2] for point in coordinates], dtype=float).T
    points = np.column_stack(transformer.transform(x, y))
    if not (np.abs(points) <= (180, 90)).all():
        raise FormatError(
            f"({x[0]:g}, {y[0]:g}) is not a longitude and a latitude, nor in a declared CRS; "
            "export it in EPSG:4326, longitude first"
        )
    return points


def _tags(properties: Json) -> Tags:
    nested = properties.get("tags")
    flat = {
        **properties,
        **(nested if isinstance(nested, dict) else {}),
        **dict(_HSTORE_PAIR.findall(str(properties.get("other_tags")))),
    }
    texts = {key: _text(value) for key, value in flat.items()}
    # GIS programs that allow no colon in a column's name write `building_levels`.
    return {
        re.sub(r"^(building|roof)[._]", r"\1:", key.lower()): text
        for key, text in texts.items()
        if text
    }


def _text(value: object) -> str:
    """A value as OpenStreetMap would have it. Of a list, as on osmnx's merged ways, the first."""
    if isinstance(value, list):
        return _text(value[0]) if value else ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    text = "" if value is None else str(value).strip()
    if listed := re.fullmatch(r"""\[ ?['"]([^'"]*)['"],.*\]""", text):
        return listed[1]
    return "" if text in ("nan", "None", "<NA>") else text


def _osm_id(tags: Tags, record_id: object) -> str | None:
    if "osm_way_id" in tags:
        return f"way/{tags['osm_way_id']}"
    kind = next((tags[key] for key in _TYPE_KEYS if tags.get(key) in ("way", "relation")), "")
    if not kind and "osm_id" in tags and tags.get("type") == "multipolygon":
        kind = "relation"
    for text in (*(tags.get(key, "") for key in _ID_KEYS), _text(record_id)):
        if match := re.fullmatch(r"\W*(w|r)(?:ay|elation)?\W*?(-?\d+)\W*", text):
            return f"{'way' if match[1] == 'w' else 'relation'}/{match[2]}"
        if match := re.fullmatch(r"a(\d+)", text):  # osmium's area ids
            number, is_relation = divmod(int(match[1]), 2)
            return f"{'relation' if is_relation else 'way'}/{number}"
        if kind and re.fullmatch(r"-?\d+", text):
            return f"{kind}/{text}"
    return None
