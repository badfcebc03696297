import gzip
import json
import shutil
import sqlite3
import struct
import zipfile
from contextlib import closing

import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from gis_maps import BLOCKS, HEIGHTS_M, blocks, polygon, read, roofs_m, saved

from pathskel.common.errors import PathskelError
from pathskel.pipeline.inputs import layers

UTM = 32734
CAPE_DATUM = "EPSG:4222"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gis")
    table = blocks(height=HEIGHTS_M)
    projected = table.to_crs(UTM)
    (folder / "shp").mkdir()
    for name in ("shp/a.shp", "a.gpkg", "a.gml", "a.sqlite"):
        projected.to_file(folder / name)
    projected.to_file(folder / "a.fgb", SPATIAL_INDEX="NO")
    projected.astype({"height": float}).to_file(folder / "a.gdb", driver="OpenFileGDB")
    table.to_file(folder / "a.kml", driver="LIBKML")
    table.to_file(folder / "a.geojsons", RS="YES")
    projected.to_parquet(folder / "a.parquet")
    projected.to_parquet(folder / "arrow.parquet", geometry_encoding="geoarrow")
    pd.DataFrame(table.to_wkb()).to_parquet(folder / "plain.parquet")
    table.to_csv(folder / "a.csv", index=False)
    rows = [
        f"{shape.wkt};{height},0" for shape, height in zip(table.geometry, HEIGHTS_M, strict=True)
    ]
    (folder / "excel.csv").write_text("\r\n".join(["Höhen;", "", "Form;HÖHE", *rows]), "cp1252")
    lines = "\n".join(map(json.dumps, table.iterfeatures()))
    (folder / "microsoft.csv.gz").write_bytes(gzip.compress(lines.encode()))
    (folder / "list.json").write_text(json.dumps(list(table.iterfeatures())))
    document = json.loads(projected.to_json())
    document["crs"] = document.pop("crs")  # last, as GeoServer has it
    (folder / "wfs.json").write_text(json.dumps(document))
    features = [
        {"attributes": {"height": height}, "geometry": {"rings": [shape.exterior.coords[::-1]]}}
        for shape, height in zip(projected.geometry, HEIGHTS_M, strict=True)
    ]
    esri = {"geometryType": "esriGeometryPolygon", "spatialReference": {"wkid": UTM}}
    fields = [{"name": "height", "type": "esriFieldTypeDouble"}]
    (folder / "esri.json").write_text(json.dumps(esri | {"fields": fields, "features": features}))
    (folder / "a.gpkg.gz").write_bytes(gzip.compress((folder / "a.gpkg").read_bytes()))
    shutil.make_archive(folder / "gdb", "zip", folder, "a.gdb")
    with zipfile.ZipFile(shutil.make_archive(folder / "shp", "zip", folder, "shp"), "a") as archive:
        archive.writestr("README.txt", "Heights are in metres, and shapes are POLYGON((x y)).")
        archive.writestr("metadata.json", '{"title": "Buildings"}')
        archive.writestr("__MACOSX/shp/._a.shp", "\0")
    return folder


@pytest.mark.parametrize(
    "name",
    [
        *("shp", "shp/a.shp", "shp.zip", "a.gpkg", "a.gpkg.gz", "a.fgb", "a.gml", "a.sqlite"),
        *("a.gdb", "gdb.zip", "a.kml", "a.geojsons", "a.parquet", "arrow.parquet", "plain.parquet"),
        *("a.csv", "excel.csv", "microsoft.csv.gz", "list.json", "wfs.json", "esri.json"),
    ],
)
def test_every_format_gives_the_four_blocks(files, name, monkeypatch):
    monkeypatch.setattr(layers, "BATCH_ROWS", 3)
    before = sorted(files.rglob("*"))
    found = read(files / name)
    prisms = found.buildings.prisms
    assert prisms["osm_id"].tolist() == [f"feature/{row}" for row in range(4)]
    assert (roofs_m(found), found.warnings, found.buildings.dropped) == (HEIGHTS_M, [], [])
    drawn = [shapely.Polygon(block).bounds for block in BLOCKS]
    assert prisms.bounds.to_numpy() == pytest.approx(np.array(drawn), abs=0.02)
    assert sorted(files.rglob("*")) == before


@pytest.mark.parametrize("header", [True, False])
def test_googles_footprints_have_no_heights(tmp_path, header):
    table = blocks(latitude=[-33.9] * 4, longitude=[18.4] * 4, confidence=[0.9] * 4)
    table.to_csv(tmp_path / "a.csv", index=False, header=header)
    found = read(tmp_path / "a.csv")
    assert (found.kept, found.guessed_height_share, found.warnings) == (4, 1, [])


@pytest.mark.parametrize(
    ("shape", "unread"),
    [("POINT (18.42 -33.92)", False), ("POLYGON EMPTY", True), ("NULL", True), ("", True)],
)
def test_a_first_row_without_a_polygon_is_not_the_header(tmp_path, shape, unread):
    header, *rows = blocks(height=HEIGHTS_M).to_csv(index=False).splitlines()
    rows[0] = rows[0].replace("POLYGON", "GEOMETRYCOLLECTION (POLYGON").replace("))", ")))")
    (tmp_path / "a.csv").write_text("\n".join([header, f"3,{shape}", *rows]))
    found = read(tmp_path / "a.csv")
    assert roofs_m(found) == HEIGHTS_M
    assert ("1 of the rows have no readable shape" in str(found.warnings)) == unread


def test_many_points_may_come_before_the_first_polygon(tmp_path):
    header, *rows = blocks(height=HEIGHTS_M).to_csv(index=False).splitlines()
    (tmp_path / "a.csv").write_text("\n".join([header, *[",POINT (18.42 -33.92)"] * 300, *rows]))
    assert roofs_m(read(tmp_path / "a.csv")) == HEIGHTS_M


def test_a_row_of_units_may_say_feet(tmp_path):
    header, *rows = blocks(height=[100] * 4).to_csv(index=False).splitlines()
    (tmp_path / "a.csv").write_text("\n".join([header, "[ft],", *rows]))
    assert roofs_m(read(tmp_path / "a.csv")) == [30.48] * 4


def test_a_shape_of_an_unknown_type_is_counted(tmp_path):
    (tmp_path / "a.json").write_text(blocks().to_json().replace("Polygon", "Square", 1))
    assert "1 of the rows have no readable shape" in read(tmp_path / "a.json").warnings[0]


def test_degrees_on_another_datum(tmp_path):
    blocks().to_crs(CAPE_DATUM).to_csv(tmp_path / "a.csv")
    prisms = read(tmp_path / "a.csv", crs=CAPE_DATUM).buildings.prisms
    assert prisms.total_bounds == pytest.approx([-120, -120, 120, 120], abs=0.05)


@pytest.mark.parametrize("name", ["a.shp", "a.csv"])
def test_a_crs_that_is_not_declared_is_asked_for(tmp_path, name):
    table = blocks(height=HEIGHTS_M).to_crs(UTM)
    table.to_csv(tmp_path / "a.csv")
    saved(table, tmp_path / "a.shp").with_suffix(".prj").unlink()
    with pytest.raises(PathskelError, match=r"name its CRS with map\.crs"):
        read(tmp_path / name)
    assert roofs_m(read(tmp_path / name, crs=f"EPSG:{UTM}")) == HEIGHTS_M


def test_a_shapefile_without_its_table_is_refused(tmp_path):
    saved(blocks(height=HEIGHTS_M), tmp_path / "a.shp").with_suffix(".dbf").unlink()
    with pytest.raises(PathskelError, match=r"lacks its \.dbf"):
        read(tmp_path / "a.shp")


def test_a_shapefile_need_not_name_its_encoding(tmp_path):
    table = blocks(name=["Gården"] * 4, Höhe=HEIGHTS_M)
    saved(table, tmp_path / "a.shp", encoding="latin1").with_suffix(".cpg").unlink()
    found = read(tmp_path / "a.shp")
    assert (set(found.buildings.prisms["name"]), roofs_m(found)) == ({"Gården"}, HEIGHTS_M)


def test_json_that_is_not_unicode_is_refused_and_not_garbled(tmp_path):
    text = blocks(name=["Gården"] * 4).to_json(ensure_ascii=False)
    (tmp_path / "a.geojson").write_text(text, "cp1252")
    with pytest.raises(PathskelError, match="save it as UTF-8"):
        read(tmp_path / "a.geojson")


def test_a_round_tower_of_arcs(tmp_path):
    table = blocks(height=HEIGHTS_M).to_crs(UTM)
    file = saved(table, tmp_path / "a.gpkg", SPATIAL_INDEX="NO")
    x, y = table.geometry[3].centroid.coords[0]
    circle = struct.pack("<BIIBII6d", 1, 10, 1, 1, 8, 3, x - 50, y, x + 50, y, x - 50, y)
    with closing(sqlite3.connect(file)) as database, database:
        blob = b"GP\0\1" + struct.pack("<i", UTM) + circle
        database.execute("UPDATE a SET geom = ? WHERE fid = 4", [blob])
        database.execute("UPDATE gpkg_geometry_columns SET geometry_type_name = 'CURVEPOLYGON'")
    assert read(file).buildings.prisms.area[3] == pytest.approx(np.pi * 50**2, rel=0.005)


def test_the_roof_of_a_solid_is_no_courtyard(tmp_path):
    table = blocks(height=HEIGHTS_M)
    roof = polygon([(30, 30), (60, 30), (60, 60), (30, 30)])
    faces = [shapely.force_3d(table.geometry[3], 0), shapely.force_3d(roof, 45)]
    table.loc[3, "geometry"] = shapely.MultiPolygon(faces)
    found = read(saved(table, tmp_path / "a.geojson"))
    assert found.buildings.prisms.area[3] == pytest.approx(110**2, abs=3)


@pytest.mark.parametrize(
    ("name", "before", "more"),
    [
        ("wfs.json", '"crs"', '"properties": {"exceededTransferLimit": true}, '),
        ("wfs.json", '"crs"', '"numberMatched": 9, "numberReturned": 4, '),
        ("esri.json", '"features"', '"exceededTransferLimit": true, '),
        ("a.gml", "xmlns:ogr", 'numberMatched="9" numberReturned="4" '),
    ],
)
def test_the_first_page_of_a_servers_answer_is_refused(files, tmp_path, name, before, more):
    (tmp_path / name).write_text((files / name).read_text().replace(before, more + before, 1))
    with pytest.raises(PathskelError, match="gave only the first of its features"):
        read(tmp_path / name)


@pytest.mark.parametrize(
    "name",
    [
        "shp/a.shp",
        "shp/a.dbf",
        "shp/a.shx",
        "shp.zip",
        "a.fgb",
        "a.gml",
        "a.kml",
        "a.parquet",
        "a.csv",
    ],
)
def test_a_truncated_file_is_never_read_in_silence(files, tmp_path, name):
    shutil.copytree(files / "shp", tmp_path / "shp")
    content = (files / name).read_bytes()
    (tmp_path / name).write_bytes(content[: len(content) - max(10, len(content) // 8)])
    try:
        said = " ".join(read(tmp_path / name.split("/")[0]).warnings)
    except PathskelError as error:
        said = str(error)
    assert "again" in said


def test_what_must_be_read_whole_has_a_limit(files, monkeypatch):
    monkeypatch.setattr(layers, "MAX_WHOLE_BYTES", 100)
    monkeypatch.delattr(pyogrio, "list_layers")
    with pytest.raises(PathskelError, match=r"past the limit .* export it as a GeoPackage"):
        read(files / "a.kml")
