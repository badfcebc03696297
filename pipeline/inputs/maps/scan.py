"""One pass over a layer of any format, which keeps the rows near a window and surveys the rest."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from pathskel.pipeline.geometry.window import Bounds, Points
from pathskel.pipeline.inputs.maps.elements import point_feature, within
from pathskel.pipeline.inputs.maps.features import BUILDING_KEYS, Feature, FormatError, Line
from pathskel.pipeline.inputs.maps.json_stream import Json
from pathskel.pipeline.inputs.maps.properties import key_of, node_id_of, osm_id_of, tags_of
from pathskel.pipeline.inputs.maps.rings import polygons_of
from pathskel.pipeline.inputs.maps.survey import Survey

BATCH_ROWS = 5000
DEGREES = "OGC:CRS84"
NAME_A_CRS = "name its CRS with map.crs (--crs), such as EPSG:32633"
_SAMPLE_ROWS = 100


class Batch(NamedTuple):
    """Consecutive rows of a layer, in its own coordinates."""

    points: Points
    counts: NDArray[np.int64]
    """How many of the points are each row's."""
    dimensions: NDArray[np.int64]
    """2 for a polygon, 1 for a line, 0 for a point and -1 for no shape."""
    is_tagged: NDArray[np.bool_]
    """Whether a row has a building tag."""
    records: Callable[[list[int]], Iterable[Json]]
    """Some of the rows as GeoJSON features, which is slow."""
    lone_points: Points
    """Those of the rows that are points, which may be trees. NaN where one cannot be read."""
    lone_rows: NDArray[np.int64]
    """The row of each of them."""


@dataclass(eq=False)
class Layer:
    """What a pass found. A feature's tags are still its columns as they are."""

    name: str
    features: list[Feature] = field(default_factory=list)
    sample: list[Feature] = field(default_factory=list)
    """The first rows, by which a layer is judged even if none is near."""
    columns: dict[str, str] = field(default_factory=dict)
    """The name that the file has for each tag."""
    tagged: Survey = field(default_factory=Survey)
    untagged: Survey = field(default_factory=Survey)
    lines: int = 0
    shapeless: int = 0
    is_in_feet: bool = False
    """Whether the layer's coordinates are, and so its heights may be."""
    date: str | None = None
    points: list[Feature] = field(default_factory=list)
    """The points near the window, which have no say in what the layer is."""
    point_columns: dict[str, str] = field(default_factory=dict)
    misplaced_points: int = 0
    """How many points, near or not, have coordinates that are no place on Earth."""

    @property
    def polygons(self) -> int:
        """How many rows are polygons."""
        return len(self.tagged) + len(self.untagged)

    @property
    def seen(self) -> list[Feature]:
        """All rows that were read in full."""
        return self.features + self.sample

    @property
    def is_tagged(self) -> bool:
        """Whether it marks its buildings as OpenStreetMap does."""
        values = (each.tags.get(key) for each in self.seen for key in BUILDING_KEYS)
        return bool(self.tagged) or any(map(is_tag, values))

    @property
    def has_highways(self) -> bool:
        """Whether it marks its streets as OpenStreetMap does."""
        return any(is_tag(each.tags.get("highway")) for each in self.seen)


class NotDegreesError(FormatError):
    """Coordinates that cannot be a longitude and a latitude."""


def is_tag(value: object) -> bool:
    """Whether `building` or `highway` holds a kind such as `yes`, rather than an id or a name."""
    return value is True or (isinstance(value, str) and bool(re.fullmatch(r"[a-z_]+", value)))


def batched(rows: Iterable[Any]) -> Iterator[list[Any]]:
    """Rows in lists of `BATCH_ROWS`."""
    rest = iter(rows)
    while batch := list(islice(rest, BATCH_ROWS)):
        yield batch


def batch_of_shapes(
    shapes: NDArray[Any], kinds: Sequence[object], properties: Callable[[list[int]], Iterable[Json]]
) -> Batch:
    """A batch from shapely's geometries, with their `building` column and their other values."""

    def records(rows: list[int]) -> Iterator[Json]:
        for shape, own in zip(shapes[rows], properties(rows), strict=True):
            yield {"geometry": shapely.geometry.mapping(shape), "properties": own}

    counts = shapely.get_num_coordinates(shapes).astype(np.int64)
    dimensions = np.where(counts, shapely.get_dimensions(shapes), -1)
    is_tagged = np.fromiter(map(is_tag, kinds), bool) if kinds else counts < 0
    points, owners = shapely.get_coordinates(shapes, return_index=True)
    is_lone = dimensions[owners] == 0
    return Batch(points, counts, dimensions, is_tagged, records, points[is_lone], owners[is_lone])


def scan(
    name: str, batches: Iterable[Batch], bounds: Bounds, crs: str | None, fallback_crs: str | None
) -> Layer:
    """Read a layer to its end.

    Without a `crs` it is in the `fallback_crs`, unless that is projected and its numbers could be
    degrees: the fallback may be meant for another of the map's files.
    """
    layer, first_row = Layer(name), 0
    transformer = None
    for batch in batches:
        rows = np.flatnonzero(batch.counts)
        if len(rows):
            if transformer is None:
                transformer = _to_degrees(crs or _assumed(batch.points, fallback_crs), layer)
            points = _lon_lat(batch.points, transformer)
            starts = (np.cumsum(batch.counts) - batch.counts)[rows]
            is_polygon, is_tagged = batch.dimensions[rows] == 2, batch.is_tagged[rows]
            layer.tagged.add(points, starts, is_polygon & is_tagged)
            layer.untagged.add(points, starts, is_polygon & ~is_tagged)
            has_size = batch.dimensions[rows] > 0
            near = rows[has_size & bounds.meets_each(points, starts)]
            sample = rows[has_size][: _SAMPLE_ROWS - len(layer.sample)]
            layer.features += within(_features(layer, batch, near, first_row, transformer), bounds)
            layer.sample += _features(layer, batch, sample, first_row, transformer)
        if len(batch.lone_rows):
            known = batch.lone_points[np.isfinite(batch.lone_points).all(axis=1)]
            try:
                own = transformer or _to_degrees(crs or _assumed(known, fallback_crs), layer)
            except FormatError:  # That matters only if they are asked for as trees.
                layer.misplaced_points += len(batch.lone_rows)
            else:
                _add_points(layer, batch, first_row, own, bounds)
        layer.lines += int((batch.dimensions == 1).sum())
        layer.shapeless += int((batch.dimensions < 0).sum())
        first_row += len(batch.counts)
    return layer


def _assumed(points: Points, fallback_crs: str | None) -> str:
    if not fallback_crs or (_are_degrees(points) and CRS(fallback_crs).is_projected):
        return DEGREES
    return fallback_crs


def _add_points(
    layer: Layer, batch: Batch, first_row: int, transformer: Transformer, bounds: Bounds
) -> None:
    lon_lat = _transformed(batch.lone_points, transformer)
    layer.misplaced_points += int((~(np.abs(lon_lat) <= (180, 90)).all(axis=1)).sum())
    near = bounds.meets_each(lon_lat, np.arange(len(lon_lat)))
    rows = batch.lone_rows[near].tolist()
    records = batch.records(rows) if rows else ()
    for row, record, position in zip(rows, records, lon_lat[near], strict=True):
        properties = record.get("properties") or {}
        tags = tags_of(properties)
        for column in (*properties, *tags):
            layer.point_columns.setdefault(key_of(column), column)
        osm_id = node_id_of(tags, record.get("id")) or f"feature/{first_row + row}"
        layer.points.append(point_feature(osm_id, tags, *position))


def _to_degrees(crs: str, layer: Layer) -> Transformer:
    try:
        layer.is_in_feet = any("foot" in axis.unit_name.lower() for axis in CRS(crs).axis_info)
        return Transformer.from_crs(crs, DEGREES, always_xy=True)
    except ProjError:
        raise FormatError("its CRS is not a known one; export it in EPSG:4326") from None


def _are_degrees(points: Points) -> bool:
    return bool((np.abs(points) <= (180, 90)).all())


def _transformed(points: Points, transformer: Transformer) -> Points:
    # One more point, as pyproj takes arrays of a single one for numbers.
    x, y = np.concatenate([points, points[:1]]).T
    return np.column_stack(transformer.transform(x, y))[:-1]


def _lon_lat(points: Points, transformer: Transformer) -> Points:
    if not np.isfinite(points).all():
        raise FormatError("a coordinate is null, NaN or infinite; mend that shape, or delete it")
    lon_lat = _transformed(points, transformer)
    if not _are_degrees(lon_lat):
        x, y = next(own for own, new in zip(points, lon_lat, strict=True) if not _are_degrees(new))
        raise NotDegreesError(
            f"({x:g}, {y:g}) is not a longitude and a latitude, nor in a declared CRS; "
            f"{NAME_A_CRS}, or export it in EPSG:4326, longitude first"
        )
    return lon_lat


def _features(
    layer: Layer, batch: Batch, rows: NDArray[np.intp], first_row: int, transformer: Transformer
) -> Iterator[Feature]:
    if not len(rows):
        return
    for row, record in zip(rows.tolist(), batch.records(rows.tolist()), strict=True):
        properties = record.get("properties") or {}
        tags = tags_of(properties)
        for column in (*properties, *tags):
            layer.columns.setdefault(key_of(column), column)
        lines = [
            Line(role, _lon_lat(as_points(coordinates), transformer))
            for role, coordinates in lines_of(_flattened(record["geometry"]))
        ]
        rings = tuple(line for line in lines if line.role)
        osm_id = osm_id_of(tags, record.get("id")) or f"feature/{first_row + row}"
        if lines:
            yield Feature(osm_id, tags, rings or tuple(lines), is_polygon=bool(rings))


def lines_of(geometry: Json | None) -> Iterator[tuple[str, Any]]:
    """The role and the coordinates of each line and ring of a GeoJSON geometry."""
    if not geometry:
        return
    kind = geometry["type"]
    for member in geometry.get("geometries", ()):
        yield from lines_of(member)
    coordinates = geometry.get("coordinates") or ()
    for part in coordinates if kind.startswith("Multi") else [coordinates]:
        if kind.endswith("LineString") and part:
            yield "", part
        elif kind.endswith("Polygon"):
            yield from (("inner" if n else "outer", ring) for n, ring in enumerate(part) if ring)


def as_points(coordinates: Iterable[Sequence[Any]]) -> Points:
    """GeoJSON's positions without their heights."""
    return np.array([(point[0], point[1]) for point in coordinates], float).reshape(-1, 2)


def _flattened(geometry: Json) -> Json:
    """The faces of a solid as the ground under them. As rings, its roof would be a hole."""
    outers = [ring for role, ring in lines_of(geometry) if role == "outer"]
    if len(outers) < 2 or len({point[2] for ring in outers for point in ring if point[2:]}) < 2:
        return geometry
    faces = shapely.get_parts(shapely.force_2d(shapely.geometry.shape(dict(geometry))))
    ground = polygons_of(shapely.union_all(shapely.make_valid(faces)))
    return shapely.geometry.mapping(shapely.MultiPolygon(ground)) if ground else geometry
