"""Made-up towns for the layout's tests, and what every layout must satisfy."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import Geod

from pathskel.pipeline.layout.outdoors import Outdoors

CRS = "+proj=aeqd +lat_0=-33.45 +lon_0=-70.66 +datum=WGS84 +units=m +no_defs"


def lat_lon(points_m):
    """By geodesics from the centre, which is what the projection means."""
    x_m, y_m = np.array(points_m, float).T
    center = np.full(len(x_m), -70.66), np.full(len(x_m), -33.45)
    lon, lat, _ = Geod(ellps="WGS84").fwd(
        *center, np.degrees(np.arctan2(x_m, y_m)), np.hypot(x_m, y_m)
    )
    return np.column_stack([lat, lon])


def prisms(*footprints, height_m=20.0, min_height_m=0.0):
    columns = {"osm_id": [f"way/{number + 1}" for number in range(len(footprints))]}
    table = gpd.GeoDataFrame(columns, geometry=list(footprints))
    return table.assign(height_m=height_m, min_height_m=min_height_m)


def ways(*shapes, walkable=True, drivable=False):
    shapes = [shapely.LineString(s) if isinstance(s, list) else s for s in shapes]
    return gpd.GeoDataFrame(geometry=shapes).assign(walkable=walkable, drivable=drivable)


def blocks():
    """Nine blocks of 44 m in a 200 m window, with streets along x and y = ±30 and ±90."""
    centers = [(x, y) for x in (-60, 0, 60) for y in (-60, 0, 60)]
    footprints = [shapely.box(x - 22, y - 22, x + 22, y + 22) for x, y in centers]
    lines = [[(at, -120), (at, 120)] for at in (-90, -30, 30, 90)]
    lines += [[(y, x) for x, y in line] for line in lines]
    return Outdoors.around(prisms(*footprints), 200), ways(*lines, drivable=True)


def assert_like_a_walk(points_m, spacing_m=1.0):
    steps_m = np.linalg.norm(np.diff(points_m, axis=0), axis=1)
    assert 0.7 * spacing_m < steps_m.min() <= steps_m.max() < 1.001 * spacing_m
    assert np.median(steps_m) > 0.999 * spacing_m
    assert shapely.LineString(points_m).is_simple
    span = round(20 / spacing_m)
    assert np.linalg.norm(points_m[span:] - points_m[:-span], axis=1).min() > 8


def assert_sound_layout(city):
    """Check a finished layout stage against the map, with none of the stage's own geometry."""
    buildings = gpd.read_parquet(city.data("map") / "buildings.parquet")
    sites, points, routes, streets = (
        pd.read_parquet(city.data("layout") / f"{name}.parquet")
        for name in ("sites", "points", "routes", "streets")
    )
    walks = [walk[["x_m", "y_m"]].to_numpy() for _, walk in points.groupby("route_id")]
    ends = streets[["from_x_m", "from_y_m", "to_x_m", "to_y_m"]].to_numpy().reshape(-1, 2, 2)
    shapes = [
        *shapely.points(points[["x_m", "y_m"]]),
        *shapely.points(sites[["x_m", "y_m"]]),
        *map(shapely.LineString, walks),
        *shapely.linestrings(ends),
    ]
    standing = buildings[buildings["min_height_m"] < 2.3]  # a walker passes under the others
    assert not standing.sindex.query(shapes, predicate="dwithin", distance=0.29).size
    assert points[["x_m", "y_m"]].abs().max().max() < city.params.map.size_m / 2
    for walk_m, role in zip(walks, routes["role"], strict=True):
        if role != "user":
            assert_like_a_walk(walk_m)
    for site in sites.itertuples():
        facing = np.radians(site.boresight_deg)
        behind = shapely.Point(site.x_m - 0.6 * np.cos(facing), site.y_m - 0.6 * np.sin(facing))
        wall = buildings[buildings.intersects(behind)]
        assert ((wall["min_height_m"] < site.z_m) & (site.z_m < wall["height_m"])).any()
