"""The layers of a GIS file or the sheets of a spreadsheet, each read whole.

Every fault is a ValueError that gives the cause and the remedy. The caller adds the file's name.
"""

import gzip
import shutil
import warnings
import zipfile
import zlib
from pathlib import Path
from tempfile import TemporaryDirectory

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from pathskel.pipeline.city.osm.features import FormatError
from pathskel.pipeline.city.osm.formats.files import files_of, main_files, unzip

_WKT_HEADS = "wkt,geometry,geom,the_geom,shape,location,point"


def read_layers(file: Path) -> dict[str, pd.DataFrame]:
    """Each layer by its name, as a GeoDataFrame if it has geometry. Archives are unpacked."""
    if not file.stat().st_size:
        raise ValueError("the file is empty; export it again")
    # From a copy, because GDAL leaves notes beside some files, which DVC would take for a change.
    with TemporaryDirectory() as scratch:
        try:
            copies = _copies(file, Path(scratch) / "sites")
        except FormatError as error:
            raise ValueError(str(error)) from None
        except (zipfile.BadZipFile, gzip.BadGzipFile, EOFError, zlib.error):
            raise ValueError("the archive is damaged or cut short; copy it again") from None
        layers: dict[str, pd.DataFrame] = {}
        for copy in copies:
            try:
                found = _parquet(copy) if copy.suffix.lower().endswith("parquet") else _gdal(copy)
            except (DataLayerError, DataSourceError, UnicodeError) as error:
                if len(copies) > 1 and "not recognized as" in str(error):  # such as a README
                    continue
                raise ValueError(_explain(error, copy)) from None
            layers |= {
                f"{copy.name}/{name}" if name in layers else name: frame
                for name, frame in found.items()
            }
        return layers


def _copies(file: Path, folder: Path) -> list[Path]:
    if file.suffix.lower() == ".zip":
        return main_files(unzip(file, folder))
    folder.mkdir()
    if file.suffix.lower() == ".gz":
        with gzip.open(file) as packed, (folder / file.stem).open("wb") as unpacked:
            shutil.copyfileobj(packed, unpacked)
        return [folder / file.stem]
    return [shutil.copyfile(part, folder / part.name) for part in files_of(file)][:1]


def _parquet(file: Path) -> dict[str, pd.DataFrame]:
    try:
        is_geo = b"geo" in (pq.read_schema(file).metadata or {})
        frame = gpd.read_parquet(file) if is_geo else pd.read_parquet(file)
    except (pa.ArrowException, OSError):
        raise ValueError("the Parquet file is damaged or cut short; export it again") from None
    return {file.stem: frame.reset_index(drop=frame.index.name is None)}


def _gdal(file: Path) -> dict[str, pd.DataFrame]:
    suffixes = {part.suffix.lower() for part in files_of(file)}
    if ".shp" in suffixes and (lacking := " and ".join(sorted({".dbf", ".shx"} - suffixes))):
        raise ValueError(f"the Shapefile lacks its {lacking}; keep all its files together")
    options = {"GEOM_POSSIBLE_NAMES": _WKT_HEADS} if suffixes & {".csv", ".tsv"} else {}
    pyogrio.set_gdal_config_options({"GML_DOWNLOAD_SCHEMA": False})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # GDAL's remarks on names and on types of fields
        return {
            name: pyogrio.read_dataframe(file, layer=name, on_invalid="ignore", **options)
            for name, _ in pyogrio.list_layers(file)
        }


def _explain(error: Exception, file: Path) -> str:
    cause = " ".join(str(error).replace(f"{file.parent}/", "").split(";")[0].split())[:150]
    if "not recognized as" in cause and "json" in file.suffix.lower():
        cause = "it does not begin as GeoJSON does"
    return f"GDAL cannot read it ({cause}); export it again, as GeoJSON or CSV in UTF-8"
