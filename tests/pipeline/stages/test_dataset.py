import json
import shutil

import pytest
from workspaces import set_params

from pathskel.dataset import PathskelError, channel_statistics, load
from pathskel.dataset.verify.check import find_faults
from pathskel.pipeline.stages import dataset as stage
from pathskel.pipeline.stages import scene, trace
from pathskel.pipeline.workspace import open_city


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
    set_params(root, {"cities.helsinki.map.file": str(root / "a.pbf"), "trace.tile_points": 7})
    stage.run(open_city(root))
    expected = (
        (small_dataset / "manifest.json").read_text().replace("maps/helsinki.osm.pbf", "a.pbf")
    )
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
