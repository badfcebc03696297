"""Nothing decides a result but the files that DVC watches and the checksum covers."""

import shlex
import sqlite3
from contextlib import closing

import geopandas as gpd
import pytest
from gis_maps import HEIGHTS_M, blocks, read, roofs_m, saved, streets
from typer.testing import CliRunner

from pathskel.common.errors import PathskelError
from pathskel.pipeline.cli.city import app
from pathskel.pipeline.geometry.window import Frame
from pathskel.pipeline.inputs.routes import read_route_file
from pathskel.pipeline.inputs.sites import read_site_list
from pathskel.pipeline.params.layout import SitesParams, UserRoute
from pathskel.pipeline.stages import map as map_stage
from pathskel.pipeline.workspace.city import open_city
from pathskel.pipeline.workspace.scaffold import write_workspace_files

FRAME = Frame("+proj=aeqd +lat_0=10.5 +lon_0=20.5 +datum=WGS84")
SITE = gpd.GeoDataFrame({"height": [8]}, geometry=gpd.points_from_xy([20.5], [10.5]), crs=4326)
TOWN = blocks(height=HEIGHTS_M)


def sites(file):
    return read_site_list(file, SitesParams(), FRAME, 150, "here").sites


def routes(file):
    return read_route_file(file, UserRoute(file="a"), "here", [])


def heights(file):
    return read(saved(blocks(), file.with_name("town.geojson")), heights_file=str(file))


def linked(file):
    (folder := file.parent / "links").mkdir()
    (folder / "other.gpkg").symlink_to(file)
    return read(folder)


def database(table, file):
    return saved(table, file, layer="t", SPATIAL_INDEX="NO")


def editing(file):
    """As QGIS does, it keeps the database open, with its saved edits in the log."""
    connection = sqlite3.connect(file, isolation_level=None)
    connection.execute("PRAGMA journal_mode=WAL")
    connection.execute("UPDATE t SET height = 50")
    return closing(connection)


@pytest.mark.parametrize(
    ("reader", "table"),
    [
        (read, TOWN),
        (heights, TOWN),
        (linked, TOWN),
        (sites, SITE),
        (routes, streets(height=[1, 2])),
    ],
)
def test_edits_that_are_only_in_the_log_are_neither_read_nor_passed_over(tmp_path, reader, table):
    file = database(table, tmp_path / "mine.gpkg")
    with editing(file), pytest.raises(PathskelError, match=r"are in mine\.gpkg-wal; close QGIS"):
        reader(file)


def test_once_closed_the_edits_are_read(tmp_path):
    with editing(file := database(SITE, tmp_path / "sites.gpkg")):
        pass
    assert [site.height_m for _, site in sites(file)] == [50]


def test_dvc_is_given_no_map_that_can_change_unseen(tmp_path, monkeypatch):
    write_workspace_files(tmp_path)
    monkeypatch.chdir(tmp_path)
    file = database(TOWN, tmp_path / "my town.gpkg")
    add = ["add", "a", "--file", file.name, "--center", "-33.92,18.42", "--size", "100", "--only"]
    assert CliRunner().invoke(app, add).exit_code == 0
    before = file.read_bytes()
    with editing(file):
        assert file.read_bytes() != before  # so DVC runs the stage
    assert "WAL mode" in str(CliRunner().invoke(app, add).exception)
    with pytest.raises(PathskelError, match="WAL mode") as caught:
        map_stage.run(open_city(tmp_path, "a"))

    _, named, statement = shlex.split(str(caught.value).split("`")[1])
    with closing(sqlite3.connect(named)) as connection:
        connection.execute(statement)
    map_stage.run(city := open_city(tmp_path, "a"))
    assert set(gpd.read_parquet(city.data("map") / "buildings.parquet")["height_m"]) == {50}


@pytest.mark.parametrize(("reader", "table"), [(sites, SITE), (read, TOWN)])
@pytest.mark.parametrize("name", ["mine.vrt", "mine.gdalg.json"])
def test_a_file_that_points_to_another_is_refused(tmp_path, reader, table, name):
    other = saved(table, tmp_path / "other.geojson")
    (file := tmp_path / name).write_text(
        f'<OGRVRTDataSource><OGRVRTLayer name="other"><SrcDataSource>{other}</SrcDataSource>'
        "</OGRVRTLayer></OGRVRTDataSource>"
        if name.endswith("vrt")
        else f'{{"type": "gdal_streamed_alg", "rings": 0, '
        f'"command_line": "gdal vector pipeline ! read {other}"}}'
    )
    with pytest.raises(PathskelError, match=r"only points to other data|not a map"):
        reader(file)


def test_a_shapefile_is_not_read_through_its_table(tmp_path):
    assert roofs_m(read(saved(TOWN, tmp_path / "town.shp"))) == HEIGHTS_M
    with pytest.raises(PathskelError, match="not a map"):
        read(tmp_path / "town.dbf")
