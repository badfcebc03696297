"""The skeletons that a page holds, with the points where their rays bounce."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pathskel.analysis.channel.ranking import strongest_first
from pathskel.analysis.report.packing import pack
from pathskel.common.progress import progress
from pathskel.dataset.read.dataset import Dataset
from pathskel.dataset.schema import ABSORPTION_COLUMNS

# About 4 MB: every skeleton of a default city, with room for twice as many.
MAX_PATHS = 120_000
_LINKS_PER_READ = 4096
_PATH_COLUMNS = [
    "site_id",
    "point_id",
    "rank",
    "gain_db",
    "delay_s",
    "aod_azimuth_deg",
    "aoa_azimuth_deg",
    "interactions",
    "interaction_materials",
    "interaction_x_m",
    "interaction_y_m",
]
_LINK = ["site_id", "point_id"]


@dataclass(frozen=True)
class LinkSelection:
    """The links to show: those of every `stride`-th row and column, to all sites or the best."""

    links: pd.DataFrame
    stride: int
    all_sites: bool


def choose_links(links: pd.DataFrame, columns: int, most: int) -> LinkSelection:
    """Keep at most `most` of the grid's links, giving up weaker sites first and then cells.

    `links` have a `grid_id`, and each cell's strongest comes first.
    """
    if len(links) <= most:
        return LinkSelection(links, 1, all_sites=True)
    links = links.drop_duplicates("grid_id")
    row, column = np.divmod(links["grid_id"].to_numpy(np.int64), columns)
    stride = 1
    while (kept := (row % stride == 0) & (column % stride == 0)).sum() > max(most, 1):
        stride += 1
    return LinkSelection(links[kept], stride, all_sites=False)


def skeleton_payload(
    dataset: Dataset, route_links: pd.DataFrame
) -> tuple[dict[str, Any], list[str]]:
    """The skeletons of the grid and of `route_links`, and sentences on what was left out."""
    links = dataset.links[dataset.links["num_paths"] > 0]
    links = links.merge(dataset.points[["point_id", "x_m", "y_m", "grid_id"]], on="point_id")
    links = strongest_first(dataset, links)
    on_routes = links.merge(route_links[_LINK].drop_duplicates(), on=_LINK)
    most = MAX_PATHS // dataset.manifest["params"]["skeleton"]["size"]
    choice = choose_links(links[links["grid_id"].notna()], dataset.grid.columns, most)
    links = pd.concat([choice.links, on_routes], ignore_index=True)

    paths = links[_LINK].reset_index(names="link").merge(_skeleton_paths(dataset, links), on=_LINK)
    paths = paths.sort_values(["link", "rank"])
    material, materials = pd.factorize(_flat(paths["interaction_materials"]))
    side_m = choice.stride * dataset.grid.spacing_m
    payload = {
        "side_m": side_m,
        "opening_m": _opening(links, paths),
        "materials": list(materials),
        "links": {
            **{name: pack(links[name]) for name in (*_LINK, "num_paths")},
            **{name: pack(links[name], 0.05) for name in ("x_m", "y_m")},
            "total_gain_db": pack(links["total_gain_db"], 0.1),
            "on_grid": pack(links["grid_id"].notna()),
            "size": pack(np.bincount(paths["link"].to_numpy(np.int64), minlength=len(links))),
        },
        "paths": {
            "gain_db": pack(paths["gain_db"], 0.1),
            "delay_ns": pack(paths["delay_s"] * 1e9),
            **{name: pack(paths[name]) for name in ("aod_azimuth_deg", "aoa_azimuth_deg")},
            **{name: pack(paths[name], 0.1) for name in _lengths(dataset)},
            "depth": pack(paths["interactions"].str.len()),
        },
        "interactions": {
            "letter": pack(np.frombuffer("".join(paths["interactions"]).encode(), np.uint8)),
            "material": pack(material),
            "x_m": pack(_flat(paths["interaction_x_m"]), 0.05),
            "y_m": pack(_flat(paths["interaction_y_m"]), 0.05),
        },
    }
    thinned = []
    if not choice.all_sites and len(dataset.sites) > 1:
        thinned.append("A cell has the skeleton of its strongest site only.")
    if choice.stride > 1:
        thinned.append(f"Skeletons are kept every {side_m:g} m, and a click takes the nearest.")
    return payload, thinned


def _skeleton_paths(dataset: Dataset, links: pd.DataFrame) -> pd.DataFrame:
    """The full rows of `paths` for the skeletons of `links`."""
    columns = [*_PATH_COLUMNS, *_lengths(dataset)]
    parts = [dataset.read("paths", points=[], columns=columns)]
    with progress("Reading rays", len(links)) as advance:
        for site_id, point_ids in links.groupby("site_id")["point_id"]:
            for start in range(0, len(point_ids), _LINKS_PER_READ):
                some = point_ids.iloc[start : start + _LINKS_PER_READ]
                where: dict[str, Any] = {"sites": site_id, "points": some}
                chosen = dataset.read("skeletons", columns=[*_LINK, "rank"], **where)
                parts.append(chosen.merge(dataset.read("paths", columns=columns, **where)))
                advance(len(some))
    return pd.concat(parts, ignore_index=True)


def _lengths(dataset: Dataset) -> list[str]:
    return [field.name for field in ABSORPTION_COLUMNS if "absorption" in dataset.manifest]


def _flat(lists: "pd.Series[Any]") -> NDArray[Any]:
    return np.concatenate([np.empty(0), *lists])


def _opening(links: pd.DataFrame, paths: pd.DataFrame) -> list[float]:
    """Where the page opens: a well-served cell whose strong reflections fan out the most."""
    cells = links[links["grid_id"].notna()].drop_duplicates("point_id")
    if cells.empty:
        return [0.0, 0.0]
    reach_m = cells[["x_m", "y_m"]].abs().max(axis=1)
    cells = cells[reach_m <= reach_m.quantile(0.5)]
    cells = cells[cells["total_gain_db"] >= cells["total_gain_db"].median()]
    by_link = paths.groupby("link")
    strong = paths["gain_db"] > by_link["gain_db"].transform("max") - 16
    direct_s = by_link["delay_s"].transform("min")
    # Twice the distance of a single bounce from the direct line, as a time.
    swing_s = np.sqrt(paths["delay_s"] ** 2 - direct_s**2).clip(upper=direct_s)
    mirrored = ~paths["interactions"].str.contains("[TS]")
    appeal = swing_s[strong & mirrored].groupby(paths["link"]).sum()
    best = appeal.reindex(cells.index, fill_value=0).idxmax()
    return [float(cells[axis][best]) for axis in ("x_m", "y_m")]
