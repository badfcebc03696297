"""Buildings, trees, sites and routes as the map draws them."""

from itertools import cycle
from typing import Any

import pandas as pd
import shapely

from pathskel.analysis.report.packing import pack
from pathskel.common.colours import (
    MATERIAL_COLOURS,
    MATERIAL_EDGE_COLOURS,
    SITE_COLOURS,
    TREE_COLOUR,
)

MATERIALS = {
    name: {"fill": fill, "edge": MATERIAL_EDGE_COLOURS[name]}
    for name, fill in MATERIAL_COLOURS.items()
}
_TOLERANCE_M = 0.05  # far under the 1 m or so to which footprints are mapped


def building_payload(buildings: pd.DataFrame) -> dict[str, Any]:
    """Footprints from the lowest roof up, so that a tower is drawn over its podium."""
    about = ["osm_id", "name", "material", "min_height_m", "height_m", "height_source"]
    return _prism_payload(buildings, about)


def tree_payload(trees: pd.DataFrame) -> dict[str, Any]:
    """Crowns in the form of buildings that have no name, and whose material is their kind."""
    about = ["osm_id", "name", "kind", "min_height_m", "height_m", "height_source"]
    return _prism_payload(trees.assign(name=None), about) | {"colour": TREE_COLOUR}


def _prism_payload(prisms: pd.DataFrame, columns: list[str]) -> dict[str, Any]:
    prisms = prisms.sort_values("height_m", kind="stable")
    footprints = shapely.simplify(shapely.from_wkb(prisms["geometry"].to_numpy()), _TOLERANCE_M)
    rings = shapely.get_rings(footprints)
    corners = shapely.get_coordinates(rings)
    about = prisms[columns]
    return {
        "rings": pack(shapely.get_num_interior_rings(footprints) + 1),
        "corners": pack(shapely.get_num_coordinates(rings)),
        "x_m": pack(corners[:, 0], _TOLERANCE_M),
        "y_m": pack(corners[:, 1], _TOLERANCE_M),
        "about": about.round(1).astype(object).where(about.notna(), None).to_numpy().tolist(),
    }


def site_payload(sites: pd.DataFrame) -> list[dict[str, Any]]:
    """Each site's place, facing, colour and label."""
    shown = sites[["x_m", "y_m", "z_m", "boresight_deg", "tilt_deg"]].round(2)
    labels = "Site " + sites["site_id"].astype(str) + (" (" + sites["name"] + ")").fillna("")
    shown = shown.assign(id=sites["site_id"], label=labels)
    return [
        {**{str(key): value for key, value in site.items()}, "colour": colour}
        for site, colour in zip(shown.to_dict("records"), cycle(SITE_COLOURS))
    ]


def route_payload(points: pd.DataFrame) -> list[dict[str, list[float]]]:
    """Every route as a line with few corners."""
    places = points[["x_m", "y_m"]].to_numpy()
    routes = points.groupby("route_id").indices.values()
    lines = (shapely.LineString(places[rows]).simplify(0.3) for rows in routes if len(rows) > 1)
    corners = (shapely.get_coordinates(line).round(1) for line in lines)
    return [{"x_m": xy[:, 0].tolist(), "y_m": xy[:, 1].tolist()} for xy in corners]
