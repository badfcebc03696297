"""Routes as arrays. A segment is a stretch of a route that one site serves."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pathskel.common.arrays import Bools, Floats, Ints
from pathskel.dataset.read.dataset import Dataset


@dataclass(frozen=True, kw_only=True)
class RouteSegments:
    """N segments, by route and step. A short one repeats its last point up to S steps."""

    route_id: Ints
    role: NDArray[np.str_]
    site_id: Ints
    site_x_m: Floats
    site_y_m: Floats
    boresight_deg: Floats
    """These six are (N,), and the rest (N, S)."""
    active: Bools
    step: Ints
    point_id: Ints
    x_m: Floats
    y_m: Floats
    heading_deg: Floats


def read_segments(dataset: Dataset, route_ids: Collection[int]) -> RouteSegments:
    """Cut routes at their handovers."""
    points = dataset.points
    points = points[points["route_id"].isin(route_ids)].sort_values(["route_id", "step"])
    route_id, step, site_id, point_id = (
        points[name].to_numpy(np.int64)
        for name in ("route_id", "step", "serving_site_id", "point_id")
    )
    x_m, y_m, stored_deg = (points[name].to_numpy(float) for name in ("x_m", "y_m", "heading_deg"))

    route_starts = np.diff(route_id, prepend=-1) != 0
    # The stored heading may look at the next point, which would tell a policy where it is.
    moved_deg = np.degrees(np.arctan2(np.diff(y_m, prepend=0), np.diff(x_m, prepend=0)))
    heading_deg = np.where(route_starts, stored_deg, moved_deg)

    first = np.flatnonzero(route_starts | (np.diff(site_id, prepend=-1) != 0))
    lengths = np.diff(first, append=len(points))
    offsets = np.arange(lengths.max(initial=0))
    rows = first[:, None] + np.minimum(offsets, lengths[:, None] - 1)
    sites = dataset.sites.set_index("site_id").loc[site_id[first]]
    return RouteSegments(
        route_id=route_id[first],
        role=dataset.routes.set_index("route_id").loc[route_id[first], "role"].to_numpy(str),
        site_id=site_id[first],
        site_x_m=sites["x_m"].to_numpy(float),
        site_y_m=sites["y_m"].to_numpy(float),
        boresight_deg=sites["boresight_deg"].to_numpy(float),
        active=offsets < lengths[:, None],
        step=step[rows],
        point_id=point_id[rows],
        x_m=x_m[rows],
        y_m=y_m[rows],
        heading_deg=heading_deg[rows],
    )


def traced_routes(dataset: Dataset, roles: Collection[str]) -> tuple[list[int], list[int]]:
    """The routes of these roles whose every link was traced, and the ones to leave out.

    A link beyond the tracing range is unknown, not dead, so it cannot be scored as either.
    """
    wanted = dataset.routes.loc[dataset.routes["role"].isin(roles), "route_id"]
    points = dataset.points[dataset.points["route_id"].isin(wanted)]
    links = dataset.read("links", columns=["site_id", "point_id"])
    served = points.merge(
        links, how="left", left_on=["serving_site_id", "point_id"], right_on=["site_id", "point_id"]
    )
    whole = served["site_id"].notna().groupby(served["route_id"]).all()
    return [int(key) for key in whole.index[whole]], [int(key) for key in whole.index[~whole]]
