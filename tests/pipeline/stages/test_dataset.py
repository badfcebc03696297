import json
import shutil

import pytest
from workspaces import run_stage, set_params

from pathskel.dataset import PathskelError, channel_statistics, load
from pathskel.dataset.verify.check import find_faults
from pathskel.pipeline.stages import dataset as stage
from pathskel.pipeline.stages import map as map_stage
from pathskel.pipeline.stages import scene, trace
from pathskel.pipeline.workspace.city import open_city
from pathskel.pipeline.workspace.presets import PRESETS


@pytest.fixture
def root(small_city, tmp_path):
    source = small_city("dataset").root
    shutil.copytree(source / "data", tmp_path / "data")
    shutil.copy(source / "params.yaml", tmp_path)
    return tmp_path


def test_the_manifest_and_the_metrics_describe_the_tables(small_city):
    city = small_city("dataset")
    dataset = load(city.data("dataset"))
    manifest = dataset.manifest
    assert (manifest["format_version"], manifest["frequency_hz"]) == (1, 28e9)
    assert manifest["trace"]["max_depth"] == dataset.paths["interactions"].str.len().max()
    assert list(manifest["params"]) == ["map", "materials", "scene", "layout", "trace", "skeleton"]
    assert {"source", "date", "sha256"} <= set(manifest["map"])
    assert {"pathskel", "sionna-rt"} <= set(manifest["versions"])
    assert "OpenStreetMap" in manifest["attribution"]
    metrics = json.loads(city.results("metrics/dataset.json").read_bytes())
    assert metrics["links"] == len(dataset.links) == len(dataset.sites) * len(dataset.points)
    assert metrics["los_share"] == pytest.approx(dataset.links["los"].mean(), abs=1e-4)
    table = channel_statistics(dataset).table
    assert metrics["channel_nlos_exponent"] == round(table["dataset"]["nlos", "exponent"], 4)
    assert (
        metrics["channel_nlos_exponent_nyusim"],
        metrics["channel_los_k_factor_db_tr38901"],
    ) == (3.2, 9)


def test_neither_the_machine_nor_the_tile_size_reaches_the_manifest(root, small_dataset):
    file = shutil.copy(PRESETS["helsinki"].file, root)
    set_params(root, {"cities.helsinki.map.file": file, "trace.tile_points": 7})
    map_stage.run(open_city(root))
    stage.run(open_city(root))
    expected = (small_dataset / "manifest.json").read_text().replace("maps/helsinki", "helsinki")
    assert (root / "data/helsinki/dataset/manifest.json").read_text() == expected


def test_a_new_skeleton_size_changes_the_skeletons_alone(root, small_dataset):
    set_params(root, {"skeleton.size": 2})
    stage.run(open_city(root))
    before, after = load(small_dataset), load(root / "data/helsinki/dataset")
    changed = before.manifest["checksums"].items() - after.manifest["checksums"].items()
    assert {name.split("/")[0] for name, _ in changed} == {"skeletons.parquet"}
    first_two = before.skeletons.groupby(["site_id", "point_id"]).head(2)
    assert after.skeletons.equals(first_two.reset_index(drop=True))


def test_a_trace_with_trees_and_rough_walls_makes_a_sound_dataset(root):
    rough = {"scene.brick.scattering_coefficient": 0.4, "scene.indoor_loss_db_per_m": 0.5}
    traced = {"trace.polarisation": "both", "trace.max_depth": 1, "trace.range_m": 130}
    set_params(root, rough | traced | {"scene.trees.enabled": True})
    for step in (scene, trace, stage):
        step.run(open_city(root))
    dataset = load(root / "data/helsinki/dataset")
    assert len(dataset.trees)
    assert (dataset.paths["foliage_m"] > 0).any()
    assert dataset.paths["interactions"].str.contains("S").any()
    assert "polarisation" in dataset.manifest["conventions"]
    assert find_faults(dataset.folder) == []


def test_a_skeleton_larger_than_the_stored_paths_is_refused(root):
    set_params(root, {"skeleton.size": 26})
    with pytest.raises(PathskelError, match=r"skeleton\.size: 26 .* raise trace\.max_paths"):
        stage.run(open_city(root))
    assert len(load(root / "data/helsinki/dataset").links)


@pytest.mark.parametrize(
    ("changes", "rerun", "fault"),
    [
        ({"materials.glass_share": 0}, [], "materials was made with another materials.glass_share"),
        ({"materials.glass_share": 0}, ["materials"], "scene was not made from the present"),
        ({"scene.frequency_hz": 3e10}, ["scene"], "trace was not made from .*scene"),
        ({"layout.sites.height_m": 5}, ["layout"], "trace was not made from .*layout"),
        ({"trace.max_depth": 1}, [], "trace was made with another trace.max_depth"),
        ({"map.level_height_m": 4}, [], "map was made with another map.level_height_m"),
    ],
)
def test_inputs_that_disagree_make_no_dataset(root, changes, rerun, fault):
    before = (root / "data/helsinki/dataset/manifest.json").read_bytes()
    set_params(root, changes)
    for name in rerun:
        run_stage(name, open_city(root))
    with pytest.raises(PathskelError, match=f"{fault}.*; run `dvc repro dataset@helsinki`"):
        stage.run(open_city(root))
    assert (root / "data/helsinki/dataset/manifest.json").read_bytes() == before


def test_a_stage_keeps_a_users_file_and_replaces_an_earlier_releases_folder(root):
    city = open_city(root)
    mine = city.data("scene") / "meshes/statue.ply"
    mine.write_text("mine")
    for _ in ("with a record", "without"):
        with pytest.raises(PathskelError, match=r"holds meshes/statue\.ply, which pathskel did"):
            scene.run(city)
        (city.data("scene") / ".pathskel-record").unlink(missing_ok=True)
    mine.unlink()
    with pytest.raises(PathskelError, match=r"scene is .* an earlier release wrote it"):
        stage.run(city)
    scene.run(city)
    stage.run(city)

    (city.data("scene") / "scene.xml").write_text("edited")
    with pytest.raises(PathskelError, match=r"scene\.xml, which was changed after"):
        scene.run(city)


def test_a_twin_that_is_switched_off_takes_no_file_of_the_users_along(root):
    twin = open_city(root).data("twin")
    shutil.copytree(twin.with_name("scene"), twin / "scene")
    (twin / "notes.txt").touch()
    run_stage("twin", open_city(root))
    assert sorted(path.name for path in twin.iterdir()) == ["notes.txt", "twin.json"]
