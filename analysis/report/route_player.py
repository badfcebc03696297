"""What the policies did along some routes, for the route player and its slider."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pathskel.analysis.report.packing import pack
from pathskel.dataset.read.dataset import Dataset

MAX_STEPS = 6000
_ROLE_ORDER = {"scenario_1": 0, "scenario_2": 1, "user": 2, "test": 3, "train": 4}
_SHOWN_AT_FIRST = (
    "fixed_distance",
    "skeleton_distance",
    "lookahead",
    "closed_loop",
    "nr_procedure",
)


def choose_steps(table: pd.DataFrame, routes: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The rows that fit the page, the paper's scenarios first, and a sentence on the rest."""
    steps = table[["route_id", "step"]].drop_duplicates()
    steps["order"] = steps["route_id"].map(routes.set_index("route_id")["role"].map(_ROLE_ORDER))
    kept = steps.sort_values(["order", "route_id", "step"]).head(MAX_STEPS)
    thinned = f"The slider has the first {len(kept):,} of the {len(steps):,} steps of the routes."
    return kept.merge(table), [thinned] if len(kept) < len(steps) else []


def player_payload(
    dataset: Dataset, table: pd.DataFrame, styles: Mapping[str, Mapping[str, str]]
) -> dict[str, Any]:
    """Each route's points and each policy's track. `styles` gives a policy's label and colour."""
    names = dataset.routes.set_index("route_id")["name"]
    routes = []
    for route_id, rows in table.groupby("route_id", sort=False):
        steps = rows.drop_duplicates("step")
        places = dataset.points.iloc[steps["point_id"].to_numpy()]
        routes.append(
            {
                "name": names[route_id],
                **{name: pack(steps[name]) for name in ("point_id", "site_id")},
                **{name: pack(places[name], 0.05) for name in ("x_m", "y_m")},
                "tracks": {policy: _track(track) for policy, track in rows.groupby("policy")},
            }
        )
    present = set(table["policy"])
    policies = [
        {"name": name, **style, "shown": name in _SHOWN_AT_FIRST}
        for name, style in styles.items()
        if name in present
    ]
    return {"spacing_m": dataset.route_spacing_m, "policies": policies, "routes": routes}


def _track(rows: pd.DataFrame) -> dict[str, Any]:
    return {
        "updated": pack(rows["updated"]),
        "rate_gbps": pack(rows["rate_bps"] / 1e9, 1e-4),
        "tx_deg": pack(rows["tx_beam_azimuth_deg"], 0.1),
        "rx_deg": pack(rows["rx_beam_azimuth_deg"], 0.1),
    }
