"""A tracer's settings that are left out are those of its scene's dataset."""

import json
import shutil
from dataclasses import fields

import numpy as np
import pytest

from pathskel.dataset import PathArrays, PathskelError, load
from pathskel.pipeline import build_dataset
from pathskel.raytrace import Tracer

XYZ = ["x_m", "y_m", "z_m"]
PARAMS = {
    "layout": {"grid_spacing_m": 10, "sites": {"count": 1}, "routes": {"train": 1, "test": 1}},
    "trace": {"max_depth": 2, "seed": 7, "scattered_paths": 5, "max_paths": 20},
}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("realistic")
    build_dataset(folder, city="helsinki", size_m=100, profile="realistic", params=PARAMS)
    return folder


@pytest.fixture
def published(built, tmp_path):
    """The scene inside its dataset's folder, as a publication has it."""
    return shutil.copytree(
        built / "scene", shutil.copytree(built / "dataset", tmp_path / "helsinki") / "scene"
    )


def settings_of(tracer):
    return dict(item.split("=") for item in repr(tracer)[:-1].split(", ")[1:])


def change(file, section, **keys):
    content = json.loads(file.read_text())
    content[section] |= keys
    file.write_text(json.dumps(content))


def test_the_datasets_positions_give_its_paths_to_the_bit(built, published, capsys):
    dataset = load(built / "dataset")
    points = dataset.points.sample(40, random_state=1)
    stored = dataset.path_arrays(0, points["point_id"])
    assert {"D", "S"} <= set("".join(stored.interactions.ravel()))
    capsys.readouterr()
    for scene in (built / "scene", published):
        tracer = Tracer(scene)
        assert capsys.readouterr().err == ""
        paths = tracer.trace(dataset.sites.iloc[0][XYZ], points[XYZ])
        for name in (field.name for field in fields(PathArrays)):
            np.testing.assert_equal(getattr(paths, name), getattr(stored, name), name)
        capsys.readouterr()


@pytest.mark.parametrize(
    "given", [{"max_depth": 5}, {"diffraction_detour_m": None}, {"own_wall_bounce": True}], ids=str
)
def test_a_setting_changes_only_itself_even_if_it_is_the_papers(built, given):
    before = settings_of(Tracer(built / "scene"))
    after = settings_of(Tracer(built / "scene", **given))
    assert before != after == before | {key: repr(value) for key, value in given.items()}


def test_they_follow_a_dataset_that_is_traced_again_in_the_same_scene(tmp_path):
    for depth in (0, 1):
        params = PARAMS | {"trace": {"max_depth": depth}}
        build_dataset(tmp_path, city="helsinki", size_m=100, params=params)
        assert settings_of(Tracer(tmp_path / "scene"))["max_depth"] == str(depth)


def test_they_are_found_through_a_link_and_from_within(built, tmp_path, monkeypatch):
    (tmp_path / "link").symlink_to(built / "scene")
    monkeypatch.chdir(built / "scene")
    for scene in (tmp_path / "link", ".", "meshes/.."):
        assert settings_of(Tracer(scene))["seed"] == "7"


def test_a_scene_without_its_dataset_is_told(built, tmp_path, published, capsys):
    alone = shutil.copytree(built / "scene", tmp_path / "scene")
    assert settings_of(Tracer(alone))["seed"] == "1"
    assert "settings left out are the paper profile's" in capsys.readouterr().err
    change(published / "scene.json", "absorption", indoor_db_per_m=1)
    assert settings_of(Tracer(published))["seed"] == "7"
    assert "traced in another scene" in capsys.readouterr().err


def test_what_an_earlier_release_made_opens_and_its_errors_are_told(published, capsys):
    change(published.parent / "manifest.json", "trace", exact_diffraction=True)
    assert settings_of(Tracer(published))["own_wall_bounce"] == "False"
    assert "errors in diffracted gains" in capsys.readouterr().err

    description = json.loads((published / "scene.json").read_text())
    del description["absorption"]["foliage_max_db"], description["checksums"]
    (published / "scene.json").write_text(json.dumps(description))
    assert Tracer(published, max_depth=0).trace([0, 0, 90], [[9, 0, 80]]).los.all()
    assert "its loss in trees does not level off" in capsys.readouterr().err


def test_a_damaged_manifest_is_named_and_not_the_callers_argument(published):
    change(published.parent / "manifest.json", "trace", seed="seven")
    with pytest.raises(PathskelError, match=r"manifest\.json: trace\.seed: .*fetch the dataset"):
        Tracer(published)
