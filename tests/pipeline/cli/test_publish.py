import hashlib
import json
import re
import shutil
from dataclasses import asdict

import pytest
from typer.testing import CliRunner
from workspaces import run, set_params

from pathskel.common.credit import Credit
from pathskel.dataset import PathskelError, load
from pathskel.pipeline.cli.main import app
from pathskel.pipeline.cli.publish import _current_dataset
from pathskel.pipeline.stages import dataset as dataset_stage
from pathskel.pipeline.stages import trace as trace_stage
from pathskel.pipeline.workspace import open_city
from pathskel.raytrace.solvers.chain.solver import ChainSolver

pytestmark = pytest.mark.slow


def pathskel(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False).output


@pytest.fixture
def root(small_city, tmp_path, monkeypatch):
    source, root = small_city("dataset").root, tmp_path / "workspace"
    shutil.copytree(source / "data", root / "data")
    shutil.copy(source / "params.yaml", root)
    monkeypatch.chdir(root)
    return root


def test_the_cards_recipe_rebuilds_the_same_tables_elsewhere(root):
    set_params(root, {"cities.helsinki.map.file": str(root / "private/map.pbf")})
    dataset_stage.run(open_city(root))
    assert "names no author" in pathskel("publish")
    published = root / "published/helsinki-1.0.0"
    for file in published.rglob("*"):
        assert file.is_dir() or str(root.parent).encode() not in file.read_bytes(), file
    assert "is sound" in pathskel("verify", str(published))

    recipe = re.search(r"```sh\n(.*?)```", (published / "README.md").read_text(), re.DOTALL)[1]
    run(published, recipe)
    assert (
        load(root / "published/rebuilt/data/helsinki/dataset").manifest == load(published).manifest
    )


def uncredit(root):
    """Make the workspace's map one that is not from OpenStreetMap."""
    credit = Credit(openstreetmap=False, other=True)
    file = root / "data/helsinki/map/map.json"
    facts = {
        "attribution": credit.attribution,
        "credit": asdict(credit),
        "warnings": ["set map.credit", "other"],
    }
    file.write_text(json.dumps(json.loads(file.read_bytes()) | facts))
    dataset_stage.run(open_city(root))


def test_a_missing_credit_is_asked_for_and_then_published_everywhere(root, monkeypatch):
    uncredit(root)
    keys = r"cities\.helsinki\.map\.credit and cities\.helsinki\.map\.licence"
    with pytest.raises(PathskelError, match=f"give --credit TEXT --licence ID, or set {keys}"):
        pathskel("publish")
    with pytest.raises(PathskelError, match="has no credit; give --credit TEXT, or"):
        pathskel("publish", "--license", "MIT", "--credit", " ")
    assert not (root / "published").exists()

    monkeypatch.setattr("pathskel.pipeline.cli.publish._on_terminal", lambda: True)
    arguments = ["publish", "out", "--licence", "CC0-1.0"]
    CliRunner().invoke(app, arguments, input=" \nA Survey\n", catch_exceptions=False)
    credit = {"openstreetmap": False, "other": True, "text": "A Survey", "licence": "CC0-1.0"}
    manifest, frozen = load("out").manifest, root / "out/cities/helsinki/map/map.json"
    about_map = json.loads(frozen.read_bytes())
    assert manifest["map"]["warnings"] == about_map["warnings"] == ["other"]
    assert manifest["map"]["credit"] == about_map["credit"] == credit
    assert (
        manifest["attribution"] == about_map["attribution"] == "Map data: A Survey, under CC0-1.0"
    )
    assert manifest["inputs"]["map/map.json"] == hashlib.sha256(frozen.read_bytes()).hexdigest()
    assert "credit: A Survey" in (root / "out/params.yaml").read_text()
    assert "is sound" in pathskel("verify", "out")
    assert "not stated" in pathskel("info", "data/helsinki/dataset")

    set_params(
        root, {"cities.helsinki.map.credit": "B Survey", "cities.helsinki.map.licence": "MIT"}
    )
    assert (
        _current_dataset(open_city(root)).manifest["attribution"] == "Map data: B Survey, under MIT"
    )


def test_a_flag_does_not_replace_a_licence(root):
    with pytest.raises(PathskelError, match="--licence: every map here has its licence"):
        pathskel("publish", "--licence", "MIT")


def test_a_key_that_came_after_the_dataset_is_no_change_while_at_its_default(root):
    file = root / "data/helsinki/dataset/manifest.json"
    manifest = json.loads(file.read_bytes())
    del manifest["params"]["map"]["level_height_m"]
    file.write_text(json.dumps(manifest))
    _current_dataset(open_city(root))
    set_params(root, {"map.level_height_m": 4})
    with pytest.raises(PathskelError, match=r"map\.level_height_m: changed since"):
        _current_dataset(open_city(root))


def test_route_files_and_site_lists_travel_with_the_params(root):
    (root / "routes").mkdir()
    (root / "routes/walk.csv").write_text("lat,lon\n")
    set_params(root, {"layout.routes.user": [{"file": str(root / "routes/walk.csv")}]})
    for name in ("masts.shp", "masts.DBF", "masts.xlsx"):
        (root / "routes" / name).touch()
    set_params(root, {"layout.sites.file": "masts.shp"})
    dataset_stage.run(open_city(root))
    assert "Including routes/walk.csv" in pathskel("publish", "out", "--author", "A Lab")
    (route,) = open_city(root / "out").params.layout.routes.user
    assert (root / "out" / route.file).read_text() == "lat,lon\n"
    assert open_city(root / "out").params.layout.sites.file == "routes/masts.shp"
    assert {file.name for file in root.glob("out/routes/masts.*")} == {"masts.shp", "masts.DBF"}


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda root: set_params(root, {"trace.max_depth": 1}), "trace.max_depth: changed since"),
        (lambda root: (root / "data/helsinki/scene/scene.xml").write_text(""), "has changed since"),
        (lambda root: shutil.rmtree(root / "data/helsinki/dataset"), "has no dataset yet"),
    ],
)
def test_a_stale_workspace_is_not_published(root, spoil, message):
    spoil(root)
    with pytest.raises(PathskelError, match=f"{message}.*dvc repro dataset@helsinki"):
        pathskel("publish")
    assert not (root / "published").exists()


def test_the_reference_solvers_diffraction_is_recorded_as_stock(root, capsys, monkeypatch):
    # The chain solver stands in for the slow one; with these settings it has the same gains.
    monkeypatch.setattr("pathskel.raytrace.solvers.open.open_solver", ChainSolver)
    settings = {"solver": "reference", "diffraction": True, "exact_diffraction": True}
    set_params(root, {"trace": settings | {"mixed_edges": True, "max_depth": 1, "range_m": 10}})
    trace_stage.run(open_city(root))
    assert "stock Sionna 2.2's gains" in capsys.readouterr().err
    dataset_stage.run(open_city(root))
    pathskel("publish", "out")
    manifest = load(root / "out").manifest
    assert manifest["trace"]["exact_diffraction"] is False
    assert manifest["params"]["trace"]["exact_diffraction"] is False
    assert "Sionna's uncorrected gains" in pathskel("info", "out")
    assert "have Sionna RT 2.2's gains" in (root / "out/README.md").read_text()


@pytest.mark.parametrize(
    ("diffraction", "released", "asked", "current"),
    [
        (True, True, None, True),
        (True, True, False, True),
        (True, True, True, False),
        (True, False, None, False),
        (False, True, None, True),
        (False, False, True, True),
    ],
)
def test_stock_gains_are_current_if_params_yaml_meant_them(
    root, diffraction, released, asked, current
):
    file = root / "data/helsinki/dataset/manifest.json"
    manifest = json.loads(file.read_bytes())
    manifest["params"]["trace"] |= {"diffraction": diffraction, "exact_diffraction": False}
    if released:
        del manifest["statistics"]["truncated_links"]
    file.write_text(json.dumps(manifest))
    section = {"max_depth": 3, "diffraction": diffraction}
    set_params(root, {"trace": section | ({} if asked is None else {"exact_diffraction": asked})})
    if current:
        assert _current_dataset(open_city(root)).manifest == manifest
    else:
        with pytest.raises(PathskelError, match=r"trace\.exact_diffraction: changed since"):
            _current_dataset(open_city(root))
