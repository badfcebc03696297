import json
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from pydantic import ValidationError
from real_maps import CENTERS, map_section
from shapely import box
from surfaces import assert_follows_prisms, assert_no_surfaces_coincide, split_triangles
from workspaces import make_small_workspace, set_params

from pathskel.common.errors import PathskelError
from pathskel.pipeline.params.scene import SceneParams
from pathskel.pipeline.stages import map as map_stage
from pathskel.pipeline.stages import materials, scene
from pathskel.pipeline.workspace.city import open_city
from pathskel.raytrace.sionna.scene import mi, rt

HOUSES = [(box(0, 0, 10, 10), 9.0, "brick"), (box(20, 0, 30, 10), 9.0, "glass")]


def city_with(root, buildings, **scene_params):
    make_small_workspace(root)
    city = with_scene_params(open_city(root), **scene_params)
    table = gpd.GeoDataFrame(buildings, columns=["geometry", "height_m", "material"])
    table["osm_id"] = table["building_id"] = [f"way/{row}" for row in range(len(table))]
    table["min_height_m"] = 0.0
    for stage in ("map", "materials"):
        city.data(stage).mkdir(parents=True)
    table.to_parquet(city.data("materials") / "buildings.parquet")
    (city.data("map") / "map.json").write_text('{"size_m": 200, "margin_m": 60}')
    return city


def with_scene_params(city, **scene_params):
    params = city.params.model_copy(update={"scene": SceneParams(**scene_params)})
    return replace(city, params=params)


def read(city, name):
    return json.loads((city.data("scene") / name).read_text())


def assert_sound(city):
    buildings = gpd.read_parquet(city.data("materials") / "buildings.parquet")
    prisms = list(buildings.rename(columns={"geometry": "footprint"}).itertuples())
    assert_no_surfaces_coincide(city.data("scene"))
    assert_follows_prisms(city.data("scene"), prisms, tolerance_m=0.2)


def test_the_default_city_is_sound_and_no_wall_comes_near_a_site_or_point(small_city):
    city = small_city("layout")
    assert_sound(city)
    walls, _ = split_triangles(city.data("scene"))
    standing = [base for base, flat in walls.items() if any(z == 0 for t in flat for _, z in t)]
    tree = shapely.STRtree(shapely.linestrings(standing))
    for name in ("sites", "points"):
        table = pd.read_parquet(city.data("layout") / f"{name}.parquet")
        assert not tree.query(shapely.points(table[["x_m", "y_m"]]), "dwithin", 0.1).size


@pytest.mark.parametrize("name", CENTERS)
def test_no_surfaces_coincide_on_a_real_map(shared_maps, tmp_path, name):
    make_small_workspace(tmp_path)
    set_params(tmp_path, {"cities.helsinki.map": map_section(shared_maps, name)})
    city = open_city(tmp_path)
    for stage in (map_stage, materials, scene):
        stage.run(city)
    assert_sound(city)


def test_footprints_that_shape_nothing_are_reported(tmp_path, capsys):
    extras = [(box(2, 2, 4, 4), 3.0, "glass"), (box(50, 0, 50.04, 9), 3.0, "brick")]
    city = city_with(tmp_path, HOUSES + extras)
    scene.run(city)
    assert read(city, "left_out.json") == [
        {"osm_id": "way/2", "reason": "lies within other buildings or parts"},
        {"osm_id": "way/3", "reason": "is too narrow to survive snapping to 0.1 m"},
    ]
    assert "2 of 4 footprints" in capsys.readouterr().err


def test_brick_at_60_ghz_is_refused_and_the_earlier_scene_stays(tmp_path):
    city = city_with(tmp_path, HOUSES)
    scene.run(city)
    with pytest.raises(PathskelError) as raised:
        scene.run(with_scene_params(city, frequency_hz=60e9))
    assert str(raised.value) == (
        "params.yaml: scene.frequency_hz: ITU-R P.2040 defines brick from 1 to 40 and 110 to 330 "
        "GHz, not at 60 GHz; choose a frequency in range, or give brick its own "
        "relative_permittivity and conductivity_s_per_m"
    )
    assert read(city, "scene.json")["frequency_hz"] == 28e9


@pytest.mark.parametrize(
    ("scene_params", "key"),
    [
        ({"loss_frequency_hz": 60e9}, "scene.loss_frequency_hz"),
        ({"glass": {"relative_permittivity": 4, "conductivity_s_per_m": 0}}, "scene.glass.loss_db"),
    ],
)
def test_a_wall_that_cannot_be_made_is_reported_under_its_key(tmp_path, scene_params, key):
    with pytest.raises(PathskelError, match=f"^params.yaml: {key}: "):
        scene.run(city_with(tmp_path, HOUSES, **scene_params))


def test_a_city_of_glass_needs_no_brick_constants(tmp_path):
    city = city_with(tmp_path, HOUSES[1:], frequency_hz=60e9)
    scene.run(city)
    assert list(read(city, "scene.json")["materials"]) == ["glass", "ground"]


def test_half_of_a_materials_constants_is_refused():
    with pytest.raises(ValidationError, match="set both, or neither"):
        SceneParams(brick={"relative_permittivity": 4})


def test_setting_one_key_of_glass_keeps_its_own_default_loss():
    assert SceneParams(glass={"thickness_m": 0.01}).glass.loss_db == 3.9


OWN = {"relative_permittivity": 4.0, "conductivity_s_per_m": 0.05}


@pytest.mark.parametrize(
    ("scene_params", "losses_db"),
    [
        ({}, {"brick": 28.3, "glass": 3.9}),
        ({"frequency_hz": 3.5e9, "glass": {"thickness_m": 0.02}}, {}),
        ({"frequency_hz": 39e9, "loss_frequency_hz": 39e9}, {"brick": 28.3, "glass": 3.9}),
        ({"frequency_hz": 60e9, "brick": OWN, "ground": OWN}, {"brick": 28.3}),
        ({"frequency_hz": 140e9, "brick": {"thickness_m": 0.02}}, {}),
        ({"frequency_hz": 300e9, "brick": {"thickness_m": 0.01}}, {}),
    ],
)
def test_sionna_reads_the_materials_as_scene_json_states_them(tmp_path, scene_params, losses_db):
    city = city_with(tmp_path, HOUSES, **scene_params)
    scene.run(city)
    stated = read(city, "scene.json")
    loaded = rt.load_scene(str(city.data("scene") / "scene.xml"))
    loaded.frequency = stated["frequency_hz"]
    assert set(loaded.objects) == {"brick", "glass", "ground"}
    for name, ours in stated["materials"].items():
        theirs = loaded.objects[name].radio_material
        assert theirs.name == ours["bsdf_id"]
        assert [theirs.relative_permittivity[0], theirs.conductivity[0], theirs.thickness[0]] == (
            pytest.approx(
                [ours["relative_permittivity"], ours["conductivity_s_per_m"], ours["thickness_m"]],
                rel=1e-5,
            )
        )
        if name != "ground":
            eta = rt.utils.complex_relative_permittivity(
                theirs.relative_permittivity, theirs.conductivity, loaded.angular_frequency
            )
            _, _, through, _ = rt.utils.itu_coefficients_single_layer_slab(
                mi.Float(1), eta, theirs.thickness, loaded.wavelength
            )
            loss_db = -20 * np.log10(abs(complex(through.real[0], through.imag[0])))
            # Sionna's float32 square root of the permittivity is good to 0.05 dB in thick brick.
            assert loss_db == pytest.approx(ours["loss_db"], abs=0.05)
            assert loss_db == pytest.approx(losses_db.get(name, loss_db), abs=0.1)


def test_a_carrier_in_gigahertz_is_shown_in_hertz():
    with pytest.raises(ValidationError, match="looks like GHz, but this is in hertz; write 28e9"):
        SceneParams(frequency_hz=28)
