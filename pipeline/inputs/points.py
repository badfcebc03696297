"""The rows of a site list, a route or a log with their positions, from CSV, a sheet or a GIS file.

Every fault is a ValueError that gives the cause and the remedy. The caller adds the file's name.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from pathskel.common.arrays import Bools, Floats
from pathskel.pipeline.inputs import heads
from pathskel.pipeline.inputs.files import (
    PlainFile,
    UnknownFormatError,
    files_of,
    start_of,
    unpacked,
)
from pathskel.pipeline.inputs.heads import Position
from pathskel.pipeline.inputs.layers import DEGREES, found_in, layers_of, stem_of
from pathskel.pipeline.inputs.table import NoTableError, Wanted, as_text, read_csv, read_sheet

MAX_TEXT_BYTES = 1_000_000_000  # once unpacked
MAX_ROWS = 5_000_000
_TELLING_ROWS = 200
_TEXT = pd.StringDtype("pyarrow")  # a fifth of the memory of Python's strings

Chooser = Callable[[pd.DataFrame, Sequence[Position]], Sequence[Position]]
"""Those of a table's positions that may be the one that is wanted."""


@dataclass(frozen=True)
class Points:
    """Rows of text, as `table` has them, and where each is on the map.

    Attributes:
        xy: (rows, 2) east and north, and NaN for a row that has no point.
        source: Where they came from, for a note.
        crs: That of `xy`, if the file declares one.
    """

    rows: pd.DataFrame
    xy: Floats
    source: str
    crs: CRS | None = None

    @property
    def places(self) -> list[str]:
        """Where each row is in the file, such as `line 2`."""
        return [f"{self.rows.index.name} {at}" for at in self.rows.index]

    def is_in_feet(self, crs: str | None) -> bool:
        """Whether `xy` is, in the user's `crs` or else the file's."""
        return any("foot" in axis.unit_name for axis in CRS(crs or self.crs or DEGREES).axis_info)

    def lat_lon(self, crs: str | None) -> Floats:
        """(rows, 2) degrees, from the user's `crs`, or else the file's, or else degrees."""
        try:
            own = CRS(crs or self.crs or DEGREES)
            to_degrees = Transformer.from_crs(own, DEGREES, always_xy=True)
        except ProjError:
            raise ValueError(
                f"{str(crs or self.crs)[:40]!r} is not a known CRS; set `crs` to one such as "
                "EPSG:3067"
            ) from None
        if not len(located := self.xy[np.isfinite(self.xy).all(axis=1)]):
            raise ValueError(
                f"no {self.rows.index.name} has a position in {self.source}; add the positions"
            )
        if own.is_geographic and (np.abs(located).max(axis=1) > 360).mean() > 0.5:
            raise ValueError(
                f"({located[0, 0]:.10g}, {located[0, 1]:.10g}) is not in degrees; set `crs` to the "
                "projection that it is in, such as EPSG:3067"
            )
        lon, lat = to_degrees.transform(*self.xy.T.tolist())
        return np.column_stack([lat, np.where(np.greater(lon, 180), np.subtract(lon, 360), lon)])


def has_fix(lat_lon: Floats) -> Bools:
    """Which positions are real. Without a fix, receivers log nothing, 0, −1 or the like of 999."""
    on_earth = (np.abs(lat_lon) <= (90, 180)).all(axis=1)
    return np.asarray(on_earth & (lat_lon != 0).any(axis=1) & (lat_lon != -1).any(axis=1))


def read_points(
    source: Path | pd.DataFrame,
    layer: str | None,
    named: Position | None,
    key: str,
    choose: Chooser = lambda _, found: found,
) -> Points:
    """The one table of points in a file.

    Args:
        source: The file, or a table of the user's.
        layer: The user's choice among its layers or sheets.
        named: The user's heads of the position.
        key: The user's key for those, for errors.
        choose: Is asked unless they are named.
    """
    if isinstance(source, pd.DataFrame):
        if source.empty:
            raise ValueError("the table is empty; add its rows")
        return points_of(source.reset_index(drop=True), named, key, choose)
    with unpacked(source) as files:
        tables = read_tables(files, layer, named, key)
    name = only_layer([name for name, it in tables.items() if has_points(it, named)], tables)
    points = points_of(tables[name], named, key, choose)
    return (
        replace(points, source=f"{points.source} of layer {name!r}") if len(tables) > 1 else points
    )


def read_tables(
    files: Sequence[PlainFile], layer: str | None, named: Position | None, key: str
) -> dict[str, pd.DataFrame]:
    """The layer that the user names, or else every layer, sheet and CSV table, by name."""
    wanted = heads.with_position(named, key)

    tables: dict[str, pd.DataFrame] = {}
    for name, table in found_in(files, partial(_tables_in, wanted))[0]:
        tables[f"{name} {len(tables) + 1}" if name in tables else name] = table
    if layer is not None and layer not in tables:
        raise ValueError(f"no layer {layer!r}; set `layer` to one of {', '.join(tables)}")
    return tables if layer is None else {layer: tables[layer]}


def _tables_in(wanted: Wanted, file: PlainFile) -> list[tuple[str, pd.DataFrame]]:
    try:
        if file.kind == "text" and len(files_of(file.path)) == 1:  # MapInfo's text has sidecars
            return [(stem_of(file.path), _csv(file.path, wanted))]
        layers = layers_of(file)
    except (NoTableError, UnknownFormatError) as error:
        remedy = "" if ";" in str(error) else "; export it as CSV, GeoJSON, GPX or KML"
        raise UnknownFormatError(f"{error}{remedy}") from None
    found = [(it.name, _sheet(it.read(), wanted) if it.is_sheet else it.read()) for it in layers]
    if file.kind == "<kml>" and found:  # GDAL makes a layer of each folder
        return [(stem_of(file.path), pd.concat([it for _, it in found], ignore_index=True))]
    return found


def _csv(file: Path, wanted: Wanted) -> pd.DataFrame:
    check_text_size(file)
    if '"coordinates":' in (start := start_of(file)) and '"features":' in start:
        raise ValueError("its GeoJSON has other text before it; delete that")
    batches = []
    for batch in read_csv(file, wanted):
        batches.append(batch.astype(_TEXT))
        if sum(map(len, batches)) > MAX_ROWS:
            raise ValueError(f"over the limit of {MAX_ROWS:,} rows; keep those near the window")
    rows = pd.concat(batches)
    rows.attrs = batches[-1].attrs
    return rows


def _sheet(cells: pd.DataFrame, wanted: Wanted) -> pd.DataFrame:
    """Empty if it has no such table, as a sheet of notes has not."""
    with suppress(NoTableError):
        return pd.concat(read_sheet(enumerate(as_text(cells).to_numpy().tolist(), 1), wanted))
    return pd.DataFrame()


def check_text_size(file: Path) -> None:
    """Refuse a text file whose rows would not fit in memory."""
    if file.stat().st_size > MAX_TEXT_BYTES:
        raise ValueError(
            f"over the limit of {MAX_TEXT_BYTES / 1e6:,.0f} MB once unpacked; keep only the part "
            "near the window"
        )


def only_layer(fitting: Sequence[str], tables: dict[str, pd.DataFrame]) -> str:
    """The one layer that fits. If none does, any will do to say what it lacks."""
    if len(fitting) > 1:
        raise ValueError(
            f"several layers could be meant; set `layer` to one of {', '.join(fitting)}"
        )
    return next(iter(fitting or tables))


def has_shapes(table: pd.DataFrame, kind: str) -> bool:
    """Whether a layer has a `Point` or a `LineString`, alone or among others."""
    return isinstance(table, gpd.GeoDataFrame) and bool((parts_of(table).geom_type == kind).any())


def has_points(table: pd.DataFrame, named: Position | None) -> bool:
    """Whether `points_of` will find positions."""
    if named is None and has_shapes(table, "Point"):
        return True
    with suppress(ValueError):
        return bool(heads.positions(_cells(table.head(_TELLING_ROWS)), named, ""))
    return False


def parts_of(layer: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """A row for each single shape, and for each feature without one, which has to be counted."""
    while True:
        is_void = layer.geometry.isna() | layer.geometry.is_empty
        layer = layer.set_geometry(layer.geometry.mask(is_void, shapely.Polygon()))
        if (shapely.get_type_id(layer.geometry) < shapely.GeometryType.MULTIPOINT).all():
            return layer
        layer = layer.explode()  # collections nest


def points_of(table: pd.DataFrame, named: Position | None, key: str, choose: Chooser) -> Points:
    """From a layer's points, or from its columns if it has none or they are named."""
    if named is None and isinstance(table, gpd.GeoDataFrame):
        if has_shapes(table, "Point"):
            return _from_shapes(parts_of(table))
        if not has_points(table, named):
            raise ValueError(
                "no feature has a line or a Point with a known `type` and numbers as its "
                "`coordinates`; correct them, or add the columns `lat` and `lon`"
                if table.geometry.isna().all()
                else f"its shapes are of the kind {table.geom_type.mode()[0]}; export them as "
                "points, or add the columns `lat` and `lon`"
            )
    rows = _cells(table)
    found = heads.positions(rows, named, key)
    position = heads.only_position(found if named else choose(rows, found), key)
    return Points(rows, heads.coordinates(rows, position), str(position))


def _cells(table: pd.DataFrame) -> pd.DataFrame:
    """The table reader's frames are text already, and are known by their named index."""
    return table if table.index.name else text_rows(table, "row")


def text_rows(frame: pd.DataFrame, counted: str) -> pd.DataFrame:
    """A frame that is indexed from 0 as rows of text, counted from 1, without its shapes."""
    if isinstance(frame, gpd.GeoDataFrame):
        frame = pd.DataFrame(frame.drop(columns=frame.geometry.name))
    return as_text(frame).set_axis(pd.Index(frame.index + 1, name=counted))


def _from_shapes(layer: gpd.GeoDataFrame) -> Points:
    """A point's z becomes a column. It is above the sea, unless KML says that it is not."""
    is_point = (layer.geom_type == "Point").to_numpy()
    xyz = np.full((len(layer), 3), np.nan)
    xyz[is_point] = shapely.get_coordinates(layer.geometry[is_point], include_z=True)
    rows = text_rows(layer, "feature")
    is_relative = (
        rows.pop("altitudeMode") == "relativeToGround" if "altitudeMode" in rows else False
    )
    z = np.where(np.nan_to_num(xyz[:, 2]) == 0, "", xyz[:, 2].astype(str))
    rows["height above ground (z)"] = np.where(is_relative, z, "")
    rows["altitude (z)"] = np.where(is_relative, "", z)
    return Points(rows.loc[:, (rows != "").any().to_numpy()], xyz[:, :2], "the points", layer.crs)
