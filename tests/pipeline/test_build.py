import shutil
from functools import partial

import numpy as np
import pytest
from workspaces import small_params

from pathskel.dataset import PathskelError, load
from pathskel.pipeline import build, build_dataset, build_twin
from pathskel.pipeline.workspace.presets import PRESETS

HELSINKI = PRESETS["helsinki"]
TINY = {
    "layout": {"grid_spacing_m": 10, "routes": {"train": 1, "test": 1}, "sites": {"count": 1}},
    "trace": {"max_depth": 1},
}


def tables(folder):
    files = (file for file in folder.rglob("*.parquet") if file.is_file())
    return {file.relative_to(folder): file.read_bytes() for file in files}


def test_it_gives_the_tables_of_the_pipeline(small_dataset, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dataset = build_dataset(
        "out", map_file=HELSINKI.file, center=np.array(HELSINKI.center), params=small_params()
    )
    assert dataset.manifest["city"] == "helsinki"
    assert tables(tmp_path / "out/dataset") == tables(small_dataset) != {}
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert (tmp_path / "out/scene/scene.xml").is_file()


def test_it_chooses_a_window_and_a_second_call_adds_a_route_from_anywhere(tmp_path, capsys):
    first = build_dataset(tmp_path / "out", map_file=HELSINKI.file, size_m=100, params=TINY)
    assert "Chose a built-up window" in capsys.readouterr().err
    assert first.manifest["map"]["size_m"] == 100
    points = first.points
    points[points["route_id"] == 0][["lat", "lon"]].to_csv(tmp_path / "mine.csv", index=False)

    routes = TINY["layout"]["routes"] | {"user": [{"file": tmp_path / "mine.csv"}]}
    params = TINY | {"layout": TINY["layout"] | {"routes": routes}}
    second = build_dataset(tmp_path / "out", map_file=HELSINKI.file, size_m=100, params=params)
    assert "1 of 2 tiles are already traced" in capsys.readouterr().err
    assert list(second.routes["name"])[-1] == "mine"
    assert str(tmp_path) not in (tmp_path / "out/dataset/manifest.json").read_text()
    with pytest.raises(PathskelError, match="was built again after it was opened"):
        first.read("links")

    params = TINY | {"trace": {"range_m": 0.01}}
    with pytest.raises(PathskelError, match="range_m"):
        build_dataset(tmp_path / "out", city="helsinki", size_m=100, params=params)
    assert "still that of the earlier call" in capsys.readouterr().err
    assert len(second.links) > 0


def test_a_twin_is_built_only_on_request_and_replaces_no_folder_of_the_users(tmp_path):
    params = TINY | {"tracking": {"twin": {"enabled": True}}}
    dataset = build_dataset(tmp_path, city="helsinki", size_m=100, params=params)
    (tmp_path / "twin").mkdir()
    (tmp_path / "twin/twin.json").touch()
    with pytest.raises(PathskelError, match=r"^folder: .*twin would be replaced"):
        build_twin(tmp_path)
    (tmp_path / "twin/twin.json").unlink()
    twin = build_twin(tmp_path, footprint_error_m=0, seed=np.int64(4))
    assert twin.folder == tmp_path / "twin/dataset"
    assert twin.manifest["trace"]["max_depth"] == 1
    assert twin.manifest["twin"]["params"]["seed"] == 4
    assert twin.buildings["geometry"].equals(dataset.buildings["geometry"])
    assert twin.points.equals(dataset.points[dataset.points["kind"] == "grid"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "folder: build_dataset made no dataset in"),
        ({"footprint_error_m": -1}, "footprint_error_m: -1 will not do"),
        ({"seed": 0.5}, "seed: 0.5 will not do"),
    ],
)
def test_a_twins_error_names_the_argument(tmp_path, arguments, message):
    with pytest.raises(PathskelError, match=f"^{message}"):
        build_twin(tmp_path, **arguments)


def test_params_win_over_the_profile(tmp_path, monkeypatch, capsys):
    cities = []
    monkeypatch.setattr(build, "_run_stages", cities.append)
    monkeypatch.setattr(build, "load", str)
    params = {"scene": {"glass": {"thickness_m": 0.01}}, "trace": {"diffraction": False}}
    build_dataset(tmp_path, city="helsinki", params=params, profile="realistic")
    scene, trace = cities[0].params.scene, cities[0].params.trace
    assert (scene.indoor_loss_db_per_m, scene.glass.scattering_coefficient) == (0.5, 0.4)
    assert (scene.glass.coated, scene.glass.thickness_m) == (False, 0.01)
    assert (trace.diffraction, trace.polarisation) == (False, "both")
    said = capsys.readouterr().err
    assert "scene.glass.coated is false" in said
    assert "trace.diffraction is" not in said
    assert params["scene"] == {"glass": {"thickness_m": 0.01}}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"city": None}, "map_file: missing"),
        ({"city": "stockholm"}, "map_file: missing"),
        ({"map_file": "gone.osm"}, "map_file: there is no file gone.osm"),
        ({"map_file": 3}, "map_file: 3 will not do"),
        ({"center": (124.9, 60.1)}, "center: .* look swapped"),
        ({"center": ("north", 24.9)}, "center: 'north' will not do"),
        ({"center": (60.1,)}, r"center: .* give \(latitude, longitude\)"),
        ({"center": (48.1, 11.5)}, "center: .* outside the file, .*; give a centre there$"),
        ({"map_file": "~nobody9/x.osm"}, "map_file: .* no user's home"),
        ({"size_m": 5}, "size_m: a window of 5 m is past the limit"),
        ({"size_m": 99, "params": {"map": {"size_m": 50}}}, "size_m: params has another"),
        ({"profile": "real"}, "profile: 'real' will not do; it should be 'paper' or 'realistic'"),
        ({"profile": "realistic", "params": {"scene": 3}}, "params: scene: 3 will not do"),
        ({"params": "params.yaml"}, "params: it should be a dict"),
        ({"params": {"max_depth": 3}}, "params: max_depth: .* did you mean trace.max_depth"),
        ({"params": {"map": 3}}, "params: map: 3 will not do"),
        ({"params": {"skeleton": {"size": 30}}}, "params: skeleton.size: 30 is more than"),
        ({"params": {"layout": {"grid_spacing_m": 0.05}}}, "params: [\\d,]+ grid cells"),
        (
            {"params": {"layout": {"sites": {"placed": [{"lat": 1, "lon": 2}]}}}},
            r"params: layout.sites.placed\[0\]: ",
        ),
        ({"params": TINY | {"trace": {"range_m": 0.01}}}, "params: trace.range_m: no point"),
    ],
)
def test_an_error_names_the_argument(tmp_path, arguments, message):
    with pytest.raises(PathskelError, match=f"^{message}") as caught:
        build_dataset(tmp_path, **{"city": "helsinki"} | arguments)
    assert "params.yaml" not in str(caught.value)


def test_a_folder_of_the_users_is_not_replaced(tmp_path):
    (tmp_path / "dataset").mkdir()
    (tmp_path / "dataset/thesis.csv").touch()
    with pytest.raises(PathskelError, match=r"^folder: .*dataset would be replaced"):
        build_dataset(tmp_path, city="helsinki")
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["dataset", "thesis.csv"]


def test_a_failed_call_claims_only_what_it_wrote(tmp_path):
    with pytest.raises(PathskelError, match=r"^center"):
        build_dataset(tmp_path, city="helsinki", center=(48.1, 11.5))
    (tmp_path / "dataset").mkdir()
    (tmp_path / "dataset/manifest.json").touch()
    with pytest.raises(PathskelError, match=r"^folder: .*dataset would be replaced"):
        build_dataset(tmp_path, city="helsinki")


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(PathskelError, match=r"^folder: cannot write to"):
        build_dataset(tmp_path / "file/out", city="helsinki")


def build_tiny(folder, **sections):
    return build_dataset(folder, city="helsinki", size_m=100, params=TINY | sections)


@pytest.fixture(scope="module")
def first_build(tmp_path_factory):
    return build_tiny(tmp_path_factory.mktemp("built")).folder.parent


@pytest.fixture
def built(first_build, tmp_path):
    return shutil.copytree(first_build, tmp_path / "out")


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize("name", ["dataset/study.ipynb", "layout/masts.csv", "scene/scene.xml"])
def test_a_users_file_in_an_earlier_build_is_refused_before_any_work(built, name):
    (built / name).write_text("mine")
    before = contents(built)
    with pytest.raises(PathskelError, match=f"^folder: .* holds {name.partition('/')[2]}, which"):
        build_tiny(built, materials={"glass_share": 0})
    assert contents(built) == before


def test_an_input_that_the_call_would_replace_is_refused(built):
    with pytest.raises(PathskelError, match=r"^params: map\.streets_file: it lies in"):
        build_tiny(built, map={"streets_file": built / "map/streets.parquet"})
    with pytest.raises(PathskelError, match=r"^params: layout\.sites\.file: it lies in"):
        build_tiny(built, layout={"sites": {"file": built / "dataset/sites.parquet"}})


def test_an_earlier_releases_folder_is_built_again_through_its_link(built, tmp_path):
    for record in built.glob("*/.pathskel-record"):
        record.unlink()
    (built / "dataset").symlink_to((built / "dataset").rename(tmp_path / "elsewhere"))
    for size in (2, 3):
        build_tiny(built, skeleton={"size": size})
    assert (built / "dataset").is_symlink()
    assert load(tmp_path / "elsewhere").manifest["params"]["skeleton"]["size"] == 3


def test_a_second_call_is_refused_while_the_first_works_and_touches_nothing(built, monkeypatch):
    trace = build.trace.run

    def trace_after_other_calls(city):
        monkeypatch.undo()
        before = contents(built)
        for call in (partial(build_tiny, materials={"glass_share": 1}), build_twin):
            with pytest.raises(PathskelError, match="another run is writing it"):
                call(built)
        assert contents(built) == before
        trace(city)

    monkeypatch.setattr(build.trace, "run", trace_after_other_calls)
    assert set(build_tiny(built, materials={"glass_share": 0}).buildings["material"]) == {"brick"}
    assert not (built / "scene/meshes/glass.ply").exists()
