"""The `trace` stage: the paths from every site to the points in its range."""

import json
import os
from dataclasses import fields
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from pathskel.common.progress import say
from pathskel.pipeline.workspace import City
from pathskel.raytrace.jobs.columns import values_of
from pathskel.raytrace.jobs.run import trace_links
from pathskel.raytrace.jobs.tiles import Places
from pathskel.raytrace.solvers.types import TraceSettings

_MANY_TRIANGLES = 15_000


def run(city: City) -> None:
    """Write data/<city>/trace/, on the Dask scheduler in PATHSKEL_SCHEDULER if that is set."""
    params = city.params.trace
    settings = TraceSettings(**params.model_dump(include={f.name for f in fields(TraceSettings)}))
    if params.diffraction:
        _warn_of_diffraction(city)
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


def _warn_of_diffraction(city: City) -> None:
    if not city.params.trace.exact_diffraction:
        say(
            f"{city.name}: diffracted paths get stock Sionna 2.2's gains, which can be several dB "
            "off the uniform theory of diffraction; set trace.exact_diffraction: true to correct "
            "them (docs/tracing.md)"
        )
    materials = json.loads((city.data("scene") / "scene.json").read_bytes())["materials"]
    triangles = sum(material["triangles"] for material in materials.values())
    if triangles > _MANY_TRIANGLES and city.params.trace.max_depth > 3:
        say(
            f"{city.name}: with diffraction, a scene of {triangles:,} triangles can take many "
            "minutes a site; trace.max_depth: 3 or a smaller map.size_m is much faster"
        )


def _read_places(file: Path, id_column: str) -> Places:
    table = pq.ParquetFile(file).read([id_column, "x_m", "y_m", "z_m"])
    ids, *coordinates_m = map(values_of, table.columns)
    return Places(ids, np.column_stack(coordinates_m))
