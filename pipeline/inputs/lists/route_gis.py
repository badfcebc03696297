"""Tracks from the lines or points of a GIS file."""

from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from pyproj.exceptions import ProjError

from pathskel.common.wording import counted
from pathskel.pipeline.inputs.lists.csv_table import find_columns, named_column
from pathskel.pipeline.inputs.lists.gis_layers import DEGREES, declared_crs, only_layer, read_layers
from pathskel.pipeline.inputs.lists.route_log import log_tracks, useful_heads
from pathskel.pipeline.inputs.lists.track import IN_METRES, Choices, Track


def gis_tracks(path: Path, choices: Choices, notes: list[str]) -> list[Track]:
    """Each line, or else the points as a log. Raises ValueError."""
    layers = read_layers(path, choices.layer, notes)
    shaped = {name: each for name, each in layers.items() if isinstance(each, gpd.GeoDataFrame)}
    if not shaped:
        raise ValueError("it has no lines or points; save or export it as CSV, GPX, KML or GeoJSON")
    with_lines, with_points = (
        [name for name, each in shaped.items() if any(kind in str(own) for own in each.geom_type)]
        for kind in ("Line", "Point")
    )
    layer = only_layer(with_lines or with_points or list(shaped), "routes")
    if len(layers) > 1:
        notes.append(f"of its {len(layers)} layers, `{layer}` is used.")
    return _tracks(shaped[layer], choices, notes)


def _tracks(features: gpd.GeoDataFrame, choices: Choices, notes: list[str]) -> list[Track]:
    try:
        features = features.to_crs(DEGREES) if declared_crs(features) else features
    except ProjError:
        raise ValueError("its CRS is not tied to the Earth; export it in WGS 84") from None
    shapes = features.geometry.to_numpy().copy()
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
        chosen = [
            named_column(header, head, "route_column") for head in choices.route_columns or ()
        ]
        named = [cells(header[index]) for index in chosen or find_columns(header, ["name"])[:1]]
        names = list(map(" ".join, zip(*named, strict=True))) or [""] * used.sum()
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
