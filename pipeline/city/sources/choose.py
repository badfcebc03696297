"""Choosing a built-up window in a file that came without a centre."""

from pathlib import Path

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from pathskel.pipeline.city.osm.buildings import build_buildings
from pathskel.pipeline.city.osm.coverage import covered_area, no_buildings
from pathskel.pipeline.city.osm.extract import needed_bounds
from pathskel.pipeline.city.osm.features import MapData, is_building
from pathskel.pipeline.city.osm.formats.detect import blaming, format_of, read_map_file
from pathskel.pipeline.city.osm.formats.pbf import building_positions
from pathskel.pipeline.city.osm.heights import HeightRules
from pathskel.pipeline.city.osm.streets import build_streets
from pathskel.pipeline.city.osm.window import WORLD, Points, Window

_DISTRICT_DEG = 0.005
_SEARCH_M = 600.0  # how far from the densest district a centre may lie
_CELLS = 400
_NEAR_M = 15.0
_ENOUGH_BUILT_SHARE = 0.45
_BLOCKING_HEIGHT_M = 6.0


def choose_center(
    file: Path, size_m: float, margin_m: float, rules: HeightRules, *, source: str
) -> tuple[tuple[float, float], MapData]:
    """The (lat, lon) of a window with much street between buildings, and the map around it.

    It lies in the file's densest district, and with its margin inside the file if that can be.
    """
    with blaming(source):
        is_pbf = format_of(file) == "pbf"
        positions = building_positions(file) if is_pbf else np.empty((0, 2))
    data = None
    if not np.isfinite(positions).any():  # only a PBF can be too large to read whole
        data = read_map_file(file, WORLD, source=source)
        buildings = (each for each in data.features if is_building(each.tags))
        lines = [line.points[:1] for building in buildings for line in building.lines]
        positions = np.concatenate([positions, *lines])
    positions = positions[np.isfinite(positions).all(axis=1)]
    if not len(positions):
        raise no_buildings(source)
    region = Window(_densest(positions), size_m + 2 * _SEARCH_M, margin_m)
    data = data or read_map_file(file, needed_bounds(region), source=source)

    cell_m = region.size_m / _CELLS
    axis_m = (np.arange(_CELLS) + 0.5) * cell_m - region.size_m / 2
    centers_m = np.stack(np.meshgrid(axis_m, axis_m), axis=-1)
    score = _score(data, region, rules, centers_m, round(size_m / cell_m))
    score[np.abs(centers_m).max(axis=-1) > _SEARCH_M] = 0
    covered = shapely.transform(covered_area(data, source).segmentize(0.01), region.to_local)
    for reach_m in (size_m / 2 + margin_m + cell_m, size_m / 2 + cell_m):
        room = covered.buffer(-reach_m, join_style="mitre")
        fitting = score * shapely.contains_xy(room, centers_m[..., 0], centers_m[..., 1])
        if fitting.any():
            lon, lat = region.to_lon_lat(centers_m.reshape(-1, 2)[[fitting.argmax()]])[0]
            return (round(float(lat), 5), round(float(lon), 5)), data
    if covered.length > 8 * size_m:  # the middle of a few scattered buildings may have none
        return region.center, data
    middle = covered_area(data, source).centroid
    return (round(middle.y, 5), round(middle.x, 5)), data


def _densest(lon_lat: Points) -> tuple[float, float]:
    """The (lat, lon) of a building in the middle of the district that has the most."""
    column, row = np.floor(lon_lat / _DISTRICT_DEG).astype(np.int64).T
    district = column * round(360 / _DISTRICT_DEG) + row
    districts, counts = np.unique(district, return_counts=True)
    members = lon_lat[district == districts[counts.argmax()]]
    lon, lat = members[np.abs(members - np.median(members, axis=0)).sum(axis=1).argmin()]
    return round(float(lat), 5), round(float(lon), 5)


def _score(
    data: MapData, region: Window, rules: HeightRules, centers_m: Points, window_cells: int
) -> NDArray[np.float64]:
    """For a window on each cell: its share of street beside walls, less if little is built."""
    prisms = build_buildings(data.features, region, rules).prisms
    tall = prisms[prisms["height_m"] >= _BLOCKING_HEIGHT_M]
    walls = shapely.union_all((tall if len(tall) else prisms).geometry.to_numpy())
    built = shapely.contains_xy(walls, centers_m[..., 0], centers_m[..., 1])
    near_wall = ndimage.distance_transform_edt(~built) * region.size_m / _CELLS < _NEAR_M
    street = near_wall & ~ndimage.binary_fill_holes(built)  # no route reaches a courtyard
    streets = build_streets(data.features, region, prisms)
    if len(walkable := shapely.get_coordinates(streets[streets["walkable"]].segmentize(_NEAR_M))):
        street &= KDTree(walkable).query(centers_m, distance_upper_bound=_NEAR_M)[0] < _NEAR_M

    def share(mask: NDArray[np.bool_]) -> NDArray[np.float64]:
        shares = ndimage.uniform_filter(mask.astype(float), max(window_cells, 1), mode="constant")
        return np.asarray(shares).round(6)

    return share(street) * np.minimum(share(built), _ENOUGH_BUILT_SHARE)
