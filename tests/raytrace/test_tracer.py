import queue
import shutil
import subprocess
import sys
from dataclasses import fields

import numpy as np
import pytest
from scenes import make_scene
from shapely import box

from pathskel.common.constants import SPEED_OF_LIGHT_M_PER_S
from pathskel.dataset import AntennaArray, PathArrays, PathskelError, load
from pathskel.raytrace import Tracer, tracer
from pathskel.raytrace.scene.plan import Prism
from pathskel.raytrace.solvers.open import open_solver

XYZ = ["x_m", "y_m", "z_m"]
SITE_M = [0, 0, 6]


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    """One glass block, whose south wall is at y = 10, on 420 m of ground."""
    block = Prism(box(-50, 10, 50, 20), 30, material="glass")
    return make_scene(tmp_path_factory.mktemp("out") / "scene", [block])


@pytest.fixture
def no_solver(monkeypatch):
    monkeypatch.setattr(tracer, "open_solver", lambda *_: pytest.fail("the work has begun"))


def test_it_gives_what_the_dataset_holds_in_any_order_and_batch(small_city, monkeypatch, capsys):
    city = small_city("dataset")
    dataset = load(city.data("dataset"))
    points = dataset.points.sample(700, random_state=1)
    site = dataset.sites.iloc[1]
    monkeypatch.setitem(tracer._POINTS_PER_CALL, "chain", 300)
    paths = Tracer(city.data("scene"), max_depth=3).trace(site[XYZ], points[XYZ])
    assert "Tracing links: 700/700" in capsys.readouterr().err

    stored = dataset.path_arrays(1, points["point_id"])
    for field in fields(PathArrays):
        np.testing.assert_equal(getattr(paths, field.name), getattr(stored, field.name), field.name)
    assert 0 < paths.los.sum() < len(paths)
    fewer = Tracer(city.data("scene"), max_depth=3, max_paths=6).trace(site[XYZ], points[XYZ])
    assert fewer.truncated.tolist() == stored.valid[:, 6].tolist() != [False] * len(points)
    arrays = {"tx": AntennaArray.upa(2, 4), "rx": AntennaArray.ula(2), "subcarriers_hz": [0, 1e6]}
    np.testing.assert_array_equal(
        paths.channels(tx_azimuth_deg=site["boresight_deg"], **arrays),
        dataset.channels(1, points["point_id"], **arrays),
    )


def test_paths_interact_where_the_image_method_puts_them(scene):
    paths = Tracer(str(scene), max_depth=2).trace(SITE_M, [[30, 0, 1.5], (0, 40, 6)])
    assert paths.gain_db.shape == (2, 25)
    assert paths.los.tolist() == [True, False]
    assert sorted(paths.interactions[0][paths.valid[0]]) == ["", "R", "R", "RR"]
    wavelength_m = SPEED_OF_LIGHT_M_PER_S / 28e9
    free_space_db = 20 * np.log10(wavelength_m / (4 * np.pi * np.hypot(30, 4.5)))
    assert paths.gain_db[0, 0] == pytest.approx(free_space_db, abs=1e-3)
    bounces_m = paths.interaction_positions_m[0, paths.interactions[0] == "R"]
    np.testing.assert_allclose(
        sorted(bounces_m[:, 0].tolist()), [[15, 10, 3.75], [24, 0, 0]], atol=1e-4
    )
    assert np.isnan(bounces_m[:, 1]).all()
    assert (paths.interactions[1, 0], paths.transmissions["glass"][1, 0]) == ("TT", 2)
    np.testing.assert_allclose(
        paths[1].interaction_positions_m[0, 0], [[0, 10, 6], [0, 20, 6]], atol=1e-4
    )


def test_a_cut_is_marked_on_its_link_and_told_once(scene, capsys):
    points_m = [[30, 0, 1.5], [0, 40, 6]]
    assert not Tracer(scene, max_depth=2, max_paths=4).trace(SITE_M, points_m).truncated.any()
    assert "max_paths" not in capsys.readouterr().err
    cutting = Tracer(scene, max_depth=2.0, max_paths=np.int64(3))
    for _ in range(2):
        paths = cutting.trace(SITE_M, points_m)
        assert paths.truncated.tolist() == [True, False]
    assert capsys.readouterr().err.count("1 of 2 links keep only their strongest max_paths=3") == 1
    assert repr(paths) == "<PathArrays: 4 paths on 2 links, 1 with a line of sight, 1 truncated>"


def test_one_long_call_says_that_it_is_still_running(scene, monkeypatch):
    notices, slow = queue.Queue(), Tracer(scene)

    def open_when_told(*arguments):
        assert notices.get(timeout=60).startswith("Still tracing")
        return open_solver(*arguments)

    monkeypatch.setattr(tracer, "_PATIENCE_S", 0)
    monkeypatch.setattr(tracer, "say", notices.put)
    monkeypatch.setattr(tracer, "open_solver", open_when_told)
    assert slow.trace(SITE_M, [[30, 0, 1.5]]).los.all()


def test_links_without_any_path_are_empty_rows(scene):
    paths = Tracer(scene, max_depth=0).trace(SITE_M, [[0, 40, 6]])
    assert (paths.traced.tolist(), paths.valid.any()) == ([True], False)
    assert paths.interaction_positions_m.shape == (1, 25, 0, 3)
    one = AntennaArray.ula(1)
    assert paths.channels(tx=one, rx=one, tx_azimuth_deg=0).tolist() == [[[0]]]


@pytest.mark.parametrize("solver", ["chain", "reference"])
def test_only_the_reference_solver_has_sionnas_diffracted_gains(scene, capsys, solver):
    Tracer(scene, diffraction=True, solver=solver)
    assert ("set solver='chain'" in capsys.readouterr().err) == (solver == "reference")
    with pytest.raises(TypeError, match="exact_diffraction"):
        Tracer(scene, solver=solver, exact_diffraction=False)


def test_the_reference_solver_diffracts_with_the_default_settings(scene):
    reference = Tracer(scene, solver="reference", diffraction=True, max_depth=1)
    assert "D" in reference.trace(SITE_M, [[70, 10, 1.5]]).interactions


@pytest.mark.usefixtures("no_solver")
@pytest.mark.parametrize(
    ("site_m", "points_m", "message"),
    [
        ([0, 0], [[1, 1, 1]], r"site_m: shape \(2,\)"),
        ([SITE_M], [[1, 1, 1]], r"site_m: shape \(1, 3\)"),
        (None, [[1, 1, 1]], "site_m: None will not do"),
        ([0, 0, -1], [[1, 1, 1]], r"site_m: \(0, 0, -1\) is on or under the ground"),
        ([0, np.inf, 6], [[1, 1, 1]], "site_m: .* is not finite"),
        (SITE_M, [1, 1, 1], r"points_m: shape \(3,\) .* as in \[\[x, y, z\]\]"),
        (SITE_M, [], "points_m: .* N at least 1"),
        (SITE_M, np.empty((0, 3)), "points_m: .* N at least 1"),
        (SITE_M, [[1, 1, 1], [1, 1]], "points_m: .* rows of one length"),
        (SITE_M, [[1j, 1, 1]], "points_m: .* real numbers"),
        (SITE_M, [[1, 1, 1], [np.nan, 1, 1]], r"\(nan, 1, 1\) in row 1 is not finite"),
        (SITE_M, [[1, 1, 0]] * 3, "in row 0, the first of 3, is on or under the ground"),
        ([0, 10, 6], [[1, 1, 1]], "site_m: .* within 0.01 m of a wall"),
        (SITE_M, [[0, 9.98, 5], [0, 10, 31], [0, 10.005, 5]], "in row 2 is within 0.01 m"),
        (SITE_M, [[0, 15, 29], [0, 15, 30.005]], "in row 1 is within 0.01 m"),
        (SITE_M, [[211, 0, 1.5]], "points_m: .* outside the scene; keep x from -210 to 210 m"),
        (SITE_M, [[1, 1, 1], SITE_M], "in row 1 is within a wavelength of the site"),
    ],
)
def test_a_bad_position_is_named_before_any_work(scene, site_m, points_m, message):
    with pytest.raises(PathskelError, match=message):
        Tracer(scene).trace(site_m, points_m)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("solver", "sionna"),
        ("max_depth", 11),
        ("max_depth", 2.5),
        ("max_paths", 0),
        ("diffraction", "false"),
        ("mixed_edges", None),
        ("gain_floor_db", 160),
    ],
)
def test_a_bad_setting_is_named(scene, name, value):
    with pytest.raises(PathskelError, match=f"^{name}: {value!r} will not do"):
        Tracer(scene, **{name: value})


def test_a_wrong_folder_is_named_with_the_right_one(scene, tmp_path):
    for wrong in (scene.parent, scene.parent / "dataset", scene / "scene.xml"):
        with pytest.raises(PathskelError, match=f"^scene_folder: .*; try {scene}$"):
            Tracer(wrong)
    for wrong, message in ((tmp_path / "a/b", "not exist"), (tmp_path, "holds no"), (3, "path")):
        with pytest.raises(PathskelError, match=f"^scene_folder: .*{message}"):
            Tracer(wrong)


@pytest.mark.parametrize("name", ["scene.json", "scene.xml", "meshes/glass.ply"])
@pytest.mark.parametrize("content", [None, "{}"])
def test_a_damaged_scene_is_refused(scene, tmp_path, name, content):
    file = shutil.copytree(scene, tmp_path / "copy") / name
    file.unlink()
    if content:
        file.write_text(content)
    with pytest.raises(PathskelError, match="copy"):
        Tracer(tmp_path / "copy")


def test_a_scene_that_lacks_a_key_or_is_replaced_is_refused(scene, tmp_path):
    file = shutil.copytree(scene, tmp_path / "copy") / "scene.json"
    made = Tracer(file.parent)
    file.write_text(file.read_text() + " ")
    with pytest.raises(PathskelError, match="has changed since; make a new"):
        made.trace(SITE_M, [[1, 1, 1]])
    file.write_text(file.read_text().replace("thickness_m", "thickness"))
    with pytest.raises(PathskelError, match=r"^scene_folder: .*thickness_m"):
        Tracer(file.parent)


def test_nothing_heavy_loads_before_it_is_needed(scene):
    code = (
        "import sys, pathskel.raytrace; assert 'numpy' not in sys.modules\n"
        "pathskel.raytrace.Tracer(sys.argv[1])\n"
        "assert not {'sionna', 'numba', 'distributed'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code, scene]).returncode == 0
