"""Finding the layers of a map, in whichever format its content, not its name, says it has."""

import json
import re
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from tempfile import mkdtemp
from typing import NamedTuple

from pathskel.common.errors import PathskelError
from pathskel.common.limits import LimitError, parsing
from pathskel.pipeline.geometry.window import Bounds
from pathskel.pipeline.inputs.maps.features import FormatError, MapData, NotAMapError
from pathskel.pipeline.inputs.maps.files import (
    SideFileError,
    check_file,
    check_holds_its_data,
    files_of,
    main_files,
    unzip,
)
from pathskel.pipeline.inputs.maps.geojson import FIRST_PAGE, NOT_GEOJSON, read_geojson
from pathskel.pipeline.inputs.maps.overpass_json import read_overpass_json
from pathskel.pipeline.inputs.maps.pbf import read_pbf
from pathskel.pipeline.inputs.maps.point_csv import point_table, read_point_csv
from pathskel.pipeline.inputs.maps.scan import Layer
from pathskel.pipeline.inputs.maps.streams import head_of, is_compressed, open_bytes
from pathskel.pipeline.inputs.maps.tables import (
    gdal_layers,
    has_tree_tags,
    read_gdal,
    read_parquet,
)
from pathskel.pipeline.inputs.maps.wkt_csv import WKT, WKT_OR_POINT, read_wkt_csv
from pathskel.pipeline.inputs.maps.xml import read_xml

MAX_UNSTREAMED_BYTES = 250_000_000
_FORMATS = (
    "give OSM XML, PBF or Overpass JSON, or a GIS file such as GeoJSON, GeoPackage, Shapefile, "
    "GeoParquet or CSV with WKT"
)
_PBF_MARK = b"\x0a\x09OSMHeader"
# GDAL knows these by their ending alone.
_SUFFIX_OF = {b"SQLite format 3": ".gpkg", b"fgb\x03": ".fgb"}
_SURELY_MAPS = (".shp", ".gpkg", ".geojson", ".fgb", ".parquet", ".osm", ".pbf")
_TABLE_SUFFIXES = ("", ".csv", ".tsv", ".txt", ".dat")
_STRAY_NULS = 3  # a binary file has far more
_OTHER_JSON = re.compile(r'"type"\s*:\s*"Topology"|"esriGeometry|"rings"\s*:|"coordRefSys"')
_XML_ROOT = re.compile(r"<(?:[\w.-]+:)?([A-Za-z_][\w.-]*)")


class Source(NamedTuple):
    """A layer that has not been read yet. A file of OpenStreetMap's own formats is one layer."""

    name: str
    label: str
    """What a message calls its file."""
    read: Callable[[Bounds], MapData | Layer]
    shapes: str = "Unknown"
    """The kind of shape that it declares."""
    has_tree_tags: Callable[[], bool] = bool
    """Whether it is worth reading for its trees alone."""


@contextmanager
def blaming(label: str) -> Iterator[None]:
    """Turn whatever a bad file makes a reader raise into one line that names the file."""
    try:
        with parsing():
            yield
    except (FormatError, LimitError, SideFileError) as error:
        remedy = "" if ";" in str(error) else f"; {_FORMATS}"
        raise PathskelError(f"{label}: {error}{remedy}") from None
    except (FileNotFoundError, NotADirectoryError):
        raise PathskelError(f"{label}: no such file; correct the path") from None
    except (EOFError, zlib.error, zipfile.BadZipFile, OSError) as error:
        if getattr(error, "errno", None):  # the system's own errors are not the content's fault
            raise
        raise PathskelError(
            f"{label}: the compressed file is truncated or damaged; download it again"
        ) from None
    except (
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
        OverflowError,
    ) as error:
        cause = f"lacks {error}" if isinstance(error, KeyError) else f"is malformed ({error})"
        raise PathskelError(
            f"{label}: an element {' '.join(cause.split())[:160]}; export the map again"
        ) from None


@dataclass
class Finder:
    """Lists the layers of files, folders and archives.

    Args:
        scratch: A temporary folder, which must last until the layers have been read.
        crs: For layers that declare none.
        takes_points: Whether a CSV file of points is a layer too.
        passed_over: Gains the files of a folder or an archive that are not maps.
    """

    scratch: Path
    crs: str | None
    takes_points: bool = False
    passed_over: list[str] = field(default_factory=list)

    def sources(self, path: Path, label: str, *, leave_out: tuple[Path, ...] = ()) -> list[Source]:
        """The layers at a path, but for those in the files to `leave_out`."""
        for file in files_of(path):
            within = f"/{file.relative_to(path).as_posix()}" if path.is_dir() else ""
            with blaming(label + within):
                check_file(file)
        with blaming(label):
            return self._sources(path, label, leave_out, alone=True)

    def _sources(
        self, path: Path, label: str, leave_out: tuple[Path, ...] = (), *, alone: bool = False
    ) -> list[Source]:
        if path.is_dir():
            is_database = any(path.glob("*.gdbtable"))
            return self._gdal(path, label) if is_database else self._folder(path, label, leave_out)
        head = head_of(path)
        text = head.decode(json.detect_encoding(head), errors="ignore").lstrip(" \t\r\n\x1e")
        name = re.sub(r"(\.(osm|csv|overpass))?\.\w+$", "", re.sub(r"\.(gz|bz2)$", "", path.name))
        root = _XML_ROOT.search(re.sub(r"(?s)<!--.*?-->", "", text)) if text[:1] == "<" else None
        kind = root[1].lower() if root else ""
        is_json = re.match(r"\{|\[\s*[{\]]", text) is not None
        if not head.strip(b"\xef\xbb\xbf \t\r\n"):
            raise NotAMapError("the file is empty; download or export it again")
        _refuse_the_usual_mistakes(text, kind)
        if kind == "osm":
            return [Source(name, label, partial(read_xml, path))]
        if is_json and re.search(r'"elements"\s*:\s*\[', text) and '"Feature' not in text:
            return [Source(name, label, partial(read_overpass_json, path))]
        if is_json and not _OTHER_JSON.search(text):
            if not re.search(r'"(Feature|features|geometry|coordinates)', text):
                raise NotAMapError(NOT_GEOJSON)
            return [Source(name, label, partial(read_geojson, path, name, self.crs))]
        is_binary = text.rstrip("\0").count("\0") > _STRAY_NULS
        is_plain = not (kind or is_json or is_binary)
        if is_plain and (wkt := WKT_OR_POINT if self.takes_points else WKT).search(text):
            return [Source(name, label, partial(read_wkt_csv, path, name, self.crs, wkt=wkt))]
        if is_compressed(path):
            return self._sources(self._unpacked(path), label)
        if head.startswith(_PBF_MARK, 4):
            return [Source(name, label, partial(read_pbf, path))]
        if head.startswith(b"PAR1"):
            return [Source(name, label, partial(read_parquet, path, name, self.crs))]
        if head.startswith(b"PK"):
            return self._sources(unzip(path, self._new_folder() / name), label)
        if self.takes_points and is_plain and path.suffix.lower() in _TABLE_SUFFIXES:
            return [Source(name, label, partial(read_point_csv, point_table(path), name, self.crs))]
        if kind == "kml" or is_json:
            _check_fits_in_memory(path)
        if _is_first_page(path.read_text("utf-8", "ignore") if is_json else text):
            raise FormatError(FIRST_PAGE)
        suffix = next((end for mark, end in _SUFFIX_OF.items() if head.startswith(mark)), None)
        if suffix and path.suffix.lower() in (".sqlite", ".db", ".mbtiles"):
            suffix = None
        check_holds_its_data(path)
        # Among links, GDAL finds no other neighbours of a file than those that DVC watches.
        return self._gdal(self._linked(path, suffix) if suffix or kind or alone else path, label)

    def _folder(self, folder: Path, label: str, leave_out: tuple[Path, ...]) -> list[Source]:
        sources = []
        for file in main_files(folder):
            own_label = f"{label}/{file.relative_to(folder).as_posix()}"
            if not any(file.is_relative_to(other) for other in leave_out):
                with blaming(own_label):
                    try:
                        sources += self._sources(file, own_label)
                    except NotAMapError:
                        if file.suffix.lower() in _SURELY_MAPS:
                            raise
                        self.passed_over.append(file.name)
        if not sources:
            raise NotAMapError("this folder or archive holds no map")
        return sources

    def _gdal(self, path: Path, label: str) -> list[Source]:
        if path.suffix.lower() == ".shp":
            present = {file.suffix.lower() for file in files_of(path)}
            if lacking := " and ".join(sorted({".dbf", ".shx"} - present)):
                raise FormatError(f"the Shapefile lacks its {lacking}; keep all its files together")
        if not (layers := gdal_layers(path)):
            raise NotAMapError("not a map in a known format, as it has no shapes")
        return [
            Source(
                name,
                label,
                partial(read_gdal, path, name, self.crs),
                shapes,
                partial(has_tree_tags, path, name),
            )
            for name, shapes in layers.items()
        ]

    def _new_folder(self) -> Path:
        return Path(mkdtemp(dir=self.scratch))

    def _unpacked(self, path: Path) -> Path:
        copy = self._new_folder() / path.stem
        with open_bytes(path) as packed, copy.open("wb") as unpacked:
            shutil.copyfileobj(packed, unpacked)
        return copy

    def _linked(self, path: Path, suffix: str | None) -> Path:
        """A file under the ending that GDAL wants, in a folder where GDAL may write its notes."""
        folder = self._new_folder()
        main = folder / path.with_suffix(suffix or path.suffix).name
        for file in files_of(path):
            (main if file == path else folder / file.name).symlink_to(file.resolve())
        return main


def _refuse_the_usual_mistakes(text: str, xml_root: str) -> None:
    if text.startswith("version https://git-lfs"):
        raise FormatError("this is a Git LFS pointer, not the map; run `git lfs pull`")
    if re.match(r"(//|/\*|#|```)[^\0]*\"Feature", text):
        raise FormatError("line 1: JSON allows no comment or other text before it; remove that")
    if xml_root == "html" or text.lower().startswith("<!doctype html"):
        raise NotAMapError("this is a web page, not a map; download the map itself")
    # The last three would make GDAL read other files or servers, unseen by DVC.
    if xml_root in ("gpx", "osmchange", "ogrvrtdatasource", "ogrwfsdatasource", "wfs_capabilities"):
        raise NotAMapError(f"holds <{xml_root}>, not a map")


def _is_first_page(text: str) -> bool:
    """Whether ESRI JSON or GML says that its server has more, which GDAL passes over."""
    counts = dict(re.findall(r'number(Matched|Returned)="(\d+)"', text)[::-1])
    lacks_some = len(counts) == 2 and int(counts["Returned"]) < int(counts["Matched"])
    return lacks_some or re.search(r'"exceededTransferLimit"\s*:\s*true', text) is not None


def _check_fits_in_memory(path: Path) -> None:
    if (size := path.stat().st_size) > MAX_UNSTREAMED_BYTES:
        raise FormatError(
            f"{size / 1e6:,.0f} MB is past the limit of {MAX_UNSTREAMED_BYTES / 1e6:.0f} MB for a "
            "format that must be read whole; export it as a GeoPackage, or export a smaller area"
        )
