"""The files that make up one map: a Shapefile's several, a folder's, an archive's."""

import hashlib
import os
import zipfile
from collections.abc import Iterable
from pathlib import Path

from pathskel.pipeline.city.osm.features import FormatError
from pathskel.pipeline.city.osm.formats.streams import reading

_SIDECARS = {
    ".shp": (".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx", ".qpj", ".qmd", ".shp.xml"),
    ".tab": (".dat", ".map", ".id", ".ind"),
    ".mif": (".mid",),
    ".gml": (".xsd", ".gfs"),
}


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
