"""Reading a map file in whichever format its content, not its name, says it has."""

import bz2
import gzip
import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Literal, cast

from pathskel.common.errors import PathskelError
from pathskel.pipeline.city.osm.features import FormatError, MapData
from pathskel.pipeline.city.osm.formats.gis import read_geojson, read_geopackage
from pathskel.pipeline.city.osm.formats.overpass_json import read_overpass_json
from pathskel.pipeline.city.osm.formats.pbf import read_pbf
from pathskel.pipeline.city.osm.formats.xml import read_xml
from pathskel.pipeline.city.osm.window import Bounds

_FORMATS = "give OSM XML (also .gz, .bz2), PBF, Overpass JSON, GeoJSON or a GeoPackage"
_HEAD_BYTES = 4096
_PBF_MARK = b"\x0a\x09OSMHeader"


def read_map_file(file: Path, bounds: Bounds, *, source: str) -> MapData:
    """The features that reach into a box, of a file which messages call `source`."""
    with blaming(source):
        kind = format_of(file)
        if kind == "pbf":
            return read_pbf(file, bounds)
        if kind == "geopackage":
            return read_geopackage(file, bounds)
        with _open(file) as stream:
            return read_xml(stream, bounds) if kind == "xml" else _read_json(stream, bounds)


@contextmanager
def blaming(source: str) -> Iterator[None]:
    """Turn whatever a bad file makes a reader raise into one line that names the file."""
    try:
        yield
    except FormatError as error:
        raise PathskelError(f"{source}: {error}") from None
    except (FileNotFoundError, NotADirectoryError):
        raise PathskelError(f"{source}: map.file: no such file; correct the path") from None
    except IsADirectoryError:
        raise PathskelError(f"{source}: map.file: this is a folder; name a file in it") from None
    except (EOFError, zlib.error, OSError) as error:
        if getattr(error, "errno", None):  # the system's own errors are not the content's fault
            raise
        raise PathskelError(
            f"{source}: the compressed file is truncated or damaged; download it again"
        ) from None
    except (LookupError, ValueError, TypeError, AttributeError, RecursionError) as error:
        cause = f"lacks {error}" if isinstance(error, KeyError) else f"is malformed ({error})"
        raise PathskelError(
            f"{source}: an element {' '.join(cause.split())[:160]}; export the map again"
        ) from None


def format_of(file: Path) -> Literal["xml", "json", "pbf", "geopackage"]:
    """What a file holds, going by its first bytes."""
    with _open(file) as stream:
        head = stream.read(_HEAD_BYTES)
        compressed = isinstance(stream, gzip.GzipFile | bz2.BZ2File)
    text = head.decode(json.detect_encoding(head), errors="ignore").lstrip()
    if head.startswith(_PBF_MARK, 4) and not compressed:
        return "pbf"
    if head.startswith(b"SQLite format 3") and not compressed:
        return "geopackage"
    if text.lower().startswith(("<!doctype html", "<html")):
        raise FormatError("this is a web page, not a map; download the map itself")
    if text.startswith(("<", "{")):
        return "xml" if text[0] == "<" else "json"
    if not text:
        raise FormatError("the file is empty; download or export it again")
    if text.startswith("version https://git-lfs"):
        raise FormatError("this is a Git LFS pointer, not the map; run `git lfs pull`")
    if head.startswith(b"PK") or compressed:
        raise FormatError(f"this archive cannot be read as it is; unpack it, and {_FORMATS}")
    raise FormatError(f"not a map in a known format; {_FORMATS}")


def _open(file: Path) -> IO[bytes]:
    with file.open("rb") as stream:
        magic = stream.read(3)
    if magic.startswith(b"\x1f\x8b"):
        return cast(IO[bytes], gzip.open(file))
    return bz2.open(file) if magic == b"BZh" else file.open("rb")


def _read_json(stream: IO[bytes], bounds: Bounds) -> MapData:
    try:
        document = json.load(stream)
    except UnicodeDecodeError:
        raise FormatError("the JSON is truncated or not in UTF-8; save it again as UTF-8") from None
    except json.JSONDecodeError as error:
        if error.msg == "Extra data" and error.doc.startswith("{", error.pos):
            raise FormatError(
                "this is a series of JSON documents, such as a feature per line; make it one "
                "GeoJSON file, as with `ogr2ogr map.geojson FILE`"
            ) from None
        raise FormatError(
            f"the JSON is truncated or damaged (line {error.lineno}: {error.msg}); "
            "download or export it again"
        ) from None
    if "elements" in document:
        return read_overpass_json(document, bounds)
    if document.get("type") in ("FeatureCollection", "Feature"):
        return read_geojson(document, bounds)
    raise FormatError(f"this JSON has neither `elements` nor GeoJSON features; {_FORMATS}")
