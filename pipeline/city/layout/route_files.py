"""Reading a user's routes from GeoJSON, GPX or CSV. The content decides which, not the name."""

import codecs
import json
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import shapely
from pyproj import Transformer
from pyproj.exceptions import CRSError
from shapely.errors import ShapelyError
from shapely.geometry import shape

from pathskel.common.arrays import Floats
from pathskel.common.errors import PathskelError
from pathskel.common.progress import say
from pathskel.pipeline.city.layout.route_csv import csv_lines

Line = tuple[str | None, Floats]  # a name if the file gives one, and (N, 2) lat and lon


def read_route_file(file: Path, where: str) -> list[Line]:
    """Every route in a file. `where` begins any error message."""
    try:
        text, guessed = _decoded(file.read_bytes())
        reader = {"{": _geojson_lines, "<": _gpx_lines}.get(text.lstrip()[:1], csv_lines)
        lines = reader(text)
        if not lines:
            raise ValueError("holds no route; save a line, a track or two positions or more")
    except OSError as error:
        raise PathskelError(f"{where}: {error.strerror}; make the file readable") from None
    except ValueError as error:
        raise PathskelError(f"{where}: {error}") from None
    if guessed and not all((name or "").isascii() for name, _ in lines):
        say(f"{where}: not UTF-8, so names are read as Windows-1252; if wrong, save it as UTF-8")
    return [(_label(name), lat_lon) for name, lat_lon in lines]


def _label(name: str | None) -> str | None:
    return " ".join(re.sub(r"[\x00-\x1f\x7f\ud800-\udfff]", " ", name or "").split()) or None


def _decoded(content: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess, which can change names but not numbers."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace"), False
    if b"\0" in content.rstrip(b"\0"):
        raise ValueError("not a text file; save or export it as CSV, GPX or GeoJSON")
    try:
        return content.decode("utf-8-sig").rstrip("\0\x1a"), False
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace"), True


def _geojson_lines(text: str) -> list[Line]:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno}: broken JSON; export the file again") from None
    try:
        crs = (document.get("crs") or {}).get("properties", {}).get("name", "OGC:CRS84")
        to_degrees = Transformer.from_crs(crs, "OGC:CRS84", always_xy=True)
        features = [_feature(entry) for entry in document.get("features", [document])]
    except CRSError:
        raise ValueError("its `crs` is unknown; export it in WGS 84 (EPSG:4326)") from None
    except (AttributeError, LookupError, TypeError, ValueError, ShapelyError):
        raise ValueError("not valid GeoJSON; export the route again as a LineString") from None
    parts = [(name, part) for name, found in features for part in shapely.get_parts(found)]
    lines = [(name, part) for name, part in parts if part.geom_type == "LineString"]
    if not lines and (points := [part for _, part in parts if part.geom_type == "Point"]):
        lines = [(None, shapely.MultiPoint(points))]
    return [
        (
            name,
            np.column_stack(to_degrees.transform(*shapely.get_coordinates(line).T.tolist())[::-1]),
        )
        for name, line in lines
    ]


def _feature(entry: dict[str, Any]) -> tuple[str | None, shapely.Geometry | None]:
    geometry = entry.get("geometry", entry)
    name = (entry.get("properties") or {}).get("name")
    found = shape(geometry) if geometry else None
    if isinstance(found, shapely.MultiLineString) and len(found.geoms) > 1:
        found = shapely.line_merge(found, directed=True)
    return (str(name) if name else None), found


def _gpx_lines(text: str) -> list[Line]:
    try:
        # The text is decoded already, and editors change the encoding without changing this line.
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", text))
    except ElementTree.ParseError as error:
        raise ValueError(f"line {error.position[0]}: broken XML; export the file again") from None
    if root.tag.rpartition("}")[2] != "gpx":
        raise ValueError("XML, but not GPX; export the route as GPX, GeoJSON or CSV")
    groups = [
        (element.findtext("{*}name"), element.findall(f".//{{*}}{kind}pt"))
        for kind in ("trk", "rte")
        for element in root.findall(f"{{*}}{kind}")
    ]
    groups = [group for group in groups if group[1]] or [(None, root.findall("{*}wpt"))]
    try:
        return [
            (
                name,
                np.array(
                    [[float(point.attrib[key]) for key in ("lat", "lon")] for point in points]
                ),
            )
            for name, points in groups
            if points
        ]
    except (KeyError, ValueError):
        raise ValueError("a point lacks a numeric lat or lon; export the file again") from None
