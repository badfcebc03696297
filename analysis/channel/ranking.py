"""Which site comes first at a point."""

import numpy as np
import pandas as pd

from pathskel.dataset.read.dataset import Dataset


def strongest_first(dataset: Dataset, links: pd.DataFrame) -> pd.DataFrame:
    """The links by point, and then by falling gain.

    Sectors at one position have the same gain, and of these the one that faces the point is first.
    """
    site_ids, point_ids = (links[key].to_numpy() for key in ("site_id", "point_id"))
    east_m, north_m = (
        dataset.points[axis].to_numpy()[point_ids] - dataset.sites[axis].to_numpy()[site_ids]
        for axis in ("x_m", "y_m")
    )
    boresight_rad = np.radians(dataset.sites["boresight_deg"].to_numpy()[site_ids])
    ahead = np.cos(np.arctan2(north_m, east_m) - boresight_rad)
    return links.iloc[np.lexsort((site_ids, -ahead, -links["total_gain_db"].to_numpy(), point_ids))]
