"""The rows of a site list or a log as text, with their positions, from CSV, a sheet or a GIS file.

Every fault is a ValueError that gives the cause and the remedy. The caller adds the file's name.
"""

import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import dropwhile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from pathskel.common.arrays import Floats
from pathskel.pipeline.inputs.lists.csv_table import (
    CsvTable,
    Row,
    degrees,
    position_columns,
    read_table,
    words,
)
from pathskel.pipeline.inputs.lists.gis_layers import (
    DEGREES,
    MAX_BYTES,
    declared_crs,
    only_layer,
    read_layers,
)
from pathskel.pipeline.inputs.lists.text_file import LINES_PER_REPORT, TextFile, lines_read
from pathskel.pipeline.inputs.maps.files import check_file

Heads = tuple[str, str]  # of the latitude or northing, and of the longitude or easting
Chooser = Callable[[list[Heads]], Heads]

_TEXT_SUFFIXES = {"", ".csv", ".tsv", ".txt", ".dat"}
_PROJECTED = ("northing", "easting")
_HEADER_WITHIN_ROWS = 50
_UNITS = {"deg", "degree", "degrees", "m", "metres", "meters", "ft", "feet"}
_LONE_UNIT = re.compile(r"[(\[]?(°|dB\w*)[)\]]?", re.IGNORECASE)


@dataclass(frozen=True)
class PointTable:
    """Rows of cells under a header. A row's number counts `unit`s: lines, rows or features.

    `xy` is (rows, 2), east and north in `crs`, and NaN for a row that has no point. `source` says
    where they came from. `crs` is None if the file declares none. `width` is how many columns a
    CSV file has, with those that lack a head. `heads` are those of the position's columns.
    """

    header: list[str]
    rows: list[Row]
    unit: str
    xy: Floats
    source: str
    crs: CRS | None = None
    width: int | None = None
    heads: Heads | None = None

    def check_width(self, row: Row) -> None:
        """Refuse a row that has more cells than there are columns."""
        if len(row[1]) > (self.width or len(row[1])):
            raise ValueError(
                f"{self.unit} {row[0]}: more cells than columns, so its values may be under the "
                "wrong heads; put quotation marks round a cell that holds the separator"
            )

    def reference_system(self, given: str | None) -> CRS:
        """That of `xy`: the user's, or else the file's, or else degrees."""
        try:
            crs = CRS(given or self.crs or DEGREES)
            Transformer.from_crs(crs, DEGREES)
        except ProjError:
            raise ValueError(
                f"{str(given or self.crs)[:40]!r} is not a known CRS; set `crs` to one such as "
                "EPSG:3067"
            ) from None
        return crs

    def lat_lon(self, crs: CRS) -> Floats:
        """(rows, 2) degrees, from `xy` in `crs`."""
        located = self.xy[np.isfinite(self.xy).all(axis=1)]
        if not len(located):
            raise ValueError(f"no {self.unit} has a position in {self.source}; add the positions")
        if crs.is_geographic and (np.abs(located).max(axis=1) > 360).mean() > 0.5:
            raise ValueError(
                f"({located[0, 0]:.10g}, {located[0, 1]:.10g}) is not in degrees; set `crs` to the "
                "projection that it is in, such as EPSG:3067"
            )
        to_degrees = Transformer.from_crs(crs, DEGREES, always_xy=True)
        lon, lat = to_degrees.transform(*self.xy.T.tolist())
        return np.column_stack([lat, np.where(np.greater(lon, 180), np.subtract(lon, 360), lon)])


def _refuse_several(pairs: list[Heads]) -> Heads:
    (north, east), (other, _), *_ = pairs
    raise ValueError(
        f"{north!r} and {other!r} both give positions; choose, as in "
        f"`columns: {{lat: {north}, lon: {east}}}`"
    )


def read_point_table(
    file: Path,
    layer: str | None,
    named: Heads | None,
    notes: list[str],
    choose: Chooser = _refuse_several,
) -> PointTable:
    """The table in a file. `layer` and `named`, the position's columns, are the user's choices.

    `choose` is asked if the rows have several positions.
    """
    check_file(file)
    is_text = Path(file.name.lower().removesuffix(".gz")).suffix in _TEXT_SUFFIXES
    if is_text and (text := TextFile.at(file, MAX_BYTES)).start and not text.is_json:
        try:
            table = _csv_table(text, named)
        except ValueError:
            if named or not re.search(r"POINT *Z? *\(", text.start.upper()):  # GDAL reads WKT
                raise
        else:
            notes += text.notes
            rows = _all_rows(table)
            return replace(_from_rows(table.header, rows, "line", named, choose), width=table.width)
    layers = read_layers(file, layer, notes)
    tables = {
        name: each
        for name, frame in layers.items()
        if (each := table_of_frame(frame, named, choose))
    }
    if not tables:
        raise ValueError(
            "it has no Point with numbers as its coordinates, and no latitude and longitude "
            "columns; export it as points, or head the columns `lat` and `lon`"
        )
    found = tables[name := only_layer(list(tables), "points")]
    return replace(found, source=f"{found.source} of layer {name!r}") if len(layers) > 1 else found


def _csv_table(text: TextFile, named: Heads | None) -> CsvTable:
    try:
        return read_table(text, named)
    except ValueError:
        if named or not all(head in text.start.lower() for head in _PROJECTED):
            raise
    return read_table(text, _PROJECTED)


def _all_rows(table: CsvTable) -> list[Row]:
    """A log repeats most of its cells, so each text is stored once."""
    rows = []
    with lines_read(table.file) as reached:
        for line, cells in table.rows(with_units=True):
            rows.append((line, list(map(sys.intern, cells))))
            if not line % LINES_PER_REPORT:
                reached(line)
    return rows


def _from_rows(
    header: list[str], rows: list[Row], unit: str, named: Heads | None, choose: Chooser
) -> PointTable:
    """From the rows under a header that has position columns."""
    columns = _positions(header, named)
    pairs = [(header[lat], header[lon]) for lat, lon in columns]
    heads = choose(pairs) if len(pairs) > 1 else pairs[0]
    north, east = columns[pairs.index(heads)]
    source = "{!r} and {!r}".format(*heads)
    # A list that was pasted together from several repeats its header.
    rows = [row for row in rows if any(row[1]) and row[1][: len(header)] != header]
    units = rows[0][1] if rows else []
    has_unit = _UNITS & set(words(" ".join(units))) or any(map(_LONE_UNIT.fullmatch, units))
    if has_unit and not re.search(r"\d", units[north].replace("84", "")):
        header = [
            f"{head} ({own})" if own else head for head, own in zip(header, units, strict=False)
        ]
        rows = rows[1:]
    xy = [(degrees(row[east], "EW", at), degrees(row[north], "NS", at)) for at, row in rows]
    return PointTable(header, rows, unit, np.reshape(xy, (-1, 2)), source, heads=heads)


def _positions(header: list[str], named: Heads | None) -> list[tuple[int, int]]:
    return position_columns(header, named) or position_columns(header, named or _PROJECTED)


def table_of_frame(frame: pd.DataFrame, named: Heads | None, choose: Chooser) -> PointTable | None:
    """From a layer's points, or from its position columns if it has none or they are named."""
    if isinstance(frame, gpd.GeoDataFrame):
        # `explode` would drop a feature without a geometry, which has to be counted.
        is_void = frame.geometry.isna() | frame.geometry.is_empty
        frame = frame.set_geometry(frame.geometry.mask(is_void, shapely.Point()))
        frame = frame.reset_index(drop=True).explode()
        shapes, crs = frame.geometry.to_numpy(), declared_crs(frame)
        is_point = (shapely.get_type_id(shapes) == 0) & ~shapely.is_empty(shapes)
        frame = pd.DataFrame(frame.drop(columns=frame.geometry.name))
        if is_point.any() and named is None:
            xyz = np.full((len(frame), 3), np.nan)
            xyz[is_point] = shapely.get_coordinates(shapes[is_point], include_z=True)
            header, rows = _as_text(_with_heights(frame, xyz[:, 2]), first=1)
            return PointTable(header, rows, "feature", xyz[:, :2], "the points", crs)
    header, rows = _as_text(frame, first=2)
    # A spreadsheet may have a title above its header.
    start = [(1, header), *rows[:_HEADER_WITHIN_ROWS]]
    if not (start := list(dropwhile(lambda row: not _positions(row[1], named), start))):
        return None
    return _from_rows(start[0][1], start[1:] + rows[_HEADER_WITHIN_ROWS:], "row", named, choose)


def _with_heights(frame: pd.DataFrame, z_m: Floats) -> pd.DataFrame:
    """A point's z as a column. It is above sea level, unless KML says that it is not."""
    above_ground = np.zeros(len(frame), bool)
    if "altitudeMode" in frame:
        above_ground = frame.pop("altitudeMode").isin(["relativeToGround"]).to_numpy()
    z_m = np.where(z_m == 0, np.nan, z_m)
    columns = {
        "height above ground (z)": np.where(above_ground, z_m, np.nan),
        "altitude (z)": np.where(above_ground, np.nan, z_m),
    }
    return frame.assign(**columns)


def _as_text(frame: pd.DataFrame, first: int) -> tuple[list[str], list[Row]]:
    frame = frame.dropna(axis="columns", how="all")
    rows = [
        (first + index, [f"{cell:.15g}" if isinstance(cell, float) else str(cell) for cell in row])
        for index, *row in frame.astype(object).where(frame.notna(), "").itertuples(name=None)
    ]
    return list(map(str, frame.columns)), rows
