"""What the search costs: pilots, signalling, latency, energy, and the throughput that is left."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pathskel.analysis.tracking.scores import ratio_interval, route_sums
from pathskel.analysis.tracking.segments import RouteSegments
from pathskel.analysis.tracking.simulator import Run
from pathskel.analysis.tracking.tuning import TunedPolicy


@dataclass(frozen=True, kw_only=True)
class Costs:
    """Air times and powers. Each point stands for one interval, which pays for all done there.

    No policy is charged for the user's position reports.
    """

    interval_s: float
    pilot_s: float
    message_s: float
    control_rate_bps: float
    bits_per_path: int
    bits_per_report: int
    site_power_w: float
    user_power_w: float


def efficiency(run: Run, segments: RouteSegments, costs: Costs) -> dict[str, float]:
    """Means per point of the test routes, each with the half width of its 95% interval."""
    bits = run.sent_paths * costs.bits_per_path + run.reports * costs.bits_per_report
    latency_s = (
        run.pilots * costs.pilot_s
        + (run.updates + run.reports) * costs.message_s
        + bits / costs.control_rate_bps
    )
    per_point = {
        "updates": run.updates,
        "pilots": run.pilots,
        "signalling_bits": bits,
        "latency_s": latency_s,
        "energy_j": latency_s * (costs.site_power_w + costs.user_power_w),
        "throughput_bps": run.rate_bps * np.maximum(0, 1 - latency_s / costs.interval_s),
    }
    test = segments.role == "test"
    points = route_sums(segments.active, segments, test)
    figures = {}
    for name, values in per_point.items():
        figures[name], figures[f"{name}_ci95"] = ratio_interval(
            route_sums(values, segments, test), points
        )
    return figures | {"worst_latency_s": float(latency_s[test].max())}


def efficiency_table(
    policies: Iterable[TunedPolicy], segments: RouteSegments, costs: Costs
) -> pd.DataFrame:
    """A row for each tuned policy."""
    return pd.DataFrame(
        {"policy": tuned.policy, "budget": tuned.budget, **efficiency(tuned.run, segments, costs)}
        for tuned in policies
    )


def costs_at(table: pd.DataFrame, budget: float) -> pd.DataFrame:
    """The rows at one budget, and those of policies that have one setting, indexed by policy."""
    return table[table["budget"].fillna(budget) == budget].set_index("policy")
