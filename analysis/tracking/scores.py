"""A run's means over routes, with confidence intervals."""

import numpy as np
from scipy.special import stdtrit

from pathskel.analysis.tracking.policies.every_point import EveryPoint
from pathskel.analysis.tracking.realisation import ChannelRealisation
from pathskel.analysis.tracking.segments import RouteSegments
from pathskel.analysis.tracking.simulator import Run, run_policy
from pathskel.common.arrays import Bools, Floats, Ints

DROP_BELOW = 0.8


def reference_run(realisation: ChannelRealisation) -> Run:
    """`every_point` on exact skeletons, which every rate is compared with."""
    return run_policy(EveryPoint(0), realisation, oracle=True)


def route_sums(values: Floats | Ints | Bools, segments: RouteSegments, chosen: Bools) -> Floats:
    """The sum of `values` (N, S) over each route of the `chosen` segments (N,)."""
    _, route = np.unique(segments.route_id[chosen], return_inverse=True)
    return np.bincount(route, (values * segments.active).sum(axis=1)[chosen]).astype(float)


def ratio_interval(above: Floats, below: Floats) -> tuple[float, float]:
    """Σ above / Σ below, and the half width of its 95% interval, with routes as the samples.

    This is Student's interval for a ratio estimator. What cannot be estimated is NaN.
    """
    routes = len(above)
    if below.sum() == 0:
        return np.nan, np.nan
    ratio = above.sum() / below.sum()
    if routes < 2:
        return float(ratio), np.nan
    error = np.std(above - ratio * below, ddof=1) / (below.mean() * routes**0.5)
    return float(ratio), float(stdtrit(routes - 1, 0.975) * error)


def score(run: Run, reference: Run, segments: RouteSegments, chosen: Bools) -> dict[str, float]:
    """The figures of the `chosen` segments (N,). Each `_ci95` is the half width of an interval."""
    points = route_sums(segments.active, segments, chosen)
    dropped = run.rate_bps < DROP_BELOW * reference.rate_bps
    ratios: dict[str, tuple[Floats | Ints | Bools, Floats]] = {
        "updates_per_route": (run.updates, np.ones_like(points)),
        "rate_ratio": (run.rate_bps, route_sums(reference.rate_bps, segments, chosen)),
        "drop_share": (dropped, points),
        "rate_bps": (run.rate_bps, points),
        "pilots_per_point": (run.pilots, points),
    }
    figures: dict[str, float] = {}
    for name, (values, below) in ratios.items():
        above = route_sums(values, segments, chosen)
        figures[name], figures[f"{name}_ci95"] = ratio_interval(above, below)
    return figures | {"routes": len(points)}
