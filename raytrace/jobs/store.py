"""Tile files, and the folder of finished tiles that the dataset is made from.

A tile file is an uncompressed zip of three Parquet tables: one file can be renamed into place,
and the zip's checksums show whether it is whole. It holds no ids. Those are in the folder's
index, which lists the tiles in table order. The paths' interactions are the rows of `vertices`,
because Parquet writes flat columns several times faster than lists.
"""

import errno
import io
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from pathskel.common.errors import PathskelError
from pathskel.dataset.schema import ABSORPTION_COLUMNS, LINKS, PATHS, POLARISATION_COLUMNS
from pathskel.raytrace.fields.interface import TracedPaths

DISK_FULL = (errno.ENOSPC, errno.EDQUOT)

_INDEX_FILE = "index.parquet"
_TABLES = ("links", "paths", "vertices")
# What zipfile raises on damage, depending on which bytes it hit.
_DAMAGE = (zipfile.BadZipFile, KeyError, EOFError, ValueError, RuntimeError, OSError)
_PATH_NUMBERS = {
    "rank": np.int16,
    "gain_db": np.float32,
    "phase_rad": np.float32,
    "delay_s": np.float64,
    "aod_azimuth_deg": np.float32,
    "aod_zenith_deg": np.float32,
    "aoa_azimuth_deg": np.float32,
    "aoa_zenith_deg": np.float32,
}
_COORDINATES = ("interaction_x_m", "interaction_y_m", "interaction_z_m")


def encode(traced: TracedPaths) -> dict[str, pa.Table]:
    """The `links`, `paths` and `vertices` of one call to a solver."""
    paths = {name: np.asarray(getattr(traced, name), kind) for name, kind in _PATH_NUMBERS.items()}
    paths |= {name: traced.extras[name] for name in traced.extras.dtype.names or ()}
    # A row of letters padded with zeros is a NumPy string.
    words = np.ascontiguousarray(traced.interactions).view(f"S{traced.interactions.shape[1]}")
    paths["interactions"] = pa.array(words[:, 0]).cast(pa.string())

    slots = np.flatnonzero(traced.interactions)
    positions_m = np.take(traced.positions_m.reshape(-1, 3), slots, axis=0)
    vertices = dict(zip(_COORDINATES, positions_m.T, strict=True))
    vertices["interaction_materials"] = pa.DictionaryArray.from_arrays(
        traced.materials.ravel()[slots], pa.array(traced.material_names, pa.string())
    )
    return {"links": _links(traced), "paths": pa.table(paths), "vertices": pa.table(vertices)}


def decode(
    tables: dict[str, pa.Table], site_id: int, point_ids: NDArray[np.int32]
) -> tuple[pa.Table, pa.Table]:
    """What `encode` made, as rows of a dataset's `links` and `paths`."""
    links, paths, vertices = tables["links"], tables["paths"], tables["vertices"]
    offsets = np.append(0, np.cumsum(pc.binary_length(paths["interactions"]))).astype(np.int32)
    for name in vertices.column_names:
        values = vertices[name].cast(PATHS.field(name).type.value_type).combine_chunks()
        paths = paths.append_column(name, pa.ListArray.from_arrays(offsets, values))
    optional = (*POLARISATION_COLUMNS, *ABSORPTION_COLUMNS)
    schema = pa.schema([*PATHS, *(field for field in optional if field.name in paths.column_names)])
    return (
        _with_ids(links, LINKS, site_id, point_ids),
        _with_ids(paths, schema, site_id, np.repeat(point_ids, links["num_paths"].to_numpy())),
    )


def _links(traced: TracedPaths) -> pa.Table:
    count = len(traced.los)
    num_paths = np.bincount(traced.point_index, minlength=count)
    gains = np.exp(traced.gain_db.astype(np.float64) * (np.log(10) / 10))
    total = np.bincount(traced.point_index, gains, minlength=count)
    reached = num_paths > 0
    total_db = 10 * np.log10(np.where(reached, total, 1))
    return pa.table(
        {
            "los": traced.los,
            "num_paths": num_paths.astype(np.int32),
            "total_gain_db": pa.array(total_db.astype(np.float32), mask=~reached),
            "truncated": traced.truncated,
        }
    )


def _with_ids(
    table: pa.Table, schema: pa.Schema, site_id: int, point_ids: NDArray[np.int32]
) -> pa.Table:
    table = table.append_column("site_id", pa.array(np.full(len(point_ids), site_id, np.int32)))
    table = table.append_column("point_id", pa.array(point_ids, pa.int32()))
    return pa.Table.from_arrays([table[name] for name in schema.names], schema=schema)


def tile_file(folder: Path, key: str) -> Path:
    """Where a tile is kept in a trace folder or a checkpoint folder."""
    return folder / f"{key}.zip"


def pack_tile(traced: TracedPaths) -> bytes:
    """The content of a tile file."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, table in encode(traced).items():
            # A ZipInfo carries a fixed date, so equal tiles are equal files.
            archive.writestr(zipfile.ZipInfo(f"{name}.parquet"), _parquet(table))
    return content.getvalue()


def is_whole(file: Path) -> bool:
    """Whether a tile file is there, and matches its checksums."""
    try:
        with zipfile.ZipFile(file) as archive:
            members = [f"{name}.parquet" for name in _TABLES]
            return archive.namelist() == members and archive.testzip() is None
    except _DAMAGE:
        return False


def read_table(file: Path, name: str) -> pa.Table:
    """One table of a tile file, as it is stored."""
    try:
        with zipfile.ZipFile(file) as archive:
            content = archive.read(f"{name}.parquet")
    except _DAMAGE as error:
        raise PathskelError(
            f"{file}: this tile is missing or damaged; trace again, which replaces it"
        ) from error
    return pq.ParquetFile(pa.BufferReader(content)).read()


def write_index(folder: Path, tiles: Sequence[tuple[str, int, NDArray[np.int32]]]) -> None:
    """List a folder's tiles in table order, each as (key, site id, point ids)."""
    keys, site_ids, point_ids = zip(*tiles, strict=True)
    index = pa.table({"key": keys, "site_id": site_ids, "point_ids": point_ids})
    (folder / _INDEX_FILE).write_bytes(_parquet(index))


def read_tiles(folder: Path) -> Iterator[tuple[pa.Table, pa.Table]]:
    """Yield each tile's (links, paths), so that all rows come in order of site, point and rank."""
    index = pq.ParquetFile(folder / _INDEX_FILE).read()
    for key, site_id, point_ids in zip(*index.columns, strict=True):
        file = tile_file(folder, key.as_py())
        tables = {name: read_table(file, name) for name in _TABLES}
        yield decode(tables, site_id.as_py(), point_ids.values.to_numpy())


def _parquet(table: pa.Table) -> pa.Buffer:
    """Tiles are read once, so they are encoded for speed. Floats hardly compress anyway."""
    sink = pa.BufferOutputStream()
    small = ["rank", "interactions", "interaction_materials"]
    pq.write_table(table, sink, compression="none", use_dictionary=small, write_statistics=False)
    return sink.getvalue()
