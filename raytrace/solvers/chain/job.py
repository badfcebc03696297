"""Setting up the search from one site."""

import numpy as np

from pathskel.common.arrays import Floats
from pathskel.common.errors import PathskelError
from pathskel.raytrace.solvers.chain.reach import make_reach
from pathskel.raytrace.solvers.chain.records import NONE, POINT, Job, World
from pathskel.raytrace.solvers.chain.walk import locate
from pathskel.raytrace.solvers.types import TraceSettings

_NUDGE_M = 1e-7
_FLOOR_MARGIN_DB = 0.1
"""Covers the difference between the estimate of a gain and Sionna's single-precision value."""


def make_job(world: World, site_m: Floats, points_m: Floats, settings: TraceSettings) -> Job:
    """Sort one or more points into the cells, and work out what can reach them."""
    x_m, y_m, z_m = site_m.tolist()
    sides = world.sides.reshape(-1, 3)
    along_x, along_y = sides["bx"] - sides["ax"], sides["by"] - sides["ay"]
    inside = (along_x * (y_m - sides["ay"]) - along_y * (x_m - sides["ax"])).min(axis=1)
    cell = int(inside.argmax())
    # Unequal weights keep the nudge out of line with the corners of a symmetric scene.
    weights = np.array([1, np.e, np.pi]) / (1 + np.e + np.pi)
    inward = np.array([sides["ax"][cell] @ weights - x_m, sides["ay"][cell] @ weights - y_m])
    nudge_x_m, nudge_y_m = (_NUDGE_M * inward / max(np.hypot(*inward), _NUDGE_M)).tolist()
    apex = (x_m + nudge_x_m, y_m + nudge_y_m, z_m)

    points = np.zeros(len(points_m) + 1, POINT)
    points["x"], points["y"], points["z"] = np.vstack([points_m, apex]).T
    cells = np.empty(len(points), np.int64)
    locate(world.sides, world.rooms, apex, cell, points, cells)
    lost = (cells == NONE) | (points["z"] <= world.rooms["floor"][points["room"]])
    lost[-1] |= inside[cell] < -1e-6
    if lost.any():
        where = ", ".join(f"{value:g}" for value in points[lost][-1].tolist()[:3])
        raise PathskelError(
            f"params.yaml: layout: the position ({where}) is on or under the ground, on a roof's "
            "surface or far outside the map; raise it or move it into the window"
        )
    room, points, cells = int(points["room"][-1]), points[:-1], cells[:-1]

    floor = 10 ** ((settings.gain_floor_db - _FLOOR_MARGIN_DB) / 20) * 2 * world.wavenumber
    points["threshold"], points["index"] = floor, np.arange(len(points))
    order = np.argsort(cells, kind="stable")
    reach, tiers = make_reach(world, points["room"], points["z"].max(), settings.max_depth)
    return Job(
        site=(x_m, y_m, z_m),
        apex=apex,
        cell=cell,
        room=room,
        max_depth=settings.max_depth,
        exact_diffraction=settings.exact_diffraction,
        floor=float(floor),
        lowest=float(points["z"].min()),
        points=points[order],
        first_point=np.searchsorted(cells[order], np.arange(len(sides) + 1)),
        los=np.zeros(len(points), np.bool_),
        reach=reach,
        tiers=tiers,
    )
