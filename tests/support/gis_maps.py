"""Four blocks around a crossing, as tables that GDAL and GeoPandas write in any format."""

import geopandas as gpd
import shapely
from osm_maps import CAPE_TOWN, Sketch, box, read_window

HEIGHTS_M = [12, 21, 30, 45]
BLOCKS = [box(x, y, 110, 110) for y in (-120, 10) for x in (-120, 10)]
STREETS = [[(-120, 0), (0, 0), (120, 0)], [(0, -120), (0, 0), (0, 120)]]


def polygon(corners_m):
    return shapely.Polygon([Sketch().lon_lat(*corner) for corner in corners_m])


def blocks(*more, **columns):
    """The four blocks, and `more` outlines in metres."""
    return gpd.GeoDataFrame(columns, geometry=list(map(polygon, [*BLOCKS, *more])), crs=4326)


def streets(**columns):
    lines = [shapely.LineString([Sketch().lon_lat(*point) for point in line]) for line in STREETS]
    return gpd.GeoDataFrame(columns, geometry=lines, crs=4326)


def saved(table, file, **options):
    table.to_file(file, **options)
    return file


def read(file, **keys):
    """A window of 100 m, with a credit, so that only a fault gives a warning."""
    keys = {"credit": "Town hall", "licence": "CC0-1.0", **keys}
    return read_window(file, CAPE_TOWN, size_m=100, margin_m=10, **keys)


def roofs_m(found):
    return found.buildings.prisms["height_m"].tolist()
