"""The columns of every table in a dataset. docs/dataset.md states the conventions."""

import pyarrow as pa

FORMAT_VERSION = 1


def _column(name: str, kind: pa.DataType, doc: str, *, nullable: bool = False) -> pa.Field:
    return pa.field(name, kind, nullable=nullable, metadata={"doc": doc})


_SITE_ID = _column("site_id", pa.int32(), "The base station")
_POINT_ID = _column("point_id", pa.int32(), "The receiver position")
_POSITION = [
    _column("x_m", pa.float64(), "East of the window's centre"),
    _column("y_m", pa.float64(), "North of the window's centre"),
    _column("z_m", pa.float64(), "Above the ground"),
    _column("lat", pa.float64(), "WGS 84 latitude in degrees"),
    _column("lon", pa.float64(), "WGS 84 longitude in degrees"),
]
_GAIN = _column(
    "gain_db", pa.float32(), "20 log10 |a| between isotropic, vertically polarised antennas"
)
_ANGLES = [
    _column("aod_azimuth_deg", pa.float32(), "Departure, counter-clockwise from +x, -180 to 180"),
    _column("aod_zenith_deg", pa.float32(), "Departure, from +z"),
    _column("aoa_azimuth_deg", pa.float32(), "Arrival, from the receiver back along the ray"),
    _column("aoa_zenith_deg", pa.float32(), "Arrival, from +z"),
]
_RANK = _column("rank", pa.int16(), "Place among the link's paths by gain; 0 is the strongest")

SITES = pa.schema(
    [
        _SITE_ID,
        *_POSITION,
        _column("boresight_deg", pa.float64(), "Azimuth that the array faces"),
    ]
)
POINTS = pa.schema(
    [
        _POINT_ID,
        _column("kind", pa.string(), "`grid` or `route`"),
        *_POSITION,
        _column(
            "grid_id", pa.int32(), "A grid point's cell: row * columns + column", nullable=True
        ),
        _column("route_id", pa.int32(), "A route point's route", nullable=True),
        _column("step", pa.int32(), "Place along the route, from 0", nullable=True),
        _column("heading_deg", pa.float64(), "Azimuth of travel", nullable=True),
        _column("serving_site_id", pa.int32(), "The site serving a route point", nullable=True),
    ]
)
LINKS = pa.schema(
    [
        _SITE_ID,
        _POINT_ID,
        _column("los", pa.bool_(), "Whether the link has a line of sight"),
        _column("num_paths", pa.int32(), "The link's rows in `paths`"),
        _column("total_gain_db", pa.float32(), "Summed power of those paths", nullable=True),
    ]
)
PATHS = pa.schema(
    [
        _SITE_ID,
        _POINT_ID,
        _RANK,
        _GAIN,
        _column("phase_rad", pa.float32(), "arg a, without the carrier term -2 pi f delay"),
        _column("delay_s", pa.float64(), "Path length over the speed of light"),
        *_ANGLES,
        _column(
            "interactions",
            pa.string(),
            "From the site outward: R reflection, T transmission, D diffraction",
        ),
        _column("interaction_materials", pa.list_(pa.string()), "Material of each interaction"),
        _column("interaction_x_m", pa.list_(pa.float32()), "x of each interaction"),
        _column("interaction_y_m", pa.list_(pa.float32()), "y of each interaction"),
        _column("interaction_z_m", pa.list_(pa.float32()), "z of each interaction"),
    ]
)
SKELETONS = pa.schema([_SITE_ID, _POINT_ID, _RANK, _GAIN, *_ANGLES])
ROUTES = pa.schema(
    [
        _column("route_id", pa.int32(), "The route"),
        _column("name", pa.string(), "A label for figures"),
        _column("role", pa.string(), "`scenario_1`, `scenario_2`, `train`, `test` or `user`"),
        _column("length_m", pa.float64(), "Number of points times their spacing"),
    ]
)
STREETS = pa.schema(
    [
        _column("from_node", pa.int32(), "Segments that share a node are joined"),
        _column("to_node", pa.int32(), "The node at the other end"),
        _column("from_x_m", pa.float64(), "x of the first node"),
        _column("from_y_m", pa.float64(), "y of the first node"),
        _column("to_x_m", pa.float64(), "x of the second node"),
        _column("to_y_m", pa.float64(), "y of the second node"),
        _column("walkable", pa.bool_(), "Open to pedestrians"),
        _column("drivable", pa.bool_(), "Open to vehicles"),
    ]
)
BUILDINGS = pa.schema(
    [
        _column("osm_id", pa.string(), "The OpenStreetMap element, such as `way/123`"),
        _column("name", pa.string(), "Its name on the map", nullable=True),
        _column("material", pa.string(), "`brick` or `glass`"),
        _column("min_height_m", pa.float64(), "Height of the underside"),
        _column("height_m", pa.float64(), "Height of the roof"),
        _column("height_source", pa.string(), "`height`, `levels`, `neighbours` or `default`"),
        _column("geometry", pa.binary(), "The footprint as WKB, in x and y"),
    ]
)

TABLES = {
    "sites": SITES,
    "points": POINTS,
    "links": LINKS,
    "paths": PATHS,
    "skeletons": SKELETONS,
    "routes": ROUTES,
    "streets": STREETS,
    "buildings": BUILDINGS,
}
