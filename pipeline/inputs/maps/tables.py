"""The layers that come as Arrow tables: all that GDAL reads, and GeoParquet."""

import json
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import geopandas as gpd
import lazy_loader
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import shapely
from numpy.typing import NDArray

from pathskel.pipeline.geometry.window import Bounds
from pathskel.pipeline.inputs.maps.features import FormatError, NotAMapError
from pathskel.pipeline.inputs.maps.properties import key_of
from pathskel.pipeline.inputs.maps.scan import (
    BATCH_ROWS,
    NAME_A_CRS,
    Batch,
    Layer,
    batch_of_shapes,
    scan,
)
from pathskel.pipeline.inputs.maps.streams import reading

pyogrio = lazy_loader.load("pyogrio")  # GDAL is slow to load, and most cities have no use for it

_BYTES_PER_ROW = 100  # roughly, for deciding whether to show progress
_SHAPE_COLUMNS = ("geometry", "geom", "the_geom", "wkb_geometry", "shape", "wkb", "wkt")
_FLAT_TYPES = range(1, 8)  # of WKB, from a point to a collection; later ones are curves and solids


@contextmanager
def _gdal(file: Path) -> Iterator[None]:
    """GDAL's failures as ours. Its remarks, as on a file's name, are passed over."""
    pyogrio.set_gdal_config_options({"GML_DOWNLOAD_SCHEMA": False})
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (
        pyogrio.errors.DataLayerError,
        pyogrio.errors.DataSourceError,
        pa.ArrowException,
        OSError,
    ) as error:
        if getattr(error, "errno", None):
            raise
        if "not recognized as" in str(error):
            raise NotAMapError("not a map in a known format") from None
        cause = " ".join(str(error).replace(f"{file.parent}/", "").split())[:160]
        raise FormatError(f"the file is truncated or damaged ({cause}); export it again") from None


def gdal_layers(file: Path) -> dict[str, str]:
    """The name of each layer that has shapes, and the kind of shape that it declares."""
    with _gdal(file):
        return {name: kind for name, kind in pyogrio.list_layers(file) if kind}


def has_tree_tags(file: Path, name: str) -> bool:
    """Whether a layer has a column in which an export of OpenStreetMap would mark its trees."""
    with _gdal(file):
        columns = set(map(key_of, pyogrio.read_info(file, layer=name)["fields"]))
    is_geofabriks = "fclass" in columns and "natural" in name
    return is_geofabriks or bool(columns & {"natural", "other_tags"})


def read_gdal(file: Path, name: str, fallback_crs: str | None, bounds: Bounds) -> Layer:
    """One layer of a file that GDAL reads."""
    with _gdal(file):
        info = pyogrio.read_info(file, layer=name, force_feature_count=True)
        if not (crs := _if_defined(info["crs"]) or fallback_crs):
            raise FormatError(f"layer {name!r} declares no CRS; assign one, or {NAME_A_CRS}")
        return scan(name, _gdal_batches(file, name, info), bounds, crs, None)


def _if_defined(crs: str | None) -> str | None:
    """A GeoPackage always has a CRS, if only one called "Undefined"."""
    return None if re.match(r'\w+\["Undefined', crs or "") else crs


def _gdal_batches(file: Path, name: str, info: dict[str, Any]) -> Iterator[Batch]:
    total, done = info["features"], 0
    # A Shapefile that does not name its encoding would give its bytes as they are.
    encoding = info["encoding"] if info["driver"] == "ESRI Shapefile" else "UTF-8"
    options = {} if encoding == "UTF-8" else {"encoding": encoding}
    with (
        reading(f"Reading {name}, rows", total, size_bytes=total * _BYTES_PER_ROW) as advance,
        pyogrio.open_arrow(
            file, name, batch_size=BATCH_ROWS, return_fids=True, use_pyarrow=True, **options
        ) as (meta, reader),
    ):
        column = meta["geometry_name"] or "wkb_geometry"
        for table in reader:
            wkb = table[column].to_numpy(zero_copy_only=False)
            if curved := [row for row, own in enumerate(wkb) if own and not _is_flat(own)]:
                # Only this slower reader turns curves and solids into polygons.
                fids = table.column(0).to_numpy()[curved]
                wkb[curved] = pyogrio.raw.read(file, layer=name, columns=[], fids=fids)[2]
            yield _batch(_from_wkb(wkb), table.remove_column(0).drop_columns(column))
            done += len(table)
            advance(len(table))
    if done < total:
        raise FormatError(
            f"the file is truncated or damaged, with {done:,} of {total:,} rows; export it again"
        )


def _is_flat(wkb: bytes) -> bool:
    return int.from_bytes(wkb[1:5], "little" if wkb[0] else "big") % 0x10000 % 1000 in _FLAT_TYPES


def _from_wkb(wkb: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(shapely.from_wkb(wkb, on_invalid="fix"))


def read_parquet(file: Path, name: str, fallback_crs: str | None, bounds: Bounds) -> Layer:
    """The one layer of a GeoParquet file. The GDAL in pyogrio's wheels cannot read it."""
    with _gdal(file), pq.ParquetFile(file, buffer_size=1 << 20) as parquet:
        geo = json.loads((parquet.metadata.metadata or {}).get(b"geo", "{}"))
        usual = (each for each in parquet.schema_arrow.names if each.lower() in _SHAPE_COLUMNS)
        if not (column := geo.get("primary_column") or next(usual, None)):
            raise NotAMapError("this Parquet file has no `geometry` column; give GeoParquet")
        crs = geo.get("columns", {}).get(column, {}).get("crs")
        crs = json.dumps(crs) if isinstance(crs, dict) else crs
        return scan(name, _parquet_batches(parquet, name, column), bounds, crs, fallback_crs)


def _parquet_batches(parquet: pq.ParquetFile, name: str, column: str) -> Iterator[Batch]:
    total = parquet.metadata.num_rows
    with reading(f"Reading {name}, rows", total, size_bytes=total * _BYTES_PER_ROW) as advance:
        for table in parquet.iter_batches(BATCH_ROWS):
            values = table[column]
            if pa.types.is_nested(values.type):  # GeoArrow's own encodings
                frame = gpd.GeoDataFrame.from_arrow(pa.table(table.select([column])))
                shapes = frame[column].to_numpy()
            elif "string" in str(values.type):
                shapes = shapely.from_wkt(values.to_numpy(False), on_invalid="fix")
            else:
                shapes = _from_wkb(values.to_numpy(False))
            yield _batch(np.asarray(shapes), table.drop_columns(column))
            advance(len(table))


def _batch(shapes: NDArray[Any], table: pa.RecordBatch) -> Batch:
    column = next((each for each in table.schema.names if key_of(each) == "building"), None)

    def properties(rows: list[int]) -> list[dict[str, Any]]:
        columns = {
            name: _values(values.take(rows))
            for name, values in zip(table.schema.names, table.columns, strict=True)
        }
        return [{name: own[n] for name, own in columns.items()} for n in range(len(rows))]

    return batch_of_shapes(shapes, _values(table[column]) if column else [], properties)


def _values(column: pa.Array) -> list[Any]:
    if pa.types.is_temporal(column.type):  # of no use here, and often outside Python's range
        return [None] * len(column)
    if pa.types.is_string(column.type):  # a Shapefile cuts a long text in mid-character
        return [
            own and own.decode(errors="replace") for own in column.cast(pa.binary()).to_pylist()
        ]
    return list(column.to_pylist())
