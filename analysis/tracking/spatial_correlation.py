"""How alike the skeletons of two points on a route are, against the metres between them."""

import numpy as np
import pandas as pd

from pathskel.analysis.channel.radio import ends_of
from pathskel.analysis.tracking.distance import Distance, skeleton_matrix
from pathskel.analysis.tracking.realisation import ChannelRealisation
from pathskel.common.arrays import Floats, Ints

# The paper's points A and B, and A and C.
CLOSE_M = 5.0
DISTANT_M = 15.0
# Around a corner, two points are much nearer than the route between them, and are no such pair.
_LEAST_STRAIGHTNESS = 0.9


def distance_between(
    realisation: ChannelRealisation,
    distance: Distance,
    segment: Ints,
    step: Ints,
    reference_step: Ints,
) -> Floats:
    """Algorithm 1's d at each `step` of a `segment`, with the skeleton of `reference_step` held."""
    segments, (site, user) = realisation.segments, ends_of(realisation.radio)
    current, reference = (
        skeleton_matrix(
            np.sqrt(skeletons.power),
            site.sines(skeletons.aod_azimuth_deg, segments.boresight_deg[segment, None]),
            user.sines(skeletons.aoa_azimuth_deg, realisation.sensed_deg[segment, step, 1, None]),
            realisation.radio,
        )
        for skeletons in (
            realisation.exact[segment, step],
            realisation.exact[segment, reference_step],
        )
    )
    return distance.between(current, reference)


def point_pairs(realisation: ChannelRealisation, distance: Distance) -> pd.DataFrame:
    """All pairs of a test segment's points that are `close` or `distant`, and both have a path."""
    segments, spacing_m = realisation.segments, realisation.step_m
    usable = segments.active & ~realisation.exact.empty
    parts: list[pd.DataFrame] = []
    for kind, apart_m in (("close", CLOSE_M), ("distant", DISTANT_M)):
        lag = max(1, round(apart_m / spacing_m))
        for index in np.flatnonzero(segments.role == "test"):
            first = np.flatnonzero(usable[index, :-lag] & usable[index, lag:])
            segment, second = np.full(len(first), index), first + lag
            position_m = segments.x_m[index] + 1j * segments.y_m[index]
            pairs = {
                "kind": kind,
                "segment": segment,
                "first": first,
                "second": second,
                "apart_m": np.abs(position_m[second] - position_m[first]),
                "distance": distance_between(realisation, distance, segment, second, first),
            }
            parts.append(
                pd.DataFrame(pairs)[pairs["apart_m"] >= _LEAST_STRAIGHTNESS * lag * spacing_m]
            )
    return pd.concat(parts, ignore_index=True)


def example_pairs(pairs: pd.DataFrame, realisation: ChannelRealisation) -> pd.DataFrame:
    """A close pair with unlike skeletons and a distant pair with like ones, a row for each path.

    Both come from the stronger half of the pairs, so that neither is a curiosity of a dead corner.
    """
    power = realisation.exact.power.sum(axis=-1)
    ends = [power[pairs["segment"], pairs[end]] for end in ("first", "second")]
    pairs = pairs.assign(strength=np.maximum(*ends))
    segments, rows = realisation.segments, []
    for kind, group in pairs.groupby("kind"):
        strong = group[group["strength"] >= group["strength"].median()]
        pair = strong.sort_values("distance", kind="stable").iloc[-1 if kind == "close" else 0]
        for step in (pair["first"], pair["second"]):
            at = (pair["segment"], step)
            skeleton = realisation.exact[at]
            rows += [
                {
                    **pair[["kind", "apart_m", "distance"]],
                    "site_id": segments.site_id[pair["segment"]],
                    "point_id": segments.point_id[at],
                    "x_m": segments.x_m[at],
                    "y_m": segments.y_m[at],
                    "gain_db": skeleton.gain_db[slot],
                    "aod_azimuth_deg": skeleton.aod_azimuth_deg[slot],
                    "aoa_azimuth_deg": skeleton.aoa_azimuth_deg[slot],
                }
                for slot in np.flatnonzero(skeleton.valid)
            ]
    return pd.DataFrame(rows)
