"""Tile files, and the folder of finished tiles that the dataset is made from.

A tile file is an uncompressed zip of three Parquet tables: one file can be renamed into place,
and the zip's checksums show whether it is whole. It holds no ids. Those are in the folder's
index, which lists the tiles in table order.
"""

import errno
import io
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from pathskel.common.errors import PathskelError
from pathskel.raytrace.fields.types import TracedPaths
from pathskel.raytrace.jobs.columns import numbers, offsets_of, strings, table_of
from pathskel.raytrace.jobs.encode import decode, encode

DISK_FULL = (errno.ENOSPC, errno.EDQUOT)

_INDEX_FILE = "index.parquet"
_TABLES = ("links", "paths", "interactions")
# What zipfile raises on damage, depending on which bytes it hit.
_DAMAGE = (zipfile.BadZipFile, KeyError, EOFError, ValueError, RuntimeError, OSError)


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
    index = {
        "key": strings("".join(keys).encode(), [len(key) for key in keys]),
        "site_id": numbers(site_ids, np.int32),
        "point_ids": pa.ListArray.from_arrays(
            offsets_of([len(ids) for ids in point_ids]),
            numbers(np.concatenate(point_ids), np.int32),
        ),
    }
    (folder / _INDEX_FILE).write_bytes(_parquet(table_of(index)))


def read_tiles(folder: Path) -> Iterator[tuple[pa.Table, pa.Table]]:
    """Yield each tile's (links, paths), so that all rows come in order of site, point and rank."""
    index = pq.ParquetFile(folder / _INDEX_FILE).read()
    for key, site_id, point_ids in zip(*index.columns, strict=True):
        file = tile_file(folder, key.as_py())
        tables = {name: read_table(file, name) for name in _TABLES}
        yield decode(tables, site_id.as_py(), np.from_dlpack(point_ids.values).astype(np.int32))


def _parquet(table: pa.Table) -> pa.Buffer:
    """Tiles are read once, so they are encoded for speed. Floats hardly compress anyway."""
    sink = pa.BufferOutputStream()
    small = [field.name for field in table.schema if field.type in (pa.uint8(), pa.int16())]
    pq.write_table(table, sink, compression="none", use_dictionary=small, write_statistics=False)
    return sink.getvalue()
