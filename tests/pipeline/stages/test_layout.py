import json
import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import shapely
from real_maps import CENTERS, map_section
from towns import assert_sound_layout
from workspaces import make_small_workspace, set_params

from pathskel.common.errors import PathskelError
from pathskel.dataset.schema import TABLES
from pathskel.pipeline.stages import layout, materials
from pathskel.pipeline.stages import map as map_stage
from pathskel.pipeline.workspace.city import open_city


def table(city, name):
    return pd.read_parquet(city.data("layout") / f"{name}.parquet")


def about(city):
    return json.loads((city.data("layout") / "layout.json").read_text())


def from_scratch(root, settings):
    make_small_workspace(root)
    set_params(root, settings)
    city = open_city(root)
    for stage in (map_stage, materials, layout):
        stage.run(city)
    return city


@pytest.fixture
def city(small_city):
    return small_city("layout")


@pytest.fixture
def again(city, tmp_path):
    """Run the stage with other params, in a copy of the small workspace."""
    make_small_workspace(tmp_path)
    for stage in ("map", "materials", "layout"):
        shutil.copytree(city.data(stage), open_city(tmp_path).data(stage))

    def with_params(settings):
        set_params(tmp_path, settings)
        layout.run(open_city(tmp_path))
        return open_city(tmp_path)

    return with_params


def test_the_tables_are_in_the_datasets_schemas_and_order(city):
    assert_sound_layout(city)
    for name in ("sites", "points", "routes", "streets"):
        assert pq.read_schema(city.data("layout") / f"{name}.parquet") == TABLES[name]
    points, routes = table(city, "points"), table(city, "routes")
    ordered = points.sort_values(["kind", "grid_id", "route_id", "step"])
    assert ordered["point_id"].tolist() == list(range(len(points)))
    assert routes["role"].tolist() == ["scenario_1", "scenario_2", *["train"] * 6, *["test"] * 6]
    assert routes["length_m"].tolist() == [140, 200, *[140] * 12]
    walk = points[points["route_id"] == 1]
    moved = np.diff(walk["x_m"] + 1j * walk["y_m"])
    np.testing.assert_allclose(walk["heading_deg"][:-1], np.angle(moved, deg=True))
    check = about(city)["check"]
    assert check["grid_points"] + check["route_points"] == len(points)
    assert check == json.loads((city.results("metrics") / "layout.json").read_text())
    assert city.results("map_check.png").read_bytes().startswith(b"\x89PNG")


def test_added_sites_and_routes_move_no_point(city, again, tmp_path):
    points = table(city, "points")
    walk = points[points["route_id"] == 0][["lat", "lon"]]
    (tmp_path / "routes").mkdir(exist_ok=True)
    walk.to_csv(tmp_path / "routes" / "min väg.csv", sep=";", decimal=",")
    lat, lon = walk.iloc[70].tolist()
    ends = walk.iloc[[0, -1]].to_numpy().tolist()
    more = again(
        {
            "layout.sites.count": 4,
            "cities.helsinki.layout.sites.placed": [{"lat": lat, "lon": lon, "height_m": 4}],
            "cities.helsinki.layout.routes.user": [
                {"file": "routes/min väg.csv"},
                {"waypoints": ends, "follow_streets": True, "name": "$1 <b>"},
            ],
        }
    )
    sites, new_points = table(more, "sites"), table(more, "points")
    pd.testing.assert_frame_equal(sites[:2], table(city, "sites"))
    assert sites.loc[4, ["lat", "lon", "z_m"]].tolist() == pytest.approx([lat, lon, 4], abs=1e-9)
    kept = points.columns.drop("serving_site_id")
    pd.testing.assert_frame_equal(new_points[kept][: len(points)], points[kept])
    assert table(more, "routes")["name"].tolist()[-2:] == ["min väg", "$1 <b>"]
    mine = new_points[new_points["route_id"] == 14]
    np.testing.assert_allclose(mine[["lat", "lon"]], walk[: len(mine)], rtol=0, atol=5e-6)


def test_a_site_inside_a_building_leaves_the_earlier_layout(city, again, tmp_path):
    site = table(city, "sites").iloc[0]
    facing = np.radians(site["boresight_deg"])
    behind = {
        "lat": float(site["lat"] - 2 * np.sin(facing) / 111_400),
        "lon": float(site["lon"] - 2 * np.cos(facing) / 55_500),
    }
    with pytest.raises(PathskelError, match=r"sites\.placed\[0\]: the site, 6 m up, is inside"):
        again({"layout.sites.placed": [behind]})
    with pytest.raises(PathskelError, match="latitude and longitude are swapped"):
        again({"layout.sites.placed": [{"lat": behind["lon"], "lon": behind["lat"]}]})
    pd.testing.assert_frame_equal(table(open_city(tmp_path), "sites"), table(city, "sites"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"layout.grid_spacing_m": 0.1},
            "4,000,000 grid cells .* limit of 2,000,000 points; raise",
        ),
        ({"layout.routes.spacing_m": 20}, "under 10 points; lower layout.routes.spacing_m"),
        ({"layout.sites.count": 0}, "there is no site; raise count"),
        ({"layout.routes.user": [{"name": "a"}]}, r"user\[0\]: a route needs either file or"),
    ],
)
def test_bad_params_are_refused_before_any_map_is_read(tmp_path, settings, message):
    make_small_workspace(tmp_path)
    set_params(tmp_path, settings)
    with pytest.raises(PathskelError, match=message):
        open_city(tmp_path)


def test_a_small_window_with_one_site_gets_shorter_routes_and_no_handover(tmp_path):
    city = from_scratch(tmp_path, {"cities.helsinki.map.size_m": 100, "layout.sites.count": 1})
    assert_sound_layout(city)
    assert set(table(city, "routes")["length_m"]) == {70}
    assert about(city)["notes"] == [
        "With one site there is no handover, so scenario 2 is left out."
    ]


def test_a_window_that_is_only_a_courtyard_gets_shorter_routes_and_says_so(again, tmp_path):
    file = open_city(tmp_path).data("materials") / "buildings.parquet"
    block = shapely.box(-150, -150, 150, 150) - shapely.box(-22, -8, 22, 8)
    gpd.read_parquet(file)[:1].assign(geometry=[block], height_m=20.0).to_parquet(file)
    city = again({"layout.routes.train": 1, "layout.routes.test": 1})
    # Of 140, 98, 69, 48 and 34 m, only the last is under the courtyard's diagonal of 47 m.
    assert table(city, "routes")["length_m"].tolist() == [34, 34, 34, 34]
    assert "routes from 140 m to 34 m, and scenario 2 from 200 m to" in about(city)["notes"][1]


def test_a_window_that_is_all_indoors_is_refused(again, tmp_path):
    file = open_city(tmp_path).data("materials") / "buildings.parquet"
    buildings = gpd.read_parquet(file)
    buildings.set_geometry(buildings.buffer(200)).to_parquet(file)
    with pytest.raises(PathskelError, match="buildings fill the whole window; move it"):
        again({})


@pytest.mark.parametrize("name", CENTERS)
def test_real_maps(shared_maps, tmp_path, name):
    city = from_scratch(tmp_path, {"cities.helsinki.map": map_section(shared_maps, name)})
    assert_sound_layout(city)
    expected = "open space" if name.endswith(".geojson") else "streets"
    assert about(city)["check"]["routes_follow"] == expected
