"""The map check's figures: what to look at before spending time on tracing."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pathskel.pipeline.city.layout.plan import Layout
from pathskel.pipeline.city.layout.polyline import norm

_SAME_PLACE_M = 0.01  # the tracer drops a path this short


def map_check(layout: Layout, buildings: Mapping[str, Any]) -> dict[str, int | float | str]:
    """Flat metrics. `buildings` is the map stage's account of what it kept and dropped."""
    roles = [route.role for route in layout.routes]
    seen, farthest_m = 0, 0.0
    for route in layout.routes:
        for site_id in np.unique(route.serving_site_ids):
            site_m = layout.sites[site_id].position_m
            points_m = route.points_m[route.serving_site_ids == site_id]
            seen += int(layout.outdoors.in_sight(site_m, points_m).sum())
            farthest_m = max(farthest_m, float(norm(points_m - site_m[:2]).max()))
    route_points = sum(len(route.points_m) for route in layout.routes)
    network = layout.network
    return {
        "buildings_kept": buildings["kept"],
        "buildings_repaired": len(buildings["repaired"]),
        "buildings_dropped": len(buildings["dropped"]),
        "guessed_height_share": round(buildings["guessed_height_share"], 3),
        "sites": len(layout.sites),
        "grid_points": len(layout.grid.ids),
        "route_points": route_points,
        **{f"{role}_routes": roles.count(role) for role in ("train", "test", "user")},
        "routes_follow": "streets" if layout.on_streets else "open space",
        "walkable_m": round(network.lengths_m[network.walkable].sum()),
        "drivable_m": round(network.lengths_m[network.drivable].sum()),
        "route_in_sight_share": round(seen / route_points, 3),
        "farthest_from_site_m": round(farthest_m),
    }


def notes(layout: Layout) -> list[str]:
    """What a user may not expect of this layout, in sentences."""
    found = []
    if not layout.on_streets:
        found.append(
            "The window has too few streets on the map for the routes asked for, so they go "
            "through open space."
        )
    spacing_m = layout.route_spacing_m
    points = {route.role: len(route.points_m) for route in layout.routes}
    roles = {"test": "routes", "scenario_2": "scenario 2"}
    shortened = [
        f"{roles[role]} from {wanted_m:.0f} m to {points[role] * spacing_m:g} m"
        for role, wanted_m in zip(roles, layout.wanted_lengths_m, strict=True)
        if role in points and points[role] < round(wanted_m / spacing_m)
    ]
    if shortened:
        found.append(
            f"Shortened for lack of room: {', and '.join(shortened)}. A window with more streets "
            "has room for longer ones."
        )
    for site_id, site in enumerate(layout.sites):
        if abs(site.z_m - layout.outdoors.point_height_m) < _SAME_PLACE_M:
            points_m = np.vstack(
                [layout.grid.centers_m, *(each.points_m for each in layout.routes)]
            )
            if norm(points_m - site.position_m[:2]).min() < _SAME_PLACE_M:
                found.append(
                    f"A point is at site {site_id} itself, so it has no direct path from it."
                )
    if len(layout.sites) == 1:
        found.append("With one site there is no handover, so scenario 2 is left out.")
    return found
