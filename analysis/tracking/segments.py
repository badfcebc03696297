"""Routes as arrays. A segment is a stretch of a route that one site serves."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pathskel.analysis.tracking.walks import Walk
from pathskel.common.arrays import Bools, Floats, Ints
from pathskel.dataset.read.dataset import Dataset


@dataclass(frozen=True, kw_only=True)
class RouteSegments:
    """N segments, by route and step. A short one repeats its last step up to S."""

    route_id: Ints
    role: NDArray[np.str_]
    site_id: Ints
    site_x_m: Floats
    site_y_m: Floats
    site_z_m: Floats
    boresight_deg: Floats
    site_tilt_deg: Floats
    """These eight are (N,), and the rest (N, S)."""
    active: Bools
    link: Ints
    """Numbers the active steps of all segments in a row."""
    step: Ints
    point_id: Ints
    x_m: Floats
    y_m: Floats
    z_m: Floats
    heading_deg: Floats


def cut_at_handovers(walk: Walk, site_id: Ints) -> list[Walk]:
    """The stretches of a walk that one site serves, if `site_id` (S,) does."""
    served = replace(walk, site_id=site_id)
    ends = [0, *(np.flatnonzero(np.diff(site_id)) + 1), len(site_id)]
    return [served[first:last] for first, last in pairwise(ends)]


def as_segments(
    stretches: Sequence[Walk], routes: pd.DataFrame, sites: pd.DataFrame
) -> RouteSegments:
    """The stretches side by side. `routes` and `sites` are a dataset's tables."""
    lengths = np.array([len(stretch.step) for stretch in stretches])
    offsets = np.arange(lengths.max())
    link = (lengths.cumsum() - lengths)[:, None] + np.minimum(offsets, lengths[:, None] - 1)

    def padded(name: str) -> Any:
        return np.concatenate([getattr(stretch, name) for stretch in stretches])[link]

    route_id, site_id = padded("route_id")[:, 0].copy(), padded("site_id")[:, 0].copy()
    sites = sites.set_index("site_id").loc[site_id]
    x_m, y_m, z_m = np.moveaxis(padded("position_m"), -1, 0)
    return RouteSegments(
        route_id=route_id,
        role=routes.set_index("route_id").loc[route_id, "role"].to_numpy(str),
        site_id=site_id,
        site_x_m=sites["x_m"].to_numpy(float),
        site_y_m=sites["y_m"].to_numpy(float),
        site_z_m=sites["z_m"].to_numpy(float),
        boresight_deg=sites["boresight_deg"].to_numpy(float),
        site_tilt_deg=sites["tilt_deg"].to_numpy(float),
        active=offsets < lengths[:, None],
        link=link,
        step=padded("step"),
        point_id=padded("point_id"),
        x_m=x_m,
        y_m=y_m,
        z_m=z_m,
        heading_deg=padded("heading_deg"),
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
