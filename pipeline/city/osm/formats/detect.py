"""Reading a map file in whichever format its content, not its name, says it has."""

import bz2
import gzip
import json
import zlib
from pathlib import Path
from typing import IO, cast

from pathskel.dataset.errors import PathskelError
from pathskel.pipeline.city.osm.features import FormatError, MapData
from pathskel.pipeline.city.osm.formats.overpass_json import read_overpass_json
from pathskel.pipeline.city.osm.formats.pbf import read_pbf
from pathskel.pipeline.city.osm.formats.xml import read_xml
from pathskel.pipeline.city.osm.window import Bounds

_FORMATS = "give OSM XML (also .gz, .bz2), PBF, Overpass JSON, GeoJSON or a GeoPackage"
_HEAD_BYTES = 4096


def read_map_file(file: Path, bounds: Bounds) -> MapData:
    """The features of a map file that reach into a box."""
    with _open(file) as stream:
        head = stream.read(_HEAD_BYTES)
        stream.seek(0)
        text = head.decode(json.detect_encoding(head), errors="ignore").lstrip()
        if head[4:15] == b"\x0a\x09OSMHeader":
            return read_pbf(file, bounds)
        if text.startswith("<"):
            return read_xml(stream, bounds)
        return read_overpass_json(json.load(stream), bounds)


def _open(file: Path) -> IO[bytes]:
    return file.open("rb")
