"""Sites that share a mast, and which of these sectors faces each point of a route."""

from collections.abc import Sequence

import numpy as np

from pathskel.common.arrays import Floats, Ints
from pathskel.pipeline.city.layout.sites import Site

# A surveyed list gives each antenna its own place on the mast. Wall sites are farther apart.
_MAST_RADIUS_M = 5.0
_MAST_SPAN_M = 10.0
# A route along the border between two sectors is not handed back and forth.
_HYSTERESIS_DEG = 5.0


def sectors_of(sites: Sequence[Site], site_id: int) -> list[int]:
    """The sites on the mast of this one, which comes first."""
    own = sites[site_id]
    return [site_id] + [
        other_id
        for other_id, other in enumerate(sites)
        if other_id != site_id
        and np.hypot(other.x_m - own.x_m, other.y_m - own.y_m) <= _MAST_RADIUS_M
        and abs(other.z_m - own.z_m) <= _MAST_SPAN_M
    ]


def facing_sectors(sites: Sequence[Site], site_id: int, points_m: Floats) -> Ints:
    """For each point (N, 2) of a route in turn, the sector on a site's mast that faces it.

    A sector keeps the route until it is `_HYSTERESIS_DEG` past the border with another. Of
    sectors that face the same way, the site itself serves, or else the first.
    """
    ids = sectors_of(sites, site_id)
    east_m, north_m = (points_m - sites[site_id].position_m[:2]).T
    boresights_deg = np.array([sites[sector].boresight_deg for sector in ids])
    bearings_deg = np.degrees(np.arctan2(north_m, east_m))[:, None]
    off_deg = np.abs((bearings_deg - boresights_deg + 180) % 360 - 180)
    serving = off_deg.argmin(axis=1)
    for step in np.arange(1, len(serving)) if len(ids) > 1 else ():
        held_deg, best_deg = off_deg[step, serving[step - 1 : step + 1]]
        if held_deg - best_deg <= 2 * _HYSTERESIS_DEG:
            serving[step] = serving[step - 1]
    return np.asarray(np.array(ids)[serving])
