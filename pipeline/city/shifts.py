"""Moving each building by a map's error, without moving one onto a site or away from it."""

import math

import geopandas as gpd
import numpy as np
import shapely
from shapely.affinity import translate

from pathskel.common.arrays import Floats
from pathskel.pipeline.city.materials import draw

# The tracer takes a wall this near for the site's own, so a site keeps its wall and gains no other.
SITE_REACH_M = 1.0


def draw_shift_m(building_id: str, error_m: float, seed: int) -> tuple[float, float]:
    """A circular Gaussian shift (east, north) of RMS length `error_m`, by the Box-Muller method."""
    length_m = error_m * math.sqrt(-math.log1p(-draw(f"length of {building_id}", seed)))
    azimuth_rad = math.tau * draw(f"azimuth of {building_id}", seed)
    return length_m * math.cos(azimuth_rad), length_m * math.sin(azimuth_rad)


def shift_buildings(
    prisms: gpd.GeoDataFrame, sites_m: Floats, *, error_m: float, seed: int
) -> tuple[gpd.GeoDataFrame, list[str]]:
    """All the prisms, each moved by its building's shift, and the buildings that a site holds.

    A building is held in place if, seen from above, any part of it would be within `SITE_REACH_M`
    of one of `sites_m` (sites, 2) at the start of its shift, at the end, or on the way.
    """
    ids, footprints = prisms["building_id"].to_numpy(), prisms.geometry.to_numpy()
    shifts_m = np.array([draw_shift_m(name, error_m, seed) for name in ids]).reshape(-1, 2)
    is_near = np.zeros(len(prisms), bool)
    for site_m in sites_m:
        # As the building sees it, the site makes the opposite move.
        ends_m = np.stack(np.broadcast_arrays(site_m, site_m - shifts_m), axis=1)
        is_near |= shapely.distance(footprints, shapely.linestrings(ends_m)) <= SITE_REACH_M
    held = sorted(set(ids[is_near]))
    shifts_m[np.isin(ids, held)] = 0.0
    moved = [translate(shape, *by_m) for shape, by_m in zip(footprints, shifts_m, strict=True)]
    return prisms.set_geometry(moved, crs=prisms.crs), held
