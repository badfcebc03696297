"""The routes that a user lists under `layout.routes.user`."""

from collections.abc import Iterator

import numpy as np

from pathskel.common.arrays import Floats
from pathskel.pipeline.city.layout.frame import Frame
from pathskel.pipeline.city.layout.route_files import Line, read_route_file
from pathskel.pipeline.city.layout.sampler import RouteSampler
from pathskel.pipeline.city.layout.user_routes import user_route
from pathskel.pipeline.workspace import City


def own_routes(
    city: City, sampler: RouteSampler, frame: Frame, notes: list[str]
) -> Iterator[tuple[str, Floats]]:
    """Each route's name and points. What was skipped or cut is added to `notes`."""
    for index, route in enumerate(city.params.layout.routes.user):
        where = city.name_key(f"layout.routes.user[{index}]")
        lines: list[Line] = [(f"route {index + 1}", np.array(route.waypoints))]
        label = None
        if route.file is not None:
            file = city.route_file(route.file, where)
            where = f"{city.name_path(file)} (layout.routes.user[{index}])"
            lines, label = read_route_file(file, where), file.stem
        for number, (own_name, lat_lon) in enumerate(lines, 1):
            suffix = f" {number}" if len(lines) > 1 else ""
            name = own_name if own_name and not route.name else f"{route.name or label}{suffix}"
            points_m = user_route(
                lat_lon,
                sampler,
                frame,
                follow_streets=route.follow_streets,
                where=f"{where}, route{suffix}" if suffix else where,
            )
            yield name, points_m
