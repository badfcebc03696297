"""The files that make up one map: a Shapefile's several, a folder's, an archive's."""

import hashlib
import os
import re
import shlex
import zipfile
from collections.abc import Iterable
from pathlib import Path

from pathskel.common.limits import check_packed
from pathskel.pipeline.inputs.maps.features import FormatError
from pathskel.pipeline.inputs.maps.streams import reading

_SIDECARS = {
    ".shp": (".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx", ".qpj", ".qmd", ".shp.xml"),
    ".tab": (".dat", ".dbf", ".map", ".id", ".ind"),
    ".mif": (".mid",),
    ".gml": (".xsd", ".gfs"),
}
_SQLITE = b"SQLite format 3\0"
_WAL_MODE = b"\2\2"  # bytes 18 and 19 of its header
_POINTERS = re.compile(rb"(?i)<(\w+:)?(OGR(VRT|WFS)DataSource|WFS_Capabilities)|gdal_streamed_alg")
_HEAD_BYTES = 4096


class SideFileError(ValueError):
    """What would be read is not all in the files that DVC watches and a checksum covers."""


def files_of(path: Path) -> list[Path]:
    """Every file that is read for a path: those in a folder, or a file with its sidecars."""
    if path.is_dir():
        found = (Path(top, name) for top, _, names in os.walk(path) for name in names)
        return sorted(file for file in found if not _is_hidden(file.relative_to(path)))
    ends = _SIDECARS.get(path.suffix.lower(), ())
    beside = [path.with_name(path.stem + end) for own in ends for end in (own, own.upper())]
    # Where the file system ignores case, both spellings of one file exist.
    distinct = {file.name.lower(): file for file in reversed(beside) if file.is_file()}
    return [path, *sorted(distinct.values())]


def check_file(file: Path) -> None:
    """Raise ValueError unless a user's file is within the limits, and holds its latest edits.

    SQLite keeps those in a log beside a GeoPackage, and reading one may write them into the file.
    """
    check_packed(file)
    if _head(file).startswith(_SQLITE):
        for log in (Path(f"{file.resolve()}{end}") for end in ("-wal", "-journal")):
            if log.is_file() and any(_head(log)[:8]):
                raise SideFileError(f"some of its edits are in {log.name}; {closing(file)}")


def writes_ahead(file: Path) -> bool:
    """Whether this is a database that can be edited while its own bytes stay the same."""
    return (head := _head(file)).startswith(_SQLITE) and head[18:20] == _WAL_MODE


def closing(database: Path) -> str:
    """How to bring all of a database into its one file, and keep it so."""
    command = shlex.join(["sqlite3", str(database.resolve()), "PRAGMA journal_mode=DELETE"])
    return f"close QGIS or whatever has it open, and if that does not help, run `{command}`"


def check_holds_its_data(file: Path) -> None:
    """Raise ValueError for a file that would send GDAL to other files or servers, unseen by DVC."""
    if _POINTERS.search(_head(file)):
        raise SideFileError("it only points to other data; name that file, or export it")


def _head(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(_HEAD_BYTES)


def main_files(folder: Path) -> list[Path]:
    """What may be a map in a folder: its files without their sidecars, and its geodatabases."""
    files = files_of(folder)
    databases = {file.parent for file in files if file.suffix == ".gdbtable"}
    sidecars = {sidecar for file in files for sidecar in files_of(file)[1:]}
    others = (file for file in files if file not in sidecars and file.parent not in databases)
    return sorted({*databases, *others})


def _is_hidden(within: Path) -> bool:
    return any(part.startswith((".", "__MACOSX")) for part in within.parts)


def unzip(file: Path, folder: Path) -> Path:
    """Unpack an archive into a new folder, and return that."""
    folder.mkdir()
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        total = sum(member.file_size // 1000 for member in members)
        with reading(f"Unpacking {file.name}, kB", total, size_bytes=100 * total) as advance:
            for member in members:
                try:
                    archive.extract(member, folder)
                except RuntimeError:  # a password, or a method that Python lacks
                    raise FormatError("this archive cannot be read as it is; unpack it") from None
                advance(member.file_size // 1000)
    return folder


def checksum(paths: Iterable[Path]) -> str:
    """The SHA-256 of a single file, or else of the checksums of all the files."""
    digests = []
    for file in dict.fromkeys(file for path in paths for file in files_of(path)):
        with file.open("rb") as stream:
            digests.append(hashlib.file_digest(stream, "sha256").hexdigest())
    if len(digests) == 1:
        return digests[0]
    return hashlib.sha256("".join(sorted(digests)).encode()).hexdigest()
