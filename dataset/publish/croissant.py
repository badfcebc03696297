"""Croissant 1.0 metadata, which dataset search engines and `mlcroissant` read."""

from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa

from pathskel.dataset.publish.release import KEYWORDS, LICENSE_URL, Release
from pathskel.dataset.publish.samples import SAMPLES
from pathskel.dataset.read.dataset import Dataset
from pathskel.dataset.read.manifest import stored_schema
from pathskel.dataset.read.tables import LINK_TABLES, table_file
from pathskel.dataset.schema import ROW_MEANINGS, TABLES
from pathskel.dataset.splits import RULE

_PARQUET = "application/x-parquet"
_TERMS = (
    "citeAs column equivalentProperty extract field fileObject fileProperty fileSet format "
    "includes isLiveDataset jsonPath key md5 parentField path recordSet references regex "
    "repeated replace samplingRate separator source subField transform"
)
_CONTEXT = {
    "@language": "en",
    "@vocab": "https://schema.org/",
    "sc": "https://schema.org/",
    "cr": "http://mlcommons.org/croissant/",
    "rai": "http://mlcommons.org/croissant/RAI/",
    "dct": "http://purl.org/dc/terms/",
    "conformsTo": "dct:conformsTo",
    "data": {"@id": "cr:data", "@type": "@json"},
    "dataType": {"@id": "cr:dataType", "@type": "@vocab"},
    "examples": {"@id": "cr:examples", "@type": "@json"},
    **{term: f"cr:{term}" for term in _TERMS.split()},
}


def croissant(release: Release, datasets: Sequence[Dataset], abstract: str) -> dict[str, Any]:
    """The JSON-LD, with the record sets `samples` and `<city>.<table>`."""
    files = [_file_set("samples.files", "samples/*/*.parquet")]
    about = f"A row is a link to a grid point, with its skeleton. {RULE}"
    records = [_record_set("samples", about, SAMPLES, {"fileSet": {"@id": "samples.files"}})]
    for dataset in datasets:
        city = dataset.manifest["city"]
        for table in TABLES:
            schema = stored_schema(dataset.manifest, table)
            name, path = f"{city}.{table}", f"cities/{city}/{table_file(table)}"
            if table in LINK_TABLES:
                files.append(_file_set(f"{name}.files", f"{path}/*.parquet"))
                source = {"fileSet": {"@id": f"{name}.files"}}
            else:
                checksum = dataset.manifest["checksums"][table_file(table)]
                files.append(_file_object(f"{name}.file", path, checksum))
                source = {"fileObject": {"@id": f"{name}.file"}}
            records.append(_record_set(name, f"A row is {ROW_MEANINGS[table]}.", schema, source))
    creators = [
        {"@type": "sc:Person" if "," in author else "sc:Organization", "name": author}
        for author in release.authors
    ]
    return {
        "@context": _CONTEXT,
        "@type": "sc:Dataset",
        "conformsTo": "http://mlcommons.org/croissant/1.0",
        "name": release.title,
        "description": abstract,
        "version": release.version,
        "datePublished": release.date.isoformat(),
        "license": LICENSE_URL,
        "creditText": datasets[0].manifest["attribution"],
        "citeAs": release.bibtex(),
        "keywords": list(KEYWORDS),
        **({"creator": creators} if creators else {}),
        **({"url": f"https://doi.org/{release.doi}"} if release.doi else {}),
        "distribution": files,
        "recordSet": records,
    }


def _node(kind: str, name: str, **properties: Any) -> dict[str, Any]:
    return {"@type": f"cr:{kind}", "@id": name, "name": name, **properties}


def _file_set(name: str, pattern: str) -> dict[str, Any]:
    return _node("FileSet", name, encodingFormat=_PARQUET, includes=pattern)


def _file_object(name: str, path: str, checksum: str) -> dict[str, Any]:
    return _node("FileObject", name, encodingFormat=_PARQUET, contentUrl=path, sha256=checksum)


def _record_set(
    name: str, description: str, schema: pa.Schema, source: Mapping[str, Any]
) -> dict[str, Any]:
    fields = [
        _node(
            "Field",
            f"{name}/{field.name}",
            description=field.metadata[b"doc"].decode(),
            **_data_type(field.type),
            source={**source, "extract": {"column": field.name}},
        )
        for field in schema
    ]
    return _node("RecordSet", name, description=description, field=fields)


def _data_type(kind: pa.DataType) -> dict[str, Any]:
    if pa.types.is_list(kind):
        return {**_data_type(kind.value_type), "repeated": True}
    if pa.types.is_boolean(kind):
        return {"dataType": "sc:Boolean"}
    if pa.types.is_integer(kind):
        return {"dataType": "sc:Integer"}
    return {"dataType": "sc:Float" if pa.types.is_floating(kind) else "sc:Text"}
