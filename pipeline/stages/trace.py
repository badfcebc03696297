"""The `trace` stage: the paths from every site to the points in its range."""

import os
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from pathskel.common.progress import say
from pathskel.pipeline.workspace import City
from pathskel.raytrace.jobs.columns import values_of
from pathskel.raytrace.jobs.notices import diffraction_notices
from pathskel.raytrace.jobs.run import trace_links
from pathskel.raytrace.jobs.tiles import Places


def run(city: City) -> None:
    """Write data/<city>/trace/, on the Dask scheduler in PATHSKEL_SCHEDULER if that is set."""
    params = city.params.trace
    settings = params.settings()
    for notice in diffraction_notices(city.data("scene"), settings, _as_yaml):
        say(f"{city.name}: {notice}")
    points_file = city.data("layout") / "points.parquet"
    points = _read_places(points_file, "point_id")
    # Grid points come first. Apart from the route points, their tiles outlive a change of routes.
    on_grid = pq.ParquetFile(points_file).read(["route_id"])["route_id"].null_count
    trace_links(
        city.data("scene"),
        settings,
        _read_places(city.data("layout") / "sites.parquet", "site_id"),
        [points[:on_grid], points[on_grid:]],
        range_m=params.range_m,
        tile_points=params.tile_points,
        folder=city.data("trace"),
        checkpoints=city.scratch("checkpoints"),
        scheduler=os.environ.get("PATHSKEL_SCHEDULER", "").strip() or None,
    )


def _as_yaml(key: str, value: object) -> str:
    return f"trace.{key}: {str(value).lower()}"


def _read_places(file: Path, id_column: str) -> Places:
    table = pq.ParquetFile(file).read([id_column, "x_m", "y_m", "z_m"])
    ids, *coordinates_m = map(values_of, table.columns)
    return Places(ids, np.column_stack(coordinates_m))
