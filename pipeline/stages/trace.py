"""The `trace` stage: the paths from every site to the points in its range."""

import os
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from pathskel.common.errors import ArgumentError, PathskelError
from pathskel.common.progress import say
from pathskel.pipeline.params.errors import arguments_from
from pathskel.pipeline.workspace.city import City
from pathskel.pipeline.workspace.provenance import recorded
from pathskel.raytrace.jobs.run import trace_links
from pathskel.raytrace.jobs.tiles import Endpoints
from pathskel.raytrace.scene.files import read_scene_files
from pathskel.raytrace.solvers.open import tracing_notices

_SCHEDULER = "PATHSKEL_SCHEDULER"
_KEYS = {
    "range_m": "trace.range_m",
    "tile_points": "trace.tile_points",
    "solver": "trace.solver",
    "site_m": "layout.sites",
    "points_m": "layout",
}


@recorded("trace")
def run(city: City) -> None:
    """Write data/<city>/trace/, on the Dask scheduler in PATHSKEL_SCHEDULER if that is set."""
    params = city.params.trace
    settings = params.settings()
    read_scene_files(city.data("scene"))  # An edited scene is refused before it is described.
    for notice in tracing_notices(city.data("scene"), settings, _as_yaml):
        say(f"{city.name}: {notice}")
    points_file = city.data("layout") / "points.parquet"
    points = _read_endpoints(points_file, "point_id")
    # Grid points come first. Apart from the route points, their tiles outlive a change of routes.
    on_grid = pq.ParquetFile(points_file).read(["route_id"])["route_id"].null_count
    sites = _read_endpoints(city.data("layout") / "sites.parquet", "site_id")
    try:
        with arguments_from(_KEYS):
            trace_links(
                city.data("scene"),
                settings,
                sites,
                [points[:on_grid], points[on_grid:]],
                range_m=params.range_m,
                tile_points=params.tile_points,
                folder=city.data("trace"),
                checkpoints=city.scratch("checkpoints"),
                scheduler=os.environ.get(_SCHEDULER, "").strip() or None,
            )
    except ArgumentError as error:
        if error.argument != "scheduler":
            raise
        raise PathskelError(f"{_SCHEDULER}: {error.problem}") from None


def _as_yaml(key: str, value: object) -> str:
    return f"trace.{key}: {str(value).lower()}"


def _read_endpoints(file: Path, id_column: str) -> Endpoints:
    table = pq.ParquetFile(file).read([id_column, "x_m", "y_m", "z_m"])
    ids, *coordinates_m = (column.to_numpy() for column in table.columns)
    return Endpoints(ids, np.column_stack(coordinates_m))
