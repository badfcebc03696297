"""`pathskel city add` with maps of several files, and the keys that describe a map."""

import json

import geopandas as gpd
import pytest
from gis_maps import HEIGHTS_M, blocks, saved, streets
from osm_maps import town
from osm_server import standing_in
from typer.testing import CliRunner
from workspaces import run, set_params

from pathskel.common.errors import PathskelError
from pathskel.pipeline.cli.city import app
from pathskel.pipeline.stages import map as map_stage
from pathskel.pipeline.workspace.city import open_city
from pathskel.pipeline.workspace.scaffold import write_workspace_files

WINDOW = ("--center", "-33.92,18.42", "--size", "100", "--only")


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    with standing_in(monkeypatch, tmp_path / "cache") as server:
        yield server


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    write_workspace_files(root := tmp_path / "study")
    monkeypatch.chdir(root)
    saved(blocks(TOP=HEIGHTS_M), tmp_path / "blocks.shp")
    return root


def city(*arguments):
    result = CliRunner().invoke(app, list(arguments), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def mapped(root):
    opened = open_city(root, "a")
    map_stage.run(opened)
    facts = json.loads((opened.data("map") / "map.json").read_bytes())
    return facts, gpd.read_parquet(opened.data("map") / "buildings.parquet")


def test_keys_stay_with_their_map_and_not_with_the_next(root, tmp_path):
    described = ("--height-column", "top", "--height-unit", "m", "--credit", "Town hall")
    city("add", "a", "--file", "../blocks.shp", *WINDOW, *described)
    city("add", "a", "--license", "CC0-1.0")
    city("add", "a", "--file", "../blocks.shp", "--center", "-33.92001,18.42")
    facts, prisms = mapped(root)
    assert prisms["height_m"].tolist() == HEIGHTS_M
    assert (facts["source"], facts["attribution"]) == (
        "blocks.shp",
        "Map data: Town hall, under CC0-1.0",
    )
    assert str(tmp_path) not in json.dumps(facts)

    saved(blocks(), root / "other.geojson")
    assert "map.credit, map.licence: not carried over" in city(
        "add", "a", "--file", "other.geojson"
    )
    assert "Town hall" not in mapped(root)[0]["attribution"]


def test_the_columns_of_the_ground_and_of_trees_are_named_by_options(root):
    saved(blocks(TOP=[62] * 4, BOTTOM=[50] * 4), root / "a.geojson")
    (root / "trees.csv").write_text("p,q,a,b,c\n18.42,-33.92,50,20,10\n")
    options = """--height-column TOP --ground-column BOTTOM --height-unit m --trees trees.csv
    --tree-position-columns q,p --tree-height-column a --crown-diameter-column b
    --crown-base-column 5 --tree-unit feet"""
    city("add", "a", "--file", "a.geojson", *WINDOW, *options.split())
    assert mapped(root)[1]["height_m"].tolist() == [12] * 4
    (crown,) = gpd.read_parquet(root / "data/a/map/trees.parquet").itertuples()
    assert (crown.min_height_m, crown.height_m) == (3.048, 15.24)
    assert crown.geometry.area == pytest.approx(3.14159 * 3.048**2, rel=0.001)


def test_a_bad_option_is_named_and_changes_nothing(root):
    before = (root / "params.yaml").read_bytes()
    for flag, value, message in (
        ("--height-unit", "yards", "--height-unit: 'yards' will not do"),
        ("--crs", "EPSG:0", "--crs: 'EPSG:0' is no known CRS"),
        ("--heights", "none.shp", "none.shp: map.heights_file: no such file"),
        ("--streets", "..", "--streets: .. holds the workspace"),
    ):
        with pytest.raises(PathskelError, match=f"^{message}"):
            city("add", "a", "--file", "../blocks.shp", *WINDOW, flag, value)
    assert (root / "params.yaml").read_bytes() == before
    assert not (root / "maps/a.linked").exists()


def test_a_download_keeps_its_second_map_through_a_refresh(root, server):
    server.answers = [(200, town().overpass())]
    city(
        "add",
        "a",
        *WINDOW,
        "--heights",
        "../blocks.shp",
        "--height-column",
        "TOP",
        "--height-unit",
        "m",
    )
    city("refresh", "a")
    assert "map.heights_file: layer `blocks`" in mapped(root)[0]["read"][0]


def test_dvc_sees_a_change_to_any_file_of_a_map(root, tmp_path):
    saved(streets(), root / "roads.geojson")
    saved(blocks(height=HEIGHTS_M), tmp_path / "blocks.shp")
    city("add", "a", "--file", "../blocks.shp", *WINDOW)
    set_params(root, {"cities.a.map.streets_file": "roads.geojson"})
    with pytest.raises(
        PathskelError, match=r"roads\.geojson lies outside it.*`pathskel city add a`"
    ):
        mapped(root)
    city("add", "a")
    run(root, "git init -q && dvc init -q && dvc repro -q map")
    saved(blocks(height=[50] * 4), tmp_path / "new.shp").with_suffix(".dbf").replace(
        tmp_path / "blocks.dbf"
    )
    assert "modified:           maps/a.linked" in run(root, "dvc status map")
    assert len(gpd.read_parquet(root / "data/a/map/streets.parquet")) == 2
