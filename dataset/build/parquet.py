"""The one way in which tables become Parquet files, and their checksums."""

import hashlib
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq


def parquet_writer(file: Path, schema: pa.Schema) -> pq.ParquetWriter:
    """A writer with encodings that every Parquet reader knows."""
    file.parent.mkdir(parents=True, exist_ok=True)
    repetitive = [
        f"{field.name}.list.element" if pa.types.is_list(field.type) else field.name
        for field in schema
        if field.type in (pa.string(), pa.list_(pa.string()), pa.int16(), pa.int32())
    ]
    return pq.ParquetWriter(
        file,
        schema,
        compression="zstd",
        use_dictionary=repetitive,
        write_statistics=[field.name for field in schema if pa.types.is_primitive(field.type)],
        write_page_checksum=True,
    )


def write_group(writer: pq.ParquetWriter, table: pa.Table) -> None:
    """Write `table` as one row group, with bytes that do not depend on its chunks."""
    if len(table):
        rows = table.select(writer.schema.names).cast(writer.schema).combine_chunks()
        writer.write_table(rows, row_group_size=len(rows))


def sha256(file: Path) -> str:
    """A file's SHA-256 in hexadecimal."""
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def checksums(folder: Path) -> dict[str, str]:
    """The SHA-256 of every file under `folder`, by its relative path, but for hidden ones."""
    files = (file for file in folder.rglob("[!.]*") if file.is_file())
    names = (file.relative_to(folder).as_posix() for file in files)
    return {name: sha256(folder / name) for name in sorted(names)}
