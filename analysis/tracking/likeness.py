"""How alike the skeletons of two points on a walk are, against the metres between them."""

import numpy as np
import pandas as pd

from pathskel.analysis.channel.arrays import sine_of
from pathskel.analysis.tracking.bench import Bench
from pathskel.analysis.tracking.distance import Distance, skeleton_matrix
from pathskel.common.arrays import Floats, Ints

# The paper's points A and B, and A and C.
CLOSE_M = 5.0
DISTANT_M = 15.0


def distance_between(
    bench: Bench, distance: Distance, walk: Ints, step: Ints, reference_step: Ints
) -> Floats:
    """Algorithm 1's d at each `step` of a `walk`, with the skeleton of `reference_step` held."""
    walks = bench.walks
    current, reference = (
        skeleton_matrix(
            np.sqrt(skeletons.power),
            sine_of(skeletons.aod_azimuth_deg, walks.boresight_deg[walk, None]),
            sine_of(skeletons.aoa_azimuth_deg, walks.heading_deg[walk, step, None]),
            bench.radio,
        )
        for skeletons in (bench.exact[walk, step], bench.exact[walk, reference_step])
    )
    return distance.between(current, reference)


def point_pairs(bench: Bench, distance: Distance, spacing_m: float) -> pd.DataFrame:
    """All pairs of a test walk's points that are `close` or `distant`, and both have a path."""
    walks = bench.walks
    usable = walks.active & ~bench.exact.empty
    parts: list[pd.DataFrame] = []
    for kind, apart_m in (("close", CLOSE_M), ("distant", DISTANT_M)):
        lag = max(1, round(apart_m / spacing_m))
        for index in np.flatnonzero(walks.role == "test"):
            first = np.flatnonzero(usable[index, :-lag] & usable[index, lag:])
            walk, second = np.full(len(first), index), first + lag
            position_m = walks.x_m[index] + 1j * walks.y_m[index]
            pairs = {
                "kind": kind,
                "walk": walk,
                "first": first,
                "second": second,
                "apart_m": np.abs(position_m[second] - position_m[first]),
                "distance": distance_between(bench, distance, walk, second, first),
            }
            parts.append(pd.DataFrame(pairs)[pairs["apart_m"] >= 0.9 * lag * spacing_m])
    return pd.concat(parts, ignore_index=True)


def telling_pairs(pairs: pd.DataFrame, bench: Bench) -> pd.DataFrame:
    """A close pair with unlike skeletons and a distant pair with like ones, a row for each path.

    Both come from the stronger half of the pairs, so that neither is a curiosity of a dead corner.
    """
    power = bench.exact.power.sum(axis=-1)
    ends = [power[pairs["walk"], pairs[end]] for end in ("first", "second")]
    pairs = pairs.assign(strength=np.maximum(*ends))
    walks, rows = bench.walks, []
    for kind, group in pairs.groupby("kind"):
        strong = group[group["strength"] >= group["strength"].median()]
        pair = strong.sort_values("distance", kind="stable").iloc[-1 if kind == "close" else 0]
        for step in (pair["first"], pair["second"]):
            at = (pair["walk"], step)
            skeleton = bench.exact[at]
            rows += [
                {
                    **pair[["kind", "apart_m", "distance"]],
                    "site_id": walks.site_id[pair["walk"]],
                    "point_id": walks.point_id[at],
                    "x_m": walks.x_m[at],
                    "y_m": walks.y_m[at],
                    "gain_db": skeleton.gain_db[place],
                    "aod_azimuth_deg": skeleton.aod_azimuth_deg[place],
                    "aoa_azimuth_deg": skeleton.aoa_azimuth_deg[place],
                }
                for place in np.flatnonzero(skeleton.valid)
            ]
    return pd.DataFrame(rows)
