"""`pathskel city`, with the `map` and `materials` stages on what it writes."""

import hashlib
import json

import geopandas as gpd
import pytest
from osm_maps import CAPE_TOWN, Sketch, box, town
from osm_server import standing_in
from typer.testing import CliRunner
from workspaces import run, set_params

from pathskel.common.errors import PathskelError
from pathskel.pipeline.cli.city import app
from pathskel.pipeline.stages import map as map_stage
from pathskel.pipeline.stages import materials as materials_stage
from pathskel.pipeline.workspace.city import city_names, open_city
from pathskel.pipeline.workspace.presets import PRESETS
from pathskel.pipeline.workspace.scaffold import write_workspace_files

CENTER = ("--center", "-33.92,18.42")
GOOD = (200, town().overpass())
PLACE = (200, json.dumps([{"lat": "-33.92", "lon": "18.42", "display_name": "[b]Kaapstad"}]))


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    with standing_in(monkeypatch, tmp_path / "cache") as server:
        yield server


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    root = tmp_path / "my städy"
    write_workspace_files(root)
    town().write(root / "town.osm")
    monkeypatch.chdir(root)
    return root


def city(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def refused(root, *arguments):
    """The one line of an error that changes nothing."""

    def snapshot():
        return {file: file.read_bytes() for file in (root / "params.yaml", *root.glob("maps/*"))}

    before = snapshot()
    with pytest.raises(PathskelError) as error:
        city(*arguments)
    assert snapshot() == before
    assert "\n" not in str(error.value)
    return str(error.value)


def run_map(root, name):
    map_stage.run(open_city(root, name))
    return json.loads((root / "data" / name / "map" / "map.json").read_bytes())


def test_a_file_in_the_workspace_is_named_relative_to_it(root, monkeypatch):
    (root / "mina kartor").mkdir()
    file = town().write(root / "mina kartor" / "Kåp #1.osm")
    monkeypatch.chdir(file.parent)
    assert "16 buildings kept" in city("add", "cape", "--file", file.name, *CENTER, "--size", 150)
    params = open_city(root, "cape").params.map
    assert (params.file, params.center, params.size_m) == ("mina kartor/Kåp #1.osm", CAPE_TOWN, 150)
    facts = run_map(root, "cape")
    assert facts["sha256"] == hashlib.sha256(file.read_bytes()).hexdigest()
    assert (facts["source"], facts["buildings"]["kept"]) == (file.name, 16)
    assert city_names(root) == ["helsinki", "cape"]


def test_a_file_elsewhere_is_named_in_full_and_a_window_is_chosen(root):
    file = town().write(root.parent / "town.osm.pbf")
    output = city("add", "cape", "--file", "../town.osm.pbf", "--only")
    params = open_city(root).params.map
    assert params.file == file.resolve().as_posix()
    assert f"Chose a built-up window at {params.center[0]},{params.center[1]}" in output
    assert "Removed helsinki" in output


def test_a_preset_takes_its_centre_only_if_the_file_covers_it(root):
    town(PRESETS["stockholm"].center).write(root / "sthlm.osm")
    city("add", "stockholm", "--file", "sthlm.osm")
    assert open_city(root, "stockholm").params.map.center == (59.3363, 18.0722)
    assert "does not cover the usual window" in city("add", "stockholm", "--file", "town.osm")
    assert open_city(root, "stockholm").params.map.center == pytest.approx(CAPE_TOWN, abs=0.002)


def test_helsinki_needs_no_network_and_overwrites_no_map(root, server):
    city("remove", "helsinki")
    (root / "maps" / "helsinki.osm.pbf").write_text("mine")
    city("add", "helsinki")
    facts = run_map(root, "helsinki")
    assert (facts["warnings"], facts["buildings"]["dropped"], server.requests) == ([], [], [])
    assert (root / "maps" / "helsinki.osm.pbf").read_text() == "mine"
    assert PRESETS["helsinki"].file.stat().st_size < 500_000


def test_a_profile_is_set_offline_and_stays_until_another_is_named(root, server):
    city("add", "cape", "--file", "town.osm", *CENTER)
    set_params(root, {"cities.helsinki.skeleton.min_separation_deg": 5})
    output = city("add", "helsinki", "--profile", "realistic")
    assert "skeleton.min_separation_deg is 5, not the realistic profile's 12.7" in output
    assert open_city(root, "helsinki").params.scene.glass.coated
    assert not open_city(root, "cape").params.scene.glass.coated
    assert server.requests == []

    city("add", "cape", "--profile", "realistic")
    city("add", "cape", "--size", 150)
    cape = open_city(root, "cape").params
    assert (cape.trace.polarisation, cape.channel.tx_element.polarisation) == ("both", "cross")
    assert cape.tracking.twin.enabled
    assert "cape has the paper profile" in city("add", "cape", "--profile", "paper")
    cape = open_city(root, "cape").params
    assert (cape.trace.polarisation, cape.channel.tx_element.polarisation) == ("vertical", None)
    assert not cape.tracking.twin.enabled


def test_list_and_remove(root):
    city("add", "cape", "--file", "town.osm", *CENTER)
    run_map(root, "cape")
    assert city("list").splitlines()[2].split() == [
        "cape",
        "-33.92,18.42",
        "200",
        "map",
        "town.osm",
    ]
    assert "data/cape and results/cape are not deleted" in city("remove", "cape")
    assert (root / "data" / "cape" / "map" / "map.json").exists()
    assert "name one of these: helsinki" in refused(root, "remove", "cape")
    city("remove", "helsinki")
    assert "No cities" in city("list")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["a", "--file", "town.osm", "--center", "18.42,-33.92"], "swapped; use -33.92,18.42"),
        (
            ["a", *CENTER, "--profile", "real"],
            "--profile: 'real' will not do; it should be 'paper'",
        ),
        (["a", "--center", "139.7,35.7"], "swapped; use 35.7,139.7"),
        (["a", "--file", "town.osm", "--center", "1,2", "--only"], "is outside the file"),
        (["a", "--file", "town.osm", "--center", "-33.92,18.4232", "--size", "50"], "no buildings"),
        (["a", "--file", "params.yaml"], "params.yaml: not a map in a known format"),
        (["a", "--file", "gone.osm"], "gone.osm: map.file: no such file"),
        (["a", "--file", "${x}.osm"], "DVC cannot depend on"),
        (["a", *CENTER, "--size", "50000"], "--size: a window of 50000 m is past the limit"),
        (["a", *CENTER, "--size", "nan"], "past the limit"),
        (["a", *CENTER, "--place", "Cape Town"], "give only one"),
        (["a", *CENTER, "--overpass-url", "overpass"], "--overpass-url: not a web address"),
        (["paris"], "not a preset (helsinki, stockholm)"),
        (["Helsinki"], "would share folders"),
        *(([name, *CENTER], "cannot name a city") for name in ("../a", "a b", "a;b", "a.b", "")),
    ],
)
def test_bad_arguments_are_refused_before_any_download(root, server, arguments, message):
    assert message in refused(root, "add", *arguments)
    assert server.requests == []


def test_a_download_that_replaces_a_file_says_so(server):
    server.answers = [GOOD]
    city("add", "cape", "--file", "town.osm", *CENTER)
    assert "a download takes the place of town.osm" in city("add", "cape", *CENTER)


def test_a_download_is_frozen_until_it_is_refreshed(root, server):
    server.answers = [GOOD]
    city("add", "cape", *CENTER)
    (request,) = server.requests
    assert all(part in request for part in ("/api/interpreter", "'building:part'", "'highway'"))
    first = root / open_city(root, "cape").params.map.file
    facts = run_map(root, "cape")
    assert first.name == f"cape-2024-05-06-{facts['sha256'][:8]}.overpass.json"
    assert first.read_text().endswith(GOOD[1][1:])
    assert (facts["date"], facts["buildings"]["kept"]) == ("2024-05-06", 16)
    assert "Keeping maps/cape-" in city("add", "cape", *CENTER)
    assert len(server.requests) == 1

    set_params(root, {"cities.cape.map.size_m": 2000})
    with pytest.raises(PathskelError, match=r"outside the area that was downloaded.*city refresh"):
        run_map(root, "cape")
    city("refresh", "cape")
    assert run_map(root, "cape")["size_m"] == 2000
    assert first.exists()
    server.answers = [(504, "")]
    assert "is busy" in refused(root, "refresh", "cape")
    assert "nothing to refresh" in refused(root, "refresh", "helsinki")


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ((200, GOOD[1][:500]), "cut short or not JSON"),
        ((200, town((10, 10)).overpass()), "no buildings in the 200 m window"),
    ],
    ids=range(2),
)
def test_bad_answers_add_no_city(root, server, answer, message):
    server.answers = [answer]
    assert message in refused(root, "add", "cape", *CENTER)


def test_a_place_is_looked_up_and_downloaded_from_busy_servers(root, server):
    server.answers = [(429, ""), PLACE, (429, ""), (504, ""), GOOD]
    output = city("add", "cape", "--place", "Kåpstad, ZA")
    assert "Found '[b]Kaapstad' at -33.92,18.42" in output
    assert "16 buildings kept" in output
    assert "q=Kåpstad, ZA" in server.requests[1]
    assert open_city(root, "cape").params.map.center == CAPE_TOWN
    assert server.broken_rules == []


def test_the_stages_are_repeatable_and_a_failure_keeps_their_output(root):
    def outputs():
        return {file.name: file.read_bytes() for file in root.glob("data/cape/map/*")}

    city("add", "cape", "--file", "town.osm", *CENTER)
    run_map(root, "cape")
    first = outputs()
    run_map(root, "cape")
    assert outputs() == first
    (root / "town.osm").write_text("<osm><node")
    with pytest.raises(PathskelError, match=r"^town\.osm: the file is truncated"):
        run_map(root, "cape")
    assert outputs() == first


def test_materials_and_names_reach_the_table(root, capsys):
    name = '=1+1 <b>[red]"Å"\' ${x}'
    sketch = Sketch()
    sketch.building(box(0, 0), name=name, building__material="glass")
    chosen, _ = sketch.building(box(30, 0)), sketch.building(box(60, 0))
    city("add", "cape", "--file", sketch.write(root / "three.osm"), *CENTER)
    by_osm_id = {chosen: "glass", "way/99": "glass"}
    set_params(
        root, {"cities.cape.materials": {"mode": "tags", "glass_share": 0, "by_osm_id": by_osm_id}}
    )
    assert run_map(root, "cape")["buildings"]["guessed_height_share"] == 1
    materials_stage.run(open_city(root, "cape"))
    table = gpd.read_parquet(root / "data" / "cape" / "materials" / "buildings.parquet")
    assert table["material"].tolist() == ["glass", "glass", "brick"]
    assert table["name"][0] == name
    assert "cape has no building way/99" in capsys.readouterr().err
    assert gpd.read_parquet(root / "data" / "cape" / "map" / "streets.parquet").empty


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"map.size_m": 3001}, r"map\.size_m: a window of 3001 m is past the limit; give 20 to"),
        ({"cities.helsinki.map.center": [139.7, 35.7]}, r"map\.center: .* look swapped"),
        ({"cities.helsinki.map.center": None}, r"helsinki\.map\.center: missing"),
        ({"materials.by_osm_id": {123: "glass"}}, "write it like way/123"),
    ],
)
def test_bad_params(root, settings, message):
    set_params(root, settings)
    with pytest.raises(PathskelError, match=message):
        run_map(root, "helsinki")


def test_dvc_tracks_the_file_and_a_new_city_reruns_no_other(root, git_identity):
    file = town().write(root.parent / "Kåp stad [1].osm")
    run(root, "pathskel init . && dvc repro -q map@helsinki")
    city("add", "cape", "--file", file, *CENTER)
    output = run(root, "dvc repro map")
    assert "Stage 'map@helsinki' didn't change" in output
    assert "cape: 16 buildings kept" in output
    town(reach_m=300).write(file)
    assert list(json.loads(run(root, "dvc status --json map"))) == ["map@cape"]
