"""The rows of walks.parquet: what a policy did at each point of some routes."""

import numpy as np
import pandas as pd

from pathskel.analysis.tracking.simulation.runs import Run
from pathskel.analysis.tracking.simulation.walks import RouteSegments
from pathskel.common.arrays import Bools


def point_rows(
    policy: str, run: Run, segments: RouteSegments, chosen: Bools, points: pd.DataFrame
) -> pd.DataFrame:
    """Of the `chosen` segments (N,). `points` is the dataset's table.

    Where several steps pass a point, it has their mean rate, and the last one's site and beams.
    """
    segment, _ = at = np.nonzero(segments.active & chosen[:, None])
    linked, point_id = run.rate_bps[at] > 0, segments.point_id[at]
    steps = pd.DataFrame(
        {
            "route_id": segments.route_id[segment].astype(np.int32),
            "step": points["step"].iloc[point_id].to_numpy(np.int32),
            "point_id": point_id.astype(np.int32),
            "site_id": segments.site_id[segment].astype(np.int32),
            "policy": policy,
            "updated": run.updates[at] > 0,
            "rate_bps": run.rate_bps[at],
            "tx_beam_azimuth_deg": np.where(linked, run.tx_beam_azimuth_deg[at], np.nan),
            "rx_beam_azimuth_deg": np.where(linked, run.rx_beam_azimuth_deg[at], np.nan),
        }
    )
    by_point = steps.groupby("point_id")
    steps = steps.assign(
        updated=by_point["updated"].transform("any"),
        rate_bps=by_point["rate_bps"].transform("mean"),
    )
    return steps.drop_duplicates("point_id", keep="last")
