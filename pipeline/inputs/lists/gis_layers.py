"""The layers of a GIS file or the sheets of a spreadsheet, each read whole.

Every fault is a ValueError that gives the cause and the remedy. The caller adds the file's name.
"""

import gzip
import json
import re
import shutil
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import geopandas as gpd
import lazy_loader
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pyproj import CRS
from pyproj.exceptions import CRSError
from shapely.errors import ShapelyError
from shapely.geometry import shape

from pathskel.common.limits import JsonDecoder
from pathskel.pipeline.inputs.lists.text_file import NotTextError, TextFile, check_size
from pathskel.pipeline.inputs.maps.features import FormatError
from pathskel.pipeline.inputs.maps.files import (
    check_holds_its_data,
    files_of,
    main_files,
    unzip,
)

pyogrio = lazy_loader.load("pyogrio")  # GDAL is slow to load, and most cities have no use for it

DEGREES = "OGC:CRS84"
MAX_BYTES = 200_000_000  # of a file that is read whole
_WKT_HEADS = "wkt,geometry,geom,the_geom,shape,location,point"
_GEOJSON = re.compile(r"""["'](Feature|FeatureCollection|coordinates)["']""")
_BETWEEN_DOCUMENTS = re.compile(r"[\s\0\x1a\x1e]*")

Layers = dict[str, pd.DataFrame]  # by name; a GeoDataFrame if the layer has geometry


def read_layers(file: Path, layer: str | None, notes: list[str]) -> Layers:
    """The layer that the user names, or else all. `notes` gains any doubt about the encoding."""
    if not file.stat().st_size:
        raise ValueError("the file is empty; export it again")
    layers: Layers = {}
    with unpacked(file) as copies:
        for copy in copies:
            check_size(sum(part.stat().st_size for part in files_of(copy)), MAX_BYTES)
            try:
                found = _layers(copy, notes)
            except (
                pyogrio.errors.DataLayerError,
                pyogrio.errors.DataSourceError,
                UnicodeError,
            ) as error:
                if len(copies) > 1 and "not recognized as" in str(error):  # such as a README
                    continue
                raise ValueError(_explain(error, copy)) from None
            for name, frame in found.items():
                taken = name in layers
                layers[f"{copy.parent.name}/{copy.name}/{name}" if taken else name] = frame
    if layer is not None and layer not in layers:
        raise ValueError(f"no layer {layer!r}; set `layer` to one of {', '.join(layers)}")
    return layers if layer is None else {layer: layers[layer]}


def only_layer(names: list[str], holding: str) -> str:
    """The one layer that holds what is wanted, of a list that is not empty."""
    if len(names) > 1:
        raise ValueError(f"several layers have {holding}; set `layer` to one of {', '.join(names)}")
    return names[0]


def declared_crs(layer: gpd.GeoDataFrame) -> CRS | None:
    """None if the layer has none, which a GeoPackage says with a CRS named Undefined."""
    return None if not layer.crs or layer.crs.name.startswith("Undefined") else layer.crs


@contextmanager
def unpacked(file: Path) -> Iterator[list[Path]]:
    """The main files of an archive, or else a copy of the file.

    GDAL leaves notes beside some files, which DVC would take for a change.
    """
    with TemporaryDirectory() as scratch:
        try:
            copies = _copies(file, Path(scratch) / "files")
        except FormatError as error:
            raise ValueError(str(error)) from None
        except (zipfile.BadZipFile, gzip.BadGzipFile, EOFError, zlib.error):
            raise ValueError("the archive is damaged or cut short; copy it again") from None
        yield copies


def _copies(file: Path, folder: Path) -> list[Path]:
    if _starts_with(file, b"PK") and file.suffix.lower() not in (".xlsx", ".ods"):
        with zipfile.ZipFile(file) as archive:
            check_size(sum(member.file_size for member in archive.infolist()))
        return main_files(unzip(file, folder))
    folder.mkdir()
    if _starts_with(file, b"\x1f\x8b"):
        with gzip.open(file) as packed, (folder / file.stem).open("wb") as copy:
            copy.write(packed.read(MAX_BYTES + 1))
        return [folder / file.stem]
    return [shutil.copyfile(part, folder / part.name) for part in files_of(file)][:1]


def _starts_with(file: Path, start: bytes) -> bool:
    with file.open("rb") as stream:
        return stream.read(len(start)) == start


def _layers(file: Path, notes: list[str]) -> Layers:
    if file.is_dir():
        return _gdal(file)
    check_holds_its_data(file)
    if _starts_with(file, b"PAR1"):
        return {file.stem: _parquet(file)}
    try:
        text = TextFile.at(file)
    except NotTextError:
        return _gdal(file)
    if not (text.is_json and _GEOJSON.search(text.start)):  # Esri has a JSON of its own
        return _gdal(file)
    notes += text.notes
    return {file.stem: _geojson(text)}


def _parquet(file: Path) -> pd.DataFrame:
    try:
        is_geo = b"geo" in (pq.read_schema(file).metadata or {})
        frame = gpd.read_parquet(file) if is_geo else pd.read_parquet(file)
    except (pa.ArrowException, OSError, ValueError):
        raise ValueError("the Parquet file is damaged or cut short; export it again") from None
    return frame.reset_index(drop=frame.index.name is None)


def _geojson(file: TextFile) -> gpd.GeoDataFrame:
    """GDAL would turn a feature with a damaged coordinate into an empty one, without an error."""
    documents = list(_json_documents(file))
    shapes: list[Any] = []
    properties = []
    try:
        crs = (documents[0].get("crs") or {}).get("properties", {}).get("name", DEGREES)
        for entry in (entry for each in documents for entry in each.get("features", [each])):
            own_id = {"id": entry["id"]} if "id" in entry else {}
            properties.append(own_id | dict(entry.get("properties") or {}))
            geometry = entry.get("geometry", entry)
            is_void = not geometry or geometry.get("coordinates") == [None, None]
            with np.errstate(invalid="ignore"):
                shapes.append(None if is_void else shape(geometry))
        table = pd.DataFrame(properties, dtype=object)
        return gpd.GeoDataFrame(table, geometry=gpd.GeoSeries(shapes), crs=crs)
    except CRSError:
        raise ValueError("its `crs` is unknown; export it in WGS 84 (EPSG:4326)") from None
    except (AttributeError, LookupError, TypeError, ValueError, ShapelyError):
        raise ValueError(
            f"not valid GeoJSON: feature {len(shapes) + 1} lacks a known `type`, or `coordinates` "
            "that are numbers; correct it, or export the file again"
        ) from None


def _json_documents(file: TextFile) -> Iterator[Any]:
    """The file's one document, or one for each line."""
    with file.open() as stream:
        text = stream.read()
    decoder, end = JsonDecoder(), 0
    while (gap := _BETWEEN_DOCUMENTS.match(text, end)) and gap.end() < len(text):
        try:
            document, end = decoder.raw_decode(text, gap.end())
        except json.JSONDecodeError as error:
            raise ValueError(
                f"line {error.lineno}: broken JSON at {text[error.pos : error.pos + 20]!r} "
                f"({error.msg}); correct it, or export the file again"
            ) from None
        yield document


def _gdal(file: Path) -> Layers:
    suffixes = {part.suffix.lower() for part in files_of(file)}
    if ".shp" in suffixes and (lacking := " and ".join(sorted({".dbf", ".shx"} - suffixes))):
        raise ValueError(f"the Shapefile lacks its {lacking}; keep all its files together")
    options = {"GEOM_POSSIBLE_NAMES": _WKT_HEADS} if suffixes & {".csv", ".tsv"} else {}
    pyogrio.set_gdal_config_options({"GML_DOWNLOAD_SCHEMA": False})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # GDAL's remarks on names and on types of fields
        layers = {
            name: pyogrio.read_dataframe(file, layer=name, on_invalid="ignore", **options)
            for name, _ in pyogrio.list_layers(file)
        }
    if ".kml" in suffixes and layers:  # GDAL makes a layer of each folder
        return {file.stem: pd.concat(layers.values(), ignore_index=True)}
    return layers


def _explain(error: Exception, file: Path) -> str:
    cause = " ".join(str(error).replace(f"{file.parent}/", "").split(";")[0].split())[:150]
    return f"GDAL cannot read it ({cause}); export it again, as GeoJSON or CSV in UTF-8"
