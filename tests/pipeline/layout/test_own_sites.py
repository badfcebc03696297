"""Users' sites and heights through the layout stage, in a town of four blocks round a crossing."""

import json
from dataclasses import replace

import pandas as pd
import pytest
import shapely
from towns import prisms, ways

from pathskel.common.errors import PathskelError
from pathskel.pipeline.layout import map_check as picture
from pathskel.pipeline.params.load import merged_params
from pathskel.pipeline.stages import layout
from pathskel.pipeline.workspace.city import City

SITES = """name,lon,lat,height,azimuth
pole_a,20.499726,10.500045,8,90
roof_b,20.500274,10.500271,48,225
"""
EAST_WALK = {"name": "east walk", "waypoints": [[10.5, 20.5001], [10.5, 20.5004]]}


@pytest.fixture
def lay_out(tmp_path, monkeypatch):
    city = City(tmp_path, "t", None)
    for folder in (city.data("map"), city.data("materials"), tmp_path / "routes"):
        folder.mkdir(parents=True)
    about = {
        "crs": "+proj=aeqd +lat_0=10.5 +lon_0=20.5 +datum=WGS84",
        "center": [10.5, 20.5],
        "size_m": 100,
        "margin_m": 50,
        "attribution": "Made up",
        "warnings": [],
        "buildings": {"kept": 5, "repaired": [], "dropped": [], "guessed_height_share": 0},
    }
    (city.data("map") / "map.json").write_text(json.dumps(about))
    streets = ways([(-120, 0), (120, 0)], [(0, -120), (0, 120)])
    streets.to_parquet(city.data("map") / "streets.parquet")
    blocks = [shapely.box(x, y, x + 110, y + 110) for y in (-120, 10) for x in (-120, 10)]
    bridge = shapely.box(20, -10, 24, 10)
    town = prisms(*blocks, bridge, height_m=[12.0, 21, 30, 45, 12], min_height_m=[0.0, 0, 0, 0, 8])
    town = town.assign(material="brick", height_source="height")
    town.to_parquet(city.data("materials") / "buildings.parquet")

    def run(text="", user=(), draw=False, **keys):
        (tmp_path / "routes" / "sites.csv").write_text(text)
        routes = {"train": 1, "test": 1, "length_m": 20, "user": list(user)}
        window = {"file": "town.osm", "center": [10.5, 20.5], "size_m": 100}
        params = merged_params({"map": window, "layout": {"routes": routes, **keys}}, {})
        with monkeypatch.context() as patch:
            if not draw:
                patch.setattr(picture, "draw_map_check", lambda file, *_: file.touch())
            layout.run(replace(city, params=params))
        folder = city.data("layout")
        notes = " ".join(json.loads((folder / "layout.json").read_text())["notes"])
        return *(pd.read_parquet(folder / f"{name}.parquet") for name in ("sites", "points")), notes

    return run


def test_a_list_gives_named_sites_in_place_of_the_wall_sites(lay_out):
    placed = {"name": "$x_{ 塔", "lat": 10.5, "lon": 20.5, "azimuth_deg": 0, "tilt_deg": 7}
    sites, _, notes = lay_out(
        SITES, sites={"file": "sites.csv", "count": 2, "placed": [placed]}, draw=True
    )
    assert sites[["name", "z_m", "boresight_deg", "tilt_deg"]].to_numpy().tolist() == [
        ["pole_a", 8, 0, 0],
        ["roof_b", 48, -135, 0],
        ["$x_{ 塔", 6, 90, 7],
    ]
    assert "sites.csv: 2 sites, with positions from 'lat' and 'lon', names from 'name'" in notes
    assert "takes the place of the wall sites" in notes


def test_a_walk_under_a_bridge_is_served_by_the_sector_that_faces_it(lay_out):
    mast = [{"lat": 10.5, "lon": 20.5, "height_m": 10, "boresight_deg": b} for b in (0, 120, 240)]
    _, points, _ = lay_out(sites={"count": 0, "placed": mast}, user=[EAST_WALK])
    walk = points[points["route_id"] == points["route_id"].max()]
    assert (len(walk), set(walk["serving_site_id"])) == (33, {0})
    assert (points["kind"] == "grid").sum() == 50**2 - 4 * 20**2


def test_drones_pass_over_lower_roofs_and_move_no_site(lay_out):
    flight = "lat,lon,alt\n10.4998,20.4997,70\n10.4998,20.5003,90"
    sites, points, notes = lay_out(flight, user=[{"file": "sites.csv"}], point_height_m=40)
    assert set(points["z_m"]) == {40}
    assert "whatever heights it gives" in notes
    grid = points[points["kind"] == "grid"]
    assert len(grid) == 50**2 - 20**2
    assert grid.query("x_m > 10 and y_m > 10").empty
    pd.testing.assert_frame_equal(sites, lay_out()[0])


def test_a_point_at_a_site_is_noted(lay_out):
    site = {"lat": 10.5, "lon": 20.5, "height_m": 40}
    keys = {"point_height_m": 40, "grid_spacing_m": 4, "sites": {"count": 0, "placed": [site]}}
    assert "A point is at site 0 itself" in lay_out(**keys)[2]


def test_a_listed_site_in_a_building_is_refused_moved_or_skipped(lay_out):
    low = SITES.replace(",48,", ",43,")
    message = r"^routes/sites.csv .*line 3 \(roof_b\): the site, 43 m up, is inside .*indoors"
    with pytest.raises(PathskelError, match=message):
        lay_out(low, sites={"file": "sites.csv"})
    sites, _, notes = lay_out(low, sites={"file": "sites.csv", "indoors": "move"})
    assert sites["z_m"].tolist() == [8, 45.5]
    assert "Moved site roof_b 2.5 m up onto the roof." in notes
    sites, _, notes = lay_out(low, sites={"file": "sites.csv", "indoors": "skip"})
    assert sites["name"].tolist() == ["pole_a"]
    assert "Left out 1 site in buildings (roof_b)." in notes
