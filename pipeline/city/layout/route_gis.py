"""Tracks from the lines or points of GeoJSON, and of the binary formats that GDAL reads."""

import json
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj.exceptions import CRSError
from shapely.errors import ShapelyError
from shapely.geometry import shape

from pathskel.pipeline.city.layout.csv_table import find_columns
from pathskel.pipeline.city.layout.route_log import log_tracks, useful_heads
from pathskel.pipeline.city.layout.text_file import TextFile
from pathskel.pipeline.city.layout.track import IN_METRES, Choices, Track, counted

MAX_BYTES = 200_000_000  # these formats are read whole
_DEGREES = "OGC:CRS84"
_TOO_LARGE = f"over the limit of {MAX_BYTES / 1e6:g} MB; keep only the routes near the window"


def geojson_tracks(file: TextFile, choices: Choices, notes: list[str]) -> list[Track]:
    """Each line, or else the points as a log. Raises ValueError.

    GDAL would turn a feature with a damaged coordinate into an empty one, without an error.
    """
    with file.open() as stream:
        text = stream.read(MAX_BYTES + 1).rstrip("\0\x1a")
    if len(text) > MAX_BYTES:
        raise ValueError(_TOO_LARGE)
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"line {error.lineno}: broken JSON at {text[error.pos : error.pos + 20]!r} "
            f"({error.msg}); correct it, or export the file again"
        ) from None
    shapes: list[Any] = []
    try:
        crs = (document.get("crs") or {}).get("properties", {}).get("name", _DEGREES)
        entries = document.get("features", [document])
        for entry in entries:
            geometry = entry.get("geometry", entry)
            with np.errstate(invalid="ignore"):
                shapes.append(shape(geometry) if geometry else None)
        properties = pd.DataFrame([dict(e.get("properties") or {}) for e in entries], dtype=object)
        features = gpd.GeoDataFrame(properties, geometry=gpd.GeoSeries(shapes), crs=crs)
    except CRSError:
        raise ValueError("its `crs` is unknown; export it in WGS 84 (EPSG:4326)") from None
    except (AttributeError, LookupError, TypeError, ValueError, ShapelyError):
        raise ValueError(
            f"not valid GeoJSON: feature {len(shapes) + 1} lacks a known `type`, or `coordinates` "
            "that are numbers; export the route again as a LineString"
        ) from None
    return _tracks(features, choices, notes)


def gdal_tracks(path: Path, folder: str | None, choices: Choices, notes: list[str]) -> list[Track]:
    """The same from a Shapefile (zipped too), a GeoPackage or the like.

    `folder` is where the Shapefile is, if it is in a folder of a zip file. Raises ValueError.
    """
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(_TOO_LARGE)
    source = f"/vsizip/{{{path}}}/{folder}" if folder else path
    try:
        layers = {name: kind for name, kind in pyogrio.list_layers(source) if kind}
        if not layers:
            raise DataSourceError
        lines = [name for name, kind in layers.items() if "Line" in kind] or list(layers)
        layer = choices.layer or (lines[0] if len(lines) == 1 else None)
        if layer not in layers:
            raise ValueError(f"it has the layers {', '.join(layers)}; name one with `layer`")
        features = pyogrio.read_dataframe(source, layer=layer)
    except (DataSourceError, DataLayerError):
        raise ValueError(
            "not a text file, nor a whole GIS file; save or export it as CSV, GPX, KML or GeoJSON"
        ) from None
    if len(layers) > 1:
        notes.append(f"of its {len(layers)} layers, `{layer}` is used.")
    return _tracks(features, choices, notes)


def _tracks(features: gpd.GeoDataFrame, choices: Choices, notes: list[str]) -> list[Track]:
    geometry = features.geometry.to_crs(_DEGREES) if features.crs else features.geometry
    shapes = geometry.to_numpy().copy()
    several = shapely.get_type_id(shapes) == shapely.GeometryType.MULTILINESTRING
    several &= shapely.get_num_geometries(shapes) > 1
    shapes[several] = shapely.line_merge(shapes[several], directed=True)
    parts, feature = shapely.get_parts(shapes, return_index=True)
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():  # collections nest
        parts, outer = shapely.get_parts(parts, return_index=True)
        feature = feature[outer]
    header = [str(head) for head in features.columns if head != features.geometry.name]
    is_line, is_point = (shapely.get_type_id(parts) == kind for kind in (1, 0))
    used = is_line if is_line.any() else is_point
    if others := len(features) - len(np.unique(feature[used])):
        kind = "line" if is_line.any() else "point"
        notes.append(f"left out {counted(others, 'feature')} with no {kind}.")

    def cells(head: str) -> list[str]:
        values: Any = features[head].iloc[feature[used]]
        return ["" if gone else str(v) for v, gone in zip(values, values.isna(), strict=True)]

    if is_line.any():
        heads = [header[index] for index in find_columns(header, choices.route_columns or ["name"])]
        names = cells(heads[0]) if heads else [""] * used.sum()
        return [
            _track(name, line, f"feature {index + 1}, position", drawn=True)
            for name, line, index in zip(names, parts[used], feature[used], strict=True)
        ]
    used &= ~shapely.is_empty(parts)
    columns = {head: cells(head) for head in useful_heads(header, choices)}
    return log_tracks(_track(None, parts[used], "point", drawn=False), columns, choices, notes)


def _track(name: str | None, shapes: Any, place_word: str, *, drawn: bool) -> Track:
    lat_lon = shapely.get_coordinates(shapes)[:, ::-1]
    count = len(lat_lon)
    times_s, places, resumed = np.full(count, np.nan), np.arange(count) + 1, np.zeros(count, bool)
    misplaced = IN_METRES if (np.abs(lat_lon) > 180).any() else None
    return Track(name, lat_lon, times_s, places, resumed, place_word, drawn, misplaced)
